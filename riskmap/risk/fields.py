"""Ways to give independent draws a correlation: the dense Cholesky factor, and a sparse one for maps."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy.linalg import cholesky
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers
from riskmap.model.correlation import Correlation, distances
from riskmap.model.neighbours import neighbour_kriging, without_ties
from riskmap.threads import parallel_map

Draw = Callable[[int], Floats]
"""Gives that many rows of independent draws, with a column for each replicate."""

NEIGHBOURS = 24
COARSE_POINTS = 1000
COLOURS_ACROSS = 4
POINTS_AT_ONCE = 4096
# The share of the nugget that stays in the sparse factor to keep it well conditioned.
NUGGET_KEPT = 0.01


class Field(Protocol):
    def simulate(self, draw: Draw) -> Floats:
        """Replicates (points, b) with unit variance and the model's correlation."""


class DenseField:
    """L e*, as in the paper."""

    def __init__(self, correlation: Correlation, points: Floats) -> None:
        matrix = np.zeros((len(points), len(points)))
        for start in range(0, len(points), 64):
            end = start + 64
            matrix[start:end, :end] = correlation.at(distances(points[start:end], points[:end]))
        np.fill_diagonal(matrix, 1)
        self._factor = cholesky(matrix.T, overwrite_a=True, check_finite=False).T

    def simulate(self, draw: Draw) -> Floats:
        draws = draw(len(self._factor))
        return (self._factor @ draws).astype(draws.dtype)


class SparseField:
    """Vecchia's factor: from coarse to fine, each point is drawn given its nearest predecessors.

    The nugget is added afterwards, since noise in the neighbours would wear down the long-range correlation.
    """

    def __init__(self, correlation: Correlation, points: Floats) -> None:
        self._noise = correlation.nugget * (1 - NUGGET_KEPT)
        shares = np.array([correlation.nugget * NUGGET_KEPT, *correlation.weights])
        smooth = Correlation.from_variances(correlation.terms, shares, correlation.stretch)
        searched = without_ties(points)
        waves = list(_coarse_to_fine(searched))
        order = np.concatenate(waves)
        self._rank = np.argsort(order)
        points, searched = points[order], searched[order]
        ends = np.cumsum([len(wave) for wave in waves]).tolist()
        ends = [min(COARSE_POINTS, len(points)), *(end for end in ends if end > COARSE_POINTS)]
        self._coarse = DenseField(smooth, points[: ends[0]])
        self._waves = [
            _wave_steps(smooth, points, searched, start, end)
            for start, end in zip(ends, ends[1:], strict=False)
        ]

    def simulate(self, draw: Draw) -> Floats:
        coarse = self._coarse.simulate(draw)
        field = np.empty((len(self._rank), coarse.shape[1]), coarse.dtype)
        field[: len(coarse)] = coarse
        for wave in self._waves:
            for rows, weights, spread in wave:
                field[rows] = weights @ field[: weights.shape[1]] + spread * draw(len(spread))
        result = field[self._rank]
        for start in range(0, len(result), POINTS_AT_ONCE):
            part = result[start : start + POINTS_AT_ONCE]
            part *= (1 - self._noise) ** 0.5
            part += self._noise**0.5 * draw(len(part))
        return result


def _wave_steps(
    correlation: Correlation, points: Floats, searched: Floats, start: int, end: int
) -> list[tuple[slice, csr_array, Floats]]:
    """The kriging weights and standard deviations of one wave of points, given all before it."""
    tree = KDTree(searched[:start], balanced_tree=False, compact_nodes=False)

    def step(first: int) -> tuple[slice, csr_array, Floats]:
        rows = slice(first, min(first + POINTS_AT_ONCE, end))
        neighbours = tree.query(searched[rows], NEIGHBOURS)[1].astype(np.int32)
        weights, variances = neighbour_kriging(correlation, points, points[rows], neighbours)
        offsets = np.arange(len(weights) + 1, dtype=np.int32) * NEIGHBOURS
        matrix = csr_array(
            (weights.astype(np.float32).ravel(), neighbours.ravel(), offsets), (len(weights), start)
        )
        return rows, matrix, np.sqrt(variances).astype(np.float32)[:, None]

    return list(parallel_map(step, range(start, end, POINTS_AT_ONCE)))


def _coarse_to_fine(points: Floats) -> Iterator[Integers]:
    """Waves of points that lie far enough apart to be drawn at once.

    Each level halves a grid, and adds a point to every cell that has none. Its cells are coloured like
    a wide chessboard, and each colour is a wave.
    """
    unit = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() * 1.0001)
    waiting, level = np.ones(len(points), bool), 0
    while waiting.any():
        level += 1
        place = unit * 2**level
        cells = place.astype(np.int64)
        keys = cells[:, 0] << level | cells[:, 1]
        # In each cell, a point already drawn comes first, then the one nearest to the centre.
        order = np.lexsort((waiting * (1 + ((place - cells - 0.5) ** 2).sum(axis=1)), keys))
        leaders = order[np.concatenate([[True], np.diff(keys[order]) != 0])]
        added = leaders[waiting[leaders]]
        waiting[added] = False
        colours = cells[added] % COLOURS_ACROSS @ [COLOURS_ACROSS, 1]
        yield from (added[colours == colour] for colour in np.unique(colours))
