"""A quick model on one scale. Until there is a trend, a plane and a very smooth term stand in for it."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.basis import Basis
from riskmap.model.effects import Effects, regress
from riskmap.model.evidence import Normal, scatter_within_sites, shares_of_site, weigh_intervals
from riskmap.model.gaps import with_gaps_distrusted, with_own_gap_noise
from riskmap.model.left_out import propagate
from riskmap.model.likelihood import Likelihood, Mixture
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


class Drafting:
    """Drafts of one set of readings, on the scale of one transform."""

    def __init__(
        self, readings: Readings, transform: Transform, likelihood: Likelihood, basis: Basis
    ) -> None:
        self.readings, self.transform, self.likelihood, self.basis = readings, transform, likelihood, basis
        self.bounds = transform.score_bounds(readings.low, readings.high)
        self._features = basis.at(readings.coordinates, readings.covariates)

    def vagueness(self, typical: Floats) -> float:
        """The share of the scores' variance that ties and non-detects leave open."""
        noise = self._first_evidence(typical).variance
        return float(np.mean(noise / (noise + self.transform.forward(typical).var())))

    def first(self, typical: Floats) -> Draft:
        """`typical` values, from `marginal`, are the first forecast of every reading."""
        evidence = self._first_evidence(typical)
        wary = with_gaps_distrusted(evidence, self.readings)
        draft = self._round(wary, Effects.none(self.basis), None, None, anisotropic=False)
        if (wary.variance > evidence.variance).any():
            # From here on, the effects tell how much a gap hides.
            draft = draft._replace(evidence=evidence)
        takes_turns = self.basis.parts or self.vagueness(typical) > SLIGHT_VAGUENESS
        for _ in range(ROUNDS - 1 if takes_turns else 0):
            draft = self.improved(draft)
        return draft

    def improved(self, draft: Draft, shape: Surface | None = None, anisotropic: bool = False) -> Draft:
        """One more round. `shape` is the logarithm of the errors' relative variance."""
        return self._round(draft.evidence, draft.process.effects, draft.mixture, shape, anisotropic)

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
        start: Mixture | None,
        shape: Surface | None,
        anisotropic: bool,
    ) -> Draft:
        places, shape = self.readings.places, shape or Surface.constant(0.0)
        spread = np.exp(shape.at(places) / 2)
        field, scatter = self.field(evidence, effects)
        mixture = self.likelihood.maximise(field, start, spread, anisotropic)
        if self.basis.parts:
            blurred = with_own_gap_noise(evidence, effects, self.readings)
            effects = self._effects(blurred, field, scatter, mixture, spread)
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
        return Draft(propagate(process, self.readings, self.bounds, evidence, SWEEPS), mixture, process)

    def _effects(
        self, evidence: Normal, field: Residuals, scatter: float, mixture: Mixture, spread: Floats
    ) -> Effects:
        """Generalised least squares: between the sites under the mixture, and within each site."""
        readings, noise = self.readings, evidence.variance + scatter
        columns = np.column_stack([evidence.mean, self._features])
        means = readings.site_sums(shares_of_site(readings, noise)[0][:, None] * columns)
        whitened = self.likelihood.whitened(field._replace(columns=means), mixture, spread)
        if readings.has_repeats:
            whitened = np.vstack([whitened, (columns - means[readings.site]) / np.sqrt(noise)[:, None]])
        return regress(self.basis, whitened, means[:, 1:].mean(axis=0), float(evidence.mean.var()))
