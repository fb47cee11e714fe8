"""The distribution of the values over a survey in which some are known only to lie in an interval."""

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.evidence import truncated_quantiles

ROUNDS = 60


def typical_values(low: Floats, high: Floats) -> Floats:
    """As many values as there are readings, spread as the readings would be if none were censored.

    This is Turnbull's (1976) estimate, which is Kaplan and Meier's where all are non-detects. It leaves the
    shape below the lowest limit open, and there a lognormal distribution decides.

    >>> typical_values(np.array([-np.inf, 1, 2, 3, 9]), np.array([5.0, 1, 2, 3, 9])).max()
    np.float64(9.0)
    """
    if (low == high).all():
        return low
    high = np.where((low < high) & np.isfinite(high), np.nextafter(high, -np.inf), high)  # <5 is not 5
    support = np.sort(_filled_in(low, high))
    first, end = np.searchsorted(support, low, "left"), np.searchsorted(support, high, "right")
    masses, count = np.full(len(support), 1 / len(support)), len(support)
    for _ in range(ROUNDS):  # each reading shares itself out over its interval, by the masses so far
        below = np.append(0, np.cumsum(masses))
        rates = 1 / (below[end] - below[first])
        masses *= (
            np.cumsum(np.bincount(first, rates, count + 1) - np.bincount(end, rates, count + 1))[:-1] / count
        )
    return support[np.searchsorted(np.cumsum(masses), (np.arange(count) + 0.5 - 1e-6) / count)]


def _filled_in(low: Floats, high: Floats) -> Floats:
    """The readings that share an interval are spread over it as a fitted normal or lognormal would be."""
    rows, bounds = np.flatnonzero(low < high), np.array([low, high])
    is_positive = (high > 0).mean() > 0.5 and high.min() >= 0
    if is_positive:
        with np.errstate(divide="ignore"):
            bounds = np.log(bounds.clip([[0], [high[high > 0].min() / 10]]))
    rows = rows[np.lexsort((high[rows], low[rows]))]
    _, starts, counts = np.unique(bounds[:, rows], axis=1, return_index=True, return_counts=True)
    shares = (np.arange(len(rows)) - starts.repeat(counts) + 0.5) / counts.repeat(counts)
    scores = np.where(np.isfinite(high), bounds[1], bounds[0])
    for _ in range(ROUNDS):
        centre, spread = scores.mean(), scores.std() or 1.0
        lower, upper = (bounds[:, rows] - centre) / spread
        scores[rows] = centre + spread * truncated_quantiles(lower, upper, shares)
    values = low.copy()
    values[rows] = np.exp(scores[rows]) if is_positive else scores[rows]
    return values.clip(low, high)
