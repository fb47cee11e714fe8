"""A quick model on one scale. Until there is a trend, a plane and a very smooth term stand in for it.

Three things are estimated, and each depends on the other two. So a round finds them in turn:

1. the covariance of the errors, by maximum likelihood;
2. the covariates' effects, by generalised least squares under that covariance;
3. the noisy scores that stand in for censored and tied readings, by expectation propagation.

Those scores and their noise are the `evidence`. `typical` values are the survey's distribution without
censoring, as `marginal.typical_values` gives it. A `spread` (sites,) is the errors' standard deviation up to
a factor, and `sizes` (parts,) are the prior variances of the effects, as in `shrinkage.py`.
"""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats, gaps_in
from riskmap.fitting.likelihood import Likelihood, Mixture
from riskmap.fitting.propagation import propagate, weigh_intervals
from riskmap.fitting.regression import Design, Regression
from riskmap.fitting.scatter import scatter_within_sites
from riskmap.fitting.shortlist import EARLY_STAGES, LATE_STAGES, MOST_FUNCTIONS, Shortlist
from riskmap.model.basis import Basis
from riskmap.model.effects import Effects
from riskmap.model.evidence import Normal, weights_in_site
from riskmap.model.gaps import GapNoise
from riskmap.model.process import Process, Residuals, TrendError
from riskmap.model.readings import Readings
from riskmap.model.surface import Surface
from riskmap.model.transform import Transform

ROUNDS = 3
SWEEPS_IN_A_ROUND = 2
# The term that stands in for the trend has at least this share of the errors' variance.
LEAST_TREND_SHARE = 0.2
# Intervals that leave less of the scores' variance open than this are settled by the first round.
SLIGHT_CENSORING = 0.01
# A reading that lacks a covariate starts with this many times the scores' variance as noise. It is well
# above 1, since neighbours in a gap may share their error.
FIRST_GAP_NOISE = 10.0


class PreliminaryFit(NamedTuple):
    """The state of the estimates after a round."""

    evidence: Normal
    mixture: Mixture
    process: Process
    regression: Regression | None = None
    """This gave the process's effects, if there are covariates."""


class SiteResiduals(NamedTuple):
    """What the readings say of each site, once some effects are taken out."""

    residuals: Residuals
    scatter: float
    """The readings at one site differ with this variance."""
    gap_noise: GapNoise
    """This is the noise of the readings that lack a covariate, under those effects."""


class PreliminaryFitter:
    """Makes preliminary fits to one set of readings, on the scale of one transform."""

    def __init__(
        self, readings: Readings, transform: Transform, likelihood: Likelihood, basis: Basis
    ) -> None:
        self.readings = readings
        self.transform = transform
        self.likelihood = likelihood
        self.basis = basis
        self.bounds = transform.score_bounds(readings.low, readings.high)
        """(2, readings): the bounds of each reading's score."""
        self._design = Design.of(basis, readings.coordinates, readings.covariates)

    def with_transform(self, transform: Transform) -> "PreliminaryFitter":
        """Give a fitter for the same readings on another scale."""
        return PreliminaryFitter(self.readings, transform, self.likelihood, self.basis)

    def with_basis(self, basis: Basis) -> "PreliminaryFitter":
        """Give a fitter for the same readings with other parts in the effects."""
        return PreliminaryFitter(self.readings, self.transform, self.likelihood, basis)

    def censored_share(self, typical: Floats) -> float:
        """Give the share of the scores' variance that ties and non-detects leave open."""
        noise = self._marginal_evidence(typical).variance
        return float(np.mean(noise / (noise + self.transform.forward(typical).var())))

    def fit(self, typical: Floats, *, like: PreliminaryFit | None = None) -> PreliminaryFit:
        """Fit with a constant variance and no anisotropy, in as many rounds as the readings need.

        A fit on another scale, which this one is `like`, saves the rounds that find covariance and effects.
        """
        evidence = self._marginal_evidence(typical)
        is_censored = self.censored_share(typical) > SLIGHT_CENSORING
        if like and like.regression:
            variance_ratio = evidence.mean.var() / like.evidence.mean.var()
            fit = self._first_round_from(evidence, like.mixture.times(variance_ratio), like.regression.sizes)
            more_rounds = 1 if is_censored else 0
        else:
            fit = self._first_round(evidence)
            more_rounds = ROUNDS - 1 if self.basis.parts or is_censored else 0
        for _ in range(more_rounds):
            fit = self.refit(fit)
        return fit

    def refit(
        self, fit: PreliminaryFit, log_relative_variance: Surface | None = None, *, anisotropic: bool = False
    ) -> PreliminaryFit:
        """Run one more round. The errors' variance may vary in space, and their stretch may be fitted too."""
        return self._round(
            fit.evidence,
            fit.process.effects,
            start_mixture=fit.mixture,
            start_sizes=fit.regression.sizes if fit.regression else None,
            log_relative_variance=log_relative_variance,
            anisotropic=anisotropic,
        )

    def shortlisted(self, typical: Floats) -> "PreliminaryFitter":
        """Give a fitter with only the most promising parts, if the basis has too many to fit together."""
        design = self._design
        if design.functions.shape[1] <= MOST_FUNCTIONS:
            return self
        evidence = self._marginal_evidence(typical)
        score_spread = evidence.mean.std()
        constant_spread = np.ones(len(self.readings.places))
        shortlist = Shortlist(design)
        mixture = None
        # The first effects show the errors to be smaller than they seemed, so the covariance is fitted twice.
        for stages in (EARLY_STAGES, LATE_STAGES):
            expected = score_spread * (design.functions @ shortlist.weights)
            sites = self.site_residuals(Normal(evidence.mean - expected, evidence.variance), Effects.none())
            mixture = self.likelihood.maximise(sites.residuals, start=mixture)
            rows, _ = self._whitened(evidence, sites.scatter, sites.residuals.noise, mixture, constant_spread)
            shortlist.fit(rows[:, :-1] * score_spread, rows[:, -1], stages)
        return self.with_basis(shortlist.basis)

    def site_residuals(self, evidence: Normal, effects: Effects) -> SiteResiduals:
        """Take the effects out of the readings' scores, and combine the readings of each site."""
        readings = self.readings
        gap_noise = GapNoise.of(effects, readings)
        scatter = scatter_within_sites(readings, self._without_effects(evidence, effects, gap_noise))
        residuals = Residuals.of(readings, evidence, effects, scatter, gap_noise)
        return SiteResiduals(residuals, scatter, gap_noise)

    def _marginal_evidence(self, typical: Floats) -> Normal:
        """Give the evidence when every reading's forecast is just the distribution of the whole survey."""
        scores = self.transform.forward(typical)
        count = len(self.readings)
        forecast = Normal(np.full(count, scores.mean()), np.full(count, scores.var()))
        return weigh_intervals(self.bounds, forecast)

    def _first_round(self, evidence: Normal) -> PreliminaryFit:
        """Run a round that starts with no effects and no covariance."""
        wary = self._with_gaps_distrusted(evidence)
        fit = self._round(wary, Effects.none(self.basis))
        has_gaps = (wary.variance > evidence.variance).any()
        # From here on, the effects tell how much a gap hides, so the added noise goes again.
        return fit._replace(evidence=evidence) if has_gaps else fit

    def _first_round_from(self, evidence: Normal, mixture: Mixture, sizes: Floats) -> PreliminaryFit:
        """Run a round that starts with another scale's covariance, and with the effects under it."""
        wary = self._with_gaps_distrusted(evidence)
        no_effects = Effects.none(self.basis)
        no_gap_noise = GapNoise.of(no_effects, self.readings)
        constant_spread = np.ones(len(self.readings.places))
        regression, effects = self._regress(wary, no_effects, no_gap_noise, mixture, constant_spread, sizes)
        return self._round(evidence, effects, start_mixture=mixture, start_sizes=regression.sizes)

    def _round(
        self,
        evidence: Normal,
        effects: Effects,
        *,
        start_mixture: Mixture | None = None,
        start_sizes: Floats | None = None,
        log_relative_variance: Surface | None = None,
        anisotropic: bool = False,
    ) -> PreliminaryFit:
        """Find covariance, effects and evidence in turn, from the `evidence` and the `effects` so far."""
        places = self.readings.places
        log_relative_variance = log_relative_variance or Surface.constant(0.0)
        spread = np.exp(log_relative_variance.at(places) / 2)

        sites = self.site_residuals(evidence, effects)
        mixture = self.likelihood.maximise(
            sites.residuals, start=start_mixture, spread=spread, anisotropic=anisotropic
        )

        regression = None
        if self.basis.parts:
            regression, effects = self._regress(
                evidence, effects, sites.gap_noise, mixture, spread, start_sizes
            )
            sites = self.site_residuals(evidence, effects)

        process = self._process(sites, effects, mixture, log_relative_variance)
        propagated = propagate(
            process, self.readings, self.bounds, evidence, SWEEPS_IN_A_ROUND, gap_noise=sites.gap_noise
        )
        return PreliminaryFit(propagated, mixture, process, regression)

    def _process(
        self, sites: SiteResiduals, effects: Effects, mixture: Mixture, log_relative_variance: Surface
    ) -> Process:
        """Put the estimates together. The trend is a plane, and what it misses is a very smooth term."""
        levels = sites.residuals.scores
        precisions = 1 / (mixture.sill + levels.variance)
        trend_share = LEAST_TREND_SHARE + mixture.smooth_trend_share
        return Process(
            trend=Surface.plane(self.readings.places, levels.mean, weights=precisions),
            log_variance=log_relative_variance.plus(np.log(mixture.sill)),
            correlation=mixture.correlation,
            trend_error=TrendError(trend_share, scale=self.likelihood.extent / 2),
            effects=effects,
            scatter=sites.scatter,
        )

    def _regress(
        self,
        evidence: Normal,
        effects: Effects,
        gap_noise: GapNoise,
        mixture: Mixture,
        spread: Floats,
        start_sizes: Floats | None,
    ) -> tuple[Regression, Effects]:
        """Fit new effects by generalised least squares. The `effects` so far only tell how noisy a row is."""
        # The old effects are taken out without their loadings, as only the scatter and the noise are wanted.
        unexplained = self._without_effects(evidence, effects, gap_noise)
        sites = self.site_residuals(unexplained, Effects.none())
        site_noise = sites.residuals.noise + self.readings.site_means(gap_noise.shared)

        # The regression itself is of the whole scores.
        response = Normal(evidence.mean, unexplained.variance)
        rows, means = self._whitened(response, sites.scatter, site_noise, mixture, spread)
        regression = Regression(self._design, rows, float(evidence.mean.var()), start_sizes)
        return regression, regression.effects(means)

    def _whitened(
        self, response: Normal, scatter: float, site_noise: Floats, mixture: Mixture, spread: Floats
    ) -> tuple[Floats, Floats]:
        """Give rows [functions, score] with independent errors, and the columns' means over the sites.

        The first rows compare the sites, under the covariance of the `mixture`. Where sites have several
        readings, further rows compare each reading with the mean of its site.
        """
        readings = self.readings
        columns = np.column_stack([self._design.functions, response.mean])
        if not readings.has_repeats:
            return self.likelihood.whitened(columns, site_noise, mixture, spread), columns.mean(axis=0)
        noise = response.variance + scatter
        weights, _ = weights_in_site(readings, noise)
        site_means = readings.site_sums(weights[:, None] * columns)
        between_sites = self.likelihood.whitened(site_means, site_noise, mixture, spread)
        within_sites = (columns - site_means[readings.site]) / np.sqrt(noise)[:, None]
        return np.vstack([between_sites, within_sites]), site_means.mean(axis=0)

    def _without_effects(self, evidence: Normal, effects: Effects, gap_noise: GapNoise) -> Normal:
        """Give what each reading says of its site's level. The effects that it alone lacks are noise."""
        expected = effects.expected(self.readings.coordinates, self.readings.covariates)
        return Normal(evidence.mean - expected, evidence.variance + gap_noise.own)

    def _with_gaps_distrusted(self, evidence: Normal) -> Normal:
        """Add noise to the readings that lack a covariate, whose effect could be as large as all variation.

        Taken at their word, readings in a gap would deny a strong effect, and no later round would find it.
        """
        lacks_one = np.any([gaps_in(column) for column in self.readings.covariates.values()], axis=0)
        return Normal(evidence.mean, evidence.variance + FIRST_GAP_NOISE * lacks_one * evidence.mean.var())
