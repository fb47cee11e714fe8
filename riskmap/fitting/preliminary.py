"""A quick model on one scale. Until there is a trend, a plane and a very smooth term stand in for it."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.fitting.likelihood import Likelihood, Mixture
from riskmap.fitting.shortlist import EARLY_STAGES, LATE_STAGES, MOST_FUNCTIONS, Shortlist
from riskmap.model.basis import Basis
from riskmap.model.effects import Design, Effects, Regression
from riskmap.model.evidence import Normal, scatter_within_sites, shares_of_site, weigh_intervals
from riskmap.model.gaps import GapNoise, with_gaps_distrusted, with_own_gap_noise
from riskmap.model.left_out import propagate
from riskmap.model.process import Process, Residuals, TrendError
from riskmap.model.readings import Readings
from riskmap.model.surface import Surface
from riskmap.model.transform import Transform

# Covariance, effects and evidence each depend on the other two, so they take turns.
ROUNDS, SWEEPS = 3, 2
LEAST_TREND_SHARE = 0.2
# Intervals that leave less of the scores' variance open than this are settled by the first round.
SLIGHT_VAGUENESS = 0.01


class Draft(NamedTuple):
    evidence: Normal
    mixture: Mixture
    process: Process
    regression: Regression | None = None
    """Behind the process's effects, if there are covariates."""


class Drafting:
    """Drafts of one set of readings, on the scale of one transform."""

    def __init__(
        self, readings: Readings, transform: Transform, likelihood: Likelihood, basis: Basis
    ) -> None:
        self.readings, self.transform, self.likelihood, self.basis = readings, transform, likelihood, basis
        self.bounds = transform.score_bounds(readings.low, readings.high)
        self._design = Design.of(basis, readings.coordinates, readings.covariates)

    def on_scale(self, transform: Transform) -> "Drafting":
        return Drafting(self.readings, transform, self.likelihood, self.basis)

    def vagueness(self, typical: Floats) -> float:
        """The share of the scores' variance that ties and non-detects leave open."""
        noise = self._first_evidence(typical).variance
        return float(np.mean(noise / (noise + self.transform.forward(typical).var())))

    def first(self, typical: Floats, like: Draft | None = None) -> Draft:
        """`typical` values, from `marginal`, are the first forecast of every reading.

        A draft on another scale, which this one is `like`, saves the rounds that find covariance and effects.
        """
        evidence, effects = self._first_evidence(typical), Effects.none(self.basis)
        is_vague = self.vagueness(typical) > SLIGHT_VAGUENESS
        wary = with_gaps_distrusted(evidence, self.readings)
        if like and like.regression:
            scaled = like.mixture.times(evidence.mean.var() / like.evidence.mean.var())
            regression, effects = self._regress(wary, effects, scaled, 1.0, like.regression.sizes)
            draft = self._round(evidence, effects, scaled, regression.sizes)
            more_rounds = 1 if is_vague else 0
        else:
            draft = self._round(wary, effects)
            if (wary.variance > evidence.variance).any():
                # From here on, the effects tell how much a gap hides.
                draft = draft._replace(evidence=evidence)
            more_rounds = ROUNDS - 1 if self.basis.parts or is_vague else 0
        for _ in range(more_rounds):
            draft = self.improved(draft)
        return draft

    def improved(self, draft: Draft, shape: Surface | None = None, anisotropic: bool = False) -> Draft:
        """One more round. `shape` is the logarithm of the errors' relative variance."""
        sizes = draft.regression.sizes if draft.regression else None
        return self._round(draft.evidence, draft.process.effects, draft.mixture, sizes, shape, anisotropic)

    def shortlisted(self, typical: Floats) -> "Drafting":
        """With only the parts of the basis that look most promising, if it has too many to fit together."""
        design = self._design
        if design.functions.shape[1] <= MOST_FUNCTIONS:
            return self
        evidence, mixture = self._first_evidence(typical), None
        unit, shortlist = evidence.mean.std(), Shortlist(design)
        # The first effects show the errors to be smaller than they seemed, so the covariance is fitted twice.
        for stages in (EARLY_STAGES, LATE_STAGES):
            left = Normal(evidence.mean - unit * (design.functions @ shortlist.weights), evidence.variance)
            field, scatter = self.field(left, Effects.none())
            mixture = self.likelihood.maximise(field, mixture)
            whitened = self._whitened(evidence, field, scatter, mixture, 1.0)[0]
            shortlist.fit(whitened[:, :-1] * unit, whitened[:, -1], stages)
        return Drafting(self.readings, self.transform, self.likelihood, shortlist.basis)

    def field(self, evidence: Normal, effects: Effects) -> tuple[Residuals, float]:
        """What the readings say of each site once the effects are taken out, and their scatter there."""
        readings = self.readings
        expected = effects.expected(readings.coordinates, readings.covariates)
        noise = with_own_gap_noise(evidence, effects, readings).variance
        scatter = scatter_within_sites(readings, Normal(evidence.mean - expected, noise))
        return Residuals.of(readings, evidence, effects, scatter), scatter

    def _first_evidence(self, typical: Floats) -> Normal:
        scores, ones = self.transform.forward(typical), np.ones(len(self.readings))
        return weigh_intervals(self.bounds, Normal(scores.mean() * ones, scores.var() * ones))

    def _round(
        self,
        evidence: Normal,
        effects: Effects,
        start: Mixture | None = None,
        sizes: Floats | None = None,
        shape: Surface | None = None,
        anisotropic: bool = False,
    ) -> Draft:
        places, shape = self.readings.places, shape or Surface.constant(0.0)
        spread = np.exp(shape.at(places) / 2)
        field, scatter = self.field(evidence, effects)
        mixture = self.likelihood.maximise(field, start, spread, anisotropic)
        regression = None
        if self.basis.parts:
            regression, effects = self._regress(evidence, effects, mixture, spread, sizes)
            field, scatter = self.field(evidence, effects)
        share = LEAST_TREND_SHARE + mixture.trend_variances[1:].sum() / mixture.sill
        process = Process(
            Surface.plane(places, field.scores.mean, 1 / (mixture.sill + field.noise)),
            shape.plus(np.log(mixture.sill)),
            mixture.correlation,
            TrendError(share, self.likelihood.extent / 2),
            effects,
            scatter,
        )
        return Draft(
            propagate(process, self.readings, self.bounds, evidence, SWEEPS), mixture, process, regression
        )

    def _regress(
        self,
        evidence: Normal,
        effects: Effects,
        mixture: Mixture,
        spread: Floats | float,
        sizes: Floats | None,
    ) -> tuple[Regression, Effects]:
        """Generalised least squares. The `effects` so far tell the scatter, and `sizes` where to start."""
        readings = self.readings
        left = evidence.mean - effects.expected(readings.coordinates, readings.covariates)
        gaps = GapNoise.of(effects, readings)
        evidence = Normal(evidence.mean, evidence.variance + gaps.own)
        field, scatter = self.field(Normal(left, evidence.variance), Effects.none())
        field = field._replace(noise=field.noise + readings.site_means(gaps.shared))
        whitened, means = self._whitened(evidence, field, scatter, mixture, spread)
        regression = Regression(self._design, whitened, float(evidence.mean.var()), sizes)
        return regression, regression.effects(means)

    def _whitened(
        self, evidence: Normal, field: Residuals, scatter: float, mixture: Mixture, spread: Floats | float
    ) -> tuple[Floats, Floats]:
        """Rows [functions, score] between the sites and within each site, and the sites' mean of them."""
        readings, noise = self.readings, evidence.variance + scatter
        columns = np.column_stack([self._design.functions, evidence.mean])
        at_sites = columns
        if readings.has_repeats:
            at_sites = readings.site_sums(shares_of_site(readings, noise)[0][:, None] * columns)
        spreads = np.broadcast_to(spread, len(readings.places))
        whitened = self.likelihood.whitened(field._replace(columns=at_sites), mixture, spreads)
        if readings.has_repeats:
            whitened = np.vstack([whitened, (columns - at_sites[readings.site]) / np.sqrt(noise)[:, None]])
        return whitened, at_sites.mean(axis=0)
