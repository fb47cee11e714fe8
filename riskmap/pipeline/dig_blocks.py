"""The blocks of a clean-up on the ground: their size, their part in each zone, and the outlines of pits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import shapely
from scipy import sparse

from riskmap.arrays import Flags, Floats
from riskmap.decisions.cleanup import Ground
from riskmap.decisions.dig_order import ZoneBlocks
from riskmap.errors import InputError
from riskmap.geo.areas import CellAreas, cell_sides, polygon_areas
from riskmap.geo.grid import Block, Grid, Lattice
from riskmap.geo.overlay import Overlay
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
# Less than this share of a block is only rounding.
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

    def total_area(self, dug: Sequence[Flags]) -> float:
        """Return the m² of these blocks of each zone. Ground that two zones dig counts once."""
        apart = sorted(set(range(len(dug))) - set(self._overlapping))
        area = sum(float(self.ground.zones[zone].areas @ dug[zone]) for zone in apart)
        outlines = [self.outline(zone, dug[zone]) for zone in self._overlapping]
        pits = shapely.get_parts(shapely.union_all(outlines))
        if not shapely.area(pits).any():
            return area
        lattice = self.windows[0].lattice
        return area + float(square_metres(polygon_areas(pits, lattice.crs), lattice).sum())

    @cached_property
    def _overlapping(self) -> list[int]:
        """These zones share some ground with another, and not just a border."""
        pairs = shapely.STRtree(self.shapes).query(self.shapes, "intersects")
        first, second = pairs[:, pairs[0] != pairs[1]]
        in_both = shapely.area(shapely.intersection(self.shapes[first], self.shapes[second]))
        overlap = in_both > ROUNDING * shapely.area(self.shapes[first])
        return np.unique(first[overlap]).tolist()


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
    overlay = Overlay(grid, lattice)
    whole_shapes, shapes_on_the_map = _shapes_in_cells(grid, mask, zones)
    mapped_zones = np.flatnonzero(weights.area[: len(names)] > 0)
    parts = [
        _cut_into_blocks(overlay, whole_shapes[zone], shapes_on_the_map[zone], weights.matrix[[zone]])
        for zone in mapped_zones
    ]
    true_areas = CellAreas(lattice)
    ground = Ground(
        zones=[
            ZoneBlocks(part.window.mapped, part.shares * square_metres(true_areas.of(part.window), lattice))
            for part in parts
        ],
        weights=sparse.vstack([part.weights for part in parts], "csr"),
        averages=sparse.vstack([part.averages for part in parts], "csr"),
    )
    shapes = shapely.transform(
        shapes_on_the_map[mapped_zones], lambda cells: grid.lattice.coordinates(*cells.T)
    )
    return DigSite(
        ground, side, [names[zone] for zone in mapped_zones], [part.window for part in parts], shapes
    )


class _ZoneInBlocks(NamedTuple):
    """Each array has a row for every block that holds a mapped part of the zone."""

    window: Block
    shares: Floats
    """The share of each block that can be dug for this zone."""
    weights: sparse.csr_array
    averages: sparse.csr_array
    """Both are as in `Ground`."""


def _cut_into_blocks(
    overlay: Overlay,
    whole: shapely.MultiPolygon,
    on_the_map: shapely.MultiPolygon,
    cell_weights: sparse.csr_array,
) -> _ZoneInBlocks:
    """Share each cell's weight in a zone out among the blocks, by the zone's area in both."""
    pieces = overlay.pieces_of(whole)
    is_mapped = pieces.cells >= 0
    numbers, block_of_piece = np.unique(pieces.blocks[is_mapped], return_inverse=True)
    shape = len(numbers), cell_weights.shape[1]
    areas = sparse.csr_array((pieces.areas[is_mapped], (block_of_piece, pieces.cells[is_mapped])), shape)
    in_each_cell = areas.sum(axis=0)[areas.indices]
    of_each_cell = cell_weights.toarray()[0, areas.indices] / (cell_weights.sum() or 1)
    weights = sparse.csr_array((areas.data / in_each_cell * of_each_cell, areas.indices, areas.indptr), shape)
    averages = sparse.csr_array(areas / areas.sum(axis=1)[:, None])

    diggable = pieces if on_the_map is whole else overlay.pieces_of(on_the_map)
    is_listed = np.isin(diggable.blocks, numbers)
    rows = np.searchsorted(numbers, diggable.blocks[is_listed])
    shares = np.bincount(rows, diggable.areas[is_listed], len(numbers)) / overlay.cells_in_a_block
    return _ZoneInBlocks(_window_around(numbers, overlay.blocks), shares, weights, averages)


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


def _shapes_in_cells(grid: Grid, mask: Polygons | None, zones: Polygons | None) -> tuple[Shapes, Shapes]:
    """Give the part of each zone, or of the whole map, that is on the grid, and that within the mask too."""

    def placed(polygons: Polygons) -> Shapes:
        shapes = place_polygons(polygons.geometries, polygons.crs, grid.lattice)
        return shapely.make_valid(shapes, method="structure", keep_collapsed=False)

    def within(shapes: Shapes, border: shapely.Geometry) -> Shapes:
        # Where two borders touch, an intersection holds lines and points too.
        all_parts = map(shapely.get_parts, shapely.intersection(shapes, border))
        return np.array(
            [shapely.MultiPolygon(list(parts[shapely.area(parts) > 0])) for parts in all_parts], object
        )

    frame = shapely.box(0, 0, grid.lattice.columns, grid.lattice.rows)
    on_the_grid = within(placed(zones) if zones else np.array([frame]), frame)
    return on_the_grid, within(on_the_grid, shapely.union_all(placed(mask))) if mask else on_the_grid


def _window_around(numbers: np.ndarray, blocks: Lattice) -> Block:
    """Give the smallest window that holds these blocks, which are numbered row by row."""
    rows, columns = np.divmod(numbers, blocks.columns)
    top = int(rows.min())
    left = int(columns.min())
    is_part = np.zeros((rows.max() + 1 - top, columns.max() + 1 - left), bool)
    is_part[rows - top, columns - left] = True
    height, width = is_part.shape
    return Block(blocks, slice(top, top + height), slice(left, left + width), is_part)
