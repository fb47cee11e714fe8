"""Longitude and latitude without their seams at the 180th meridian and the poles."""

import math

import numpy as np
from pyproj import CRS

from riskmap.arrays import Floats
from riskmap.geo.crs import transform


def degrees_per_unit(geographic: CRS) -> float:
    """Return the size of the CRS's unit in degrees, which is 1 except for the few CRSs in grads."""
    return round(math.degrees(geographic.axis_info[0].unit_conversion_factor), 12)


def full_turn(geographic: CRS) -> float:
    """Return the longitude of a full circle: 360 for a CRS in degrees, and 400 for one in grads."""
    return 360 / degrees_per_unit(geographic)


def base_crs(crs: CRS) -> CRS:
    """Return the CRS of longitude and latitude that lies under any projection or rotation of the pole."""
    # A copy would lose the identifiers that spare PROJ a slow search of its database.
    base = crs if crs.type_name == "Geographic 2D CRS" else crs.geodetic_crs or crs
    return base.source_crs if base.is_derived and base.source_crs else base


def has_true_meridians(crs: CRS) -> bool:
    """Tell whether x is a longitude on the Earth, which it is not around a climate model's rotated pole."""
    return crs.is_geographic and not (crs.geodetic_crs or crs).is_derived


def to_degrees(xy: Floats, crs: CRS) -> Floats:
    """Return the (n, 2) longitudes and latitudes of the points, on the CRS's own datum."""
    datum = base_crs(crs)
    return transform(xy, crs, datum) * degrees_per_unit(datum)


def unit_vectors(degrees: Floats) -> Floats:
    """Return (n, 3) points on a sphere of radius 1, for (n, 2) longitudes and latitudes."""
    longitude, latitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def centre(degrees: Floats) -> tuple[float, float]:
    """Return the longitude and latitude of the points' mean direction from the Earth's centre."""
    x, y, z = unit_vectors(degrees).mean(axis=0)
    return math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))


def unwrapped(xy: Floats, crs: CRS | None) -> Floats:
    """Return the same points, with any longitudes running on across the 180th meridian."""
    if crs is None or not crs.is_geographic:
        return xy
    degrees = xy * degrees_per_unit(crs)
    west = centre(degrees)[0] - 180
    return np.column_stack([(degrees[:, 0] - west) % 360 + west, degrees[:, 1]])
