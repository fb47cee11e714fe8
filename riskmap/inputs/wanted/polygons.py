"""Masks and zones: valid polygons with names."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.columns import fold
from riskmap.formats.reading import read_records
from riskmap.formats.records import Records
from riskmap.formats.sources import PolygonSource, ZoneSource
from riskmap.geo.crs import Frame
from riskmap.inputs.locations import locate
from riskmap.inputs.plausibility import check_coordinates
from riskmap.messages import say


@dataclass(frozen=True)
class Polygons:
    """Valid, flat, non-empty shapely polygons and multipolygons, in the file's order and CRS."""

    geometries: NDArray[np.object_]
    names: tuple[str, ...]
    crs: CRS | None


def read_polygons(source: PolygonSource, data_crs: CRS | None) -> Polygons:
    """Return the polygons of a mask or of zones. Invalid ones are repaired, and other shapes left out.

    A file that has no CRS, and is given none, is taken to be in `data_crs`.
    """
    records = read_records(source)
    shapes = finite_shapes(records)
    broken = ~shapely.is_valid(shapes) & (shapely.get_dimensions(shapes) == 2)
    areas = np.array([_area_of(shape) for shape in shapes], dtype=object)
    empty = shapely.is_empty(areas)
    if empty.all():
        raise InputError(
            f"{records.file} holds no polygons. Check {source.path_setting} and {source.section}.layer; "
            "an outline drawn as a line must be converted to a polygon."
        )
    if broken.any():
        say(
            Code.REPAIRED_SHAPES,
            f"{records.file}, {records.name_rows(np.flatnonzero(broken))}: invalid polygons were repaired.",
        )
    if empty.any():
        say(
            Code.REPAIRED_SHAPES,
            f"{records.file}, {records.name_rows(np.flatnonzero(empty))}: left out for having no area.",
        )
    kept = np.flatnonzero(~empty)
    records = records.take(kept)
    areas = areas[kept]
    # Two corners of its bounding box stand for each polygon in the checks.
    corners = shapely.bounds(areas).reshape(-1, 2)
    located = locate(corners, records, source, Frame(data_crs, data_crs))
    check_coordinates(records, np.arange(len(areas)).repeat(2), corners, located.crs, source.section)
    return Polygons(areas, _names(records, source), located.crs)


def finite_shapes(records: Records) -> NDArray[np.object_]:
    """Return each row's geometry, or None where it has none. Refuse a vertex that is not finite."""
    shapes = np.full(len(records), None) if records.geometries is None else records.geometries
    vertices, owners = shapely.get_coordinates(shapes, return_index=True)
    damaged = owners[~np.isfinite(vertices).all(axis=1)]
    if len(damaged):
        raise InputError(
            f"{records.file}, {records.name_rows(damaged)}: a vertex has no finite coordinates, as after a "
            "failed reprojection. Export the file again."
        )
    return shapes


def _area_of(shape: shapely.Geometry | None) -> shapely.Geometry:
    """Return the valid area that a geometry encloses, which is empty for points and lines."""
    if shape is None or shapely.get_dimensions(shape) < 2:
        return shapely.Polygon()
    if isinstance(shape, shapely.GeometryCollection):
        return shapely.union_all([_area_of(part) for part in shape.geoms])
    if shape.is_valid:
        return shape
    # "structure" joins parts that overlap, where the default method would cut their overlap out.
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _names(records: Records, source: PolygonSource) -> tuple[str, ...]:
    """Return each polygon's name from the chosen field or one called "name", or else its number."""
    field = source.name if isinstance(source, ZoneSource) else None
    field = field or next((column for column in records.columns if fold(column) == "name"), None)
    cells = records.cells[records.index(field, "zones.name")] if field else [""] * len(records)
    return tuple(cell.strip() or str(line) for cell, line in zip(cells, records.lines, strict=True))
