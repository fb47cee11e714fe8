"""A raster of counts, such as people, shared out over the cells of a grid with its total preserved.

The pixels are split or merged into bins somewhat smaller than a cell, and each bin gives its count to
the cells it overlaps. GDAL's `sum` resampling is no substitute: it loses counts at the 180th meridian,
at the poles and from coarse pixels.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from riskmap.arrays import Floats
from riskmap.errors import InputError
from riskmap.geo.extent import around_samples
from riskmap.geo.globe import full_turn
from riskmap.geo.grid import Grid, Lattice
from riskmap.geo.placement import convert, place_points
from riskmap.inputs.raster_input import Raster

SETTING = "zones.weights"
TILE_PIXELS = 1024
NODES = 33


def read_exposure(raster: Raster, grid: Grid) -> Floats:
    """The count in each mapped cell. No-data counts as zero."""
    path, source = raster.path, raster.lattice
    if len(raster.value_bands) != 1:
        raise InputError(
            f"{SETTING}: {path} has {len(raster.value_bands)} bands. Save the one with the counts alone."
        )
    totals = np.zeros(grid.lattice.shape)
    for columns, rows in _tiles(source, grid.lattice):
        counts = _counts_in_bins(raster, columns, rows)
        if counts.any():
            _share_out(counts, _bin_centres(source, columns, rows, grid.lattice), totals)
    exposure = totals[grid.mapped]
    if not exposure.any():
        raise InputError(f"{SETTING}: {path} is empty or zero over the whole map. Check its extent and CRS.")
    return exposure


def _tiles(source: Lattice, lattice: Lattice) -> Iterator[tuple[Floats, Floats]]:
    """The borders of the bins in each tile that lies near the lattice, in the source's columns and rows."""
    columns, rows = np.meshgrid(*(np.linspace(-1, count + 1, NODES) for count in lattice.shape[::-1]))
    nodes = lattice.coordinates(columns.ravel(), rows.ravel())
    here, right, below = (
        place_points(nodes + offset, lattice.crs, source)
        for offset in np.array([(0, 0), (lattice.cell_width, 0), (0, -lattice.cell_height)])
    )
    pixels_per_cell = np.hypot(right - here, below - here)
    usable = ~np.isnan(pixels_per_cell).any(axis=1)
    if not usable.any():
        return
    bin_width, bin_height = map(_bin_size, np.median(pixels_per_cell[usable], axis=0))
    box = np.reshape(around_samples(convert(nodes[usable], lattice.crs, source.crs), source.crs), (2, 2))
    turn = full_turn(source.crs) if source.crs and source.crs.is_geographic else 0
    for shift in sorted({-turn, 0, turn}):
        (left, bottom), (right_side, top) = source.in_cells(box + np.array([shift, 0]))
        yield from product(
            _runs(left, right_side, source.columns, bin_width), _runs(top, bottom, source.rows, bin_height)
        )


def _bin_size(pixels_per_cell: float) -> float:
    """In pixels: a whole number of them or a whole fraction of one, from an eighth to 0.7 of a cell."""
    return pixels_per_cell // 4 or 1 / math.ceil(1 / (0.7 * pixels_per_cell))


def _runs(start: float, stop: float, pixels: int, size: float) -> Iterator[Floats]:
    """Bin borders between two places along one axis, a tile's worth at a time."""
    first, last = max(round(start / size), 0), min(round(stop / size), math.ceil(pixels / size - 1e-9))
    length = math.ceil(TILE_PIXELS / max(size, 2))
    for index in range(first, last, length):
        yield np.minimum(np.arange(index, min(index + length, last) + 1) * size, pixels)


def _counts_in_bins(raster: Raster, columns: Floats, rows: Floats) -> Floats:
    down, across = (
        slice(int(borders[0] + 1e-9), math.ceil(borders[-1] - 1e-9)) for borders in (rows, columns)
    )
    counts = np.nan_to_num(raster.read(down, across, raster.value_bands[0]))
    if counts.min() < 0:
        raise InputError(
            f"{SETTING}: {raster.path} holds the negative count {counts.min():g}. "
            "If that marks missing data, declare it as the raster's no-data value."
        )
    for borders in (rows, columns):
        first_pixel = (borders[:-1] + 1e-9).astype(int)
        counts = np.add.reduceat(counts, first_pixel - first_pixel[0]).T * np.minimum(np.diff(borders), 1)
    return counts


def _bin_centres(source: Lattice, columns: Floats, rows: Floats, lattice: Lattice) -> Floats:
    """(rows + 1, columns + 1, 2), in cells. The extra row and column give the last bins a size."""
    x, y = np.meshgrid(*(np.r_[(b[:-1] + b[1:]) / 2, 1.5 * b[-1] - 0.5 * b[-2]] for b in (columns, rows)))
    return place_points(source.coordinates(x.ravel(), y.ravel()), source.crs, lattice).reshape(*x.shape, 2)


def _share_out(counts: Floats, centres: Floats, totals: Floats) -> None:
    """Take each bin as an upright box no larger than a cell, so that it touches four cells at most."""
    own = centres[:-1, :-1]
    used = (counts > 0) & ~np.isnan(own[..., 0])
    size = np.fmin(np.hypot(centres[:-1, 1:] - own, centres[1:, :-1] - own)[used], 1).clip(1e-9)
    corner = own[used] - size / 2
    first_cell = np.floor(corner).astype(int)
    first_share = np.minimum((first_cell + 1 - corner) / size, 1).round(9)
    for step in product((0, 1), repeat=2):
        column, row = (first_cell + step).T
        x_share, y_share = np.where(step, 1 - first_share, first_share).T
        inside = (column >= 0) & (column < totals.shape[1]) & (row >= 0) & (row < totals.shape[0])
        np.add.at(totals, (row[inside], column[inside]), (counts[used] * x_share * y_share)[inside])
