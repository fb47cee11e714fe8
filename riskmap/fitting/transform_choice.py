"""Choose the transform by how well a quick model on its scale predicts each sample from the others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.fitting.likelihood import Likelihood
from riskmap.fitting.pool import smoothed, standardised_errors
from riskmap.fitting.preliminary import PreliminaryFit, PreliminaryFitter
from riskmap.fitting.variance import LocalVariance, relative_variance
from riskmap.kriging.neighbours import thinned
from riskmap.model.basis import Basis
from riskmap.model.evidence import Normal
from riskmap.model.left_out import from_other_sites
from riskmap.model.process import Process
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.transform import Transform, fit_transform, possible_transforms
from riskmap.parallel.threads import parallel_list

MOST_LEFT_OUT = 10000
# So many thresholds are spread over the samples, and as many over the range between these quantiles.
THRESHOLDS = 20
RANGE_QUANTILES = (0.02, 0.98)
# Normal scores are never far wrong, so another transform must beat them by this much.
NORMAL_SCORE_LEAD = 0.07
# Thousands of readings would show it if another were far wrong, so the lead has halved at this many.
AMPLE_READINGS = 2000
# Only they give a tie its own probability, and assume no shape for non-detects. So the others' Brier scores
# count more, by this many times the share of the variance that such readings leave open.
CENSORING_HANDICAP = 3.0
# Under a larger handicap no transform wins, so none is tried.
HOPELESS_HANDICAP = 0.15


class ScoredFit(NamedTuple):
    """A preliminary fit on one scale, with the results of its leave-one-out cross-validation."""

    fitter: PreliminaryFitter
    fit: PreliminaryFit
    variance: LocalVariance
    """Its `self_inflation` has an entry for each of the readings that `left_out_forecasts` chooses."""
    brier_score: float
    """This is a mean over the thresholds, summed over those readings."""
    skill: float
    """This is the share of the base rate's Brier score that the fit saves."""


def fit_on_best_scale(readings: Readings, typical: Floats, settings: Settings) -> ScoredFit:
    """Give a preliminary fit with the transform that the settings name, or else with the best one."""

    def transform_for(name: str) -> Transform:
        # Under a plain logarithm, the pool's long tail would give values so large that they ruin every mean.
        return replace(fit_transform(name, typical, settings.possible), straight_from=typical.max())

    def fit_and_score(fitter: PreliminaryFitter, like: PreliminaryFit | None = None) -> ScoredFit:
        return cross_validate(fitter, fitter.fit(typical, like=like), typical, settings.fixed_variance())

    is_auto = settings.transform == "auto"
    transform = transform_for("normal_score" if is_auto else settings.transform)
    basis = Basis.of(readings.places, readings.covariates)
    favourite = PreliminaryFitter(readings, transform, Likelihood(readings.places), basis).shortlisted(
        typical
    )
    if not is_auto:
        return fit_and_score(favourite)

    handicap = CENSORING_HANDICAP * favourite.censored_share(typical)
    rivals = []
    if handicap < HOPELESS_HANDICAP:
        names = [name for name in possible_transforms(typical) if name != "normal_score"]
        rivals = [favourite.with_transform(transform_for(name)) for name in names]

    if favourite.basis.parts:
        # Effects take several rounds to find, so the rivals start from those of the normal scores.
        first = fit_and_score(favourite)
        candidates = [first, *parallel_list(lambda rival: fit_and_score(rival, like=first.fit), rivals)]
    else:
        candidates = parallel_list(fit_and_score, [favourite, *rivals])

    def adjusted_score(candidate: ScoredFit) -> float:
        if candidate.fitter is favourite:
            return candidate.brier_score - NORMAL_SCORE_LEAD / (1 + len(readings) / AMPLE_READINGS)
        return candidate.brier_score * (1 + handicap)

    return min(candidates, key=adjusted_score)


def left_out_forecasts(process: Process, readings: Readings, evidence: Normal) -> tuple[Integers, Normal]:
    """Choose readings that stand for the area, and give their rows and their forecasts from other sites."""
    representative = readings.representative()
    chosen = representative[thinned(len(representative), MOST_LEFT_OUT)]
    return chosen, from_other_sites(process, readings, evidence, chosen)


def cross_validate(
    fitter: PreliminaryFitter, fit: PreliminaryFit, typical: Floats, variance_bandwidth: Floats | None
) -> ScoredFit:
    """Score a fit's left-out forecasts, once they have the local variance and the shape of their errors.

    Without a `variance_bandwidth`, that is chosen too.
    """
    chosen, forecast = left_out_forecasts(fit.process, fitter.readings, fit.evidence)
    left_out = fitter.readings[chosen]
    errors = standardised_errors(forecast, fitter.bounds[:, chosen])

    # Readings at one site share its error, so each site counts once.
    by_site = relative_variance(left_out.places, left_out.site_means(errors**2), variance_bandwidth)
    variance = by_site._replace(self_inflation=by_site.self_inflation[left_out.site])
    relative_spread = np.exp(variance.log_relative.at(left_out.coordinates) / 2)
    local_errors = errors / relative_spread
    local_forecast = Normal(forecast.mean, forecast.variance * relative_spread**2 * local_errors.var())

    thresholds = _thresholds(typical)
    pool = smoothed(local_errors)
    cuts = local_forecast.standardise(fitter.transform.cuts(thresholds)[:, None]).T
    chances = 1 - np.searchsorted(pool, cuts) / len(pool)
    base_rates = (typical[:, None] >= thresholds).mean(axis=0)
    score = _brier_score(chances, left_out, thresholds)
    base_score = _brier_score(base_rates, left_out, thresholds)
    return ScoredFit(fitter, fit, variance, score, skill=1 - score / base_score if base_score else 0.0)


def _brier_score(chances: Floats, readings: Readings, thresholds: Floats) -> float:
    """Score `chances` (readings, thresholds) of exceedance, wherever a reading's bounds tell the outcome."""
    happened, is_known = readings.outcomes(thresholds)
    return float(((chances - happened) ** 2 * is_known).mean(axis=1).sum())


def _thresholds(values: Floats) -> Floats:
    """Give thresholds in the data's units, so that transforms compare.

    Half are spread evenly over the samples and half over their range: a limit may be set either way.
    """
    shares = (np.arange(THRESHOLDS) + 0.5) / THRESHOLDS
    distinct = np.unique(values)
    after_quantiles = np.searchsorted(distinct, np.quantile(values, shares, method="lower"), "right")
    over_samples = distinct[np.minimum(after_quantiles, len(distinct) - 1)]

    low, high = np.quantile(values, RANGE_QUANTILES)
    # The nudge keeps rounding from deciding on which side of a threshold a value lies.
    nudge = 1e-9 * (high - low)
    over_range = np.linspace(low, high, THRESHOLDS) + nudge
    return np.concatenate([over_samples, over_range])
