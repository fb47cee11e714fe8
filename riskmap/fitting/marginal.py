"""The distribution of the values over a survey in which some are known only to lie in an interval."""

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.evidence import log_probability, truncated_quantiles

ROUNDS = 60
# The fitted lognormal counts as this many readings. Without it, one value that was measured just below a
# limit would stand for all the non-detects.
PRIOR_READINGS = 20.0
# A few detections say little of the spread. That of an amount's logarithm is about one, give or take a
# factor of two.
SPREAD_DOUBT = np.log(2)
GOLDEN_RATIO = (1 + 5**0.5) / 2


def typical_values(low: Floats, high: Floats) -> Floats:
    """As many values as there are readings, spread as the readings would be if none were censored.

    This is Turnbull's (1976) estimate, which is Kaplan and Meier's where all are non-detects. Where few
    values were measured, as below the lowest limit, a lognormal distribution decides.

    >>> typical_values(np.array([-np.inf, 1, 2, 3, 9]), np.array([5.0, 1, 2, 3, 9])).max()
    np.float64(9.0)
    """
    if (low == high).all():
        return low
    high = np.where((low < high) & np.isfinite(high), np.nextafter(high, -np.inf), high)  # <5 is not 5
    filled = _filled_in(low, high)
    # The bounds on a mean of detections and non-detects follow its own value, so it tells nothing of others.
    is_mixed = (low.min() < low) & (low < high) & np.isfinite(high)
    return np.append(
        filled[is_mixed], _reweighted(np.sort(filled[~is_mixed]), low[~is_mixed], high[~is_mixed])
    )


def _reweighted(support: Floats, low: Floats, high: Floats) -> Floats:
    first, end = np.searchsorted(support, low, "left"), np.searchsorted(support, high, "right")
    masses, count = np.full(len(support), 1 / len(support)), len(support)
    for _ in range(ROUNDS):  # each reading shares itself out over its interval, by the masses so far
        below = np.append(0, np.cumsum(masses))
        rates = 1 / (below[end] - below[first])
        masses *= np.cumsum(np.bincount(first, rates, count + 1) - np.bincount(end, rates, count + 1))[:-1]
        masses = (masses + PRIOR_READINGS / count) / (count + PRIOR_READINGS)
    return support[np.searchsorted(np.cumsum(masses), (np.arange(count) + 0.5) / count)]


def _filled_in(low: Floats, high: Floats) -> Floats:
    """The readings that share an interval are spread over it as a fitted normal or lognormal would be."""
    rows, bounds = np.flatnonzero(low < high), np.array([low, high])
    is_positive = (high > 0).mean() > 0.5 and high.min() >= 0
    if is_positive:
        least = np.where(low < high, 0, high[high > 0].min() / 10)
        with np.errstate(divide="ignore"):
            bounds = np.log(np.where(bounds > 0, bounds, least))
    rows = rows[np.lexsort((high[rows], low[rows]))]
    _, starts, counts = np.unique(bounds[:, rows], axis=1, return_index=True, return_counts=True)
    # Readings that each have a limit of their own must not all take the middle of their interval.
    offsets = np.where(counts > 1, 0.5, (0.5 + GOLDEN_RATIO * np.arange(len(counts))) % 1)
    shares = (np.arange(len(rows)) + (offsets - starts).repeat(counts)) / counts.repeat(counts)
    centre, spread = _fitted_normal(bounds, 1.0 if is_positive else None)
    lower, upper = (bounds[:, rows] - centre) / spread
    scores = centre + spread * truncated_quantiles(lower, upper, shares)
    values = low.copy()
    values[rows] = np.exp(scores) if is_positive else scores
    return values.clip(low, high)


def _fitted_normal(bounds: Floats, usual_spread: float | None) -> tuple[float, float]:
    """The most probable mean and standard deviation of values within these (2, n) bounds."""
    stated = np.where(np.isfinite(bounds[1]), bounds[1], bounds[0])
    origin, unit = stated.mean(), usual_spread or stated.std() or 1.0
    is_exact, bounds = bounds[0] == bounds[1], (bounds - origin) / unit
    exact, (intervals, counts) = (
        bounds[0, is_exact],
        np.unique(bounds[:, ~is_exact], return_counts=True, axis=1),
    )

    def cost(guess: Floats) -> float:
        centre, log_spread, spread = *guess, np.exp(guess[1])
        of_exact = np.sum(((exact - centre) / spread) ** 2 / 2 + log_spread)
        of_intervals = -counts @ log_probability(*(intervals - centre) / spread)
        return float(of_exact + of_intervals + (log_spread / SPREAD_DOUBT) ** 2 / 2)

    from scipy.optimize import minimize

    start = [[0, 0], [-1, 0], [0, 0.5]]
    centre, log_spread = minimize(cost, start[0], method="Nelder-Mead", options={"initial_simplex": start}).x
    return origin + unit * centre, unit * np.exp(log_spread)
