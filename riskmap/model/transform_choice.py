"""Choose the transform by how well a quick model on its scale predicts each sample from the others."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.likelihood import Likelihood, Mixture
from riskmap.model.neighbours import leave_one_out_kriging, thinned
from riskmap.model.pool import smoothed
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface
from riskmap.model.transform import Transform, fit_transform, possible_transforms
from riskmap.model.variance import relative_variance
from riskmap.threads import parallel_map

MOST_LEFT_OUT = 10000
CLASSES = 20
# Normal scores are never far wrong, so another transform must beat them by this much log score.
NORMAL_SCORE_LEAD = 2.0
# One wild value must not settle the choice.
LEAST_PROBABILITY = 1e-3


class Trial(NamedTuple):
    transform: Transform
    mixture: Mixture
    log_relative_variance: Surface
    variance_bandwidth: Floats | None
    score: float


def best_trial(coordinates: Floats, values: Floats, likelihood: Likelihood, settings: Settings) -> Trial:
    def trial(name: str) -> Trial:
        return _trial(coordinates, values, fit_transform(name, values), likelihood, settings.fixed_variance())

    names = possible_transforms(values) if settings.transform == "auto" else [settings.transform]
    trials = parallel_map(trial, names)
    return max(trials, key=lambda t: t.score + NORMAL_SCORE_LEAD * (t.transform.name == "normal_score"))


def _trial(
    coordinates: Floats,
    values: Floats,
    transform: Transform,
    likelihood: Likelihood,
    bandwidth: Floats | None,
) -> Trial:
    scores, chosen = transform.forward(values), thinned(len(values), MOST_LEFT_OUT)
    mixture = likelihood.maximise(scores)
    # Until there is a trend, a plane and a smooth term stand in for it.
    centred = coordinates - coordinates.mean(axis=0)
    residuals = scores - scores.mean() - centred @ np.linalg.lstsq(centred, scores)[0]
    share = 0.2 + mixture.trend_variances[1:].sum() / mixture.sill
    correlation = mixture.correlation.plus_smooth_term(share, likelihood.extent / 2)
    kriged, variances = leave_one_out_kriging(correlation, coordinates, residuals, chosen)
    misses, places = residuals[chosen] - kriged, coordinates[chosen]
    log_variance, bandwidth = relative_variance(places, misses / np.sqrt(variances), bandwidth)
    spread = np.sqrt(variances * np.exp(log_variance.at(places)))
    return Trial(
        transform, mixture, log_variance, bandwidth, _log_score(transform, values[chosen], misses, spread)
    )


def _log_score(transform: Transform, values: Floats, misses: Floats, spread: Floats) -> float:
    """Of the class that each value fell in. The classes are in the data's units, so transforms compare."""
    edges = np.quantile(values, np.arange(1, CLASSES) / CLASSES, method="lower")
    cuts = np.concatenate([[-np.inf], transform.cuts(edges), [np.inf]])
    found = np.searchsorted(edges, values, "right")
    errors = misses / spread
    ends = (cuts[[found, found + 1]] - (transform.forward(values) - misses)) / (spread * errors.std())
    pool = smoothed(errors)
    lower, upper = np.interp(ends, pool, np.linspace(0, 1, len(pool)))
    return float(np.log(upper - lower + LEAST_PROBABILITY).sum())
