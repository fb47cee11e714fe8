"""The drawing area that a page's maps share, and what is drawn on it as SVG paths."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from riskmap.arrays import Flags, Floats
from riskmap.geo.areas import cell_sides
from riskmap.geo.extent import around_samples
from riskmap.geo.grid import Lattice
from riskmap.geo.placement import Shapes, place_points, place_polygons
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.report.wording import number, round_step

# The canvas is this many drawing units long, which is fine enough for whole numbers when zoomed in.
LONGER_SIDE = 10_000
# One kind of line has at most this many vertices.
MAX_VERTICES = 40_000
# Lines are simplified by these tolerances in turn, in drawing units, until they fit.
TOLERANCES = (1, 4, 12)
# A line that is shorter than so many tolerances is left out.
SHORTEST_LINE = 4
# Outlines are cut this many drawing units outside the canvas, where their ends cannot be seen.
BLEED = 9
# A cell's width on the ground is measured at these shares of the way down the map.
TOP_CENTRE_BOTTOM = np.array([0.1, 0.5, 0.9])
# Up to the first ratio of those widths, one scale holds everywhere. Beyond the second, there is no bar.
EVEN_SCALE = 1.05
USELESS_SCALE = 2
LONGEST_BAR = 0.25
# A page without a grid is laid out on so many cells each way.
STAND_IN_CELLS = 100


@dataclass(frozen=True)
class ScaleBar:
    """A bar of a round length, to go under a map."""

    share_of_width: float
    label: str
    ground_width: float | None
    """The width of the map, in km or local units, if one scale holds all over it."""


class Canvas:
    """A lattice's extent in drawing units, with x from the left and y from the top."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        centre_columns = np.full(len(TOP_CENTRE_BOTTOM), lattice.columns / 2)
        across, down = cell_sides(lattice, centre_columns, TOP_CENTRE_BOTTOM * lattice.rows)
        self._cell_widths = np.linalg.norm(across, axis=1)
        cell = np.array([lattice.cell_width, lattice.cell_height])
        if lattice.crs and lattice.crs.is_geographic:
            # Degrees are drawn in the proportions that they have on the ground at the map's centre.
            cell = np.array([self._cell_widths[1], np.linalg.norm(down[1])])
        size = cell * (lattice.columns, lattice.rows)
        self._units_per_cell = cell * LONGER_SIDE / size.max()
        self.width, self.height = (size * LONGER_SIDE / size.max()).tolist()

    def place(self, points: Floats, crs: CRS | None) -> Floats:
        """Return where (n, 2) points in this CRS lie on the canvas."""
        return place_points(points, crs, self.lattice) * self._units_per_cell

    def holds(self, places: Floats) -> Flags:
        """Tell which of these (n, 2) places on the canvas lie within its edges."""
        x, y = places.T
        return (x >= 0) & (x <= self.width) & (y >= 0) & (y <= self.height)

    def outline(self, polygons: Polygons) -> str:
        """Return the path of the polygons' borders, or nothing if so many lines would hide the map."""
        shapes = place_polygons(polygons.geometries, polygons.crs, self.lattice)
        rings = self._scaled(shapely.get_rings(shapely.get_parts(shapes)))
        clipped = shapely.clip_by_rect(rings, -BLEED, -BLEED, self.width + BLEED, self.height + BLEED)
        lines, kept = _simplified(shapely.get_parts(clipped), MAX_VERTICES)
        return _path(lines) if kept.all() else ""

    def lines(self, lines: Shapes) -> tuple[str, bool]:
        """Return the path of lines that are counted in cells, and whether it had room for them all."""
        merged = shapely.line_merge(shapely.multilinestrings(self._scaled(lines)))
        simple, kept = _simplified(shapely.get_parts(merged), MAX_VERTICES)
        return _path(simple[kept]), bool(kept.all())

    def areas(self, shapes: Shapes, max_vertices: int = MAX_VERTICES) -> list[str]:
        """Return a path that can be filled for each of the shapes, which are counted in cells."""
        parts, shape_of_part = shapely.get_parts(self._scaled(shapes), return_index=True)
        rings, part_of_ring = shapely.get_rings(parts, return_index=True)
        lines, kept = _simplified(rings, max_vertices)
        shape_of_ring = shape_of_part[part_of_ring]
        return [_path(lines[kept & (shape_of_ring == index)]) for index in range(len(shapes))]

    def middles(self, shapes: Shapes) -> Floats:
        """Return a place inside the visible part of each of the shapes, which are counted in cells.

        It is NaN for a shape that does not show.
        """
        visible = shapely.clip_by_rect(self._scaled(shapes), 0, 0, self.width, self.height)
        return np.asarray(shapely.bounds(shapely.point_on_surface(visible))[:, :2])

    def scale_bar(self) -> ScaleBar | None:
        """Return the map's scale bar, or None where no one scale holds, as for degrees near a pole."""
        variation = self._cell_widths.max() / self._cell_widths.min()
        if math.isnan(variation) or variation > USELESS_SCALE:
            return None
        ground_width = float(self._cell_widths[1] * self.lattice.columns)
        length = round_step(LONGEST_BAR * ground_width)
        if self.lattice.crs is None:
            label = f"{number(length)} units"
        else:
            label = f"{number(length)} km" if length >= 1 else f"{number(length * 1000)} m"
        if variation > EVEN_SCALE:
            return ScaleBar(length / ground_width, f"{label} at the map's centre", None)
        return ScaleBar(length / ground_width, label, ground_width)

    def _scaled(self, shapes: Shapes) -> Shapes:
        return shapely.transform(shapes, lambda cells: cells * self._units_per_cell)


def lattice_around(points: Floats, crs: CRS | None) -> Lattice:
    """Return a lattice around the (n, 2) points, for a page without a grid."""
    west, south, east, north = around_samples(points[np.isfinite(points).all(axis=1)], crs)
    cell_width = (east - west) / STAND_IN_CELLS
    cell_height = (north - south) / STAND_IN_CELLS
    return Lattice(crs, west, north, cell_width, cell_height, STAND_IN_CELLS, STAND_IN_CELLS)


def dots(places: Floats) -> str:
    """Return a path of strokes without length at these places, which round caps turn into dots."""
    return "".join(f"M{x:.0f} {y:.0f}h0" for x, y in places.tolist())


def _simplified(lines: Shapes, max_vertices: int) -> tuple[Shapes, Flags]:
    """Return the lines in as much detail as there is room for, and which fit. The longest go first."""
    lengths = shapely.length(lines)
    points, owners = shapely.get_coordinates(lines, return_index=True)
    # A ring would not shrink below a triangle, so all become plain lines.
    lines = shapely.linestrings(points, indices=owners) if len(points) else lines
    for tolerance in TOLERANCES:
        lines = shapely.simplify(lines, tolerance, preserve_topology=False)
        lines[lengths < SHORTEST_LINE * tolerance] = None
        sizes = shapely.get_num_coordinates(lines)
        if sizes.sum() <= max_vertices:
            break
    order = np.argsort(-lengths, kind="stable")
    kept = np.empty(len(lines), bool)
    kept[order] = sizes[order].cumsum() <= max(max_vertices, sizes.max(initial=0))
    return lines, kept


def _path(lines: Shapes) -> str:
    vertices, line = shapely.get_coordinates(lines, return_index=True)
    commands = np.where(np.diff(line, prepend=-1), "M", " ").tolist()
    return "".join(f"{c}{x:.0f} {y:.0f}" for c, (x, y) in zip(commands, vertices.tolist(), strict=True))
