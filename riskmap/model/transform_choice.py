"""Choose the transform by how well a quick model on its scale predicts each sample from the others."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import leave_one_out_kriging, thinned
from riskmap.model.likelihood import Likelihood, Mixture
from riskmap.model.pool import smoothed
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface
from riskmap.model.ties import Ties, in_large_tie
from riskmap.model.transform import Transform, fit_transform, possible_transforms
from riskmap.model.variance import relative_variance
from riskmap.threads import parallel_map

MOST_LEFT_OUT = 10000
THRESHOLDS = 20
# Normal scores are never far wrong, so another transform must beat them by this much.
NORMAL_SCORE_LEAD = 0.07
IMPUTATION_ROUNDS, SWEEPS = 8, 10


class Trial(NamedTuple):
    transform: Transform
    scores: Floats
    mixture: Mixture
    log_relative_variance: Surface
    variance_bandwidth: Floats | None
    brier_score: float


def best_trial(coordinates: Floats, values: Floats, likelihood: Likelihood, settings: Settings) -> Trial:
    def trial(transform: Transform) -> Trial:
        return _trial(coordinates, values, transform, likelihood, settings.fixed_variance())

    names: list[str] = [settings.transform]
    if settings.transform == "auto":
        # Only normal scores give a large tie its own probability.
        names = ["normal_score"] if in_large_tie(values).any() else possible_transforms(values)
    trials = parallel_map(trial, (fit_transform(name, values) for name in names))
    return min(trials, key=lambda t: t.brier_score - NORMAL_SCORE_LEAD * (t.transform.name == "normal_score"))


def _trial(
    coordinates: Floats,
    values: Floats,
    transform: Transform,
    likelihood: Likelihood,
    bandwidth: Floats | None,
) -> Trial:
    scores, chosen = transform.forward(values), thinned(len(values), MOST_LEFT_OUT)
    mixture = likelihood.maximise(scores)
    ties = Ties(coordinates, values, transform)
    for _ in range(IMPUTATION_ROUNDS if ties else 0):
        plane, variance, correlation = _stand_in(coordinates, scores, mixture, likelihood.extent)
        scores = ties.impute(scores, plane, np.full(len(scores), variance**0.5), correlation, SWEEPS).draw
        mixture = likelihood.maximise(scores, mixture)
    plane, _, correlation = _stand_in(coordinates, scores, mixture, likelihood.extent)
    residuals = scores - plane
    kriged, variances = leave_one_out_kriging(correlation, coordinates, residuals, chosen)
    misses, places = residuals[chosen] - kriged, coordinates[chosen]
    log_variance, bandwidth = relative_variance(places, misses / np.sqrt(variances), bandwidth)
    spread = np.sqrt(variances * np.exp(log_variance.at(places)))
    brier_score = _brier_score(transform, values[chosen], scores[chosen] - misses, spread, misses / spread)
    return Trial(transform, scores, mixture, log_variance, bandwidth, brier_score)


def _stand_in(
    coordinates: Floats, scores: Floats, mixture: Mixture, extent: float
) -> tuple[Floats, float, Correlation]:
    """Until there is a trend: a plane, and the variance and correlation around it."""
    centred = coordinates - coordinates.mean(axis=0)
    share = 0.2 + mixture.trend_variances[1:].sum() / mixture.sill
    plane = scores.mean() + centred @ np.linalg.lstsq(centred, scores)[0]
    return plane, mixture.sill * (1 + share), mixture.correlation.plus_smooth_term(share, extent / 2)


def _brier_score(
    transform: Transform, values: Floats, centre: Floats, spread: Floats, errors: Floats
) -> float:
    """Summed over the samples, at thresholds that are in the data's units, so that transforms compare.

    Half are spread evenly over the samples and half over their range: a limit may be set either way.
    """
    shares = (np.arange(THRESHOLDS) + 0.5) / THRESHOLDS
    low, high = np.quantile(values, [0.02, 0.98])
    # The nudge keeps rounding from deciding on which side of a threshold a value lies.
    levels, even = np.unique(values), np.linspace(low, high, THRESHOLDS) + 1e-9 * (high - low)
    after_quantiles = np.searchsorted(levels, np.quantile(values, shares, method="lower"), "right")
    thresholds = np.concatenate([levels[np.minimum(after_quantiles, len(levels) - 1)], even])
    pool, cuts = smoothed(errors), (transform.cuts(thresholds)[:, None] - centre) / (spread * errors.std())
    below = np.searchsorted(pool, cuts) / len(pool)
    return float(((below - (values < thresholds[:, None])) ** 2).mean(axis=0).sum())
