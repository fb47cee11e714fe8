"""Sums of correlation(site, sample) * charge over all samples, in linear time: a fast multipole method.

Neighbouring cells of a quadtree interact directly. Cells farther apart interact through Chebyshev nodes,
at the coarsest level at which they do not touch. For a site x and samples y with charges q in such cells:

    sum_y rho(x - y) q_y = sum_a w_a(x) sum_b rho(a - b) m_b,    m_b = sum_y w_b(y) q_y

a and b are the two cells' nodes, and w their interpolation weights. The same weights carry the moments m up
from children to parents, and the field at the nodes down from parents to children.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.chebyshev import ChebyshevGrid
from riskmap.kriging.correlation import Correlation, distances
from riskmap.kriging.tiles import Tiles

DEPTH = 30
LEAF = 20
PAIRS_AT_ONCE = 32768
QUARTERS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])


class _Level(NamedTuple):
    """The occupied cells of one level, in an order that keeps every cell's points and children together."""

    cells: Integers
    starts: Integers
    """Where each cell's points begin, and where the last one's end."""
    parents: Integers


class _Tree:
    def __init__(self, unit: Floats, depth: int | None = None) -> None:
        """Over points in the unit square, down to `depth` or until no cell holds more than LEAF."""
        finest = (unit * 2**DEPTH).astype(np.int64)
        codes = sum(((finest >> bit & 1) @ [2, 1]) << 2 * bit for bit in range(DEPTH))
        self.order = np.argsort(codes, kind="stable")
        finest = finest[self.order]
        self.levels = [_Level(np.zeros((1, 2), np.int64), np.array([0, len(unit)]), np.zeros(1, np.int64))]
        for level in range(1, (DEPTH if depth is None else depth) + 1):
            above = self.levels[-1].starts
            if depth is None and np.diff(above).max() <= LEAF:
                break
            cells = finest >> DEPTH - level
            starts = np.flatnonzero(np.concatenate([[True], np.diff(cells, axis=0).any(axis=1), [True]]))
            parents = np.searchsorted(above, starts[:-1], "right") - 1
            self.levels.append(_Level(cells[starts[:-1]], starts, parents))
        self.depth, last = len(self.levels) - 1, self.levels[-1]
        self.leaves = np.repeat(np.arange(len(last.cells)), np.diff(last.starts))
        self.within_leaves = 2 * (unit[self.order] * 2**self.depth - last.cells[self.leaves]) - 1

    def children(self, level: int) -> Integers:
        return np.searchsorted(self.levels[level + 1].parents, np.arange(len(self.levels[level].cells) + 1))


class Multipole:
    """Points and sites are isotropic, and inside the root square of `tiles`."""

    def __init__(self, correlation: Correlation, points: Floats, tiles: Tiles) -> None:
        self._correlation, self._same_place = correlation, tiles.same_place
        self._corner, self._width = tiles.centre - tiles.half_width, 2 * tiles.half_width
        self._grid = ChebyshevGrid(11 if tiles.delicate else 7)
        self._sources = _Tree((points - self._corner) / self._width)
        self._points = points[self._sources.order]
        self._source_weights = self._grid.weights(self._sources.within_leaves).T.copy()
        self._to_parent = [self._grid.weights((self._grid.nodes + 2 * corner - 1) / 2) for corner in QUARTERS]
        self._between = cache(self._between_cells)

    def expand(self, charges: Floats) -> tuple[Floats, list[Floats]]:
        """The charges in the tree's order, and for each level their equivalents at every cell's nodes."""
        charges, levels = charges[self._sources.order], self._sources.levels
        moments = [np.add.reduceat(self._source_weights * charges[:, None], levels[-1].starts[:-1])]
        for level, above in zip(levels[:0:-1], levels[-2::-1], strict=True):
            gathered = np.zeros((len(above.cells), len(self._grid.nodes)))
            for rows, to_parent in zip(_by_quarter(level), self._to_parent, strict=True):
                gathered[level.parents[rows]] += moments[0][rows] @ to_parent.T
            moments.insert(0, gathered)
        return charges, moments

    def summation(self, sites: Floats) -> Callable[[Floats, list[Floats]], Floats]:
        """The function from what `expand` returns to the sums at `sites`."""
        tree = _Tree((sites - self._corner) / self._width, self._sources.depth)
        direct, distant = self._pair_cells(tree, sites[tree.order])
        weights = self._grid.weights(tree.within_leaves).T.copy()

        def sums(charges: Floats, moments: list[Floats]) -> Floats:
            field = np.zeros((1, len(self._grid.nodes)))
            for level, sources, groups in zip(tree.levels[1:], moments[1:], distant, strict=True):
                above, field = field, np.empty((len(level.cells), field.shape[1]))
                for rows, to_parent in zip(_by_quarter(level), self._to_parent, strict=True):
                    field[rows] = above[level.parents[rows]] @ to_parent
                for targets, origins, between in groups:
                    field[targets] += sources[origins] @ between
            result = np.empty(len(sites))
            result[tree.order] = np.einsum("sn,sn->s", field[tree.leaves], weights)
            result[tree.order] += sum(part @ charges for part in direct)
            return result

        return sums

    def _pair_cells(
        self, tree: _Tree, sites: Floats
    ) -> tuple[list[coo_array], list[list[tuple[Integers, Integers, Floats]]]]:
        """Walk both trees. Only the samples decide where to stop, so a site's sum ignores other sites."""
        targets = origins = tree.levels[0].parents
        direct, distant = [], []
        for depth, (here, there) in enumerate(zip(tree.levels, self._sources.levels, strict=True)):
            small = (np.diff(there.starts)[origins] <= LEAF) | (depth == tree.depth)
            if small.any():
                rows, columns = _all_pairs(here.starts, targets[small], there.starts, origins[small])
                direct.append(self._direct(sites, rows, columns))
            if depth == tree.depth:
                break
            children = tree.children(depth), targets[~small], self._sources.children(depth), origins[~small]
            targets, origins = _all_pairs(*children)
            offsets = tree.levels[depth + 1].cells[targets] - self._sources.levels[depth + 1].cells[origins]
            apart, kinds = np.abs(offsets).max(axis=1, initial=0) > 1, (offsets + 3) @ [7, 1]
            distant.append(
                [
                    (targets[kinds == kind], origins[kinds == kind], self._between(depth + 1, kind))
                    for kind in np.unique(kinds[apart]).tolist()
                ]
            )
            targets, origins = targets[~apart], origins[~apart]
        return direct, distant

    def _direct(self, sites: Floats, rows: Integers, columns: Integers) -> coo_array:
        values = np.empty(len(rows))
        for part in slices(len(rows), PAIRS_AT_ONCE):
            gaps = sites.take(rows[part], axis=0) - self._points.take(columns[part], axis=0)
            lags = np.sqrt(np.einsum("pk,pk->p", gaps, gaps))
            values[part] = np.where(lags < self._same_place, 1, self._correlation.at(lags))
        return coo_array((values, (rows, columns)), (len(sites), len(self._points)))

    def _between_cells(self, level: int, kind: int) -> Floats:
        """The correlations from one cell's nodes to those of a cell up to three steps away each way."""
        nodes = self._grid.nodes * (self._width / 2 ** (level + 1))
        shift = (np.array(divmod(kind, 7)) - 3) * (self._width / 2**level)
        return self._correlation.at(distances(nodes, nodes + shift))


def _by_quarter(level: _Level) -> list[Integers]:
    quarters = (level.cells & 1) @ [2, 1]
    return [np.flatnonzero(quarters == quarter) for quarter in range(4)]


def _all_pairs(
    first_starts: Integers, first: Integers, second_starts: Integers, second: Integers
) -> tuple[Integers, Integers]:
    """For each pair of cells, every member of the first with every member of the second."""
    pair, rows = _members(first_starts, first)
    row, columns = _members(second_starts, second[pair])
    return rows[row], columns


def _members(starts: Integers, cells: Integers) -> tuple[Integers, Integers]:
    """Each member of each of `cells`, with the position of its cell among them."""
    counts = np.diff(starts)[cells]
    position = np.repeat(np.arange(len(cells), dtype=np.int32), counts)
    firsts = (starts[cells] - np.cumsum(counts) + counts).astype(np.int32)
    return position, firsts[position] + np.arange(len(position), dtype=np.int32)
