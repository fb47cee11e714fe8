"""Do the coordinates suit their CRS? Names swapped axes, metres given as degrees and the reverse."""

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
# Larger than the Earth in millimetres.
PLANAR_RANGE = 1e12
# How far data may lie outside a CRS's area of use, in degrees; countries do stretch their UTM zones.
AREA_MARGIN = 5.0
# Few surveys lie nearer to a pole than this, but longitudes that are read as latitudes often do.
POLAR_LATITUDE = 72.0
# Enough to correct a file in one go, and few enough to read.
ROWS_NAMED = 50


def possible(xy: Floats, crs: CRS | None) -> Flags:
    """Which points are present and within the range of the CRS."""
    in_degrees = crs is not None and crs.is_geographic
    limit = DEGREE_RANGE / degrees_per_unit(crs) if crs and in_degrees else PLANAR_RANGE
    return np.asarray((np.abs(xy) <= limit).all(axis=1))


def mostly_degrees(xy: Floats) -> bool:
    present = xy[np.isfinite(xy).all(axis=1)]
    return bool(2 * (np.abs(present) <= DEGREE_RANGE).all(axis=1).sum() >= len(present))


def check_coordinates(records: Records, rows: Integers, xy: Floats, crs: CRS | None, section: str) -> None:
    """Refuse impossible coordinates and warn of unlikely ones. `xy` are those of `rows`."""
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
    """The `impossible` ones among `rows`, by their likely cause. `xy` are the coordinates of `rows`."""
    findings, unexplained = [], impossible.copy()
    for cause, fits in _causes(xy, impossible, crs, section) if impossible.any() else ():
        if (named := unexplained & fits).any():
            x, y = xy[named][0]
            # A fault of the whole file is not mended line by line.
            lines = records.name_rows(rows) if named.all() else records.name_rows(rows[named], ROWS_NAMED)
            findings.append(
                f"{records.file}, {lines}: x = {x:.12g}, y = {y:.12g} "
                f"is impossible in {crs_name(crs)}. {cause}"
            )
            unexplained &= ~named
    return findings


def is_swapped_throughout(xy: Floats, crs: CRS | None) -> bool:
    """Then the rows that are possible are wrong too: their longitudes merely happen to be below 90."""
    is_possible = possible(xy, crs)
    if crs is None or is_possible.all() or not possible(xy[:, ::-1], crs).all():
        return False
    others = xy[is_possible]
    if not len(others):
        return True
    reach_the_pole = np.abs(others[:, 1]).max() > POLAR_LATITUDE
    return bool(reach_the_pole and not _are_among(xy[~is_possible, ::-1], others).any())


def is_likely_place(xy: Floats, crs: CRS) -> bool:
    """Whether the middle of these points is where a survey in this CRS would be expected."""
    middle = _middle(xy)
    return _in_area_of_use(middle, crs) and not (crs.is_geographic and abs(middle[0, 1]) > POLAR_LATITUDE)


def _causes(xy: Floats, impossible: Flags, crs: CRS | None, section: str) -> list[tuple[str, Flags]]:
    """Each cause with its way out, and the rows that it would explain. The likeliest comes first."""
    if is_swapped_throughout(xy, crs):
        cause = (
            "A latitude lies within ±90, so longitude and latitude look swapped. Exchange the two in the "
            f"file, or set {section}.x to the longitude and {section}.y to the latitude."
        )
        return [(cause, impossible)]
    others = xy[~impossible]
    causes = [("x and y look swapped there. Exchange them.", _are_among(xy[:, ::-1], others))]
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
        are_whole = np.asarray(((xy % 1 == 0) | ~is_too_large).all(axis=1))
        causes.append((lost_mark, are_whole & _fit_with_decimal_mark(xy, is_too_large, others)))
        if impossible.mean() > 0.5:
            causes += [(f"{lost_mark} Otherwise, these {metres}", are_whole), (f"These {metres}", impossible)]
    return [*causes, (f"Correct the coordinates, or check {section}.crs.", impossible)]


def _fit_with_decimal_mark(xy: Floats, is_too_large: Flags, others: Floats) -> Flags:
    """Whether moving the decimal mark of the numbers that are too large puts a point among the others."""
    fits = np.zeros(xy.shape, dtype=bool)
    for places in range(1, 16):
        fits |= _are_in_range(np.where(is_too_large, xy / 10.0**places, xy), others)
    return np.asarray(fits.all(axis=1))


def _are_among(xy: Floats, others: Floats) -> Flags:
    return np.asarray(_are_in_range(xy, others).all(axis=1))


def _are_in_range(xy: Floats, others: Floats) -> Flags:
    """For each coordinate. The range of most of the others is doubled, so that their strays do not count."""
    if not len(others):
        return np.zeros(xy.shape, dtype=bool)
    low, high = np.quantile(others, [0.05, 0.95], axis=0)
    return np.asarray(np.abs(xy - (low + high) / 2) <= high - low)


def _middle(xy: Floats) -> Floats:
    return np.asarray(np.quantile(xy, 0.5, axis=0, method="lower", keepdims=True))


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
