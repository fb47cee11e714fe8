"""A sparse stand-in for the inverse of the samples' correlation, which makes conjugate gradients converge.

They stop short of the exact solution, at a point that depends on it. So any change here moves the
probabilities of stored models of large surveys, by a thousandth or two.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import neighbour_kriging, without_ties
from riskmap.kriging.ordering import coarse_to_fine_waves
from riskmap.parallel.threads import parallel_list

NEIGHBOURS = 24
COARSE_POINTS = 800
POINTS_AT_ONCE = 1024
TREE_GROWTH = 1.25


class _Step(NamedTuple):
    rows: slice
    weights: csr_array
    spread: Floats


class Preconditioner:
    """Vecchia's approximation: from coarse to fine, each sample is kriged from its nearest predecessors.

    With those weights as the rows of W, and the kriging errors' spreads on the diagonal of S:

        (R + noise)^-1 is about (I - W)' S^-2 (I - W)
    """

    def __init__(self, correlation: Correlation, points: Floats, noise: Floats) -> None:
        searched = without_ties(points)
        waves = list(coarse_to_fine_waves(searched))
        self._order = np.concatenate(waves)
        self._rank = np.argsort(self._order)
        points, searched, noise = points[self._order], searched[self._order], noise[self._order]
        ends = np.cumsum([len(wave) for wave in waves]).tolist()
        ends = [min(COARSE_POINTS, len(points)), *(end for end in ends if end > COARSE_POINTS)]
        self._coarse = np.linalg.cholesky(correlation.matrix(points[: ends[0]], noise[: ends[0]]))

        def step(part: tuple[slice, int, KDTree]) -> _Step:
            rows, earlier, tree = part
            neighbours = _nearest_earlier(tree, searched[rows], earlier, NEIGHBOURS)
            weights, variances = neighbour_kriging(correlation, points, points[rows], neighbours, noise)
            offsets = np.arange(len(weights) + 1, dtype=np.int32) * NEIGHBOURS
            entries = (weights.astype(np.float32).ravel(), neighbours.ravel(), offsets)
            spread = np.sqrt(variances + noise[rows]).astype(np.float32)
            return _Step(rows, csr_array(entries, (len(weights), earlier)), spread)

        self._steps = parallel_list(step, _parts(searched, ends))

    def solve(self, values: Floats) -> Floats:
        ordered, count = values[self._order], len(self._coarse)
        result = np.zeros(len(values))
        result[:count] = cho_solve((self._coarse, True), ordered[:count], check_finite=False)
        for rows, weights, spread in self._steps:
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
