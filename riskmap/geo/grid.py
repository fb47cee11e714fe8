"""The cells of a map, which of them get a value, and the blocks in which they are computed.

`inputs.wanted.grid_plan.plan_grid` makes a Grid. Wherever an array has one entry per mapped cell, of a
grid or of a block, the cells run row by row from the top left.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import CRS

from riskmap.arrays import Flags, Floats, Integers
from riskmap.geo.crs import crs_name

BLOCK_SIZE = 256
MAX_SAMPLED_ROWS = 8

Bounds = tuple[float, float, float, float]
"""These are a box's west, south, east and north sides."""


@dataclass(frozen=True)
class Lattice:
    """Where the cells of a north-up raster lie. `crs` is None for local coordinates."""

    crs: CRS | None
    left: float
    top: float
    cell_width: float
    cell_height: float
    rows: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        """Return the numbers of rows and of columns."""
        return self.rows, self.columns

    @property
    def bounds(self) -> Bounds:
        """Return the outer sides of the cells: west, south, east and north."""
        right = self.left + self.columns * self.cell_width
        bottom = self.top - self.rows * self.cell_height
        return self.left, bottom, right, self.top

    @property
    def geotransform(self) -> tuple[float, ...]:
        """Return the six numbers of the affine transform, in GDAL's order."""
        return self.left, self.cell_width, 0.0, self.top, 0.0, -self.cell_height

    def coordinates(self, columns: Floats, rows: Floats) -> Floats:
        """Return the (n, 2) coordinates of places that are counted in cells from the top left corner."""
        return np.column_stack([self.left + columns * self.cell_width, self.top - rows * self.cell_height])

    def in_cells(self, coordinates: Floats) -> Floats:
        """Return the (n, 2) column and row of each point. This is the inverse of `coordinates`."""
        # Axis by axis is several times as fast as with pairs of numbers.
        x, y = coordinates.T
        return np.array([(x - self.left) / self.cell_width, (self.top - y) / self.cell_height]).T


@dataclass(frozen=True, eq=False)
class Block:
    """A window of a grid. It pickles without the rest of the grid."""

    lattice: Lattice
    rows: slice
    columns: slice
    mapped: Flags
    covariates: Mapping[str, Any] = field(default_factory=dict)

    def centres(self) -> Floats:
        """Return the (m, 2) centres of the mapped cells, in the grid's CRS."""
        rows, columns = np.nonzero(self.mapped)
        return self.lattice.coordinates(columns + (self.columns.start + 0.5), rows + (self.rows.start + 0.5))


@dataclass(frozen=True, eq=False)
class Grid:
    """A lattice, and which of its cells get a value."""

    lattice: Lattice
    mapped: Flags
    """This has the lattice's shape."""
    covariates: Mapping[str, Any] = field(default_factory=dict)
    """Each is indexed like `mapped`, and a block takes its window along."""

    @property
    def crs(self) -> CRS | None:
        """Return the lattice's CRS, which is None for local coordinates."""
        return self.lattice.crs

    @property
    def mapped_count(self) -> int:
        """Return the number of cells that get a value."""
        return int(self._row_starts[-1])

    def blocks(self, size: int = BLOCK_SIZE) -> list[Block]:
        """Return the square windows, `size` cells wide, that hold a mapped cell."""
        return [block for block in self._windows(size) if block.mapped.any()]

    def centres(self) -> Floats:
        """Return the (m, 2) centres of all mapped cells at once, as joint replicates need them."""
        return Block(self.lattice, slice(0, None), slice(0, None), self.mapped).centres()

    def some_centres(self) -> Floats:
        """Return the centres of a few mapped cells, from the top of the grid to its bottom."""
        mapped_rows = np.flatnonzero(np.diff(self._row_starts))
        rows = mapped_rows[:: len(mapped_rows) // MAX_SAMPLED_ROWS + 1]
        columns = np.array([np.median(np.flatnonzero(self.mapped[row])) for row in rows])
        return self.lattice.coordinates(columns + 0.5, rows + 0.5)

    def positions(self, block: Block) -> Integers:
        """Return where a block's mapped cells stand among the grid's, for `values[grid.positions(block)]`."""
        to_the_left = np.count_nonzero(self.mapped[block.rows, : block.columns.start], axis=1)
        first = self._row_starts[block.rows] + to_the_left
        return (first[:, None] + block.mapped.cumsum(axis=1) - 1)[block.mapped]

    def window(self, rows: slice, columns: slice) -> Block:
        """Return these rows and columns as a block, with their covariates."""
        covariates = {name: whole[rows, columns] for name, whole in self.covariates.items()}
        return Block(self.lattice, rows, columns, self.mapped[rows, columns], covariates)

    def describe(self) -> dict[str, object]:
        """Return the grid's entry for summary.json."""
        lattice = self.lattice
        return {
            "crs": crs_name(self.crs),
            "shape": list(lattice.shape),
            "resolution": [lattice.cell_width, lattice.cell_height],
            "bounds": list(lattice.bounds),
            "mapped_cells": self.mapped_count,
        }

    @cached_property
    def _row_starts(self) -> Integers:
        """Return the number of mapped cells above each row, and last of all their total."""
        return np.cumsum([0, *map(np.count_nonzero, self.mapped)])

    def _windows(self, size: int) -> Iterator[Block]:
        rows, columns = self.lattice.shape
        for top in range(0, rows, size):
            for left in range(0, columns, size):
                yield self.window(slice(top, min(top + size, rows)), slice(left, min(left + size, columns)))
