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
# The raster is read in tiles of about this many pixels each way.
TILE_PIXELS = 1024
# The grid is laid over the raster at this many nodes each way, to find where it lies and how large cells are.
NODES = 33
# Pixels are merged as long as a cell stays this many bins wide, and split until a bin is this share of one.
BINS_PER_CELL = 4
MAX_BIN_IN_CELLS = 0.7
# This absorbs the rounding errors of borders that should be whole numbers.
ROUNDING = 1e-9


def read_exposure(raster: Raster, grid: Grid) -> Floats:
    """Return the raster's count in each mapped cell of the grid. No-data counts as zero."""
    path = raster.path
    if len(raster.value_bands) != 1:
        raise InputError(
            f"{SETTING}: {path} has {len(raster.value_bands)} bands. Save the one with the counts alone."
        )
    totals = np.zeros(grid.lattice.shape)
    for column_borders, row_borders in _tiles(raster.lattice, grid.lattice):
        counts = _counts_in_bins(raster, column_borders, row_borders)
        if counts.any():
            centres = _bin_centres(raster.lattice, column_borders, row_borders, grid.lattice)
            _share_out(counts, centres, totals)
    exposure = totals[grid.mapped]
    if not exposure.any():
        raise InputError(f"{SETTING}: {path} is empty or zero over the whole map. Check its extent and CRS.")
    return exposure


def _tiles(pixels: Lattice, cells: Lattice) -> Iterator[tuple[Floats, Floats]]:
    """Yield the column borders and the row borders of the bins, for each tile of pixels near the cells.

    The borders are counted in pixels.
    """
    # The nodes reach one cell beyond the grid on every side.
    node_columns, node_rows = np.meshgrid(
        np.linspace(-1, cells.columns + 1, NODES), np.linspace(-1, cells.rows + 1, NODES)
    )
    nodes = cells.coordinates(node_columns.ravel(), node_rows.ravel())
    here = place_points(nodes, cells.crs, pixels)
    one_cell_right = place_points(nodes + np.array([cells.cell_width, 0]), cells.crs, pixels)
    one_cell_down = place_points(nodes - np.array([0, cells.cell_height]), cells.crs, pixels)
    pixels_per_cell = np.hypot(one_cell_right - here, one_cell_down - here)
    usable = ~np.isnan(pixels_per_cell).any(axis=1)
    if not usable.any():
        return
    bin_width, bin_height = map(_bin_size, np.median(pixels_per_cell[usable], axis=0))
    bounds = around_samples(convert(nodes[usable], cells.crs, pixels.crs), pixels.crs)
    corners = np.reshape(bounds, (2, 2))
    # A raster in degrees may lie a whole turn east or west of the grid.
    turn = full_turn(pixels.crs) if pixels.crs and pixels.crs.is_geographic else 0
    for shift in sorted({-turn, 0, turn}):
        (left, bottom), (right, top) = pixels.in_cells(corners + np.array([shift, 0]))
        across = _borders_by_tile(left, right, pixels.columns, bin_width)
        down = _borders_by_tile(top, bottom, pixels.rows, bin_height)
        yield from product(across, down)


def _bin_size(pixels_per_cell: float) -> float:
    """Return a bin's size in pixels, which is a whole number of them or a whole fraction of one."""
    if merged := pixels_per_cell // BINS_PER_CELL:
        return merged
    bins_per_pixel = math.ceil(1 / (MAX_BIN_IN_CELLS * pixels_per_cell))
    return 1 / bins_per_pixel


def _borders_by_tile(start: float, stop: float, pixel_count: int, bin_size: float) -> Iterator[Floats]:
    """Yield the borders of the bins between two places on one axis, a tile at a time. All are in pixels."""
    bin_count = math.ceil(pixel_count / bin_size - ROUNDING)
    first_bin = max(round(start / bin_size), 0)
    end_bin = min(round(stop / bin_size), bin_count)
    # A bin takes more memory than a pixel, so a tile has at most half as many bins each way.
    bins_per_tile = math.ceil(TILE_PIXELS / max(bin_size, 2))
    for tile_start in range(first_bin, end_bin, bins_per_tile):
        tile_end = min(tile_start + bins_per_tile, end_bin)
        yield np.minimum(np.arange(tile_start, tile_end + 1) * bin_size, pixel_count)


def _counts_in_bins(raster: Raster, column_borders: Floats, row_borders: Floats) -> Floats:
    """Return the (rows, columns) counts in the bins of one tile."""
    window = raster.read(_pixels_under(row_borders), _pixels_under(column_borders), raster.value_bands[0])
    counts = np.nan_to_num(window)
    if counts.min() < 0:
        raise InputError(
            f"{SETTING}: {raster.path} holds the negative count {counts.min():g}. "
            "If that marks missing data, declare it as the raster's no-data value."
        )
    # Each pass bins the first axis and transposes the result, so two passes bin both.
    for borders in (row_borders, column_borders):
        first_pixel = (borders[:-1] + ROUNDING).astype(int)
        # This sums the pixels of a large bin, and repeats a pixel for each of the small bins in it.
        sums = np.add.reduceat(counts, first_pixel - first_pixel[0])
        share_of_pixel = np.minimum(np.diff(borders), 1)
        counts = sums.T * share_of_pixel
    return counts


def _pixels_under(borders: Floats) -> slice:
    return slice(int(borders[0] + ROUNDING), math.ceil(borders[-1] - ROUNDING))


def _bin_centres(pixels: Lattice, column_borders: Floats, row_borders: Floats, cells: Lattice) -> Floats:
    """Return the bins' centres, counted in cells, with the shape (rows + 1, columns + 1, 2).

    A bin's size is taken from the step to the next centre, so the extra row and column give the last theirs.
    """

    def middles(borders: Floats) -> Floats:
        one_more = 1.5 * borders[-1] - 0.5 * borders[-2]
        return np.append((borders[:-1] + borders[1:]) / 2, one_more)

    columns, rows = np.meshgrid(middles(column_borders), middles(row_borders))
    coordinates = pixels.coordinates(columns.ravel(), rows.ravel())
    return place_points(coordinates, pixels.crs, cells).reshape(*columns.shape, 2)


def _share_out(counts: Floats, centres: Floats, totals: Floats) -> None:
    """Add each bin's count to the `totals` of the cells that it overlaps.

    A bin is taken as an upright box no larger than a cell, so that it touches four cells at most.
    """
    own = centres[:-1, :-1]
    to_next_column = centres[:-1, 1:] - own
    to_next_row = centres[1:, :-1] - own
    used = (counts > 0) & ~np.isnan(own[..., 0])
    size = np.fmin(np.hypot(to_next_column, to_next_row)[used], 1).clip(ROUNDING)
    top_left = own[used] - size / 2
    first_cell = np.floor(top_left).astype(int)
    # Along each axis, this share of the box lies in its first cell, and the rest lies in the next.
    first_share = np.minimum((first_cell + 1 - top_left) / size, 1).round(9)
    row_count, column_count = totals.shape
    for step in product((0, 1), repeat=2):
        column, row = (first_cell + step).T
        x_share, y_share = np.where(step, 1 - first_share, first_share).T
        inside = (column >= 0) & (column < column_count) & (row >= 0) & (row < row_count)
        np.add.at(totals, (row[inside], column[inside]), (counts[used] * x_share * y_share)[inside])
