"""What generates the scores: trend(x) + effects(covariates) + spread(x) * error(x) + scatter."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from riskmap.arrays import Floats
from riskmap.kriging.correlation import Correlation, anisotropy_matrix, stretch_of
from riskmap.model.effects import Effects
from riskmap.model.evidence import Normal, shares_of_site
from riskmap.model.gaps import GapNoise
from riskmap.model.readings import Readings
from riskmap.model.surface import Surface


class TrendError(NamedTuple):
    """The estimated trend's own error, as a smooth term beside the errors."""

    share: float = 0.0
    """Its variance over the errors'."""
    scale: float = 0.0


class Residuals(NamedTuple):
    """A row for each site."""

    columns: Floats
    """What is left of its score, then the loadings of the effects' uncertainty."""
    noise: Floats

    @classmethod
    def of(cls, readings: Readings, evidence: Normal, effects: Effects, scatter: float) -> Self:
        """The effects are taken out of each reading, and a site's readings averaged by their precision."""
        gaps = GapNoise.of(effects, readings)
        weights, noise = shares_of_site(readings, evidence.variance + scatter + gaps.own)
        noise = noise + readings.site_sums(weights * gaps.shared)
        columns = effects.at(readings.coordinates, readings.covariates)
        columns[:, 0] = evidence.mean - columns[:, 0]
        return cls(readings.site_sums(weights[:, None] * columns), noise)

    @property
    def informative_columns(self) -> Floats:
        """Without the last loadings, which are of what no sample shows, and so are zero at all of them."""
        return self.columns[:, : np.flatnonzero(self.columns.any(axis=0)).max(initial=0) + 1]

    @property
    def scores(self) -> Normal:
        return Normal(self.columns[:, 0], self.noise)


@dataclass(frozen=True)
class Process:
    trend: Surface
    log_variance: Surface
    correlation: Correlation
    """Of the errors, corrected for bias."""
    trend_error: TrendError = field(default_factory=TrendError)
    effects: Effects = field(default_factory=Effects.none)
    scatter: float = 0.0
    """The variance of repeated readings at one site."""

    def spread(self, sites: Floats) -> Floats:
        return np.exp(self.log_variance.at(sites) / 2)

    @cached_property
    def residual_correlation(self) -> Correlation:
        """Around the estimated trend, where its error adds to the errors. Kriging uses this one."""
        return self.correlation.plus_smooth_term(*self.trend_error)

    def residual_spread(self, sites: Floats) -> Floats:
        """The standard deviation that goes with `residual_correlation`."""
        return self.spread(sites) * np.sqrt(1 + self.trend_error.share)

    def outside(self, frame: Floats) -> "Process":
        """For sites as they are, if it was fitted to `sites @ frame`."""
        stretch = stretch_of(frame @ anisotropy_matrix(self.correlation.stretch))
        return replace(
            self,
            trend=self.trend.outside(frame),
            log_variance=self.log_variance.outside(frame),
            correlation=replace(self.correlation, stretch=stretch),
            effects=self.effects.outside(frame),
        )

    def residuals(self, readings: Readings, evidence: Normal) -> Residuals:
        """Without the trend too, and in units of `residual_spread`."""
        columns, noise = Residuals.of(readings, evidence, self.effects, self.scatter)
        columns[:, 0] -= self.trend.at(readings.places)
        spread = self.residual_spread(readings.places)
        return Residuals(columns / spread[:, None], noise / spread**2)
