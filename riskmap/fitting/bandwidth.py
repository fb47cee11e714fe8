"""Bandwidth matrices by generalised cross-validation corrected for correlation (CGCV)."""

from collections.abc import Callable

import numpy as np

from riskmap.arrays import Floats
from riskmap.fitting.smoother import hat_products
from riskmap.kriging.correlation import anisotropy_matrix
from riskmap.parallel.threads import parallel_list

Criterion = Callable[[Floats], float]

# A smoother that spends more degrees of freedom per sample interpolates, and CGCV tends to 0 / 0.
MOST_FREEDOM = 0.25
MOST_STRETCH = 0.8


def cgcv(coordinates: Floats, values: Floats, correlation: Floats, places: float | None = None) -> Criterion:
    """The criterion of the paper's section 2, as a function of the bandwidth matrix that gives S:

        mean((y - S y)^2) / (1 - tr(S R) / n)^2

    R is the `correlation` of the values y. Plain GCV has R = I, and takes correlated errors for trend.
    `places` says how many separate places the samples are, if they are clustered.
    """

    def criterion(bandwidth: Floats) -> float:
        smoothed, freedom, corrected_freedom = hat_products(coordinates, bandwidth, values, correlation)
        left = 1 - corrected_freedom / len(values)
        if left <= 0 or freedom > MOST_FREEDOM * (places or len(values)):
            return np.inf
        return float(np.mean((values - smoothed) ** 2) / left**2)

    return criterion


def candidate_widths(coordinates: Floats) -> Floats:
    """From windows wider than the survey down to ones that would hold a handful of even samples."""
    extent = np.ptp(coordinates, axis=0)
    narrowest = max(2 * np.sqrt(extent.prod() / len(coordinates)), extent.max() / 30)
    return np.geomspace(2 * extent.max(), narrowest, 10)


def best_bandwidth(criterion: Criterion, coordinates: Floats, least_gain: float = 0.0) -> Floats:
    """The full matrix that minimises `criterion`, or the best round one if that gains under `least_gain`.

        H = size * exp([[a, b], [b, -a]])

    A compass search on a fixed lattice of log(size), a and b, which rounding cannot lead astray.
    """
    widths = np.log(candidate_widths(coordinates))
    units = np.array([(widths[1] - widths[0]) / 2, MOST_STRETCH / 4, MOST_STRETCH / 4])
    smallest = 2 * (len(widths) - 1)
    scores: dict[tuple[int, ...], float] = {}

    def matrix(place: tuple[int, ...]) -> Floats:
        steps = units * np.array(place)
        return np.exp(widths[0] + steps[0]) * anisotropy_matrix(steps[1:])

    def best(places: list[tuple[int, ...]]) -> tuple[int, ...]:
        places = [p for p in places if 0 <= p[0] <= smallest and np.hypot(p[1], p[2]) <= 4]
        fresh = [place for place in places if place not in scores]
        scores.update(zip(fresh, parallel_list(lambda place: criterion(matrix(place)), fresh), strict=True))
        return min(places, key=scores.__getitem__)

    def descend(place: tuple[int, ...], axes: int) -> tuple[int, ...]:
        moves = np.concatenate([np.eye(3, dtype=int)[:axes], -np.eye(3, dtype=int)[:axes]])
        while (better := best([place, *(tuple((place + move).tolist()) for move in moves)])) != place:
            place = better
        return place

    round_one = descend(best([(size, 0, 0) for size in range(0, smallest + 1, 2)]), axes=1)
    full = descend(round_one, axes=3)
    return matrix(full if scores[full] < (1 - least_gain) * scores[round_one] else round_one)
