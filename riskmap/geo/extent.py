"""The box that a grid covers when none is given."""

import numpy as np
import shapely
from pyproj import CRS

from riskmap.arrays import Floats
from riskmap.errors import InputError
from riskmap.geo.crs import WGS84, same_crs
from riskmap.geo.globe import full_turn
from riskmap.geo.grid import Bounds
from riskmap.geo.placement import Shapes, convert, in_degrees

MARGIN = 0.05  # of the samples' extent, on each side


def around_samples(samples: Floats, crs: CRS | None) -> Bounds:
    west, south, east, north = _enclosing(samples, crs)
    width, height = east - west, north - south
    x_margin, y_margin = MARGIN * (width or height or 1), MARGIN * (height or width or 1)
    west, south, east, north = west - x_margin, south - y_margin, east + x_margin, north + y_margin
    if crs is None or not crs.is_geographic:
        return west, south, east, north
    turn = full_turn(crs)
    pole = turn / 4
    # Samples on all sides of a pole have it between them.
    if width > turn / 2 and south > pole / 2:
        return -turn / 2, south, turn / 2, pole
    if width > turn / 2 and north < -pole / 2:
        return -turn / 2, -pole, turn / 2, north
    if east - west >= turn:
        west, east = -turn / 2, turn / 2
    return west, max(south, -pole), east, min(north, pole)


def over_polygons(shapes: Shapes, shapes_crs: CRS | None, samples: Floats, crs: CRS | None) -> Bounds:
    """In `crs`, with longitudes on the same turn as those of the samples."""
    if shapes_crs and crs and (crs.is_geographic or not same_crs(shapes_crs, crs)):
        shapes, shapes_crs = in_degrees(shapes, shapes_crs), WGS84
    vertices = convert(shapely.get_coordinates(shapes), shapes_crs, crs)
    if np.isnan(vertices).any():
        raise InputError(
            "The mask reaches beyond what the grid's CRS can show. Set grid.bounds, or another grid.crs."
        )
    west, south, east, north = _enclosing(vertices, crs)
    if crs and crs.is_geographic:
        turn = full_turn(crs)
        if east - west > 0.99 * turn:
            return -turn / 2, south, turn / 2, north
        first, _, last, _ = _enclosing(samples, crs)
        shift = turn * round((first + last - west - east) / 2 / turn)
        west, east = west + shift, east + shift
    return west, south, east, north


def _enclosing(points: Floats, crs: CRS | None) -> Bounds:
    """Longitudes get the shortest arc that holds them: 170 to 190 rather than -180 to 180."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    if crs and crs.is_geographic and east - west > (turn := full_turn(crs)) / 2:
        longitudes = np.sort((points[:, 0] + turn / 2) % turn - turn / 2)
        gaps = np.diff(longitudes, prepend=longitudes[-1] - turn)
        west = longitudes[gaps.argmax()]
        east = west + turn - gaps.max()
    return float(west), float(south), float(east), float(north)
