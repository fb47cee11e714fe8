"""Choose the transform by how well a quick model on its scale predicts each sample from the others."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.correlation import Correlation
from riskmap.model.likelihood import Likelihood, Mixture
from riskmap.model.neighbours import leave_one_out_kriging, thinned
from riskmap.model.pool import smoothed
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface
from riskmap.model.ties import Ties, in_large_tie
from riskmap.model.transform import Transform, fit_transform, possible_transforms
from riskmap.model.variance import relative_variance
from riskmap.threads import parallel_map

MOST_LEFT_OUT = 10000
CLASSES = 20
# Normal scores are never far wrong, so another transform must beat them by this much log score.
NORMAL_SCORE_LEAD = 2.0
# One wild value must not settle the choice.
LEAST_PROBABILITY = 1e-3
IMPUTATION_ROUNDS, SWEEPS = 8, 10


class Trial(NamedTuple):
    transform: Transform
    scores: Floats
    mixture: Mixture
    log_relative_variance: Surface
    variance_bandwidth: Floats | None
    log_score: float


def best_trial(coordinates: Floats, values: Floats, likelihood: Likelihood, settings: Settings) -> Trial:
    def trial(name: str) -> Trial:
        return _trial(coordinates, values, fit_transform(name, values), likelihood, settings.fixed_variance())

    names: list[str] = [settings.transform]
    if settings.transform == "auto":
        # Only normal scores give a large tie its own probability.
        names = ["normal_score"] if in_large_tie(values).any() else possible_transforms(values)
    trials = parallel_map(trial, names)
    return max(trials, key=lambda t: t.log_score + NORMAL_SCORE_LEAD * (t.transform.name == "normal_score"))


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
    log_score = _log_score(transform, values[chosen], scores[chosen] - misses, spread, misses / spread)
    return Trial(transform, scores, mixture, log_variance, bandwidth, log_score)


def _stand_in(
    coordinates: Floats, scores: Floats, mixture: Mixture, extent: float
) -> tuple[Floats, float, Correlation]:
    """Until there is a trend: a plane, and the variance and correlation around it."""
    centred = coordinates - coordinates.mean(axis=0)
    share = 0.2 + mixture.trend_variances[1:].sum() / mixture.sill
    plane = scores.mean() + centred @ np.linalg.lstsq(centred, scores)[0]
    return plane, mixture.sill * (1 + share), mixture.correlation.plus_smooth_term(share, extent / 2)


def _log_score(transform: Transform, values: Floats, centre: Floats, spread: Floats, errors: Floats) -> float:
    """Of the class that each value fell in. The classes are in the data's units, so transforms compare."""
    levels = np.unique(values)
    quantiles = np.quantile(values, np.arange(1, CLASSES) / CLASSES, method="lower")
    edges = np.append(levels, np.inf)[np.searchsorted(levels, quantiles, "right")]  # a tie ends its class
    edges = edges[np.isfinite(edges)]
    cuts = np.concatenate([[-np.inf], transform.cuts(edges), [np.inf]])
    found = np.searchsorted(edges, values, "right")
    ends, pool = (cuts[[found, found + 1]] - centre) / (spread * errors.std()), smoothed(errors)
    lower, upper = np.interp(ends, pool, np.linspace(0, 1, len(pool)))
    return float(np.log(upper - lower + LEAST_PROBABILITY).sum())
