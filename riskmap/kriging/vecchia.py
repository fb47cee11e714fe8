"""Vecchia's sparse factor of a correlation matrix: each point is conditioned on its nearest predecessors."""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from riskmap.arrays import Floats
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import neighbour_kriging, without_ties
from riskmap.kriging.ordering import coarse_to_fine
from riskmap.threads import parallel_each, parallel_map

Draw = Callable[[int, int], Floats]
"""Given a label and a number of rows, independent draws with a column for each replicate.

The label, not the order of the calls, decides the draws, so threads cannot change a result.
"""

NEIGHBOURS = 24
COARSE_POINTS = 800
POINTS_AT_ONCE = 2048


class _Step(NamedTuple):
    rows: slice
    weights: csr_array
    spread: Floats


class VecchiaFactor:
    """The points are taken from coarse to fine, which keeps the long lags right. The coarsest are exact.

        field_i = w_i' field[neighbours of i] + s_i e_i

    w_i and s_i^2 are the simple kriging weights and variance, and the e_i are independent. With the w_i as
    the rows of W, and the s_i on the diagonal of S:

        L = (I - W)^-1 S        (L L')^-1 = (I - W)' S^-2 (I - W)
    """

    def __init__(self, correlation: Correlation, points: Floats, noise: Floats | None = None) -> None:
        searched = without_ties(points)
        waves = list(coarse_to_fine(searched))
        self._order = np.concatenate(waves)
        self._rank = np.argsort(self._order)
        points, searched = points[self._order], searched[self._order]
        noise = np.zeros(len(points)) if noise is None else noise[self._order]
        ends = np.cumsum([len(wave) for wave in waves]).tolist()
        ends = [min(COARSE_POINTS, len(points)), *(end for end in ends if end > COARSE_POINTS)]
        self._coarse = np.linalg.cholesky(correlation.matrix(points[: ends[0]], noise[: ends[0]]))

        def wave_steps(wave: tuple[int, int]) -> list[_Step]:
            return list(_steps(correlation, points, searched, noise, *wave))

        self._waves = list(parallel_map(wave_steps, pairwise(ends)))

    def correlate(self, draw: Draw) -> Floats:
        """L e, as (points, replicates)."""
        draws = draw(0, len(self._coarse))
        field = np.empty((len(self._rank), draws.shape[1]), draws.dtype)
        field[: len(draws)] = self._coarse @ draws

        def fill(step: _Step) -> None:
            rows, weights, spread = step
            field[rows] = weights @ field[: weights.shape[1]] + spread[:, None] * draw(
                rows.start, len(spread)
            )

        for wave in self._waves:
            parallel_each(fill, wave)
        return field[self._rank]

    def solve(self, values: Floats) -> Floats:
        """(L L')^-1 values."""
        ordered, count = values[self._order], len(self._coarse)
        result = np.zeros(len(values))
        result[:count] = cho_solve((self._coarse, True), ordered[:count], check_finite=False)
        for rows, weights, spread in chain.from_iterable(self._waves):
            scaled = (ordered[rows] - weights @ ordered[: weights.shape[1]]) / spread**2
            result[rows] += scaled
            result[: weights.shape[1]] -= scaled @ weights
        return result[self._rank]


def _steps(
    correlation: Correlation, points: Floats, searched: Floats, noise: Floats, start: int, end: int
) -> Iterator[_Step]:
    """The kriging weights and standard deviations of one wave of points, given all before it."""
    tree = KDTree(searched[:start], balanced_tree=False, compact_nodes=False)
    for first in range(start, end, POINTS_AT_ONCE):
        rows = slice(first, min(first + POINTS_AT_ONCE, end))
        neighbours = tree.query(searched[rows], NEIGHBOURS)[1].astype(np.int32)
        weights, variances = neighbour_kriging(correlation, points, points[rows], neighbours, noise)
        variances += noise[rows]
        offsets = np.arange(len(weights) + 1, dtype=np.int32) * NEIGHBOURS
        entries = (weights.astype(np.float32).ravel(), neighbours.ravel(), offsets)
        yield _Step(rows, csr_array(entries, (len(weights), start)), np.sqrt(variances).astype(np.float32))
