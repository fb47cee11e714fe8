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

LONGER_SIDE = 10_000  # drawing units, fine enough for whole numbers when zoomed in
MAX_VERTICES = 40_000  # of one kind of line
TOLERANCES = (1, 4, 12)  # in drawing units


@dataclass(frozen=True)
class ScaleBar:
    share_of_width: float
    label: str
    ground_width: float | None
    """Of the map, in km or local units, if one scale holds all over it."""


class Canvas:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        # Ground distances across a cell at the top, centre and bottom of the map, and down one at its centre.
        across, down = cell_sides(
            lattice, np.full(3, lattice.columns / 2), np.array([0.1, 0.5, 0.9]) * lattice.rows
        )
        self._cell_widths = np.linalg.norm(across, axis=1)
        cell = np.array([lattice.cell_width, lattice.cell_height])
        if lattice.crs and lattice.crs.is_geographic:
            cell = np.array([self._cell_widths[1], np.linalg.norm(down[1])])
        size = cell * (lattice.columns, lattice.rows)
        self._units_per_cell = cell * LONGER_SIDE / size.max()
        self.width, self.height = (size * LONGER_SIDE / size.max()).tolist()

    def place(self, points: Floats, crs: CRS | None) -> Floats:
        return place_points(points, crs, self.lattice) * self._units_per_cell

    def holds(self, places: Floats) -> Flags:
        x, y = places.T
        return (x >= 0) & (x <= self.width) & (y >= 0) & (y <= self.height)

    def outline(self, polygons: Polygons) -> str:
        """Empty if there are so many lines that they would hide the map."""
        shapes = place_polygons(polygons.geometries, polygons.crs, self.lattice)
        rings = self._scaled(shapely.get_rings(shapely.get_parts(shapes)))
        lines = shapely.get_parts(shapely.clip_by_rect(rings, -9, -9, self.width + 9, self.height + 9))
        lines, kept = _simplified(lines, MAX_VERTICES)
        return _path(lines) if kept.all() else ""

    def lines(self, lines: Shapes) -> tuple[str, bool]:
        """A path of linestrings counted in cells, and whether it had room for all that can be seen."""
        merged = shapely.line_merge(shapely.multilinestrings(self._scaled(lines)))
        lines, kept = _simplified(shapely.get_parts(merged), MAX_VERTICES)
        return _path(lines[kept]), bool(kept.all())

    def areas(self, shapes: Shapes, max_vertices: int = MAX_VERTICES) -> list[str]:
        """A path that can be filled for each of the shapes, which are counted in cells."""
        parts, owners = shapely.get_parts(self._scaled(shapes), return_index=True)
        rings, within = shapely.get_rings(parts, return_index=True)
        lines, kept = _simplified(rings, max_vertices)
        return [_path(lines[kept & (owners[within] == index)]) for index in range(len(shapes))]

    def scale_bar(self) -> ScaleBar | None:
        """None where no one scale holds, as for degrees near a pole."""
        variation = self._cell_widths.max() / self._cell_widths.min()
        if math.isnan(variation) or variation > 2:
            return None
        ground_width = float(self._cell_widths[1] * self.lattice.columns)
        length = round_step(ground_width / 4)
        if self.lattice.crs is None:
            label = f"{number(length)} units"
        else:
            label = f"{number(length)} km" if length >= 1 else f"{number(length * 1000)} m"
        if variation > 1.05:
            return ScaleBar(length / ground_width, f"{label} at the map's centre", None)
        return ScaleBar(length / ground_width, label, ground_width)

    def _scaled(self, shapes: Shapes) -> Shapes:
        return shapely.transform(shapes, lambda cells: cells * self._units_per_cell)


def lattice_around(points: Floats, crs: CRS | None) -> Lattice:
    """For a page without a grid."""
    west, south, east, north = around_samples(points[np.isfinite(points).all(axis=1)], crs)
    return Lattice(crs, west, north, (east - west) / 100, (north - south) / 100, 100, 100)


def dots(places: Floats) -> str:
    """A path of strokes without length, which round caps turn into dots."""
    return "".join(f"M{x:.0f} {y:.0f}h0" for x, y in places.tolist())


def _simplified(lines: Shapes, max_vertices: int) -> tuple[Shapes, Flags]:
    """The lines in as much detail as there is room for, and which of them fit. The longest go first."""
    lengths = shapely.length(lines)
    points, owners = shapely.get_coordinates(lines, return_index=True)
    lines = shapely.linestrings(points, indices=owners) if len(points) else lines  # a ring would not shrink
    for tolerance in TOLERANCES:
        lines = shapely.simplify(lines, tolerance, preserve_topology=False)
        lines[lengths < 4 * tolerance] = None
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
