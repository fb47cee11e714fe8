"""Vecchia's sparse factor of a correlation matrix: each point is conditioned on its nearest predecessors."""

from collections.abc import Callable, Iterator
from itertools import chain, groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import neighbour_kriging, without_ties
from riskmap.kriging.ordering import coarse_to_fine
from riskmap.threads import parallel_each, parallel_map

Draw = Callable[[int, int], Floats]
"""Given a label and a number of rows, independent draws with a column for each replicate.

The label, not the order of the calls, decides the draws, so threads cannot change a result.
"""

NEIGHBOURS = 24
# A replicate's finest points, all but this share and this many, lie among so many others that a few tell all.
FINE_NEIGHBOURS, SHARE_NOT_FINE, FEWEST_NOT_FINE = 12, 0.25, 4000
COARSE_POINTS = 800
POINTS_AT_ONCE = 1024
TREE_GROWTH = 1.25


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
        """With the `noise` of samples it serves to `solve`, and without, to `correlate`."""
        fine = len(points) if noise is not None else max(SHARE_NOT_FINE * len(points), FEWEST_NOT_FINE)
        searched = without_ties(points)
        waves = list(coarse_to_fine(searched))
        self.order = np.concatenate(waves)
        self._rank = np.argsort(self.order)
        points, searched = points[self.order], searched[self.order]
        noise = np.zeros(len(points)) if noise is None else noise[self.order]
        ends = np.cumsum([len(wave) for wave in waves]).tolist()
        ends = [min(COARSE_POINTS, len(points)), *(end for end in ends if end > COARSE_POINTS)]
        self._coarse = np.linalg.cholesky(correlation.matrix(points[: ends[0]], noise[: ends[0]]))

        def step(part: tuple[slice, int, KDTree]) -> _Step:
            rows, earlier, tree = part
            count = FINE_NEIGHBOURS if earlier > fine else NEIGHBOURS
            neighbours = _nearest_earlier(tree, searched[rows], earlier, count)
            weights, variances = neighbour_kriging(correlation, points, points[rows], neighbours, noise)
            offsets = np.arange(len(weights) + 1, dtype=np.int32) * count
            entries = (weights.astype(np.float32).ravel(), neighbours.ravel(), offsets)
            spread = np.sqrt(variances + noise[rows]).astype(np.float32)
            return _Step(rows, csr_array(entries, (len(weights), earlier)), spread)

        steps = parallel_map(step, _parts(searched, ends))
        self._waves = [list(wave) for _, wave in groupby(steps, key=lambda step: step.weights.shape[1])]

    def correlate(self, draw: Draw) -> Floats:
        """L e, as (points, replicates), with the points in their `order`."""
        draws = draw(0, len(self._coarse))
        field = np.empty((len(self._rank), draws.shape[1]), draws.dtype)
        field[: len(draws)] = self._coarse @ draws

        def fill(step: _Step) -> None:
            rows, weights, spread = step
            innovations = draw(rows.start, len(spread))
            innovations *= spread[:, None]
            np.add(weights @ field[: weights.shape[1]], innovations, out=field[rows])

        for wave in self._waves:
            parallel_each(fill, wave)
        return field

    def solve(self, values: Floats) -> Floats:
        """(L L')^-1 values."""
        ordered, count = values[self.order], len(self._coarse)
        result = np.zeros(len(values))
        result[:count] = cho_solve((self._coarse, True), ordered[:count], check_finite=False)
        for rows, weights, spread in chain.from_iterable(self._waves):
            scaled = (ordered[rows] - weights @ ordered[: weights.shape[1]]) / spread**2
            result[rows] += scaled
            result[: weights.shape[1]] -= scaled @ weights
        return result[self._rank]


def _parts(points: Floats, ends: list[int]) -> Iterator[tuple[slice, int, KDTree]]:
    """Runs of each wave's points, with the number of earlier ones and a tree that holds those.

    A tree serves several waves, since building one costs more than searching it.
    """
    tree = None
    for start, end in pairwise(ends):
        if tree is None or tree.n < start:
            tree = KDTree(points[: int(TREE_GROWTH * start)], balanced_tree=False, compact_nodes=False)
        for first in range(start, end, POINTS_AT_ONCE):
            yield slice(first, min(first + POINTS_AT_ONCE, end)), start, tree


def _nearest_earlier(tree: KDTree, places: Floats, earlier: int, count: int, margin: float = 1.5) -> Integers:
    """For each place, the nearest `count` among the tree's first points."""
    found = tree.query(places, min(int(margin * count), tree.n))[1].astype(np.int32)
    is_earlier = found < earlier
    is_short = is_earlier.sum(axis=1) < count
    neighbours = np.take_along_axis(found, np.argsort(~is_earlier, axis=1, kind="stable")[:, :count], axis=1)
    if is_short.any():
        neighbours[is_short] = _nearest_earlier(tree, places[is_short], earlier, count, 3 * margin)
    return neighbours
