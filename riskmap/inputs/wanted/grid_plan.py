"""From the `grid:` settings and the samples to a Grid."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from pyproj import CRS

from riskmap import limits
from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.geo.crs import crs_name
from riskmap.geo.extent import around_samples, over_polygons
from riskmap.geo.globe import full_turn, to_degrees
from riskmap.geo.grid import Block, Bounds, Grid, Lattice
from riskmap.geo.placement import convert, place_points, place_polygons
from riskmap.inputs.plausibility import PLANAR_RANGE
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.memo import Memo
from riskmap.messages import say
from riskmap.parallel.threads import parallel_map

DEFAULT_CELLS = 250_000
# About so many cells are tried for being near a sample, and so many sampled cells for being on the Earth.
CHECKED_CELLS = 50_000
CHECKED_SAMPLES = 100
# This is more than twice round the equator.
WIDEST_MAP_METRES = 1e8
# A number of cells that is this near to a whole number counts as whole.
ROUNDING = 1e-6
# A message does not spell out a larger number of rows or columns.
COUNTLESS = 1e15

FarOutside = Callable[[Floats, CRS | None], Flags]
"""This function flags the (n, 2) points, in the given CRS, that lie too far from the samples to map."""


def plan_grid(
    samples: Floats,
    samples_crs: CRS | None,
    far_outside: FarOutside,
    *,
    crs: CRS | None = None,
    resolution: float | None = None,
    shape: Sequence[int] | None = None,
    like: Path | None = None,
    bounds: Sequence[float] | None = None,
    mask: Polygons | None = None,
    memo: Memo | None = None,
) -> Grid:
    """Return the grid for a map of the (n, 2) samples. The keywords up to `mask` are those of `grid:`.

    Without `crs`, the grid is in the samples' CRS. With a mask, the cells whose centre lies in it are mapped.
    Otherwise all cells are, if `bounds` or `like` gave the extent, or else those that are not `far_outside`.
    The `memo` keeps the masked cells for the other maps of a batch.
    """
    crs = crs or samples_crs
    if like:
        from riskmap.inputs.raster_input import open_raster

        with open_raster(like, "grid.like", crs) as raster:
            lattice = raster.lattice
        _check_size(lattice.rows, lattice.columns, "Name a coarser raster in grid.like.")
    else:
        extent = _given_extent(bounds, crs) if bounds else _default_extent(samples, samples_crs, crs, mask)
        lattice = _divide(extent, crs, resolution, shape, exact=bool(bounds))

    sample_cells = place_points(samples, samples_crs, lattice)
    if mask:
        mapped = (memo or Memo()).get("masked cells", (mask.crs, lattice), lambda: _inside(mask, lattice))
        setting = "grid.mask"
    elif like or bounds:
        mapped = np.ones(lattice.shape, bool)
        setting = "grid.like" if like else "grid.bounds"
    else:
        return Grid(lattice, _near_samples(lattice, sample_cells, far_outside))
    grid = Grid(lattice, mapped)
    _check_overlap(grid, sample_cells, far_outside, setting)
    return grid


def _given_extent(bounds: Sequence[float], crs: CRS | None) -> Bounds:
    west, south, east, north = bounds
    if crs and crs.is_geographic:
        turn = full_turn(crs)
        if east < west:  # The map crosses the 180th meridian.
            east += turn
        if max(abs(south), abs(north)) > turn / 4 or east - west > turn:
            raise InputError(
                f"grid.bounds {_box(bounds)} are not longitudes and latitudes, but the grid is in "
                f"{crs.name}. Give [west, south, east, north] in degrees, or set grid.crs to their CRS."
            )
    is_too_large = max(map(abs, bounds)) > PLANAR_RANGE
    if crs and crs.is_projected:
        metres_across = max(east - west, north - south) * crs.axis_info[0].unit_conversion_factor
        is_too_large = is_too_large or metres_across > WIDEST_MAP_METRES
    if is_too_large:
        raise InputError(
            f"grid.bounds {_box(bounds)} reach far beyond the Earth. Give the sides of the map, or leave "
            "grid.bounds out to map the area around the samples."
        )
    if min(east - west, north - south) < 1 / PLANAR_RANGE:
        raise InputError(
            f"grid.bounds {_box(bounds)} enclose nothing. The order is [xmin, ymin, xmax, ymax]."
        )
    return west, south, east, north


def _default_extent(
    samples: Floats, samples_crs: CRS | None, crs: CRS | None, mask: Polygons | None
) -> Bounds:
    samples = convert(samples, samples_crs, crs)
    if np.isnan(samples).any():
        raise InputError(
            "Some samples lie beyond what grid.crs can show. Choose a CRS made for their region."
        )
    return over_polygons(mask.geometries, mask.crs, samples, crs) if mask else around_samples(samples, crs)


def _divide(
    extent: Bounds, crs: CRS | None, resolution: float | None, shape: Sequence[int] | None, *, exact: bool
) -> Lattice:
    """Return cells that cover the extent from its top left corner.

    With `exact`, cells of the default size are adjusted so that the other two sides are kept too.
    """
    west, south, east, north = extent
    width = east - west
    height = north - south
    if shape:
        rows, columns = shape
        _check_size(rows, columns, "Lower grid.shape.")
        return Lattice(crs, west, north, width / columns, height / rows, rows, columns)
    cell_width, cell_height = (resolution, resolution) if resolution else _default_cell(extent, crs)
    unit = crs.axis_info[0].unit_name if crs else "local"
    _check_size(
        height / cell_height,
        width / cell_width,
        f"grid.resolution is {cell_width:g} in the unit of the grid's CRS ({unit}). Raise it.",
    )
    if resolution and resolution > max(width, height):
        raise InputError(
            f"grid.resolution {resolution:g} is larger than the whole map, which is {width:.4g} by "
            f"{height:.4g} in the unit of the grid's CRS ({unit}). Lower it, or set grid.crs."
        )
    rows = max(1, math.ceil(height / cell_height - ROUNDING))
    columns = max(1, math.ceil(width / cell_width - ROUNDING))
    was_cut = False
    if crs and crs.is_geographic:
        # The last row must not pass the south pole, and the last column must not meet the first again.
        turn = full_turn(crs)
        most_rows = int((north + turn / 4) / cell_height + ROUNDING)
        most_columns = int(turn / cell_width + ROUNDING)
        was_cut = rows > most_rows or columns > most_columns
        rows = min(rows, max(most_rows, 1))
        columns = min(columns, most_columns)
    if (exact or was_cut) and not resolution:
        cell_width = width / columns
        cell_height = height / rows
    return Lattice(crs, west, north, cell_width, cell_height, rows, columns)


def _default_cell(extent: Bounds, crs: CRS | None) -> tuple[float, float]:
    """Return a round width and height that divide the extent into about `DEFAULT_CELLS` cells."""
    west, south, east, north = extent
    stretch = 1
    if crs and crs.is_geographic:
        # Near a pole, where degrees of longitude are short, a cell spans more of them.
        middle_latitude_radians = (south + north) * math.pi / full_turn(crs)
        stretch = int(1 / math.cos(middle_latitude_radians))
    exact_height = math.sqrt((east - west) * (north - south) / stretch / DEFAULT_CELLS)
    height = float(f"{exact_height:.2g}")
    return height * stretch, height


def _check_size(rows: float, columns: float, way_out: str) -> None:
    if rows * columns > limits.MAX_CELLS:
        size = " by ".join(f"{count:,.0f}" if count < COUNTLESS else "countless" for count in (rows, columns))
        raise InputError(
            f"The grid would have {size} cells, and the limit is {limits.MAX_CELLS:,} in all. {way_out}"
        )


def _inside(mask: Polygons, lattice: Lattice) -> Flags:
    """Flag the cells whose centre lies in the mask, and refuse a mask that holds none."""
    from rasterio.features import rasterize

    shapes = [shape for shape in place_polygons(mask.geometries, mask.crs, lattice) if not shape.is_empty]
    mapped = np.zeros(lattice.shape, np.uint8)
    if shapes:
        rasterize(shapes, out=mapped)
    if not mapped.any():
        raise InputError(
            f"No cell of the grid, which covers {_box(lattice.bounds)}, has its centre in grid.mask. "
            "Check the mask's CRS and grid.bounds, or make the cells smaller."
        )
    return mapped.view(bool)


def _near_samples(lattice: Lattice, sample_cells: Floats, far_outside: FarOutside) -> Flags:
    """Flag the cells that are not far from the samples. `sample_cells` is their (n, 2) column and row."""

    def near(block: Block) -> Flags:
        return ~far_outside(block.centres(), lattice.crs).reshape(block.mapped.shape)

    mapped = np.ones(lattice.shape, bool)
    blocks = Grid(lattice, mapped).blocks()
    for block, flags in zip(blocks, parallel_map(near, blocks), strict=True):
        mapped[block.rows, block.columns] = flags
    # A coarse cell can hold a sample and still have its centre far from any.
    mapped[_cells_holding(sample_cells, lattice)] = True
    return mapped


def _check_overlap(grid: Grid, sample_cells: Floats, far_outside: FarOutside, setting: str) -> None:
    """Refuse a map that has nothing to do with the samples, and warn of one that holds none."""
    lattice = grid.lattice
    rows, columns = _cells_holding(sample_cells, lattice)
    if grid.mapped[rows, columns].any():
        centres = lattice.coordinates(columns[:CHECKED_SAMPLES] + 0.5, rows[:CHECKED_SAMPLES] + 0.5)
        if lattice.crs and not np.isfinite(to_degrees(centres, lattice.crs)).all(axis=1).any():
            raise InputError(f"{setting} gives cells so large that they reach beyond the Earth. Check it.")
        return
    if not far_outside(_thinned_centres(grid), lattice.crs).all():
        say(
            Code.EXTRAPOLATED,
            f"No sample lies in the area given by {setting}, so the map rests on samples around it.",
        )
        return
    has_place = ~np.isnan(sample_cells).any(axis=1)
    samples = lattice.coordinates(*sample_cells[has_place].T)
    whereabouts = (
        f"within {_box([*samples.min(axis=0), *samples.max(axis=0)])}" if len(samples) else "outside it"
    )
    raise InputError(
        f"{setting} misses the data. In the grid's CRS ({crs_name(lattice.crs)}) the "
        f"map covers {_box(lattice.bounds)} and the samples lie {whereabouts}. "
        f"Check {setting}, the CRS of each, and that x and y are not swapped."
    )


def _thinned_centres(grid: Grid) -> Floats:
    """Return the centres of about `CHECKED_CELLS` mapped cells, in evenly spaced rows and columns."""
    step = math.ceil(math.sqrt(grid.mapped_count / CHECKED_CELLS))
    rows, columns = np.nonzero(grid.mapped[::step, ::step])
    return grid.lattice.coordinates(columns * step + 0.5, rows * step + 0.5)


def _cells_holding(places: Floats, lattice: Lattice) -> tuple[Integers, Integers]:
    """Return the rows and the columns of the cells under those (column, row) places that have one."""
    on_lattice = ((places >= 0) & (places < (lattice.columns, lattice.rows))).all(axis=1)
    columns, rows = places[on_lattice].astype(int).T
    return rows, columns


def _box(bounds: Sequence[float]) -> str:
    return "[" + ", ".join(f"{side:.8g}" for side in bounds) + "]"
