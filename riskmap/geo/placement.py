"""Points and polygons from any CRS, placed on a lattice, also across the 180th meridian and at a pole."""

import math
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.geo.crs import WGS84, same_crs, transform
from riskmap.geo.globe import full_turn, has_true_meridians
from riskmap.geo.grid import Bounds, Lattice
from riskmap.geo.parts import Shapes, polygon_parts

# Edges are cut this short before they change CRS, where they then stray by less than a metre.
EDGE_DEGREES = 0.05
EDGE_METRES = 5000.0
# A lattice's footprint is traced with this many points on each side, and widened by this many degrees.
FOOTPRINT_POINTS = 101
FOOTPRINT_MARGIN = 1


def convert(points: Floats, source: CRS | None, target: CRS | None) -> Floats:
    """Move (n, 2) points from one CRS to another.

    Unlike with `transform`, a point that has no place gets NaN, and a longitude such as 190 stays 190.
    """
    converted = transform(points, source, target)
    converted = np.where(np.isfinite(converted), converted, np.nan)
    if source and target and has_true_meridians(source) and has_true_meridians(target):
        turn = full_turn(target)
        given_longitudes = points[:, 0] * turn / full_turn(source)
        converted[:, 0] = _nearest_turn(converted[:, 0], given_longitudes, turn)
    return converted


def _nearest_turn(longitudes: Floats, reference: Floats | float, turn: float) -> Floats:
    """Add whole turns to the longitudes, so that they lie as near to the reference as they can."""
    return longitudes + turn * np.round((reference - longitudes) / turn)


def place_points(points: Floats, crs: CRS | None, lattice: Lattice) -> Floats:
    """Return the (n, 2) column and row of points in `crs`, counted in cells from the top left corner."""
    converted = convert(points, crs, lattice.crs)
    if lattice.crs and lattice.crs.is_geographic:
        west, _, east, _ = lattice.bounds
        converted[:, 0] = _nearest_turn(converted[:, 0], (west + east) / 2, full_turn(lattice.crs))
    return lattice.in_cells(converted)


def place_polygons(shapes: Shapes, crs: CRS | None, lattice: Lattice) -> Shapes:
    """Return a multipolygon for each shape, with coordinates counted in the lattice's cells.

    What lies far off the lattice may be cut away.
    """
    parts, owners = polygon_parts(shapes)
    parts_crs = crs
    if crs and lattice.crs and (crs.is_geographic or not same_crs(crs, lattice.crs)):
        # The far side of the globe would fold over the map in many projections, so it goes first.
        pieces, part_of_piece = _within(in_degrees(parts, crs), _footprint(lattice))
        parts = shapely.segmentize(pieces, EDGE_DEGREES)
        owners = owners[part_of_piece]
        parts_crs = WGS84
    has_rotated_pole = lattice.crs and lattice.crs.is_geographic and not has_true_meridians(lattice.crs)

    def to_cells(points: Floats) -> Floats:
        if has_rotated_pole:
            return place_points(points, parts_crs, lattice)
        # True longitudes are already on the lattice's turn, and moving single vertices would tear a polygon.
        return lattice.in_cells(convert(points, parts_crs, lattice.crs))

    placed_parts = shapely.transform(parts, to_cells)
    if not np.isfinite(shapely.get_coordinates(placed_parts)).all():
        raise InputError("The polygons reach beyond what the grid's CRS can show. Choose another grid.crs.")
    placed = np.full(len(shapes), shapely.MultiPolygon())
    if not len(placed_parts):
        return placed
    order = np.argsort(owners, kind="stable")
    return shapely.multipolygons(placed_parts[order], indices=owners[order], out=placed)


def in_degrees(shapes: Shapes, crs: CRS) -> Shapes:
    """Return the polygons in WGS 84, with short edges and no jump at the 180th meridian."""
    if crs.is_geographic:
        shapes = shapely.segmentize(_unwrapped(shapes, full_turn(crs)), EDGE_DEGREES)
    else:
        shapes = shapely.segmentize(shapes, EDGE_METRES / crs.axis_info[0].unit_conversion_factor)

    def to_degrees(points: Floats) -> Floats:
        degrees = convert(points, crs, WGS84)
        if np.isnan(degrees).any():
            raise InputError(f"Some polygons lie outside {crs.name}, their stated CRS. Set their `crs`.")
        return degrees

    return _unwrapped(shapely.transform(shapes, to_degrees), turn=360.0)


def _unwrapped(shapes: Shapes, turn: float) -> Shapes:
    """Redraw the shapes that may cross the 180th meridian, so that their longitudes run on across it."""
    west, _, east, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for index in np.flatnonzero(east - west > turn / 2):
        parts, _ = polygon_parts(shapes[index : index + 1])
        shapes[index] = shapely.union_all([_unwrapped_polygon(part, turn) for part in parts])
    return shapes


def _unwrapped_polygon(polygon: shapely.Polygon, turn: float) -> shapely.Geometry:
    shell, *holes = (_inside_of_ring(ring, turn) for ring in shapely.get_rings(polygon))
    # A hole may have come to lie a whole turn from its shell.
    copies = [_shifted(hole, shift) for hole in holes for shift in (-turn, 0, turn)]
    return shell.difference(shapely.union_all(copies)) if holes else shell


def _inside_of_ring(ring: shapely.LinearRing, turn: float) -> shapely.Geometry:
    """Return the area that a ring of longitudes and latitudes encloses.

    Each edge goes the short way round, except one that is drawn from one side of the world map to the other.
    """
    x, y = shapely.get_coordinates(ring).T
    steps = np.diff(x)
    turns_jumped = np.where(np.abs(steps) > turn / 2, np.round(steps / turn), 0)
    spans_world = np.isclose(np.abs(steps), turn, rtol=0, atol=1e-9)
    if spans_world.any() and shapely.is_simple(ring):
        turns_jumped[:] = 0
    x = x - turn * np.r_[0, turns_jumped.cumsum()]
    if turns_jumped.sum():
        # The ring goes round a pole, so it is closed by way of that pole.
        pole = math.copysign(turn / 4, y.mean())
        x = np.r_[x, x[-1], x[0]]
        y = np.r_[y, pole, pole]
    return shapely.make_valid(shapely.Polygon(np.column_stack([x, y])), method="structure")


def _shifted(shapes: Any, shift: float) -> Any:
    return shapely.transform(shapes, lambda points: points + np.array([shift, 0]))


def _footprint(lattice: Lattice) -> Bounds:
    """Return a box in degrees that holds the lattice with room to spare. Its east side may pass 180."""
    assert lattice.crs is not None
    if has_true_meridians(lattice.crs):
        corners = convert(np.reshape(lattice.bounds, (2, 2)), lattice.crs, WGS84)
        west, east = corners[:, 0]
        return west - FOOTPRINT_MARGIN, -90.0, east + FOOTPRINT_MARGIN, 90.0
    to_degrees = Transformer.from_crs(lattice.crs, WGS84, always_xy=True)
    bounds = to_degrees.transform_bounds(*lattice.bounds, densify_pts=FOOTPRINT_POINTS)
    west, south, east, north = bounds if np.isfinite(bounds).all() else (-180, -90, 180, 90)
    if east < west:
        east += 360
    south = max(south - FOOTPRINT_MARGIN, -90)
    north = min(north + FOOTPRINT_MARGIN, 90)
    if east - west > 360 - 2 * FOOTPRINT_MARGIN:
        return -180, south, 180, north
    return west - FOOTPRINT_MARGIN, south, east + FOOTPRINT_MARGIN, north


def _within(shapes: Shapes, bounds: Bounds) -> tuple[Shapes, Integers]:
    """Return the polygons' pieces inside a box in degrees, and the index of each piece's shape.

    A shape counts also if it is drawn a whole turn east or west of the box.
    """
    window = shapely.box(*bounds)
    pieces = []
    sources = []
    for shift in (-360, 0, 360):
        near = np.flatnonzero(shapely.intersects(shapely.envelope(shapes), _shifted(window, -shift)))
        moved = _shifted(shapes[near], shift)
        sticks_out = ~shapely.covers(window, shapely.envelope(moved))
        moved[sticks_out] = shapely.intersection(shapely.make_valid(moved[sticks_out]), window)
        parts, owners = polygon_parts(moved)
        pieces.append(parts)
        sources.append(near[owners])
    return np.concatenate(pieces), np.concatenate(sources)
