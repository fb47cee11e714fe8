"""Vecchia's sparse factor of a correlation matrix: each block of points is drawn given a few earlier ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.blocks import Predecessors, stages, waves
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import without_ties
from riskmap.kriging.ordering import coarse_to_fine
from riskmap.parallel.threads import parallel_list

Draw = Callable[[Integers | slice], Floats]
"""Gives rows of a table of independent draws (points, replicates), which is never held whole."""

# A block has this many more neighbours than members.
MORE_NEIGHBOURS = 32
# The last stage needs fewer if it comes after this many points, since it then lies among so many others.
MORE_FOR_FINEST = 16
FEWEST_BEFORE_FINEST = 3000
COARSE_POINTS = 1500
# With less left on the diagonal, the errors of the correlation's table could make a matrix indefinite.
LEAST_FOR_TABLE = 1e-4
DRAWN_AT_ONCE = 40
SOLVED_AT_ONCE = 96


class _Blocks(NamedTuple):
    """Blocks of one size, with what it takes to draw them."""

    members: Integers
    """(blocks, members)"""
    neighbours: Integers
    """(blocks, neighbours)"""
    weights: Floats
    """(blocks, members, neighbours): W."""
    error_factors: Floats
    """(blocks, members, members): S."""

    def take(self, chosen: Integers) -> "_Blocks":
        return _Blocks._make(array[chosen] for array in self)


class VecchiaFactor:
    """Sequential Gaussian simulation in blocks, with weights that are found once for all replicates.

        field[block] = W field[its neighbours] + S e

    W are the simple kriging weights, S S' is the covariance that they leave, and the e are independent.
    With every block's W and S put together, the factor is L = (I - W)^-1 S. As the members of a block share
    their neighbours, it takes one solution, and its draws take two dense products.

    The points are taken from coarse to fine, which keeps the long lags right. The coarsest are exact.
    """

    def __init__(self, correlation: Correlation, points: Floats, noise: float) -> None:
        """Factorise the correlation among isotropic `points` (points, 2), plus `noise` on its diagonal."""
        jittered = without_ties(points)
        by_fineness = coarse_to_fine(jittered)
        staged = stages(jittered[by_fineness], COARSE_POINTS)
        coarse = len(points) - sum(stage.size for stage in staged)
        by_block = np.concatenate([np.arange(coarse), *(stage.ravel() for stage in staged)])
        self.order = by_fineness[by_block]
        # From here on, the points are in that order, so each block is a run of consecutive rows.
        points = points[self.order]
        jittered = jittered[self.order]
        needs_exact = correlation.nugget + noise < LEAST_FOR_TABLE

        def matrix_among(rows: Integers | slice) -> Floats:
            return correlation.matrix(points[rows], noise, exact=needs_exact)

        self._coarse_factor = np.linalg.cholesky(matrix_among(slice(coarse)))
        self._waves: list[list[_Blocks]] = []
        start = coarse
        for stage in staged:
            end = start + stage.size
            members = np.arange(start, end).reshape(stage.shape)
            is_finest = end == len(points) and start >= FEWEST_BEFORE_FINEST
            count = stage.shape[1] + (MORE_FOR_FINEST if is_finest else MORE_NEIGHBOURS)
            blocks = _conditioned(matrix_among, members, Predecessors(jittered[:end], start, count))
            for wave in waves(members, blocks.neighbours):
                self._waves.append([blocks.take(wave[part]) for part in slices(len(wave), DRAWN_AT_ONCE)])
            start = end

    def correlate(self, draw: Draw) -> Floats:
        """Give L e as (points, replicates), with the points in their `order`."""
        coarse = len(self._coarse_factor)
        coarse_draws = draw(slice(coarse))
        field = np.empty((len(self.order), coarse_draws.shape[1]), coarse_draws.dtype)
        field[:coarse] = self._coarse_factor @ coarse_draws

        def fill(blocks: _Blocks) -> None:
            values = blocks.error_factors @ draw(blocks.members)
            values += blocks.weights @ field.take(blocks.neighbours, axis=0)
            field[blocks.members] = values

        for wave in self._waves:
            parallel_list(fill, wave)
        return field


def _conditioned(
    matrix_among: Callable[[Integers], Floats], members: Integers, predecessors: Predecessors
) -> _Blocks:
    """Krige each block of `members` (blocks, members) from its predecessors.

    With the matrix [[A, B], [B', C]] of a block's neighbours and members: W = B' A^-1, and S S' = C - W B.
    """
    block_count, size = members.shape
    count = predecessors.count
    neighbours = np.empty((block_count, count), np.int32)
    weights = np.empty((block_count, size, count), np.float32)
    error_factors = np.empty((block_count, size, size), np.float32)

    def fill(rows: slice) -> None:
        neighbours[rows] = predecessors.of(members[rows])
        matrix = matrix_among(np.hstack([neighbours[rows], members[rows]]))
        among_neighbours = matrix[:, :count, :count]
        across = matrix[:, :count, count:]
        among_members = matrix[:, count:, count:]
        # The covariance that is left needs the weights in double precision.
        precise_weights = np.linalg.solve(among_neighbours, across).mT
        weights[rows] = precise_weights
        error_factors[rows] = np.linalg.cholesky(among_members - precise_weights @ across)

    parallel_list(fill, slices(block_count, SOLVED_AT_ONCE))
    return _Blocks(members, neighbours, weights, error_factors)
