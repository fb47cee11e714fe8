"""Choose the transform by how well a quick model on its scale predicts each sample from the others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.fitting.likelihood import Likelihood
from riskmap.fitting.pool import smoothed
from riskmap.fitting.preliminary import Draft, Drafting
from riskmap.fitting.variance import LocalVariance, relative_variance
from riskmap.kriging.neighbours import thinned
from riskmap.model.basis import Basis
from riskmap.model.evidence import Normal
from riskmap.model.left_out import from_other_sites, standardised_errors
from riskmap.model.process import Process
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.transform import Transform, fit_transform, possible_transforms
from riskmap.parallel.threads import parallel_list

MOST_LEFT_OUT = 10000
THRESHOLDS = 20
# Normal scores are never far wrong, so another transform must beat them by this much.
NORMAL_SCORE_LEAD = 0.07
# Thousands of readings would show it if another were far wrong, so the lead has halved at this many.
AMPLE_READINGS = 2000
# Only they give a tie its own probability, and assume no shape for non-detects. So the others' Brier scores
# count more, by this many times the share of the variance that such readings leave open.
VAGUENESS_HANDICAP = 3.0
# Under a larger handicap no transform wins, so none is tried.
HOPELESS_HANDICAP = 0.15


class Trial(NamedTuple):
    drafting: Drafting
    draft: Draft
    variance: LocalVariance
    """Its `own_part` is for each of the readings that `left_out` chooses."""
    brier_score: float
    skill: float


def best_trial(readings: Readings, typical: Floats, settings: Settings) -> Trial:
    def transform_for(name: str) -> Transform:
        # Under a plain logarithm, the pool's long tail would give values so large that they ruin every mean.
        return replace(fit_transform(name, typical, settings.possible), straight_from=typical.max())

    def trial(drafting: Drafting, like: Draft | None = None) -> Trial:
        return judge(drafting, drafting.first(typical, like), typical, settings.fixed_variance())

    likelihood, basis = Likelihood(readings.places), Basis.of(readings.places, readings.covariates)
    is_auto = settings.transform == "auto"
    first = transform_for("normal_score" if is_auto else settings.transform)
    normal = Drafting(readings, first, likelihood, basis).shortlisted(typical)
    if not is_auto:
        return trial(normal)
    handicap = VAGUENESS_HANDICAP * normal.vagueness(typical)
    names = [name for name in possible_transforms(typical) if name != "normal_score"]
    rivals = [normal.on_scale(transform_for(name)) for name in names if handicap < HOPELESS_HANDICAP]

    def merit(trial: Trial) -> float:
        if trial.drafting is normal:
            return trial.brier_score - NORMAL_SCORE_LEAD / (1 + len(readings) / AMPLE_READINGS)
        return trial.brier_score * (1 + handicap)

    if not normal.basis.parts:
        return min(parallel_list(trial, [normal, *rivals]), key=merit)
    # Effects take several rounds to find, so the rivals start from those of the normal scores.
    leader = trial(normal)
    return min([leader, *parallel_list(lambda rival: trial(rival, leader.draft), rivals)], key=merit)


def left_out(process: Process, readings: Readings, evidence: Normal) -> tuple[Integers, Normal]:
    """Readings, and their forecasts from the other sites."""
    chosen = readings.representative()
    chosen = chosen[thinned(len(chosen), MOST_LEFT_OUT)]
    return chosen, from_other_sites(process, readings, evidence, chosen)


def judge(drafting: Drafting, draft: Draft, typical: Floats, bandwidth: Floats | None) -> Trial:
    readings = drafting.readings
    chosen, forecast = left_out(draft.process, readings, draft.evidence)
    bounds, places = drafting.bounds[:, chosen], readings.coordinates[chosen]
    errors = standardised_errors(forecast, bounds)
    # Readings at one site share its error, so each site counts once.
    _, once, site = np.unique(readings.site[chosen], return_index=True, return_inverse=True)
    squares = readings[chosen].site_means(errors**2)
    variance = relative_variance(places[once], squares, bandwidth)
    variance = variance._replace(own_part=variance.own_part[site])
    relative = np.exp(variance.log_relative.at(places) / 2)
    errors /= relative
    forecast = Normal(forecast.mean, forecast.variance * relative**2 * errors.var())

    thresholds = _thresholds(typical)
    pool, cuts = smoothed(errors), forecast.standardise(drafting.transform.cuts(thresholds)[:, None])
    happened, known = readings[chosen].outcomes(thresholds)
    own, base = (
        float(((chances - happened) ** 2 * known).mean(axis=1).sum())
        for chances in (
            1 - np.searchsorted(pool, cuts.T) / len(pool),
            (typical[:, None] >= thresholds).mean(axis=0),
        )
    )
    return Trial(drafting, draft, variance, own, 1 - own / base if base else 0.0)


def _thresholds(values: Floats) -> Floats:
    """In the data's units, so that transforms compare.

    Half are spread evenly over the samples and half over their range: a limit may be set either way.
    """
    shares = (np.arange(THRESHOLDS) + 0.5) / THRESHOLDS
    low, high = np.quantile(values, [0.02, 0.98])
    # The nudge keeps rounding from deciding on which side of a threshold a value lies.
    levels, even = np.unique(values), np.linspace(low, high, THRESHOLDS) + 1e-9 * (high - low)
    after_quantiles = np.searchsorted(levels, np.quantile(values, shares, method="lower"), "right")
    return np.concatenate([levels[np.minimum(after_quantiles, len(levels) - 1)], even])
