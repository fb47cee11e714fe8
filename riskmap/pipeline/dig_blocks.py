"""The blocks of a clean-up on the ground: their size, their part in each zone, and the outlines of pits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import shapely
from scipy import sparse

from riskmap.arrays import Flags, Floats
from riskmap.decisions.cleanup import Ground
from riskmap.decisions.dig_order import ZoneBlocks
from riskmap.errors import InputError
from riskmap.geo.areas import CellAreas, cell_sides
from riskmap.geo.cell_shares import cell_shares
from riskmap.geo.grid import Block, Grid, Lattice
from riskmap.geo.placement import Shapes, place_polygons
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.limits import MAX_DIG_BLOCKS
from riskmap.outputs.outlines import trace_outlines
from riskmap.report.wording import round_step

Area = TypeVar("Area", float, Floats)

# By default the map has at least this many blocks, and so has a typical zone at least that many.
BLOCKS_IN_THE_MAP = 10_000
BLOCKS_IN_A_ZONE = 400
# An overlap of less than this share of a cell is only rounding.
ROUNDING = 1e-6
WHOLE_MAP_NAME = "whole map"


@dataclass(frozen=True)
class DigSite:
    """The ground that can be dug, cut into square blocks from the grid's top left corner."""

    ground: Ground
    block_side: float
    """In metres."""
    names: Sequence[str]
    """Of the ground's zones, which are those that have a mapped part. Each of what follows has one too."""
    windows: Sequence[Block]
    shapes: Shapes
    """The part of each zone that lies on the map, in the grid's CRS."""

    def outline(self, zone: int, is_dug: Flags) -> shapely.MultiPolygon:
        """Return the pits that these blocks of a zone make. They end at the zone's border."""
        window = self.windows[zone]
        labels = np.zeros(window.mapped.shape, np.int32)
        labels[window.mapped] = is_dug
        if not labels.any():
            return shapely.MultiPolygon()
        whole_blocks = shapely.multipolygons(shapely.get_parts(trace_outlines(labels, window)))
        pits = shapely.get_parts(shapely.intersection(whole_blocks, self.shapes[zone]))
        block_area = window.lattice.cell_width * window.lattice.cell_height
        return shapely.MultiPolygon(list(pits[shapely.area(pits) > ROUNDING * block_area]))


def square_metres(area: Area, lattice: Lattice) -> Area:
    """Convert true areas from km². Local coordinates are taken to be metres."""
    return area * 1e6 if lattice.crs else area


def lay_out_blocks(
    grid: Grid, mask: Polygons | None, weights: ZoneWeights, side: float | None, series_count: int
) -> DigSite:
    """Cut the zones, or else the whole map, into blocks whose `side` is in metres, or is chosen if None.

    Each of `series_count` series of footprints will need memory for every block.
    """
    zones = weights.zones
    names = zones.names if zones else (WHOLE_MAP_NAME,)
    side = side or _default_side(grid.lattice, weights.area[: len(names)], weights.area[-1])
    lattice = _block_lattice(grid.lattice, side)
    in_zones = square_metres(weights.area[: len(names)], lattice).sum() / side**2
    _require_few_blocks(max(in_zones * series_count, lattice.rows * lattice.columns), side)
    overlaps = _overlaps(grid, lattice)
    mapped_cells_in_block = overlaps.sum(axis=0)
    averages = sparse.csr_array((overlaps / np.where(mapped_cells_in_block > 0, mapped_cells_in_block, 1)).T)
    block_areas = CellAreas(lattice)
    shapes = _shapes_in_blocks(grid, mask, zones, lattice)

    mapped_zones = np.flatnonzero(weights.area[: len(names)] > 0)
    windows, all_blocks, all_weights, all_numbers = [], [], [], []
    for zone in mapped_zones:
        of_cells = weights.matrix[[zone]]
        zone_weights = overlaps[of_cells.indices] * (of_cells.data / (of_cells.sum() or 1))[:, None]
        shares = _shares_of_blocks(shapes[zone], lattice, mapped_cells_in_block > 0)
        # A cell on the zone's border can lend a little weight to a block that only touches the zone.
        numbers = np.union1d(shares.col, zone_weights.tocoo().col)
        window = _window_around(numbers, lattice)
        areas = shares.tocsr()[:, numbers].toarray()[0] * square_metres(block_areas.of(window), lattice)
        windows.append(window)
        all_blocks.append(ZoneBlocks(window.mapped, areas))
        all_weights.append(_by_block(zone_weights.tocoo(), of_cells.indices, numbers, grid.mapped_count))
        all_numbers.append(numbers)
    ground = Ground(all_blocks, sparse.vstack(all_weights, "csr"), averages[np.concatenate(all_numbers)])
    on_the_map = shapely.transform(shapes[mapped_zones], lambda in_blocks: lattice.coordinates(*in_blocks.T))
    return DigSite(ground, side, [names[zone] for zone in mapped_zones], windows, on_the_map)


def _metres_in_a_unit(lattice: Lattice) -> Floats:
    """Give the ground distance of one unit of x and of y, at the map's centre."""
    if lattice.crs is None:
        return np.ones(2)
    sides = cell_sides(lattice, np.array([lattice.columns / 2]), np.array([lattice.rows / 2]))
    metres = 1000 * np.linalg.norm(np.vstack(sides), axis=1) / (lattice.cell_width, lattice.cell_height)
    if lattice.crs.is_geographic:
        return metres
    # A surveyor stakes out a projection's own metres, unless its scale is off by a percent or more.
    nominal = lattice.crs.axis_info[0].unit_conversion_factor
    return nominal * (metres / nominal).round(2)


def _default_side(cells: Lattice, zone_areas: Floats, map_area: float) -> float:
    """Choose a round size that suits the map and its zones, but none finer than the cells."""
    typical_zone = float(np.median(zone_areas[zone_areas > 0]))
    block_area = square_metres(min(map_area / BLOCKS_IN_THE_MAP, typical_zone / BLOCKS_IN_A_ZONE), cells)
    cell_side = float(np.max(_metres_in_a_unit(cells) * (cells.cell_width, cells.cell_height)))
    return max(round_step(math.sqrt(block_area)), cell_side)


def _block_lattice(cells: Lattice, side: float) -> Lattice:
    width, height = (side / _metres_in_a_unit(cells)).tolist()
    return replace(
        cells,
        cell_width=width,
        cell_height=height,
        rows=max(1, math.ceil(cells.rows * cells.cell_height / height - ROUNDING)),
        columns=max(1, math.ceil(cells.columns * cells.cell_width / width - ROUNDING)),
    )


def _require_few_blocks(count: float, side: float) -> None:
    if count > MAX_DIG_BLOCKS:
        enough = side * math.sqrt(count / MAX_DIG_BLOCKS)
        raise InputError(
            f"Blocks of {side:.4g} m would make {count:,.0f} to weigh, over the limit of {MAX_DIG_BLOCKS:,}. "
            f"Set cleanup.block to more than {enough:.3g}, or map a smaller area."
        )


def _overlaps(grid: Grid, blocks: Lattice) -> sparse.csr_array:
    """Give the (mapped cells, blocks) share of each cell that lies in each block."""
    cells = grid.lattice
    down = _overlaps_along(cells.rows, blocks.rows, blocks.cell_height / cells.cell_height)
    across = _overlaps_along(cells.columns, blocks.columns, blocks.cell_width / cells.cell_width)
    return sparse.csr_array(sparse.kron(down, across, "csr"))[np.flatnonzero(grid.mapped)]


def _overlaps_along(cell_count: int, block_count: int, cells_in_a_block: float) -> sparse.csr_array:
    block_edges = np.arange(block_count) * cells_in_a_block
    edges = np.union1d(np.arange(cell_count + 1), block_edges)
    lengths = np.diff(edges)
    middles = (edges[:-1] + lengths / 2)[lengths > ROUNDING]
    places = middles.astype(int), np.searchsorted(block_edges, middles) - 1
    return sparse.csr_array((lengths[lengths > ROUNDING], places), shape=(cell_count, block_count))


def _shapes_in_blocks(grid: Grid, mask: Polygons | None, zones: Polygons | None, blocks: Lattice) -> Shapes:
    """Give the part of each zone, or of the whole map, that is within the grid and the mask."""

    def placed(polygons: Polygons) -> Shapes:
        shapes = place_polygons(polygons.geometries, polygons.crs, blocks)
        return shapely.make_valid(shapes, method="structure", keep_collapsed=False)

    whole = shapely.transform(shapely.box(*grid.lattice.bounds), blocks.in_cells)
    if mask:
        whole = shapely.intersection(whole, shapely.union_all(placed(mask)))
    shapes = shapely.intersection(placed(zones), whole) if zones else [whole]
    # Where two borders touch, an intersection holds lines and points too.
    parts = (shapely.get_parts(shape) for shape in shapes)
    return np.array([shapely.MultiPolygon(list(some[shapely.area(some) > 0])) for some in parts], object)


def _shares_of_blocks(shape: shapely.MultiPolygon, blocks: Lattice, is_mapped: Flags) -> sparse.coo_array:
    """Give the share of each mapped block that the shape covers, as one sparse row."""
    row_range, column_range, shares = cell_shares(shape, blocks.rows, blocks.columns)
    rows, columns = np.nonzero(shares > ROUNDING * shares.max(initial=0))
    numbers = (rows + row_range.start) * blocks.columns + columns + column_range.start
    kept = is_mapped[numbers]
    places = np.zeros(kept.sum(), int), numbers[kept]
    return sparse.coo_array((shares[rows, columns][kept], places), shape=(1, len(is_mapped)))


def _window_around(numbers: np.ndarray, blocks: Lattice) -> Block:
    """Give the smallest window that holds these blocks, which are numbered row by row."""
    rows, columns = np.divmod(numbers, blocks.columns)
    top = int(rows.min())
    left = int(columns.min())
    is_part = np.zeros((rows.max() + 1 - top, columns.max() + 1 - left), bool)
    is_part[rows - top, columns - left] = True
    height, width = is_part.shape
    return Block(blocks, slice(top, top + height), slice(left, left + width), is_part)


def _by_block(
    weights: sparse.coo_array, cells: np.ndarray, numbers: np.ndarray, cell_count: int
) -> sparse.csr_array:
    """Turn weights of (a zone's `cells`, all blocks) into those of (its blocks' `numbers`, all cells)."""
    places = np.searchsorted(numbers, weights.col), cells[weights.row]
    return sparse.csr_array((weights.data, places), shape=(len(numbers), cell_count))
