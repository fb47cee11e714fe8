"""Choose the transform by how well a quick model on its scale predicts each sample from the others."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.kriging.neighbours import thinned
from riskmap.model.basis import Basis
from riskmap.model.draft import Draft, Drafting
from riskmap.model.evidence import Normal
from riskmap.model.left_out import from_other_sites, standardised_errors
from riskmap.model.likelihood import Likelihood
from riskmap.model.pool import smoothed
from riskmap.model.process import Process
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface
from riskmap.model.transform import LARGE_SHARE, fit_transform, in_large_tie, possible_transforms
from riskmap.model.variance import relative_variance
from riskmap.threads import parallel_list

MOST_LEFT_OUT = 10000
THRESHOLDS = 20
# Normal scores are never far wrong, so another transform must beat them by this much.
NORMAL_SCORE_LEAD = 0.07


class Trial(NamedTuple):
    drafting: Drafting
    draft: Draft
    log_relative_variance: Surface
    variance_bandwidth: Floats | None
    brier_score: float
    skill: float


def best_trial(readings: Readings, typical: Floats, settings: Settings) -> Trial:
    likelihood, basis = Likelihood(readings.places), Basis.of(readings.places, readings.covariates)

    def trial(name: str) -> Trial:
        drafting = Drafting(readings, fit_transform(name, typical, settings.possible), likelihood, basis)
        return judge(drafting, drafting.first(typical), typical, settings.fixed_variance())

    def merit(trial: Trial) -> float:
        return trial.brier_score - NORMAL_SCORE_LEAD * (trial.drafting.transform.name == "normal_score")

    names: list[str] = [settings.transform]
    if settings.transform == "auto":
        # Only normal scores give a large tie its own probability, and assume no shape for non-detects.
        is_vague = in_large_tie(typical).any() or (~readings.exact).mean() >= LARGE_SHARE
        names = ["normal_score"] if is_vague else possible_transforms(typical)
    return min(parallel_list(trial, names), key=merit)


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
    once = np.unique(readings.site[chosen], return_index=True)[1]
    squares = readings[chosen].site_means(errors**2)
    log_variance, bandwidth = relative_variance(places[once], squares, bandwidth)
    relative = np.exp(log_variance.at(places) / 2)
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
    return Trial(drafting, draft, log_variance, bandwidth, own, 1 - own / base if base else 0.0)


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
