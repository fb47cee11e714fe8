"""The covariates at the centres of a map's cells, read before the fit and kept for the next map."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from riskmap.arrays import Covariates, Flags, slices
from riskmap.geo.grid import Block, Grid, Lattice
from riskmap.inputs.covariates.columns import ColumnSource
from riskmap.inputs.covariates.values import CovariateSource, Values, as_columns

CELLS_AT_ONCE = 2**18

CellValues = dict[str, Values]
"""Each has the shape of the lattice, and holds a value wherever a mapped cell has one."""


class CellReader:
    """This reads covariates at cells, and remembers what it read for the last lattice.

    The maps of a batch mostly share their lattice, and differ only in a few cells at the edge.
    """

    def __init__(self) -> None:
        self._lattice: Lattice | None = None
        self._values: CellValues = {}
        self._done: Flags = np.zeros((0, 0), bool)

    def read(self, sources: Mapping[str, CovariateSource], grid: Grid) -> CellValues:
        """Return each covariate's values at the grid's mapped cells."""
        lattice = grid.lattice
        if lattice != self._lattice:
            self._lattice = lattice
            self._done = np.zeros(lattice.shape, bool)
            self._values = {name: _unread(source, lattice) for name, source in sources.items()}
        # Whole rows are read together, since many rasters are stored in rows.
        for rows in slices(lattice.rows, max(CELLS_AT_ONCE // lattice.columns, 1)):
            block = Block(lattice, rows, slice(0, lattice.columns), grid.mapped[rows] & ~self._done[rows])
            if block.mapped.any():
                self._read_block(sources, block)
                self._done[rows] |= block.mapped
        return dict(self._values)

    def _read_block(self, sources: Mapping[str, CovariateSource], block: Block) -> None:
        centres = block.centres()
        for name, source in sources.items():
            if isinstance(source, ColumnSource):
                continue
            found = source.at(centres, block.lattice.crs).numbers
            held = self._values[name]
            fits_precision = np.array_equal(found, found.astype(held.numbers.dtype), equal_nan=True)
            if not fits_precision:
                self._values[name] = replace(held, numbers=held.numbers.astype(float))
            self._values[name].numbers[block.rows][block.mapped] = found


def covariates_of(cells: Grid | Block) -> Covariates:
    """Return the covariates as the model takes them, with an entry for each mapped cell."""
    return as_columns(cells.covariates, cells.mapped)


def _unread(source: CovariateSource, lattice: Lattice) -> Values:
    """Return room for a covariate's values, in single precision. A column's one value takes no memory."""
    # Any one place shows what kind of values the source gives.
    corner = source.at(np.array([[lattice.left, lattice.top]]), lattice.crs)
    if isinstance(source, ColumnSource):
        return replace(corner, numbers=np.broadcast_to(corner.numbers, lattice.shape))
    return replace(corner, numbers=np.full(lattice.shape, np.nan, np.float32))
