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
USUAL_LOG_SPREAD = 1.0
GOLDEN_RATIO = (1 + 5**0.5) / 2
# The search for the mean and the logarithm of the spread starts from these three guesses.
FIRST_SIMPLEX = [[0, 0], [-1, 0], [0, 0.5]]


def typical_values(low: Floats, high: Floats) -> Floats:
    """Give as many values as there are readings, spread as the readings would be if none were censored.

    This is Turnbull's (1976) estimate, which is Kaplan and Meier's where all are non-detects. Where few
    values were measured, as below the lowest limit, a lognormal distribution decides.

    >>> typical_values(np.array([-np.inf, 1, 2, 3, 9]), np.array([5.0, 1, 2, 3, 9])).max()
    np.float64(9.0)
    """
    if (low == high).all():
        return low
    has_upper_limit = (low < high) & np.isfinite(high)
    # A reading of <5 is not 5.
    top = np.where(has_upper_limit, np.nextafter(high, -np.inf), high)
    filled = _filled_in(low, top)
    # The bounds on a mean of detections and non-detects follow its own value, so it tells nothing of others.
    is_mixed = (low.min() < low) & (low < top) & np.isfinite(top)
    others = _turnbull_quantiles(np.sort(filled[~is_mixed]), low[~is_mixed], top[~is_mixed])
    return np.append(filled[is_mixed], others)


def _turnbull_quantiles(support: Floats, low: Floats, high: Floats) -> Floats:
    """Give even quantiles of the self-consistent distribution on the sorted `support`.

    In each round, every reading shares itself out over its interval, in proportion to the masses so far.
    """
    count = len(support)
    first = np.searchsorted(support, low, "left")
    end = np.searchsorted(support, high, "right")
    masses = np.full(count, 1 / count)
    for _ in range(ROUNDS):
        mass_below = np.append(0, np.cumsum(masses))
        rates = 1 / (mass_below[end] - mass_below[first])
        # A reading's rate starts to count at its first point, and stops at its end.
        rate_changes = np.bincount(first, rates, count + 1) - np.bincount(end, rates, count + 1)
        readings_at_point = masses * np.cumsum(rate_changes)[:-1]
        masses = (readings_at_point + PRIOR_READINGS / count) / (count + PRIOR_READINGS)
    return support[np.searchsorted(np.cumsum(masses), (np.arange(count) + 0.5) / count)]


def _filled_in(low: Floats, high: Floats) -> Floats:
    """Give each reading a value. Those that share an interval fill it as a fitted (log)normal would."""
    is_amount = (high > 0).mean() > 0.5 and high.min() >= 0
    bounds = _log_bounds(low, high) if is_amount else np.array([low, high])
    censored = np.flatnonzero(low < high)
    by_interval = censored[np.lexsort((high[censored], low[censored]))]

    centre, spread = _fitted_normal(bounds, usual_spread=USUAL_LOG_SPREAD if is_amount else None)
    lower, upper = (bounds[:, by_interval] - centre) / spread
    scores = centre + spread * truncated_quantiles(lower, upper, _even_shares(bounds[:, by_interval]))
    values = low.copy()
    values[by_interval] = np.exp(scores) if is_amount else scores
    return values.clip(low, high)


def _log_bounds(low: Floats, high: Floats) -> Floats:
    """Give (2, n) logarithms. An interval from zero is open below, and a measured zero is a small amount."""
    bounds = np.array([low, high])
    in_place_of_zero = np.where(low < high, 0, high[high > 0].min() / 10)
    with np.errstate(divide="ignore"):
        return np.log(np.where(bounds > 0, bounds, in_place_of_zero))


def _even_shares(intervals: Floats) -> Floats:
    """Give each of the sorted `intervals` (2, n) a share, so that equal ones run evenly from 0 to 1."""
    _, starts, counts = np.unique(intervals, axis=1, return_index=True, return_counts=True)
    # Readings that each have a limit of their own must not all take the middle of their interval.
    offsets = np.where(counts > 1, 0.5, (0.5 + GOLDEN_RATIO * np.arange(len(counts))) % 1)
    positions = np.arange(intervals.shape[1]) + (offsets - starts).repeat(counts)
    return positions / counts.repeat(counts)


def _fitted_normal(bounds: Floats, usual_spread: float | None) -> tuple[float, float]:
    """Give the most probable mean and standard deviation of values within these `bounds` (2, n)."""
    from scipy.optimize import minimize

    ends = np.where(np.isfinite(bounds[1]), bounds[1], bounds[0])
    # On a log scale, a reading of >0 has no end at all.
    stated = ends[np.isfinite(ends)]
    origin = stated.mean()
    unit = usual_spread or stated.std() or 1.0
    scaled = (bounds - origin) / unit
    is_exact = bounds[0] == bounds[1]
    exact = scaled[0, is_exact]
    intervals, counts = np.unique(scaled[:, ~is_exact], return_counts=True, axis=1)

    def negative_log_posterior(guess: Floats) -> float:
        centre, log_spread = guess
        spread = np.exp(log_spread)
        lower, upper = (intervals - centre) / spread
        of_exact = np.sum(((exact - centre) / spread) ** 2 / 2 + log_spread)
        of_intervals = -counts @ log_probability(lower, upper)
        of_prior = (log_spread / SPREAD_DOUBT) ** 2 / 2
        return float(of_exact + of_intervals + of_prior)

    options = {"initial_simplex": FIRST_SIMPLEX}
    centre, log_spread = minimize(
        negative_log_posterior, FIRST_SIMPLEX[0], method="Nelder-Mead", options=options
    ).x
    return origin + unit * centre, unit * np.exp(log_spread)
