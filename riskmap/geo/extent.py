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

# This share of the samples' extent is added on each side.
MARGIN = 0.05
# A mask that spans more than this share of all longitudes gets them all.
NEARLY_ALL_ROUND = 0.99


def around_samples(samples: Floats, crs: CRS | None) -> Bounds:
    """Return a box that holds the (n, 2) samples with a margin, and that does not reach past a pole."""
    west, south, east, north = _enclosing(samples, crs)
    width = east - west
    height = north - south
    # Samples on a line, or at one point, still get a box with an area.
    x_margin = MARGIN * (width or height or 1)
    y_margin = MARGIN * (height or width or 1)
    west -= x_margin
    east += x_margin
    south -= y_margin
    north += y_margin
    if crs is None or not crs.is_geographic:
        return west, south, east, north
    turn = full_turn(crs)
    half_turn = turn / 2
    pole = turn / 4
    # Samples on all sides of a pole have it between them.
    if width > half_turn and south > pole / 2:
        return -half_turn, south, half_turn, pole
    if width > half_turn and north < -pole / 2:
        return -half_turn, -pole, half_turn, north
    if east - west >= turn:
        west = -half_turn
        east = half_turn
    return west, max(south, -pole), east, min(north, pole)


def over_polygons(shapes: Shapes, shapes_crs: CRS | None, samples: Floats, crs: CRS | None) -> Bounds:
    """Return the box around the shapes, in `crs`, which is also that of the samples.

    Its longitudes lie near those of the samples: it runs from 170 to 190 if they do, not from -190 to -170.
    """
    if shapes_crs and crs and (crs.is_geographic or not same_crs(shapes_crs, crs)):
        shapes = in_degrees(shapes, shapes_crs)
        shapes_crs = WGS84
    vertices = convert(shapely.get_coordinates(shapes), shapes_crs, crs)
    if np.isnan(vertices).any():
        raise InputError(
            "The mask reaches beyond what the grid's CRS can show. Set grid.bounds, or another grid.crs."
        )
    west, south, east, north = _enclosing(vertices, crs)
    if crs is None or not crs.is_geographic:
        return west, south, east, north
    turn = full_turn(crs)
    if east - west > NEARLY_ALL_ROUND * turn:
        return -turn / 2, south, turn / 2, north
    samples_west, _, samples_east, _ = _enclosing(samples, crs)
    between_middles = (samples_west + samples_east - west - east) / 2
    shift = turn * round(between_middles / turn)
    return west + shift, south, east + shift, north


def _enclosing(points: Floats, crs: CRS | None) -> Bounds:
    """Return the points' box. Longitudes get the shortest arc that holds them, such as 170 to 190."""
    west, south = points.min(axis=0)
    east, north = points.max(axis=0)
    if crs and crs.is_geographic and east - west > (turn := full_turn(crs)) / 2:
        longitudes = np.sort((points[:, 0] + turn / 2) % turn - turn / 2)
        # The shortest arc is the whole circle without its widest gap.
        gaps = np.diff(longitudes, prepend=longitudes[-1] - turn)
        west = longitudes[gaps.argmax()]
        east = west + turn - gaps.max()
    return float(west), float(south), float(east), float(north)
