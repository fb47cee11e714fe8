"""Vecchia's sparse factor of a correlation matrix: each block of points is conditioned on a few earlier."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.blocks import Predecessors, stages, waves
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import without_ties
from riskmap.kriging.ordering import coarse_to_fine
from riskmap.threads import parallel_list

Draw = Callable[[int, int], Floats]
"""Given a label and a number of rows, independent draws with a column for each replicate.

The label, not the order of the calls, decides the draws, so threads cannot change a result.
"""

# A block has this many more neighbours than members. The finest lie among so many others that fewer tell all.
MORE_NEIGHBOURS, MORE_FOR_FINEST, FEWEST_BEFORE_FINEST = 32, 16, 3000
COARSE_POINTS = 1500
BLOCKS_AT_ONCE = 32


class _Stage(NamedTuple):
    """Each has an entry for every block."""

    members: Integers
    neighbours: Integers
    weights: Floats
    spreads: Floats


class VecchiaFactor:
    """The points are taken from coarse to fine, which keeps the long lags right. The coarsest are exact.

        field[block] = W field[its neighbours] + S e

    W are the simple kriging weights, S S' is the covariance that they leave, and the e are independent.
    With every block's W and S put together:

        L = (I - W)^-1 S        (L L')^-1 = (I - W)' (S S')^-1 (I - W)

    A block shares its neighbours, so it takes one solution, and its draws one dense product.
    """

    def __init__(self, correlation: Correlation, points: Floats, noise: Floats) -> None:
        """Of the correlation among the (isotropic) points, with their `noise` added to its diagonal."""
        searched = without_ties(points)
        order = np.concatenate(list(coarse_to_fine(searched)))
        blocks = stages(searched[order], COARSE_POINTS)
        start = len(points) - sum(stage.size for stage in blocks)
        self.order = order[np.concatenate([np.arange(start), *(stage.ravel() for stage in blocks)])]
        points, searched, noise = points[self.order], searched[self.order], noise[self.order]
        self._coarse = np.linalg.cholesky(correlation.matrix(points[:start], noise[:start]))
        self._stages: list[_Stage] = []
        for stage in blocks:
            members = np.arange(start, start + stage.size).reshape(stage.shape)
            predecessors = Predecessors(searched[: start + stage.size], start)
            is_finest = stage is blocks[-1] and start >= FEWEST_BEFORE_FINEST
            count = stage.shape[1] + (MORE_FOR_FINEST if is_finest else MORE_NEIGHBOURS)
            self._stages.append(
                _condition(correlation, points, noise, members, predecessors, min(count, start))
            )
            start += stage.size

    def correlate(self, draw: Draw) -> Floats:
        """L e, as (points, replicates), with the points in their `order`."""
        draws = draw(0, len(self._coarse))
        field = np.empty((len(self.order), draws.shape[1]), draws.dtype)
        field[: len(draws)] = self._coarse @ draws

        def fill(step: tuple[_Stage, Integers]) -> None:
            members, neighbours, weights, spreads = (part[step[1]] for part in step[0])
            values = spreads @ draw(members[0, 0], members.size).reshape(*members.shape, -1)
            values += weights @ field.take(neighbours, axis=0)
            field[members] = values

        for stage, wave in self._waves:
            parallel_list(fill, ((stage, wave[part]) for part in slices(len(wave), BLOCKS_AT_ONCE)))
        return field

    def solve(self, values: Floats) -> Floats:
        """(L L')^-1 values."""
        ordered, count = values[self.order], len(self._coarse)
        result = np.zeros(len(values))
        result[:count] = cho_solve((self._coarse, True), ordered[:count], check_finite=False)
        for (members, neighbours, weights, _), precisions in zip(self._stages, self._precisions, strict=True):
            innovations = ordered[members] - np.einsum("bmk,bk->bm", weights, ordered[neighbours])
            scaled = innovations[:, None] @ precisions
            result[members] += scaled[:, 0]
            result -= np.bincount(neighbours.ravel(), (scaled @ weights).ravel(), len(values))
        solution = np.empty(len(values))
        solution[self.order] = result
        return solution

    @cached_property
    def _waves(self) -> list[tuple[_Stage, Integers]]:
        return [(stage, wave) for stage in self._stages for wave in waves(stage.members, stage.neighbours)]

    @cached_property
    def _precisions(self) -> list[Floats]:
        inverses = (np.linalg.inv(stage.spreads.astype(float)) for stage in self._stages)
        return [inverse.mT @ inverse for inverse in inverses]


def _condition(
    correlation: Correlation,
    points: Floats,
    noise: Floats,
    members: Integers,
    predecessors: Predecessors,
    count: int,
) -> _Stage:
    """With the matrix [[A, B], [B', C]] of a block's neighbours and members: W = B' A^-1, S S' = C - W B."""
    blocks, size = members.shape
    neighbours = np.empty((blocks, count), np.intp)
    weights, spreads = (np.empty((blocks, size, width), np.float32) for width in (count, size))

    def fill(rows: slice) -> None:
        neighbours[rows] = predecessors.of(members[rows], count)
        together = np.hstack([neighbours[rows], members[rows]])
        matrix = correlation.matrix(points[together], noise[together])
        across = matrix[:, :count, count:]
        weights[rows] = solved = np.linalg.solve(matrix[:, :count, :count], across).mT
        spreads[rows] = np.linalg.cholesky(matrix[:, count:, count:] - solved @ across)

    parallel_list(fill, slices(blocks, BLOCKS_AT_ONCE))
    return _Stage(members, neighbours, weights, spreads)
