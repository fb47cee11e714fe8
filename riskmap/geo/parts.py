"""Geometries of any kind, taken apart."""

from typing import Any

import shapely
from numpy.typing import NDArray

from riskmap.arrays import Integers

Shapes = NDArray[Any]
"""This is an array of shapely geometries."""


def single_parts(shapes: Shapes) -> tuple[Shapes, Integers]:
    """Return the points, linestrings and polygons in the shapes, and the index of each one's shape."""
    members, shape_of_member = shapely.get_parts(shapes, return_index=True)
    # The members of a collection may have several parts themselves.
    parts, member_of_part = shapely.get_parts(members, return_index=True)
    kept = ~shapely.is_empty(parts)
    return parts[kept], shape_of_member[member_of_part][kept]


def polygon_parts(shapes: Shapes) -> tuple[Shapes, Integers]:
    """Do as `single_parts`, but keep only the polygons."""
    parts, owners = single_parts(shapes)
    is_polygon = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
    return parts[is_polygon], owners[is_polygon]


def points_and_lines(shapes: Shapes) -> tuple[Shapes, Integers]:
    """Do as `single_parts`, but give the rings of each polygon in its place."""
    parts, shape_of_part = single_parts(shapes)
    is_area = shapely.get_dimensions(parts) == 2
    parts[is_area] = shapely.boundary(parts[is_area])
    pieces, part_of_piece = single_parts(parts)
    # GEOS cannot cut up a line that never leaves its start, which snapping and clipping leave behind.
    is_dot = (shapely.get_dimensions(pieces) == 1) & (shapely.length(pieces) == 0)
    pieces[is_dot] = shapely.get_point(pieces[is_dot], 0)
    return pieces, shape_of_part[part_of_piece]
