"""Lines from any CRS, placed on a lattice. What has no place there is left out."""

import numpy as np
import shapely
from pyproj import CRS

from riskmap.arrays import Floats
from riskmap.geo.crs import same_crs
from riskmap.geo.globe import full_turn
from riskmap.geo.grid import Lattice
from riskmap.geo.placement import EDGE_DEGREES, EDGE_METRES, Shapes, place_points

# An edge has leapt over a seam if its middle strays by this share of its length, and by this many cells more.
MAX_STRAY_SHARE = 0.25
MAX_STRAY_CELLS = 1e-3
# Lines are clipped this many cells outside the lattice, so that one along its border is kept.
CLIP_MARGIN = 0.01


def place_lines(lines: Shapes, crs: CRS | None, lattice: Lattice) -> Shapes:
    """Return the stretches of the linestrings that lie on the lattice, with coordinates counted in cells."""
    if crs and (crs.is_geographic or not same_crs(crs, lattice.crs)):
        lines = with_short_edges(lines, crs)
    points, line_of = shapely.get_coordinates(lines, return_index=True)
    cells = place_points(points, crs, lattice)
    # Edge i runs from vertex i to vertex i + 1, if both belong to one line.
    starts = cells[:-1]
    ends = cells[1:]
    is_edge = line_of[:-1] == line_of[1:]
    is_near = (np.maximum(starts, ends) >= 0) & (np.minimum(starts, ends) <= (lattice.columns, lattice.rows))
    near = np.flatnonzero(is_edge & is_near.all(axis=1))

    # An edge over the seam of a projection leaps across the map, and leaves its own middle behind.
    true_middles = place_points((points[near] + points[near + 1]) / 2, crs, lattice)
    stray = np.linalg.norm(true_middles - (starts[near] + ends[near]) / 2, axis=1)
    lengths = np.linalg.norm(ends[near] - starts[near], axis=1)
    edges = near[stray <= lengths * MAX_STRAY_SHARE + MAX_STRAY_CELLS]
    if not len(edges):
        return np.empty(0, object)

    vertices = np.union1d(edges, edges + 1)
    starts_stretch = ~np.isin(vertices - 1, edges)
    stretches = shapely.linestrings(cells[vertices], indices=np.cumsum(starts_stretch) - 1)
    clipped = shapely.clip_by_rect(
        stretches, -CLIP_MARGIN, -CLIP_MARGIN, lattice.columns + CLIP_MARGIN, lattice.rows + CLIP_MARGIN
    )
    inside = shapely.get_parts(clipped)
    return np.asarray(inside[~shapely.is_empty(inside)])


def with_short_edges(lines: Shapes, crs: CRS) -> Shapes:
    """Return the lines with edges short enough to change CRS. In degrees, each goes the short way round."""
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
