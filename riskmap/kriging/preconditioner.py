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
# A search tree holds this many times the points that its first wave needs.
TREE_GROWTH = 1.25


class _Run(NamedTuple):
    """Consecutive samples of one wave, and where to look for their predecessors."""

    rows: slice
    earlier: int
    """The number of samples before the wave."""
    tree: KDTree
    """It holds all of those samples, and may hold later ones too."""


class _KrigedRun(NamedTuple):
    """A run's rows of W and S."""

    rows: slice
    weights: csr_array
    """(rows, earlier samples)"""
    spread: Floats
    """(rows,)"""


class Preconditioner:
    """Vecchia's approximation: from coarse to fine, each sample is kriged from its nearest predecessors.

    With those weights as the rows of W, and the kriging errors' standard deviations on the diagonal of S:

        (R + noise)^-1 is about (I - W)' S^-2 (I - W)

    The `points` (samples, 2) are isotropic. The coarsest of them are factorised exactly.
    """

    def __init__(self, correlation: Correlation, points: Floats, noise: Floats) -> None:
        jittered = without_ties(points)
        waves = list(coarse_to_fine_waves(jittered))
        self._order = np.concatenate(waves)
        self._rank = np.argsort(self._order)
        # From here on, all arrays are in that order.
        points = points[self._order]
        jittered = jittered[self._order]
        noise = noise[self._order]

        coarse = min(COARSE_POINTS, len(points))
        self._coarse_factor = np.linalg.cholesky(correlation.matrix(points[:coarse], noise[:coarse]))

        def krige(run: _Run) -> _KrigedRun:
            rows = run.rows
            neighbours = _nearest_earlier(run.tree, jittered[rows], run.earlier)
            weights, variances = neighbour_kriging(correlation, points, points[rows], neighbours, noise)
            row_starts = np.arange(len(weights) + 1, dtype=np.int32) * NEIGHBOURS
            entries = (weights.astype(np.float32).ravel(), neighbours.ravel(), row_starts)
            spread = np.sqrt(variances + noise[rows]).astype(np.float32)
            return _KrigedRun(rows, csr_array(entries, (len(weights), run.earlier)), spread)

        wave_ends = np.cumsum([len(wave) for wave in waves]).tolist()
        wave_edges = [coarse, *(end for end in wave_ends if end > coarse)]
        self._runs = parallel_list(krige, _runs_of(jittered, wave_edges))

    def solve(self, values: Floats) -> Floats:
        """Give about (R + noise)^-1 values, for `values` (samples,) in the samples' own order."""
        ordered = values[self._order]
        coarse = len(self._coarse_factor)
        result = np.zeros(len(values))
        lower_factor = (self._coarse_factor, True)
        result[:coarse] = cho_solve(lower_factor, ordered[:coarse], check_finite=False)
        for rows, weights, spread in self._runs:
            earlier = weights.shape[1]
            scaled_errors = (ordered[rows] - weights @ ordered[:earlier]) / spread**2
            result[rows] += scaled_errors
            result[:earlier] -= scaled_errors @ weights
        return result[self._rank]


def _runs_of(points: Floats, wave_edges: list[int]) -> Iterator[_Run]:
    """Cut the waves into runs. A tree serves several waves, since building one costs more than a search."""
    tree = None
    for start, end in pairwise(wave_edges):
        if tree is None or tree.n < start:
            tree = KDTree(points[: int(TREE_GROWTH * start)], balanced_tree=False, compact_nodes=False)
        for first in range(start, end, POINTS_AT_ONCE):
            yield _Run(slice(first, min(first + POINTS_AT_ONCE, end)), start, tree)


def _nearest_earlier(tree: KDTree, places: Floats, earlier: int, margin: float = 1.5) -> Integers:
    """Give (places, NEIGHBOURS): the nearest among the first `earlier` points of the tree.

    The search asks for `margin` times as many as it needs, and asks for more where that was too few.
    """
    _, nearest = tree.query(places, min(int(margin * NEIGHBOURS), tree.n))
    is_earlier = nearest < earlier
    earlier_first = np.argsort(~is_earlier, axis=1, kind="stable")
    neighbours = np.take_along_axis(nearest, earlier_first[:, :NEIGHBOURS], axis=1).astype(np.int32)
    has_too_few = is_earlier.sum(axis=1) < NEIGHBOURS
    if has_too_few.any():
        neighbours[has_too_few] = _nearest_earlier(tree, places[has_too_few], earlier, 3 * margin)
    return neighbours
