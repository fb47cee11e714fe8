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
from riskmap.model.strays import Strays
from riskmap.model.transform import Transform


class Prior(NamedTuple):
    """What the model says of some sites before kriging."""

    mean: Floats
    """The trend plus the effects."""
    spread: Floats
    """Of the errors."""
    loadings: Floats
    """Of the effects' uncertainty."""
    factor: Floats
    """By which covariates widen a forecast."""
    variance: Floats
    """Of a reading about the mean."""
    gap_variance: Floats
    """Of the effects of the covariates that a site lacks."""


@dataclass(frozen=True)
class Calibration:
    """How the errors of forecasts differ from the process's standard normal ones."""

    pool: Floats
    """What the bootstrap draws from: sorted, with mean zero and variance one."""
    optimism: float = 0.0
    """The share by which a variance fitted to the samples falls short at new sites."""
    pool_error: float = 0.0
    """The standard error of the pool's mean."""
    log_variance: Effects = field(default_factory=Effects.none)
    """How covariates change the variance."""
    strays: tuple[Strays, ...] = ()
    is_resampled: bool = True
    """Whether joint replicates are sums of draws from the pool, as in the paper. Sums lose the pool's tails,
    so otherwise they are normal at first, and each site's error then takes the pool's value at its rank."""

    def relative_spread(self, sites: Floats, covariates: Covariates) -> Floats:
        return np.exp(self.log_variance.expected(sites, covariates) / 2)


@dataclass(frozen=True)
class Diagnostics:
    """How a fit came about. Probabilities never depend on it."""

    notes: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, Floats] = field(default_factory=dict)
    messages: tuple[Message, ...] = ()


@dataclass(frozen=True)
class Fit:
    readings: Readings
    wild: Flags
    """The lone extremes among them. They had no part in the estimates."""
    transform: Transform
    evidence: Normal
    """Each reading's score and noise."""
    process: Process
    calibration: Calibration
    preset: str = "default"
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    is_revisited: bool = False
    """Sites were sampled more than once, so even at a sample the question is about a new reading."""

    def with_messages(self, messages: Iterable[Message]) -> "Fit":
        """With these after its own. They are said wherever the fit is used."""
        return replace(
            self, diagnostics=replace(self.diagnostics, messages=(*self.diagnostics.messages, *messages))
        )

    @property
    def coordinates(self) -> Floats:
        """Of every sampled site."""
        return self.readings.places

    def prior(self, sites: Floats, covariates: Covariates) -> Prior:
        process = self.process
        effects, spread = process.effects.at(sites, covariates), process.spread(sites)
        loadings, factor = effects[:, 1:], self.calibration.relative_spread(sites, covariates)
        of_weights = np.einsum("sk,sk->s", loadings, loadings)
        of_gaps = gap_variance(process.effects, self.readings, covariates, len(sites))
        variance = factor**2 * (spread**2 + of_weights + process.scatter + of_gaps)
        return Prior(process.trend.at(sites) + effects[:, 0], spread, loadings, factor, variance, of_gaps)

    def describe(self) -> dict[str, Any]:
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
        return dict(self.diagnostics.curves)


def notes_on(
    trend: Floats, variance: Floats | None, variogram: float, rounds: int, factor: float
) -> dict[str, Any]:
    """The three bandwidths and the bias correction. A constant variance has no bandwidth."""
    return {
        "bandwidths": {
            "trend": trend.tolist(),
            "variance": None if variance is None else variance.tolist(),
            "variogram": variogram,
        },
        "bias_correction": {"rounds": rounds, "variance_factor": float(factor)},
    }
