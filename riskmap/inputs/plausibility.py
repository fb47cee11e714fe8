"""Do the coordinates suit their CRS? Names swapped axes, metres given as degrees and the reverse."""

import numpy as np
from pyproj import CRS

from riskmap.arrays import Flags, Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.geo.crs import crs_name
from riskmap.geo.globe import degrees_per_unit, to_degrees

# Longitudes may run from 0 to 360, and outlines of the world overshoot by a rounding error.
DEGREE_RANGE = np.array([360, 90]) + 1e-6
# Larger than the Earth in millimetres.
PLANAR_RANGE = 1e12
# How far data may lie outside a CRS's area of use, in degrees; countries do stretch their UTM zones.
AREA_MARGIN = 5.0


def possible(xy: Floats, crs: CRS | None) -> Flags:
    """Which points are present and within the range of the CRS."""
    in_degrees = crs is not None and crs.is_geographic
    limit = DEGREE_RANGE / degrees_per_unit(crs) if crs and in_degrees else PLANAR_RANGE
    return np.asarray((np.abs(xy) <= limit).all(axis=1))


def mostly_degrees(xy: Floats) -> bool:
    present = xy[np.isfinite(xy).all(axis=1)]
    return bool(2 * (np.abs(present) <= DEGREE_RANGE).all(axis=1).sum() >= len(present))


def check_coordinates(
    records: Records, rows: Integers, xy: Floats, crs: CRS | None, section: str
) -> list[str]:
    """Refuse impossible coordinates and warn of unlikely ones. `xy` are those of `rows`."""
    impossible = ~possible(xy, crs)
    if impossible.any():
        x, y = xy[impossible][0]
        raise InputError(
            f"{records.file}, {records.name_rows(rows[impossible])}: x = {x:.12g}, y = {y:.12g} is "
            f"impossible in {crs_name(crs)}. {_diagnosis(xy, impossible, crs, section)}"
        )
    if crs is None or not len(xy):
        return []
    middle = np.quantile(xy, 0.5, axis=0, method="lower", keepdims=True)
    if not _in_area_of_use(middle, crs):
        if _in_area_of_use(middle[:, ::-1], crs):
            advice = "x and y look swapped: the other way round, they lie inside it."
        elif crs.is_projected and mostly_degrees(xy):
            advice = f"They look like degrees; if so, set {section}.crs to EPSG:4326."
        else:
            advice = f"Check {section}.crs."
        x, y = middle[0]
        return [
            f"The coordinates of {records.file}, around x = {x:.12g}, y = {y:.12g}, lie outside the area "
            f"that {crs_name(crs)} is meant for. {advice}"
        ]
    if crs.is_projected and (np.abs(xy) <= (180, 90)).all():
        return [
            f"The coordinates of {records.file} look like degrees, but are read in "
            f"{crs.axis_info[0].unit_name}s ({crs_name(crs)}). If they are degrees, set {section}.crs."
        ]
    return []


def _diagnosis(xy: Floats, impossible: Flags, crs: CRS | None, section: str) -> str:
    if possible(xy[:, ::-1], crs).all():
        return (
            "A latitude lies within ±90, so longitude and latitude look swapped. Exchange the two in the "
            f"file, or set {section}.x to the longitude and {section}.y to the latitude."
        )
    if crs is not None and crs.is_geographic and impossible.mean() > 0.5:
        return (
            f"These look like metres or feet, not degrees. Set {section}.crs to the projected CRS that "
            "they are in, such as a UTM zone, or to `local`."
        )
    swapped = possible(xy[impossible, ::-1], crs).all()
    cause = "Longitude and latitude may be swapped there. " if swapped else ""
    return f"{cause}Correct the coordinates" + (
        ", or drop them with data.bounds." if section == "data" else "."
    )


def _in_area_of_use(point: Floats, crs: CRS) -> bool:
    longitude, latitude = to_degrees(point, crs)[0]
    if not np.isfinite(longitude):
        return False
    west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (-180, -90, 180, 90)
    width = east - west + (360 if east < west else 0) + 2 * AREA_MARGIN
    return bool(
        (longitude - west + AREA_MARGIN) % 360 <= width
        and south - AREA_MARGIN <= latitude <= north + AREA_MARGIN
    )
