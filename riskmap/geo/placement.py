"""Points and polygons from any CRS, placed on a lattice, also across the 180th meridian and at a pole."""

import math
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.geo.crs import WGS84, same_crs, transform
from riskmap.geo.globe import full_turn, has_true_meridians
from riskmap.geo.grid import Bounds, Lattice

Shapes = NDArray[Any]

# Edges are cut this short before they change CRS, where they then stray by less than a metre.
EDGE_DEGREES = 0.05
EDGE_METRES = 5000.0


def convert(points: Floats, source: CRS | None, target: CRS | None) -> Floats:
    """`transform`, but NaN marks a point without a place, and a longitude such as 190 stays 190."""
    converted = transform(points, source, target)
    converted = np.where(np.isfinite(converted), converted, np.nan)
    if source and target and has_true_meridians(source) and has_true_meridians(target):
        turn = full_turn(target)
        converted[:, 0] = _nearest_turn(converted[:, 0], points[:, 0] * turn / full_turn(source), turn)
    return converted


def _nearest_turn(longitudes: Floats, reference: Floats | float, turn: float) -> Floats:
    return longitudes + turn * np.round((reference - longitudes) / turn)


def place_points(points: Floats, crs: CRS | None, lattice: Lattice) -> Floats:
    """(n, 2) of column and row, counted in cells from the top left corner."""
    points = convert(points, crs, lattice.crs)
    if lattice.crs and lattice.crs.is_geographic:
        west, _, east, _ = lattice.bounds
        points[:, 0] = _nearest_turn(points[:, 0], (west + east) / 2, full_turn(lattice.crs))
    return lattice.in_cells(points)


def place_polygons(shapes: Shapes, crs: CRS | None, lattice: Lattice) -> Shapes:
    """A multipolygon for each shape, counted in cells. What lies far off the lattice may be cut away."""
    parts, owners = _polygon_parts(shapes)
    if crs and lattice.crs and (crs.is_geographic or not same_crs(crs, lattice.crs)):
        # The far side of the globe would fold over the map in many projections, so it goes first.
        parts, sources = _within(in_degrees(parts, crs), _footprint(lattice))
        parts, owners, crs = shapely.segmentize(parts, EDGE_DEGREES), owners[sources], WGS84
    if lattice.crs and lattice.crs.is_geographic and not has_true_meridians(lattice.crs):
        parts = shapely.transform(parts, lambda points: place_points(points, crs, lattice))
    else:
        parts = shapely.transform(parts, lambda points: lattice.in_cells(convert(points, crs, lattice.crs)))
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise InputError("The polygons reach beyond what the grid's CRS can show. Choose another grid.crs.")
    order = np.argsort(owners, kind="stable")
    placed = np.full(len(shapes), shapely.MultiPolygon())
    return shapely.multipolygons(parts[order], indices=owners[order], out=placed) if len(parts) else placed


def in_degrees(shapes: Shapes, crs: CRS) -> Shapes:
    """The shapes in WGS 84, with short edges and no jump at the 180th meridian."""
    if crs.is_geographic:
        shapes = shapely.segmentize(_unwrapped(shapes, full_turn(crs)), EDGE_DEGREES)
    else:
        shapes = shapely.segmentize(shapes, EDGE_METRES / crs.axis_info[0].unit_conversion_factor)

    def to_degrees(points: Floats) -> Floats:
        points = convert(points, crs, WGS84)
        if np.isnan(points).any():
            raise InputError(f"Some polygons lie outside {crs.name}, their stated CRS. Set their `crs`.")
        return points

    return _unwrapped(shapely.transform(shapes, to_degrees), 360.0)


def _polygon_parts(shapes: Shapes) -> tuple[Shapes, Integers]:
    """The single polygons in the shapes, and the shape that each came from."""
    members, owners = shapely.get_parts(shapes, return_index=True)
    parts, within = shapely.get_parts(members, return_index=True)
    kept = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    return parts[kept], owners[within][kept]


def _unwrapped(shapes: Shapes, turn: float) -> Shapes:
    west, _, east, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for index in np.flatnonzero(east - west > turn / 2):
        parts, _ = _polygon_parts(shapes[index : index + 1])
        shapes[index] = shapely.union_all([_unwrapped_polygon(part, turn) for part in parts])
    return shapes


def _unwrapped_polygon(polygon: shapely.Polygon, turn: float) -> shapely.Geometry:
    shell, *holes = (_inside_of_ring(ring, turn) for ring in shapely.get_rings(polygon))
    copies = [_shifted(hole, shift) for hole in holes for shift in (-turn, 0, turn)]
    return shell.difference(shapely.union_all(copies)) if holes else shell


def _inside_of_ring(ring: shapely.LinearRing, turn: float) -> shapely.Geometry:
    """Each edge goes the short way round, except one drawn from one side of the world map to the other."""
    x, y = shapely.get_coordinates(ring).T
    steps = np.diff(x)
    jumps = np.where(np.abs(steps) > turn / 2, np.round(steps / turn), 0)
    spans_world = np.isclose(np.abs(steps), turn, rtol=0, atol=1e-9)
    if spans_world.any() and shapely.is_simple(ring):
        jumps[:] = 0
    x = x - turn * np.r_[0, jumps.cumsum()]
    if jumps.sum():  # the ring goes round a pole
        pole = math.copysign(turn / 4, y.mean())
        x, y = np.r_[x, x[-1], x[0]], np.r_[y, pole, pole]
    return shapely.make_valid(shapely.Polygon(np.column_stack([x, y])), method="structure")


def _shifted(shapes: Any, shift: float) -> Any:
    return shapely.transform(shapes, lambda points: points + np.array([shift, 0]))


def _footprint(lattice: Lattice) -> Bounds:
    """A box in degrees that holds the lattice with room to spare. Its east side may pass 180."""
    assert lattice.crs is not None
    if has_true_meridians(lattice.crs):
        corners = convert(np.reshape(lattice.bounds, (2, 2)), lattice.crs, WGS84)
        return corners[0, 0] - 1, -90.0, corners[1, 0] + 1, 90.0
    to_degrees = Transformer.from_crs(lattice.crs, WGS84, always_xy=True)
    bounds = to_degrees.transform_bounds(*lattice.bounds, densify_pts=101)
    west, south, east, north = bounds if np.isfinite(bounds).all() else (-180, -90, 180, 90)
    east += 360 if east < west else 0
    west, east = (-180, 180) if east - west > 358 else (west - 1, east + 1)
    return west, max(south - 1, -90), east, min(north + 1, 90)


def _within(shapes: Shapes, bounds: Bounds) -> tuple[Shapes, Integers]:
    """The pieces inside a box in degrees, whichever turn they were drawn on, and their shapes' indices."""
    window = shapely.box(*bounds)
    pieces, sources = [], []
    for shift in (-360, 0, 360):
        near = np.flatnonzero(shapely.intersects(shapely.envelope(shapes), _shifted(window, -shift)))
        moved = _shifted(shapes[near], shift)
        cut = ~shapely.covers(window, shapely.envelope(moved))
        moved[cut] = shapely.intersection(shapely.make_valid(moved[cut]), window)
        parts, owners = _polygon_parts(moved)
        pieces.append(parts)
        sources.append(near[owners])
    return np.concatenate(pieces), np.concatenate(sources)
