"""What generates the scores: trend(x) + effects(covariates) + spread(x) * error(x) + scatter."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from riskmap.arrays import Floats
from riskmap.kriging.correlation import Correlation, anisotropy_matrix, stretch_of
from riskmap.model.effects import Effects
from riskmap.model.evidence import Normal, weights_in_site
from riskmap.model.gaps import GapNoise
from riskmap.model.readings import Readings
from riskmap.model.surface import Surface


class TrendError(NamedTuple):
    """The estimated trend's own error, as a Gaussian term beside the errors."""

    share: float = 0.0
    """This is its variance over the errors'."""
    scale: float = 0.0


class Residuals(NamedTuple):
    """What there is to krige, with a row for each sampled site."""

    columns: Floats
    """(sites, 1 + loadings): what is left of the score, then the loadings of the effects' uncertainty."""
    noise: Floats
    """(sites,): the error variance of the first column."""

    @classmethod
    def of(
        cls, readings: Readings, evidence: Normal, effects: Effects, scatter: float, gap_noise: GapNoise
    ) -> Self:
        """Take the effects out of each reading's score, and average a site's readings by their precision."""
        weights, site_noise = weights_in_site(readings, evidence.variance + scatter + gap_noise.own)
        shared_noise = readings.site_sums(weights * gap_noise.shared)
        columns = effects.at(readings.coordinates, readings.covariates)
        columns[:, 0] = evidence.mean - columns[:, 0]
        return cls(readings.site_sums(weights[:, None] * columns), site_noise + shared_noise)

    @property
    def informative_columns(self) -> Floats:
        """These leave out the last loadings, which are of what no sample shows and so are all zero."""
        last_informative = np.flatnonzero(self.columns.any(axis=0)).max(initial=0)
        return self.columns[:, : last_informative + 1]

    @property
    def scores(self) -> Normal:
        """These are the first column and its noise."""
        return Normal(self.columns[:, 0], self.noise)


@dataclass(frozen=True)
class Process:
    """The random function of which the scores are one realisation."""

    trend: Surface
    log_variance: Surface
    """This is the logarithm of the errors' variance."""
    correlation: Correlation
    """This is the errors' own correlation, corrected for the bias of detrending."""
    trend_error: TrendError = field(default_factory=TrendError)
    effects: Effects = field(default_factory=Effects.none)
    scatter: float = 0.0
    """This is the variance of repeated readings at one site."""

    def spread(self, sites: Floats) -> Floats:
        """Give the errors' standard deviation at the `sites` (sites, 2)."""
        return np.exp(self.log_variance.at(sites) / 2)

    @cached_property
    def residual_correlation(self) -> Correlation:
        """Kriging uses this correlation around the estimated trend, whose error adds to the errors."""
        return self.correlation.plus_smooth_term(self.trend_error.share, self.trend_error.scale)

    def residual_spread(self, sites: Floats) -> Floats:
        """Give the standard deviation that goes with `residual_correlation`."""
        return self.spread(sites) * np.sqrt(1 + self.trend_error.share)

    def in_survey_coordinates(self, frame: Floats) -> "Process":
        """Give the process for sites as they are, if this one was fitted to `sites @ frame`."""
        stretch = stretch_of(frame @ anisotropy_matrix(self.correlation.stretch))
        return replace(
            self,
            trend=self.trend.in_survey_coordinates(frame),
            log_variance=self.log_variance.in_survey_coordinates(frame),
            correlation=replace(self.correlation, stretch=stretch),
            effects=self.effects.in_survey_coordinates(frame),
        )

    def residuals(
        self, readings: Readings, evidence: Normal, *, gap_noise: GapNoise | None = None
    ) -> Residuals:
        """Give each site's score less its trend and effects, in units of `residual_spread`.

        `gap_noise` spares working out that of the effects again.
        """
        gap_noise = gap_noise or GapNoise.of(self.effects, readings)
        columns, noise = Residuals.of(readings, evidence, self.effects, self.scatter, gap_noise)
        columns[:, 0] -= self.trend.at(readings.places)
        spread = self.residual_spread(readings.places)
        return Residuals(columns / spread[:, None], noise / spread**2)
