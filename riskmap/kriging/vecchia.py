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
"""Rows of a table of independent draws, which has a column for each replicate and is never held whole."""

# A block has this many more neighbours than members. The finest lie among so many others that fewer tell all.
MORE_NEIGHBOURS, MORE_FOR_FINEST, FEWEST_BEFORE_FINEST = 32, 16, 3000
COARSE_POINTS = 1500
# With less left on the diagonal, the errors of the correlation's table could make a matrix indefinite.
LEAST_FOR_TABLE = 1e-4
DRAWN_AT_ONCE, SOLVED_AT_ONCE = 40, 96


class _Blocks(NamedTuple):
    members: Integers
    neighbours: Integers
    weights: Floats
    spreads: Floats

    def take(self, chosen: Integers) -> "_Blocks":
        return _Blocks._make(part[chosen] for part in self)


class VecchiaFactor:
    """The points are taken from coarse to fine, which keeps the long lags right. The coarsest are exact.

        field[block] = W field[its neighbours] + S e

    W are the simple kriging weights, S S' is the covariance that they leave, and the e are independent.
    With every block's W and S put together, the factor is L = (I - W)^-1 S. As the members of a block share
    their neighbours, it takes one solution, and its draws take two dense products.
    """

    def __init__(self, correlation: Correlation, points: Floats, noise: float) -> None:
        """Of the correlation among the (isotropic) points, with `noise` added to its diagonal."""
        searched = without_ties(points)
        order = coarse_to_fine(searched)
        staged = stages(searched[order], COARSE_POINTS)
        start = len(points) - sum(stage.size for stage in staged)
        self.order = order[np.concatenate([np.arange(start), *(stage.ravel() for stage in staged)])]
        points, searched = points[self.order], searched[self.order]

        def matrix(among: Integers | slice) -> Floats:
            return correlation.matrix(
                points[among], noise, exact=correlation.nugget + noise < LEAST_FOR_TABLE
            )

        self._coarse = np.linalg.cholesky(matrix(slice(start)))
        self._waves: list[list[_Blocks]] = []
        for stage in staged:
            members, end = start + np.arange(stage.size).reshape(stage.shape), start + stage.size
            is_finest = end == len(points) and start >= FEWEST_BEFORE_FINEST
            count = stage.shape[1] + (MORE_FOR_FINEST if is_finest else MORE_NEIGHBOURS)
            predecessors = Predecessors(searched[:end], start, count)
            blocks = _condition(matrix, members, predecessors)
            for wave in waves(members, blocks.neighbours):
                self._waves.append([blocks.take(wave[part]) for part in slices(len(wave), DRAWN_AT_ONCE)])
            start = end

    def correlate(self, draw: Draw) -> Floats:
        """L e, as (points, replicates), with the points in their `order`."""
        draws = draw(slice(len(self._coarse)))
        field = np.empty((len(self.order), draws.shape[1]), draws.dtype)
        field[: len(draws)] = self._coarse @ draws

        def fill(blocks: _Blocks) -> None:
            members, neighbours, weights, spreads = blocks
            values = spreads @ draw(members)
            values += weights @ field.take(neighbours, axis=0)
            field[members] = values

        for wave in self._waves:
            parallel_list(fill, wave)
        return field


def _condition(
    matrix_among: Callable[[Integers], Floats], members: Integers, predecessors: Predecessors
) -> _Blocks:
    """With the matrix [[A, B], [B', C]] of a block's neighbours and members: W = B' A^-1, S S' = C - W B."""
    count = predecessors.count
    neighbours = np.empty((len(members), count), np.int32)
    weights, spreads = (np.empty((*members.shape, width), np.float32) for width in (count, members.shape[1]))

    def fill(rows: slice) -> None:
        neighbours[rows] = predecessors.of(members[rows])
        matrix = matrix_among(np.hstack([neighbours[rows], members[rows]]))
        across = matrix[:, :count, count:]
        weights[rows] = solved = np.linalg.solve(matrix[:, :count, :count], across).mT
        spreads[rows] = np.linalg.cholesky(matrix[:, count:, count:] - solved @ across)

    parallel_list(fill, slices(len(members), SOLVED_AT_ONCE))
    return _Blocks(members, neighbours, weights, spreads)
