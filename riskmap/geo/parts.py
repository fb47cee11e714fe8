"""Geometries of any kind, taken apart."""

import shapely

from riskmap.arrays import Integers
from riskmap.geo.placement import Shapes


def single_parts(shapes: Shapes) -> tuple[Shapes, Integers]:
    """The points, linestrings and polygons in the shapes, and the shape that each came from."""
    members, owners = shapely.get_parts(shapes, return_index=True)
    parts, within = shapely.get_parts(members, return_index=True)  # a collection may hold multi-parts
    kept = ~shapely.is_empty(parts)
    return parts[kept], owners[within][kept]


def points_and_lines(shapes: Shapes) -> tuple[Shapes, Integers]:
    """As `single_parts`, with the rings of each polygon in its place."""
    parts, owners = single_parts(shapes)
    is_area = shapely.get_dimensions(parts) == 2
    parts[is_area] = shapely.boundary(parts[is_area])
    parts, within = single_parts(parts)
    # GEOS cannot cut up a line that never leaves its start, which snapping and clipping leave behind.
    is_dot = (shapely.get_dimensions(parts) == 1) & (shapely.length(parts) == 0)
    parts[is_dot] = shapely.get_point(parts[is_dot], 0)
    return parts, owners[within]
