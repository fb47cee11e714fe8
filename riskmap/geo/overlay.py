"""A grid's cells and larger or smaller blocks laid over each other, and polygons cut by both."""

from typing import NamedTuple

import numpy as np
import shapely

from riskmap.arrays import Floats, Integers
from riskmap.geo.cell_shares import cell_shares
from riskmap.geo.grid import Grid, Lattice

# Edges that are closer than this, in cells, are one.
SAME_EDGE = 1e-6
# A slanting side bends when the pieces are stretched to one size, so it is first cut this short, in cells.
LONGEST_SIDE = 0.25


class Pieces(NamedTuple):
    """The parts of a polygon that each lie in one cell and in one block."""

    cells: Integers
    """The position of each one's cell among the mapped ones, or -1 if it is not mapped."""
    blocks: Integers
    """The number of each one's block, row by row from the top left."""
    areas: Floats
    """They are counted in cells."""


class _Stretches(NamedTuple):
    """The stretches between the edges of cells and of blocks, along one axis."""

    edges: Floats
    cell: Integers
    block: Integers

    @classmethod
    def of(cls, cell_count: int, cells_in_a_block: float) -> "_Stretches":
        block_edges = np.arange(0, cell_count, cells_in_a_block)
        is_within_a_cell = np.abs(block_edges - block_edges.round()) > SAME_EDGE
        edges = np.union1d(np.arange(cell_count + 1), block_edges[is_within_a_cell])
        middles = (edges[:-1] + edges[1:]) / 2
        return cls(edges, middles.astype(np.intp), (middles / cells_in_a_block).astype(np.intp))

    def in_stretches(self, in_cells: Floats) -> Floats:
        return np.interp(in_cells, self.edges, np.arange(len(self.edges)))


class Overlay:
    """The `blocks` start at the grid's top left corner, and cover it."""

    def __init__(self, grid: Grid, blocks: Lattice) -> None:
        cells = grid.lattice
        block_width = blocks.cell_width / cells.cell_width
        block_height = blocks.cell_height / cells.cell_height
        self.blocks = blocks
        self.cells_in_a_block = block_width * block_height
        self._across = _Stretches.of(cells.columns, block_width)
        self._down = _Stretches.of(cells.rows, block_height)
        counted = grid.mapped.cumsum(dtype=np.int32).reshape(grid.mapped.shape)
        self._position = np.where(grid.mapped, counted - 1, -1)

    def pieces_of(self, shape: shapely.MultiPolygon) -> Pieces:
        """Cut a shape that is counted in cells, and lies on the grid."""
        across = self._across
        down = self._down
        stretched = shapely.transform(
            shapely.segmentize(shape, LONGEST_SIDE),
            lambda cells: np.column_stack([across.in_stretches(cells[:, 0]), down.in_stretches(cells[:, 1])]),
        )
        row_range, column_range, shares = cell_shares(stretched, len(down.cell), len(across.cell))
        is_covered = shares > 0
        rows, columns = np.nonzero(is_covered)
        rows += row_range.start
        columns += column_range.start
        return Pieces(
            cells=self._position[down.cell[rows], across.cell[columns]],
            blocks=down.block[rows] * self.blocks.columns + across.block[columns],
            areas=shares[is_covered] * np.diff(down.edges)[rows] * np.diff(across.edges)[columns],
        )
