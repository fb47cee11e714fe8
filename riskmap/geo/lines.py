"""Lines from any CRS, placed on a lattice. What has no place there is left out."""

import numpy as np
import shapely
from pyproj import CRS

from riskmap.arrays import Floats
from riskmap.geo.crs import same_crs
from riskmap.geo.globe import full_turn
from riskmap.geo.grid import Lattice
from riskmap.geo.placement import EDGE_DEGREES, EDGE_METRES, Shapes, place_points


def place_lines(lines: Shapes, crs: CRS | None, lattice: Lattice) -> Shapes:
    """The stretches of the linestrings that lie on the lattice, counted in cells."""
    if crs and (crs.is_geographic or not same_crs(crs, lattice.crs)):
        lines = with_short_edges(lines, crs)
    points, owners = shapely.get_coordinates(lines, return_index=True)
    cells = place_points(points, crs, lattice)
    starts, ends = cells[:-1], cells[1:]
    is_near = (np.maximum(starts, ends) >= 0) & (np.minimum(starts, ends) <= lattice.shape[::-1])
    edges = np.flatnonzero(is_near.all(axis=1) & (owners[:-1] == owners[1:]))
    # An edge over the seam of a projection leaps across the map, and leaves its own middle behind.
    middles = place_points((points[edges] + points[edges + 1]) / 2, crs, lattice)
    astray = np.linalg.norm(middles - (starts[edges] + ends[edges]) / 2, axis=1)
    edges = edges[astray <= np.linalg.norm(ends[edges] - starts[edges], axis=1) / 4 + 1e-3]
    if not len(edges):
        return np.empty(0, object)
    vertices = np.union1d(edges, edges + 1)
    stretches = np.cumsum(~np.isin(vertices - 1, edges)) - 1
    joined = shapely.linestrings(cells[vertices], indices=stretches)
    inside = shapely.get_parts(
        shapely.clip_by_rect(joined, -0.01, -0.01, lattice.columns + 0.01, lattice.rows + 0.01)
    )
    return np.asarray(inside[~shapely.is_empty(inside)])


def with_short_edges(lines: Shapes, crs: CRS) -> Shapes:
    if not crs.is_geographic:
        return shapely.segmentize(lines, EDGE_METRES / crs.axis_info[0].unit_conversion_factor)
    turn = full_turn(crs)

    def the_short_way(points: Floats) -> Floats:
        return np.column_stack([np.unwrap(points[:, 0], period=turn), points[:, 1]])

    west, _, east, _ = shapely.bounds(lines).T
    lines = lines.copy()
    for index in np.flatnonzero(east - west > turn / 2):
        # A parallel drawn as one edge round the world would shrink to a point.
        if (short := shapely.transform(lines[index], the_short_way)).length:
            lines[index] = short
    return shapely.segmentize(lines, EDGE_DEGREES)
