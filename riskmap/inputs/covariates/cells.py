"""The covariates at the centres of a map's cells, read before the fit and kept for the next map."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from riskmap.arrays import Covariates, Flags, slices
from riskmap.geo.grid import Block, Grid, Lattice
from riskmap.inputs.covariates.columns import ColumnSource
from riskmap.inputs.covariates.values import Source, Values, as_columns

CELLS_AT_ONCE = 2**18

CellValues = dict[str, Values]
"""Each has the shape of the lattice, and holds a value wherever a mapped cell has one."""


class CellReader:
    """The maps of a batch mostly share their lattice, and differ in a few cells at the edge."""

    def __init__(self) -> None:
        self._lattice: Lattice | None = None
        self._values: CellValues = {}
        self._done: Flags = np.zeros((0, 0), bool)

    def read(self, sources: Mapping[str, Source], grid: Grid) -> CellValues:
        lattice = grid.lattice
        if lattice != self._lattice:
            self._lattice, self._done = lattice, np.zeros(lattice.shape, bool)
            self._values = {name: _unread(source, lattice) for name, source in sources.items()}
        # In whole rows, as many rasters are stored.
        for rows in slices(lattice.rows, max(CELLS_AT_ONCE // lattice.columns, 1)):
            block = Block(lattice, rows, slice(0, lattice.columns), grid.mapped[rows] & ~self._done[rows])
            if block.mapped.any():
                self._read_block(sources, block)
                self._done[rows] |= block.mapped
        return dict(self._values)

    def _read_block(self, sources: Mapping[str, Source], block: Block) -> None:
        centres = block.centres()
        for name, source in sources.items():
            if not isinstance(source, ColumnSource):
                found, whole = source.at(centres, block.lattice.crs).numbers, self._values[name]
                if not np.array_equal(found, found.astype(whole.numbers.dtype), equal_nan=True):
                    whole = self._values[name] = replace(whole, numbers=whole.numbers.astype(float))
                whole.numbers[block.rows][block.mapped] = found


def covariates_of(cells: Grid | Block) -> Covariates:
    """With an entry for each mapped cell."""
    return as_columns(cells.covariates, cells.mapped)


def _unread(source: Source, lattice: Lattice) -> Values:
    """In single precision, until a value needs more. A column's one value takes no memory."""
    corner = source.at(np.array([[lattice.left, lattice.top]]), lattice.crs)
    if isinstance(source, ColumnSource):
        return replace(corner, numbers=np.broadcast_to(corner.numbers, lattice.shape))
    return replace(corner, numbers=np.full(lattice.shape, np.nan, np.float32))
