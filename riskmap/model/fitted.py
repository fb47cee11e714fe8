"""A fitted model: transform(Y(x)) = trend(x) + effects(x) + sqrt(variance(x)) * error(x) + scatter."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats
from riskmap.messages import Message
from riskmap.model.effects import Effects
from riskmap.model.evidence import Normal
from riskmap.model.gaps import gap_variance
from riskmap.model.process import Process
from riskmap.model.readings import Readings
from riskmap.model.transform import Transform
from riskmap.model.wild_values import WildTail


class Prior(NamedTuple):
    """What the model says of some sites before kriging. Each array has a row for each site."""

    mean: Floats
    """This is the trend plus the effects."""
    spread: Floats
    """This is the standard deviation of the spatial errors."""
    loadings: Floats
    """(sites, loadings): the effects' uncertainty, as `Effects` explains."""
    factor: Floats
    """The covariates widen a forecast's standard deviation by this factor."""
    variance: Floats
    """This is the whole variance of a reading about the mean."""
    gap_variance: Floats
    """This is the variance of the effects of the covariates that a site lacks."""


@dataclass(frozen=True)
class Calibration:
    """How the errors of forecasts differ from the process's standard normal ones."""

    pool: Floats
    """The bootstrap draws from these errors. They are sorted, with mean zero and variance one."""
    optimism: float = 0.0
    """A variance that is fitted to the samples falls short by this share at new sites."""
    pool_error: float = 0.0
    """This is the standard error of the pool's mean."""
    log_variance: Effects = field(default_factory=Effects.none)
    """The covariates add this to the logarithm of a forecast's variance."""
    wild_tails: tuple[WildTail, ...] = ()
    is_resampled: bool = True
    """If set, joint replicates are sums of draws from the pool, as in the paper. Sums lose the pool's tails,
    so otherwise they are normal at first, and each site's error then takes the pool's value at its rank."""

    def relative_spread(self, sites: Floats, covariates: Covariates) -> Floats:
        """Give the factor (sites,) by which the covariates widen a forecast's standard deviation."""
        return np.exp(self.log_variance.expected(sites, covariates) / 2)


@dataclass(frozen=True)
class Diagnostics:
    """How a fit came about. Probabilities never depend on it."""

    notes: dict[str, Any] = field(default_factory=dict)
    """These are plain values, such as the bandwidths."""
    curves: dict[str, Floats] = field(default_factory=dict)
    """These are the pilot and the fitted variograms, and the lags at which they are drawn."""
    messages: tuple[Message, ...] = ()


@dataclass(frozen=True)
class Fit:
    """All that is needed to forecast a value anywhere: the data, the model, and its calibration."""

    readings: Readings
    wild: Flags
    """This marks the outliers among the readings that nothing confirms. They had no part in the estimates."""
    transform: Transform
    evidence: Normal
    """This holds each reading's score and noise."""
    process: Process
    calibration: Calibration
    preset: str = "default"
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    is_revisited: bool = False
    """Sites were sampled more than once, so even at a sample the question is about a new reading."""

    def with_messages(self, messages: Iterable[Message]) -> "Fit":
        """Give the fit with these messages after its own. They are said wherever the fit is used."""
        diagnostics = replace(self.diagnostics, messages=(*self.diagnostics.messages, *messages))
        return replace(self, diagnostics=diagnostics)

    @property
    def coordinates(self) -> Floats:
        """These are the sampled sites, as (sites, 2)."""
        return self.readings.places

    def prior(self, sites: Floats, covariates: Covariates) -> Prior:
        """Give the unconditional forecast of the score at `sites` (sites, 2) with these `covariates`."""
        process = self.process
        effects = process.effects.at(sites, covariates)
        loadings = effects[:, 1:]
        spread = process.spread(sites)
        factor = self.calibration.relative_spread(sites, covariates)
        effects_variance = np.einsum("sk,sk->s", loadings, loadings)
        variance_in_gaps = gap_variance(process.effects, self.readings, covariates, len(sites))
        return Prior(
            mean=process.trend.at(sites) + effects[:, 0],
            spread=spread,
            loadings=loadings,
            factor=factor,
            variance=factor**2 * (spread**2 + effects_variance + process.scatter + variance_in_gaps),
            gap_variance=variance_in_gaps,
        )

    def describe(self) -> dict[str, Any]:
        """Give the transform, the notes and the variogram as plain values."""
        return {
            "preset": self.preset,
            "transform": self.transform.name,
            "scale": self.transform.scale,
            "points": len(self.readings),
            **deepcopy(self.diagnostics.notes),
            "anisotropy": self.process.correlation.describe_anisotropy(),
            "variogram": self.process.correlation.describe(),
        }

    def variogram_curves(self) -> dict[str, Floats]:
        """Give the curves for a figure of the variogram, with their lags under "lag"."""
        return dict(self.diagnostics.curves)
