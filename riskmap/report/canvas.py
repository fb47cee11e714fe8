"""The drawing area that a report's maps share, and what is drawn on it as SVG paths."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from riskmap.arrays import Flags, Floats
from riskmap.geo.areas import cell_sides
from riskmap.geo.extent import around_samples
from riskmap.geo.grid import Lattice
from riskmap.geo.placement import place_points, place_polygons
from riskmap.inputs.polygons import Polygons
from riskmap.report.wording import number, round_step

LONGER_SIDE = 2000  # drawing units, fine enough for whole numbers
MAX_OUTLINE_VERTICES = 40_000


@dataclass(frozen=True)
class ScaleBar:
    share_of_width: float
    label: str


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

    @classmethod
    def around(cls, points: Floats, crs: CRS | None) -> "Canvas":
        west, south, east, north = around_samples(points[~np.isnan(points).any(axis=1)], crs)
        return cls(Lattice(crs, west, north, (east - west) / 100, (north - south) / 100, 100, 100))

    def place(self, points: Floats, crs: CRS | None) -> Floats:
        return place_points(points, crs, self.lattice) * self._units_per_cell

    def holds(self, places: Floats) -> Flags:
        x, y = places.T
        return (x >= 0) & (x <= self.width) & (y >= 0) & (y <= self.height)

    def outline(self, polygons: Polygons) -> str:
        """Simplified to what can be seen. Empty if there are so many lines that they would hide the map."""
        shapes = place_polygons(polygons.geometries, polygons.crs, self.lattice)
        rings = shapely.get_rings(shapely.get_parts(shapes))
        lines = shapely.transform(rings, lambda cells: cells * self._units_per_cell)
        lines = shapely.get_parts(shapely.clip_by_rect(lines, -9, -9, self.width + 9, self.height + 9))
        for tolerance in (0.8, 2.5):
            lines = shapely.simplify(
                lines[shapely.length(lines) > 8 * tolerance], tolerance, preserve_topology=False
            )
            if shapely.get_num_coordinates(lines).sum() <= MAX_OUTLINE_VERTICES:
                vertices, line = shapely.get_coordinates(lines, return_index=True)
                commands = np.where(np.diff(line, prepend=-1), "M", " ")
                return "".join(
                    f"{c}{x:.0f} {y:.0f}" for c, (x, y) in zip(commands, vertices.tolist(), strict=True)
                )
        return ""

    def scale_bar(self) -> ScaleBar | None:
        """None where no one scale holds, as for degrees near a pole."""
        variation = self._cell_widths.max() / self._cell_widths.min()
        if math.isnan(variation) or variation > 2:
            return None
        ground_width = self._cell_widths[1] * self.lattice.columns
        length = round_step(ground_width / 4)
        if self.lattice.crs is None:
            label = f"{number(length)} units"
        else:
            label = f"{number(length)} km" if length >= 1 else f"{number(length * 1000)} m"
        return ScaleBar(length / ground_width, label + (" at the map's centre" if variation > 1.05 else ""))


def dots(places: Floats) -> str:
    """A path of strokes without length, which round caps turn into dots."""
    return "".join(f"M{x:.0f} {y:.0f}h0" for x, y in places.tolist())
