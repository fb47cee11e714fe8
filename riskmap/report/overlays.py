"""Zones and hot spots on the maps. What shares a `key` with a row of a table lights up with that row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from riskmap.geo.placement import place_polygons
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.report.canvas import MAX_VERTICES, Canvas
from riskmap.report.ranking import RankedHotspot, RankedZone

MAX_NUMBERED_HOTSPOTS = 12
MAX_HOTSPOT_VERTICES_IN_ALL = 120_000
# A mark covers about this many drawing units.
MARK_WIDTH = 300
# A letter of a zone's name is about this many drawing units wide.
LETTER_WIDTH = 100
# In a label, a name is cut to this many characters.
LONGEST_NAME = 80


@dataclass(frozen=True)
class MapArea:
    """A zone or a hot spot as an SVG path, with what pointing at it says."""

    key: str
    label: str
    path: str


@dataclass(frozen=True)
class MapLabel:
    """A short text, such as a rank, beside a place on the canvas. It keeps its size when the map zooms."""

    key: str
    label: str
    text: str
    x: float
    y: float


def zone_areas(
    canvas: Canvas, zones: Polygons, rankings: Sequence[Sequence[RankedZone]]
) -> dict[str, MapArea]:
    """Return the zones that have a row at any threshold, by key."""
    ranked = list({zone.key: zone for ranking in rankings for zone in ranking}.values())
    shapes = place_polygons(zones.geometries[[zone.index for zone in ranked]], zones.crs, canvas.lattice)
    paths = canvas.areas(shapes, MAX_VERTICES // 2)
    return {
        zone.key: MapArea(zone.key, zone.name[:LONGEST_NAME], path)
        for zone, path in zip(ranked, paths, strict=True)
    }


def zone_names(canvas: Canvas, zones: Polygons, ranking: Sequence[RankedZone]) -> list[MapLabel]:
    """Return the names to write on these zones, but none that would cover a higher one or leave the map."""
    shapes = place_polygons(zones.geometries[[zone.index for zone in ranking]], zones.crs, canvas.lattice)
    names: list[MapLabel] = []
    taken: list[shapely.Polygon] = []
    for zone, (x, y) in zip(ranking, canvas.middles(shapes).tolist(), strict=True):
        text = zone.name[:LONGEST_NAME]
        half_width = LETTER_WIDTH * (len(text) + 1) / 2
        if not half_width <= x <= canvas.width - half_width:
            continue
        room = shapely.box(x - half_width, y - MARK_WIDTH / 2, x + half_width, y + MARK_WIDTH / 2)
        if not shapely.intersects(room, taken).any():
            names.append(MapLabel(zone.key, text, text, x, y))
            taken.append(room)
    return names


def hotspot_areas(canvas: Canvas, ranking: Sequence[RankedHotspot], threshold_count: int) -> list[MapArea]:
    """Return one threshold's hot spots. The more thresholds share the page, the less detail each gets."""
    shapes = shapely.transform(np.array([spot.shape for spot in ranking], object), canvas.lattice.in_cells)
    paths = canvas.areas(shapes, min(MAX_VERTICES, MAX_HOTSPOT_VERTICES_IN_ALL // threshold_count))
    return [MapArea(spot.key, spot.name, path) for spot, path in zip(ranking, paths, strict=True)]


def hotspot_marks(canvas: Canvas, ranking: Sequence[RankedHotspot]) -> list[MapLabel]:
    """Return the ranks of the largest hot spots, but none that would cover a higher one."""
    marks: list[MapLabel] = []
    for spot in ranking[:MAX_NUMBERED_HOTSPOTS]:
        ((x, y),) = canvas.place(np.array([spot.place]), canvas.lattice.crs).tolist()
        if all(max(abs(x - mark.x), abs(y - mark.y)) > MARK_WIDTH for mark in marks):
            marks.append(MapLabel(spot.key, spot.name, str(spot.rank), x, y))
    return marks
