"""Bandwidth matrices by generalised cross-validation corrected for correlation (CGCV)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.fitting.smoother import hat_products
from riskmap.kriging.correlation import anisotropy_matrix
from riskmap.parallel.threads import parallel_list

Criterion = Callable[[Floats], float]
"""Gives the score of a bandwidth matrix (2, 2). Lower is better."""

# A smoother that spends more degrees of freedom per sample interpolates, and CGCV tends to 0 / 0.
MOST_FREEDOM = 0.25
# A window is at most 5 times as long as wide, which is this stretch, and gets there in so many steps.
MOST_STRETCH = 0.8
STRETCH_STEPS = 4
WIDTH_COUNT = 10
# No candidate is narrower than the survey's width over this.
MOST_WINDOWS_ACROSS = 30


class _LatticePoint(NamedTuple):
    """A bandwidth matrix, in whole steps of the search."""

    narrowing: int
    """This counts half steps from the widest of the `candidate_widths`."""
    a: int
    b: int


SIZE_MOVES = [(1, 0, 0), (-1, 0, 0)]
ALL_MOVES = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 0, 0), (0, -1, 0), (0, 0, -1)]


def cgcv(coordinates: Floats, values: Floats, correlation: Floats, places: float | None = None) -> Criterion:
    """Give the criterion of the paper's section 2, as a function of the bandwidth matrix that gives S:

        mean((y - S y)^2) / (1 - tr(S R) / n)^2

    R is the `correlation` (n, n) of the values y. Plain GCV has R = I, and takes correlated errors for trend.
    `places` says how many separate places the samples are, if they are clustered.
    """
    most_freedom = MOST_FREEDOM * (places or len(values))

    def criterion(bandwidth: Floats) -> float:
        smoothed, freedom, corrected_freedom = hat_products(coordinates, bandwidth, values, correlation)
        residual_share = 1 - corrected_freedom / len(values)
        if residual_share <= 0 or freedom > most_freedom:
            return np.inf
        return float(np.mean((values - smoothed) ** 2) / residual_share**2)

    return criterion


def candidate_widths(coordinates: Floats) -> Floats:
    """Give widths from twice the survey's down to one that would hold a handful of even samples."""
    extent = np.ptp(coordinates, axis=0)
    even_spacing = np.sqrt(extent.prod() / len(coordinates))
    narrowest = max(2 * even_spacing, extent.max() / MOST_WINDOWS_ACROSS)
    return np.geomspace(2 * extent.max(), narrowest, WIDTH_COUNT)


def best_bandwidth(criterion: Criterion, coordinates: Floats, least_gain: float = 0.0) -> Floats:
    """Give the full matrix that minimises `criterion`, or a round one if that saves under `least_gain` of it.

        H = size * exp([[a, b], [b, -a]])

    This is a compass search on a fixed lattice of log(size), a and b, which rounding cannot lead astray.
    """
    log_widths = np.log(candidate_widths(coordinates))
    size_step = (log_widths[1] - log_widths[0]) / 2
    stretch_step = MOST_STRETCH / STRETCH_STEPS
    most_narrowing = 2 * (len(log_widths) - 1)
    scores: dict[_LatticePoint, float] = {}

    def matrix(point: _LatticePoint) -> Floats:
        size = np.exp(log_widths[0] + size_step * point.narrowing)
        return size * anisotropy_matrix(stretch_step * np.array([point.a, point.b]))

    def is_allowed(point: _LatticePoint) -> bool:
        return 0 <= point.narrowing <= most_narrowing and np.hypot(point.a, point.b) <= STRETCH_STEPS

    def best_of(points: list[_LatticePoint]) -> _LatticePoint:
        allowed = [point for point in points if is_allowed(point)]
        fresh = [point for point in allowed if point not in scores]
        scores.update(zip(fresh, parallel_list(lambda point: criterion(matrix(point)), fresh), strict=True))
        return min(allowed, key=scores.__getitem__)

    def descend(point: _LatticePoint, moves: list[tuple[int, int, int]]) -> _LatticePoint:
        while True:
            around = [_LatticePoint(*np.add(point, move).tolist()) for move in moves]
            better = best_of([point, *around])
            if better == point:
                return point
            point = better

    best_width = best_of([_LatticePoint(narrowing, 0, 0) for narrowing in range(0, most_narrowing + 1, 2)])
    best_round = descend(best_width, SIZE_MOVES)
    best_full = descend(best_round, ALL_MOVES)
    saves_enough = scores[best_full] < (1 - least_gain) * scores[best_round]
    return matrix(best_full if saves_enough else best_round)
