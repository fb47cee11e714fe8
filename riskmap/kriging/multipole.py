"""Sums of correlation(site, sample) * charge over all samples, in linear time: a fast multipole method.

In kriging, the charges are the dual kriging weights, and the sum at a site is its prediction.

Neighbouring cells of a quadtree interact directly. Cells farther apart interact through Chebyshev nodes,
at the coarsest level at which they do not touch. For a site x and samples y with charges q in such cells:

    sum_y rho(x - y) q_y = sum_a w_a(x) sum_b rho(a - b) m_b,    m_b = sum_y w_b(y) q_y

a and b are the two cells' nodes, and w their interpolation weights. The same weights carry the moments m up
from children to parents, and the field at the nodes down from parents to children.

As is usual for this method, the samples are called sources, and the sites targets.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.chebyshev import ChebyshevGrid
from riskmap.kriging.correlation import Correlation, distances
from riskmap.kriging.tiles import Tiles

MOST_DEPTH = 30
MOST_IN_A_LEAF = 20
# A cell has so many Chebyshev nodes along a side, and more where the kriging system is ill-conditioned.
NODES_ACROSS = 7
FINE_NODES_ACROSS = 11
PAIRS_AT_ONCE = 32768
# These are the (column, row) of a cell's four children. `place @ QUARTER_CODE` numbers them in this order.
QUARTERS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
QUARTER_CODE = np.array([2, 1])
# The children of two cells that touch are at most three cells apart, so there are 7 x 7 offsets.
MOST_OFFSET = 3
OFFSETS_ACROSS = 2 * MOST_OFFSET + 1


class Expansion(NamedTuple):
    """The samples' charges, in the form that the sums need."""

    charges: Floats
    """(samples,): in the order of the tree."""
    moments: list[Floats]
    """For each level from the root down, (cells, nodes): the charges at the nodes that act like a cell's."""


class _Level(NamedTuple):
    """The occupied cells of one level, in an order that keeps every cell's points and children together."""

    cells: Integers
    """(cells, 2): the column and the row."""
    starts: Integers
    """(cells + 1,): where each cell's points begin, and where the last one's end."""
    parents: Integers
    """(cells,): the position of each cell's parent in the level above."""


class _DistantCells(NamedTuple):
    """Pairs of cells of one level that do not touch, and all have the same offset."""

    targets: Integers
    sources: Integers
    correlations: Floats
    """(nodes, nodes): from a source cell's nodes to its target's."""


class _Quadtree:
    """Sorts `points` (points, 2) of the unit square into cells.

    It goes down to `depth`, or else until no cell holds more than MOST_IN_A_LEAF points.
    """

    def __init__(self, points: Floats, depth: int | None = None) -> None:
        finest_cells = (points * 2**MOST_DEPTH).astype(np.int64)
        self.order = np.argsort(_morton_codes(finest_cells), kind="stable")
        self.levels = _levels_of(finest_cells[self.order], depth)
        self.depth = len(self.levels) - 1
        leaves = self.levels[-1]
        self.leaf_of_point = np.repeat(np.arange(len(leaves.cells)), np.diff(leaves.starts))
        from_corner = points[self.order] * 2**self.depth - leaves.cells[self.leaf_of_point]
        self.place_in_leaf = 2 * from_corner - 1
        """(points, 2): from -1 to 1, and in the tree's `order`."""

    def child_starts(self, depth: int) -> Integers:
        """Give where each cell's children begin in the next level, and where the last one's end."""
        return np.searchsorted(self.levels[depth + 1].parents, np.arange(len(self.levels[depth].cells) + 1))


def _morton_codes(cells: Integers) -> Integers:
    """Interleave the bits of column and row. Sorting by that keeps each cell of every level together."""
    codes = np.zeros(len(cells), np.int64)
    for bit in range(MOST_DEPTH):
        quarters = ((cells >> bit) & 1) @ QUARTER_CODE
        codes += quarters << (2 * bit)
    return codes


def _levels_of(finest_cells: Integers, wanted_depth: int | None) -> list[_Level]:
    """Give the levels from the root down, for points whose `finest_cells` are in Morton's order."""
    root = _Level(np.zeros((1, 2), np.int64), np.array([0, len(finest_cells)]), np.zeros(1, np.int64))
    levels = [root]
    last_depth = MOST_DEPTH if wanted_depth is None else wanted_depth
    for depth in range(1, last_depth + 1):
        above = levels[-1]
        if wanted_depth is None and np.diff(above.starts).max() <= MOST_IN_A_LEAF:
            break
        cells = finest_cells >> (MOST_DEPTH - depth)
        changes_cell = np.diff(cells, axis=0).any(axis=1)
        starts = np.flatnonzero(np.concatenate([[True], changes_cell, [True]]))
        parents = np.searchsorted(above.starts, starts[:-1], "right") - 1
        levels.append(_Level(cells[starts[:-1]], starts, parents))
    return levels


class Multipole:
    """Sums over the samples at `points` (samples, 2), in two steps: `expand`, then a `summation`.

    The points and all sites are isotropic, and lie inside the root square of the `tiles`.
    """

    def __init__(self, correlation: Correlation, points: Floats, tiles: Tiles) -> None:
        self._correlation = correlation
        self._same_place = tiles.same_place
        self._corner = tiles.centre - tiles.half_width
        self._width = 2 * tiles.half_width
        self._grid = ChebyshevGrid(FINE_NODES_ACROSS if tiles.is_ill_conditioned else NODES_ACROSS)
        self._sources = _Quadtree((points - self._corner) / self._width)
        self._points = points[self._sources.order]
        self._source_weights = self._grid.weights(self._sources.place_in_leaf).T.copy()
        # Each quarter has a matrix (parent's nodes, child's nodes) of interpolation weights.
        self._to_parent = [self._grid.weights((self._grid.nodes + 2 * corner - 1) / 2) for corner in QUARTERS]
        self._cached_node_correlations = cache(self._node_correlations)

    def expand(self, charges: Floats) -> Expansion:
        """Carry the samples' `charges` (samples,) to the nodes of their leaves, and up to the root."""
        ordered = charges[self._sources.order]
        leaves_first = self._sources.levels[::-1]
        moments = [np.add.reduceat(self._source_weights * ordered[:, None], leaves_first[0].starts[:-1])]
        for level, above in pairwise(leaves_first):
            of_parents = np.zeros((len(above.cells), len(self._grid.nodes)))
            for cells, to_parent in zip(_by_quarter(level), self._to_parent, strict=True):
                of_parents[level.parents[cells]] += moments[-1][cells] @ to_parent.T
            moments.append(of_parents)
        return Expansion(ordered, moments[::-1])

    def summation(self, sites: Floats) -> Callable[[Expansion], Floats]:
        """Prepare for `sites` (sites, 2), and give the function from an expansion to the sums there."""
        tree = _Quadtree((sites - self._corner) / self._width, self._sources.depth)
        direct, distant = self._pair_cells(tree, sites[tree.order])
        site_weights = self._grid.weights(tree.place_in_leaf).T.copy()

        def sums(expansion: Expansion) -> Floats:
            # The field (cells, nodes) of the distant samples is handed down, and grows at each level.
            field: Floats = np.zeros((1, len(self._grid.nodes)))
            for level, moments, pairs in zip(tree.levels[1:], expansion.moments[1:], distant, strict=True):
                field = self._handed_down(field, level)
                for targets, sources, correlations in pairs:
                    field[targets] += moments[sources] @ correlations
            from_distant = np.einsum("sn,sn->s", field[tree.leaf_of_point], site_weights)
            from_near = sum(correlations @ expansion.charges for correlations in direct)
            result = np.empty(len(sites))
            result[tree.order] = from_distant + from_near
            return result

        return sums

    def _handed_down(self, parents_field: Floats, level: _Level) -> Floats:
        """Interpolate a field (cells, nodes) from the level above to the nodes of this `level`."""
        field = np.empty((len(level.cells), parents_field.shape[1]))
        for cells, to_parent in zip(_by_quarter(level), self._to_parent, strict=True):
            field[cells] = parents_field[level.parents[cells]] @ to_parent
        return field

    def _pair_cells(
        self, tree: _Quadtree, sites: Floats
    ) -> tuple[list[coo_array], list[list[_DistantCells]]]:
        """Walk down the sites' `tree` and the samples' together, and sort out how their cells interact.

        This gives matrices (sites, samples) of direct correlations, and the distant pairs of each level below
        the root. Only the samples decide where to stop, so a site's sum does not depend on the other sites.
        """
        direct = []
        distant = []
        # The cells targets[i] and sources[i] touch. At first, these are the two roots.
        targets: Integers = np.zeros(1, np.int64)
        sources: Integers = np.zeros(1, np.int64)
        for depth in range(tree.depth + 1):
            site_starts = tree.levels[depth].starts
            sample_starts = self._sources.levels[depth].starts
            is_leaf = (np.diff(sample_starts)[sources] <= MOST_IN_A_LEAF) | (depth == tree.depth)
            if is_leaf.any():
                rows, columns = _all_pairs(site_starts, targets[is_leaf], sample_starts, sources[is_leaf])
                direct.append(self._direct_correlations(sites, rows, columns))
            if depth == tree.depth:
                break

            # The other pairs are split into the pairs of their children.
            targets, sources = _all_pairs(
                tree.child_starts(depth),
                targets[~is_leaf],
                self._sources.child_starts(depth),
                sources[~is_leaf],
            )
            offsets = tree.levels[depth + 1].cells[targets] - self._sources.levels[depth + 1].cells[sources]
            is_apart = np.abs(offsets).max(axis=1, initial=0) > 1
            distant.append(
                self._by_offset(depth + 1, targets[is_apart], sources[is_apart], offsets[is_apart])
            )
            targets = targets[~is_apart]
            sources = sources[~is_apart]
        return direct, distant

    def _by_offset(
        self, depth: int, targets: Integers, sources: Integers, offsets: Integers
    ) -> list[_DistantCells]:
        """Group pairs of cells by their `offsets` (pairs, 2), which alone decide the nodes' correlations."""
        codes = (offsets + MOST_OFFSET) @ [OFFSETS_ACROSS, 1]
        groups = []
        for code in np.unique(codes).tolist():
            has_code = codes == code
            correlations = self._cached_node_correlations(depth, code)
            groups.append(_DistantCells(targets[has_code], sources[has_code], correlations))
        return groups

    def _direct_correlations(self, sites: Floats, rows: Integers, columns: Integers) -> coo_array:
        """Give a matrix (sites, samples) that holds the correlations at these `rows` and `columns`."""
        values = np.empty(len(rows))
        for part in slices(len(rows), PAIRS_AT_ONCE):
            vectors = sites.take(rows[part], axis=0) - self._points.take(columns[part], axis=0)
            lags = np.sqrt(np.einsum("pk,pk->p", vectors, vectors))
            values[part] = np.where(lags < self._same_place, 1, self._correlation.at(lags))
        return coo_array((values, (rows, columns)), (len(sites), len(self._points)))

    def _node_correlations(self, depth: int, offset_code: int) -> Floats:
        """Give the correlations from one cell's nodes to those of the cell at the coded offset."""
        cell_width = self._width / 2**depth
        nodes = self._grid.nodes * (cell_width / 2)
        offset = np.array(divmod(offset_code, OFFSETS_ACROSS)) - MOST_OFFSET
        return self._correlation.at(distances(nodes, nodes + offset * cell_width))


def _by_quarter(level: _Level) -> list[Integers]:
    """List the level's cells that are in each of the QUARTERS of their parents."""
    quarters = (level.cells & 1) @ QUARTER_CODE
    return [np.flatnonzero(quarters == quarter) for quarter in range(len(QUARTERS))]


def _all_pairs(
    first_starts: Integers, first: Integers, second_starts: Integers, second: Integers
) -> tuple[Integers, Integers]:
    """For each pair of cells (first[i], second[i]), pair every member of one with every member of the other.

    The members of the cell c are the numbers from starts[c] up to starts[c + 1].
    """
    cell_pair, first_members = _members(first_starts, first)
    partner, second_members = _members(second_starts, second[cell_pair])
    return first_members[partner], second_members


def _members(starts: Integers, cells: Integers) -> tuple[Integers, Integers]:
    """For each member of each of the `cells`, give the position of its cell among them, and its number."""
    counts = np.diff(starts)[cells]
    position = np.repeat(np.arange(len(cells), dtype=np.int32), counts)
    listed_before = np.cumsum(counts) - counts
    shifts = (starts[cells] - listed_before).astype(np.int32)
    return position, shifts[position] + np.arange(len(position), dtype=np.int32)
