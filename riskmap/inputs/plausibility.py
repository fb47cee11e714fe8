"""Whether coordinates suit their CRS. This finds swapped axes, metres given as degrees, and the reverse."""

from typing import NamedTuple

import numpy as np
from pyproj import CRS

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.geo.crs import crs_name
from riskmap.geo.globe import degrees_per_unit, to_degrees
from riskmap.messages import say

# Longitudes may run from 0 to 360, and outlines of the world overshoot by a rounding error.
DEGREE_RANGE = np.array([360, 90]) + 1e-6
# This is larger than the Earth in millimetres.
PLANAR_RANGE = 1e12
# Data may lie this many degrees outside a CRS's area of use, since countries do stretch their UTM zones.
AREA_MARGIN = 5.0
# Few surveys lie nearer to a pole than this, but longitudes that are read as latitudes often do.
POLAR_LATITUDE = 72.0
# This many rows are enough to correct a file in one go, and few enough to read.
ROWS_NAMED = 50
# A spreadsheet keeps this many digits, so a lost decimal mark has moved by no more places.
MAX_DIGITS = 15
# The range of a survey is taken between these quantiles, so that its strays do not count.
RANGE_QUANTILES = (0.05, 0.95)


class _LikelyCause(NamedTuple):
    """A reason for which coordinates may be impossible."""

    text: str
    """This names the cause and the way out."""
    explains: Flags


def possible(xy: Floats, crs: CRS | None) -> Flags:
    """Flag the (n, 2) points that are present and within the range of the CRS."""
    largest = DEGREE_RANGE / degrees_per_unit(crs) if crs and crs.is_geographic else PLANAR_RANGE
    return np.asarray((np.abs(xy) <= largest).all(axis=1))


def mostly_degrees(xy: Floats) -> bool:
    """Tell whether at least half of the points that are present could be longitudes and latitudes."""
    present = xy[np.isfinite(xy).all(axis=1)]
    could_be_degrees = (np.abs(present) <= DEGREE_RANGE).all(axis=1)
    return bool(could_be_degrees.sum() >= len(present) / 2)


def check_coordinates(records: Records, rows: Integers, xy: Floats, crs: CRS | None, section: str) -> None:
    """Refuse impossible coordinates, and warn of unlikely ones.

    `xy` holds a point for each of the `rows`. `section` is the part of the config to which the messages
    point.
    """
    if faults := impossible_findings(records, rows, xy, ~possible(xy, crs), crs, section):
        raise InputError(" ".join(faults))
    if crs is None or not len(xy):
        return
    middle = _middle(xy)
    if not _in_area_of_use(middle, crs):
        if _in_area_of_use(middle[:, ::-1], crs):
            advice = "x and y look swapped: the other way round, they lie inside it."
        elif crs.is_projected and mostly_degrees(xy):
            advice = f"They look like degrees; if so, set {section}.crs to EPSG:4326."
        else:
            advice = f"Check {section}.crs."
        x, y = middle[0]
        say(
            Code.DOUBTFUL_COORDINATES,
            f"The coordinates of {records.file}, around x = {x:.12g}, y = {y:.12g}, lie outside the area "
            f"that {crs_name(crs)} is meant for. {advice}",
        )
    elif crs.is_projected and (np.abs(xy) <= (180, 90)).all():
        say(
            Code.DOUBTFUL_COORDINATES,
            f"The coordinates of {records.file} look like degrees, but are read in "
            f"{crs.axis_info[0].unit_name}s ({crs_name(crs)}). If they are degrees, set {section}.crs.",
        )


def impossible_findings(
    records: Records, rows: Integers, xy: Floats, impossible: Flags, crs: CRS | None, section: str
) -> list[str]:
    """Return a message for each likely cause of impossible coordinates, with the rows that it explains.

    `xy` and `impossible` have an entry for each of the `rows`.
    """
    if not impossible.any():
        return []
    findings = []
    unexplained = impossible.copy()
    for cause in _causes(xy, impossible, crs, section):
        named = unexplained & cause.explains
        if not named.any():
            continue
        x, y = xy[named][0]
        # A fault of the whole file is not mended line by line.
        lines = records.name_rows(rows) if named.all() else records.name_rows(rows[named], ROWS_NAMED)
        findings.append(
            f"{records.file}, {lines}: x = {x:.12g}, y = {y:.12g} "
            f"is impossible in {crs_name(crs)}. {cause.text}"
        )
        unexplained &= ~named
    return findings


def is_swapped_throughout(xy: Floats, crs: CRS | None) -> bool:
    """Tell whether longitude and latitude are swapped in all rows, and not only in the impossible ones.

    The rows that are possible are then wrong too: their longitudes merely happen to be below 90.
    """
    is_possible = possible(xy, crs)
    if crs is None or is_possible.all() or not possible(xy[:, ::-1], crs).all():
        return False
    others = xy[is_possible]
    if not len(others):
        return True
    reach_the_pole = np.abs(others[:, 1]).max() > POLAR_LATITUDE
    return bool(reach_the_pole and not _are_among(xy[~is_possible, ::-1], others).any())


def is_likely_place(xy: Floats, crs: CRS) -> bool:
    """Tell whether the middle of these points is where a survey in this CRS would be expected."""
    middle = _middle(xy)
    return _in_area_of_use(middle, crs) and not (crs.is_geographic and abs(middle[0, 1]) > POLAR_LATITUDE)


def _causes(xy: Floats, impossible: Flags, crs: CRS | None, section: str) -> list[_LikelyCause]:
    """Return the causes that could explain the `impossible` points, with the likeliest first."""
    if is_swapped_throughout(xy, crs):
        swapped = (
            "A latitude lies within ±90, so longitude and latitude look swapped. Exchange the two in the "
            f"file, or set {section}.x to the longitude and {section}.y to the latitude."
        )
        return [_LikelyCause(swapped, impossible)]
    others = xy[~impossible]
    causes = [_LikelyCause("x and y look swapped there. Exchange them.", _are_among(xy[:, ::-1], others))]
    if crs is not None and crs.is_geographic:
        lost_mark = (
            "A spreadsheet may have taken the decimal mark for a thousands separator, which turns 19.432608 "
            "into 19.432.608 or 19432608. Get the original file, or import its coordinates as text."
        )
        metres = (
            f"look like metres or feet, not degrees. Set {section}.crs to the projected CRS that they are "
            "in, such as a UTM zone, or to `local`."
        )
        is_too_large = np.abs(xy) > DEGREE_RANGE
        # A number that has lost its decimal mark is whole.
        are_whole = np.asarray(((xy % 1 == 0) | ~is_too_large).all(axis=1))
        causes.append(_LikelyCause(lost_mark, are_whole & _fit_with_decimal_mark(xy, is_too_large, others)))
        are_most_impossible = impossible.mean() > 0.5
        if are_most_impossible:
            causes.append(_LikelyCause(f"{lost_mark} Otherwise, these {metres}", are_whole))
            causes.append(_LikelyCause(f"These {metres}", impossible))
    causes.append(_LikelyCause(f"Correct the coordinates, or check {section}.crs.", impossible))
    return causes


def _fit_with_decimal_mark(xy: Floats, is_too_large: Flags, others: Floats) -> Flags:
    """Flag the points that lie among the others once their too large numbers get a decimal mark."""
    fits = np.zeros(xy.shape, dtype=bool)
    for places in range(1, MAX_DIGITS + 1):
        fits |= _are_in_range(np.where(is_too_large, xy / 10.0**places, xy), others)
    return np.asarray(fits.all(axis=1))


def _are_among(xy: Floats, others: Floats) -> Flags:
    return np.asarray(_are_in_range(xy, others).all(axis=1))


def _are_in_range(xy: Floats, others: Floats) -> Flags:
    """Flag each single coordinate that lies within twice the range of most of the others."""
    if not len(others):
        return np.zeros(xy.shape, dtype=bool)
    low, high = np.quantile(others, RANGE_QUANTILES, axis=0)
    return np.asarray(np.abs(xy - (low + high) / 2) <= high - low)


def _middle(xy: Floats) -> Floats:
    """Return the median x and the median y, as one (1, 2) point."""
    return np.asarray(np.quantile(xy, 0.5, axis=0, method="lower", keepdims=True))


def _in_area_of_use(point: Floats, crs: CRS) -> bool:
    longitude, latitude = to_degrees(point, crs)[0]
    if not np.isfinite(longitude):
        return False
    west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (-180, -90, 180, 90)
    width = east - west
    if east < west:  # The area crosses the 180th meridian.
        width += 360
    fits_longitude = (longitude - west + AREA_MARGIN) % 360 <= width + 2 * AREA_MARGIN
    fits_latitude = south - AREA_MARGIN <= latitude <= north + AREA_MARGIN
    return bool(fits_longitude and fits_latitude)
