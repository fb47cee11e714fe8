"""The coordinates of each row, and the CRS that they are in.

Throughout, a `frame` of None means that the file is that of the measurements themselves. Any other file, such
as one of targets, is read with the measurements' frame, and may fall back on their CRS.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.columns import is_latitude, is_longitude, listing, usual_pairs
from riskmap.formats.numbers import EMPTY_COORDINATE, is_missing, parse_number, read_numbers
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource, PointSource, Source, StationSource, TargetSource
from riskmap.geo.crs import Frame, crs_name, parse_crs, same_crs
from riskmap.inputs.angles import parse_angle
from riskmap.inputs.meaning.advice import refusal
from riskmap.inputs.meaning.roles import POINT, Role, assign_roles
from riskmap.inputs.mixed_systems import check_systems
from riskmap.inputs.plausibility import ROWS_NAMED, mostly_degrees
from riskmap.inputs.station_join import StationJoin
from riskmap.messages import say

LONGITUDE_LATITUDE = "EPSG:4326"
# This stands in `Locations.unread` for a row whose cells could be read.
NO_COLUMN = -1
# Rounded on export, a GIS's code for an empty point may be too large to be read at all.
_OVERFLOW = re.compile(r"(?i)[+-]?(\d[.,]?\d*e\+?308|\d{309}([.,]0*)?|inf(inity)?|1[.,]#(inf|ind|qnan)0*)")


@dataclass(frozen=True)
class Locations:
    """Where each row of a file lies."""

    xy: Floats
    """This has the shape (rows, 2), and NaN where a coordinate is missing."""
    crs: CRS | None
    stations: StationJoin | None = None
    """This is set if the coordinates come from a file of stations."""
    unread: Integers | None = None
    """This is what `unread_columns` gives, or None if no cell can be unreadable."""

    def unread_columns(self) -> Integers:
        """Return for each row the column whose cell is no coordinate, or else `NO_COLUMN`."""
        return np.full(len(self.xy), NO_COLUMN) if self.unread is None else self.unread


def read_locations(
    records: Records, source: PointSource, frame: Frame | None = None, roles: Sequence[Role] = ()
) -> Locations:
    """Return the rows' coordinates, from their geometries, a pair of columns or a column of WKT points.

    Rows without a CRS of their own take that of the data in `frame`. `roles` are those of the columns, if the
    caller already has them. Unreadable cells of the data and of their stations are left to the caller, who
    names them together with other faults.
    """
    if records.geometries is not None:
        return locate(_points(records.geometries, records, source), records, source, frame)
    roles = roles or assign_roles(records)
    if Role.POINTS in roles and not (source.x or source.y or usual_pairs(records.columns)):
        located = _read_wkt(records, roles.index(Role.POINTS), source, frame)
    else:
        located = _read_pair(records, source, frame)
    if not isinstance(source, DataSource | StationSource):
        _pass_over_unreadable(records, source, located)
    check_systems(records, roles, located.xy, located.crs, source.section)
    return located


def unreadable_findings(
    records: Records, rows: Integers, unread: Integers, crs: CRS | None, section: str
) -> list[str]:
    """Return a message for each column in which some of the `rows` have a cell that is no coordinate.

    `unread` has an entry for each of the `rows`, as from `Locations.unread_columns`. `section` is the part of
    the config to which the messages point.
    """
    findings = []
    for column in np.unique(unread[unread != NO_COLUMN]).tolist():
        faulty = rows[unread == column]
        angle = parse_angle(records.cells[column][faulty[0]])
        if any(map(POINT.fullmatch, records.cells[column].texts)):
            fault = "is not a point, such as POINT (8 50). Correct or empty the cell."
        elif angle is None:
            fault = "is not a coordinate, such as 8.375 or 8°22'30\"E. Correct or empty the cell."
        elif crs is None or not crs.is_geographic:
            fault = f"is not a coordinate in {crs_name(crs)}. If it is in degrees, correct {section}.crs."
        else:
            fault = (
                "has the other axis's letter, so longitude and latitude are swapped. Correct the row, or "
                f"set {section}.x and {section}.y."
            )
        finding = f"{records.place(faulty[0], column)} {fault}"
        if len(others := faulty[faulty != faulty[0]]):
            finding += f" That column is also unreadable in {records.name_rows(others, ROWS_NAMED)}."
        findings.append(finding)
    return findings


def _pass_over_unreadable(records: Records, source: PointSource, located: Locations) -> None:
    """Warn of unreadable targets, since one bad target does not spoil the others. Refuse all else.

    One bad feature of a covariate may spoil a whole map.
    """
    rows = np.arange(len(records))
    faults = unreadable_findings(records, rows, located.unread_columns(), located.crs, source.section)
    has_placed_row = not np.isnan(located.xy).any(axis=1).all()
    can_go_on = isinstance(source, TargetSource) and has_placed_row
    if faults and not can_go_on:
        raise InputError(" ".join(faults))
    for fault in faults:
        say(Code.UNUSABLE_PLACES, fault)


def _without_empty_codes(xy: Floats) -> Floats:
    """Put NaN for the huge numbers that a GIS writes for an empty point."""
    return np.where(np.abs(xy) >= EMPTY_COORDINATE, np.nan, xy)


def _read_wkt(records: Records, column: int, source: PointSource, frame: Frame | None) -> Locations:
    """Read a column of texts such as POINT (8 50), which may start with an SRID as in PostGIS."""
    cells = records.cells[column]
    # These two have an entry for each distinct text.
    xy = np.full((len(cells.texts), 2), np.nan)
    unread = np.full(len(cells.texts), NO_COLUMN)
    systems = set()
    for code, text in enumerate(cells.texts):
        if point := POINT.fullmatch(text):
            xy[code] = parse_number(point["x"] or ""), parse_number(point["y"] or "")
            systems.add(point["srid"])
        elif not is_missing(text):
            unread[code] = column
        if len(systems) > 1:
            place = records.place(cells.first_row(code), column)
            raise InputError(f"{place} is in another CRS than the rows above. Correct or empty the cell.")
    if srid := systems.pop():
        records = replace(records, crs=parse_crs(f"EPSG:{srid}", f"The SRID in {records.file}"))
    located = locate(_without_empty_codes(xy)[cells.codes], records, source, frame)
    say(Code.READ_AS, f"{records.file}: the coordinates are taken from {records.columns[column].strip()!r}.")
    return replace(located, unread=unread[cells.codes])


def _read_pair(records: Records, source: PointSource, frame: Frame | None) -> Locations:
    """Read a column of x and a column of y, which hold numbers or angles."""
    expected = _expected_crs(source, frame)
    crs_in_degrees = expected is not None and expected.is_geographic
    x_column, y_column = coordinate_columns(records, source, frame)
    x_name = records.columns[x_column].strip()
    y_name = records.columns[y_column].strip()
    reversed_names = is_latitude(x_name) and is_longitude(y_name)
    named_degrees = reversed_names or (is_longitude(x_name) and is_latitude(y_name))
    # The names alone allow angles, but they make 1,234 a decimal only if no CRS contradicts them.
    may_be_angles = crs_in_degrees or named_degrees
    small = crs_in_degrees or (named_degrees and not source.crs)
    x, x_unread = _read_axis(records, x_column, "x", source, small=small, may_be_angles=may_be_angles)
    y, y_unread = _read_axis(records, y_column, "y", source, small=small, may_be_angles=may_be_angles)
    xy = _without_empty_codes(np.column_stack([x, y]))
    located = locate(xy, records, source, frame, named_degrees=named_degrees)
    if len(usual_pairs(records.columns)) > 1 and not (source.x and source.y):
        say(Code.READ_AS, f"{records.file}: the coordinates are taken from {x_name!r} and {y_name!r}.")
    if reversed_names:
        say(
            Code.SWAPPED_COORDINATES,
            f"{source.section}.x is {x_name!r} and {source.section}.y is {y_name!r}, which looks swapped: "
            "x is the longitude and y the latitude.",
        )
    unread = np.full(len(records), NO_COLUMN)
    unread[y_unread] = y_column
    unread[x_unread] = x_column  # Of a row with two bad cells, x is the one that is named.
    return Locations(located.xy, located.crs, unread=unread)


def locate(
    xy: Floats, records: Records, source: Source, frame: Frame | None, *, named_degrees: bool = False
) -> Locations:
    """Return the (n, 2) coordinates `xy` of a file together with the CRS that they are in.

    The file's own CRS comes first, then the setting, and then what the column names or the data in `frame`
    suggest. `named_degrees` says that the columns are named as longitude and latitude.
    """
    setting = f"{source.section}.crs"
    if source.crs:
        given = parse_crs(source.crs, setting)
        if records.crs is not None and not same_crs(given, records.crs):
            return _settle_conflict(xy, records, given, setting)
        if named_degrees and given is not None and given.is_projected and mostly_degrees(xy):
            raise InputError(
                f"{records.file} has longitudes and latitudes in degrees, but {setting} is "
                f"{crs_name(given)}, which is in {given.axis_info[0].unit_name}s. Set {setting} to "
                f"{LONGITUDE_LATITUDE}; grid.crs sets the CRS of the maps."
            )
        return Locations(xy, given)
    if records.crs is not None:
        return Locations(xy, records.crs)
    return Locations(xy, _assumed_crs(xy, records, setting, frame, named_degrees=named_degrees))


def _assumed_crs(
    xy: Floats, records: Records, setting: str, frame: Frame | None, *, named_degrees: bool
) -> CRS | None:
    """Return the CRS of a file for which neither the file nor its `setting` gives one."""
    # Beside data that are geographic or local, longitudes and latitudes are rather in the data's own CRS.
    data_are_projected = frame and frame.data_crs is not None and frame.data_crs.is_projected
    if named_degrees and (frame is None or (data_are_projected and mostly_degrees(xy))):
        note = f"{records.file} has longitude and latitude and no CRS, so it is read as {LONGITUDE_LATITUDE}."
        say(Code.READ_AS, note)
        return parse_crs(LONGITUDE_LATITUDE)
    lack = f"{records.file} carries no CRS" + (" (its .prj file is missing)" if records.is_shapefile else "")
    if frame is None:
        raise InputError(
            f"{lack}. Set {setting} or --crs: {LONGITUDE_LATITUDE} for longitude and latitude, the EPSG "
            "code of a projected CRS, or `local` for plain planar coordinates."
        )
    # A table never carries a CRS, but a vector file without one is unusual enough for a warning.
    if records.geometries is not None and frame.data_crs is not None:
        say(
            Code.ASSUMED_CRS,
            f"{lack}, so it is read as {crs_name(frame.data_crs)}, like the data. Set {setting} to be sure.",
        )
    return frame.data_crs


def coordinate_columns(records: Records, source: PointSource, frame: Frame | None = None) -> tuple[int, int]:
    """Return the columns of x and y: those that the source names, or else usual ones that suit the CRS."""
    section = source.section
    expected = _expected_crs(source, frame)
    x = records.index(source.x, f"{section}.x") if source.x else None
    y = records.index(source.y, f"{section}.y") if source.y else None
    if x is not None and y is not None and x != y:
        return x, y
    if expected:
        degrees_first = expected.is_geographic
    else:
        # If the source or the data have a say and still give no CRS, they are `local`, and so planar.
        is_local = bool(source.crs or frame)
        degrees_first = not is_local
    for xs, ys in usual_pairs(records.columns, degrees_first=degrees_first):
        fits_settings = (x is None or x in xs) and (y is None or y in ys)
        if fits_settings:
            if len(xs) == len(ys) == 1:
                return xs[0], ys[0]
            break  # Several columns fit, and a less likely pair must not be taken in their place.
    text = (
        f"It is not clear which columns of {records.file} hold the coordinates. Set {section}.x to the "
        f"longitude or easting and {section}.y to the latitude or northing. "
        f"Its columns are: {listing(records.columns)}."
    )
    if isinstance(source, DataSource) and not usual_pairs(records.columns):
        text += " If the coordinates are in another file, name it, as in {setting}."
        raise refusal(text, "if the coordinates are in another file", stations="stations.csv")
    raise InputError(text)


def _expected_crs(source: Source, frame: Frame | None) -> CRS | None:
    """Return the CRS that a table will be read in, as far as that is known before its columns are."""
    if source.crs:
        return parse_crs(source.crs, f"{source.section}.crs")
    return frame.data_crs if frame else None


def _settle_conflict(xy: Floats, records: Records, given: CRS | None, setting: str) -> Locations:
    """Choose between the file's own CRS and the different one `given` by the setting, and warn."""
    # GeoJSON claims degrees whatever it holds, so a claim that the numbers belie gives way.
    belied = records.crs is not None and records.crs.is_geographic and not mostly_degrees(xy)
    crs = given if belied or given is None else records.crs
    say(
        Code.ASSUMED_CRS,
        f"{records.file} declares {crs_name(records.crs)} and {setting} says {crs_name(given)}. "
        f"It is read as {crs_name(crs)}.",
    )
    return Locations(xy, crs)


def _read_axis(
    records: Records, column: int, axis: str, source: PointSource, *, small: bool, may_be_angles: bool
) -> tuple[Floats, list[int]]:
    """Return a column's numbers, and the rows whose cell is no coordinate on this axis."""
    parsed = read_numbers(records, column, source, small=small)
    unreadable = []
    for text, rows in parsed.others.items():
        angle = parse_angle(text) if may_be_angles else None
        if angle is not None and angle.axis in (None, axis):
            parsed.numbers[rows] = angle.degrees
        elif not _OVERFLOW.fullmatch(text):
            unreadable += rows
    return parsed.numbers, unreadable


def _points(shapes: NDArray[np.object_], records: Records, source: PointSource) -> Floats:
    import shapely

    shapes = np.where(shapely.is_empty(shapes), np.array(None), shapes)
    # Only a missing geometry has a lower type number than a point.
    wrong = shapely.get_type_id(shapes) > shapely.GeometryType.POINT
    if wrong.any():
        raise InputError(
            f"{records.file}, {records.name_rows(np.flatnonzero(wrong))}: the geometry is a "
            f"{shapes[wrong][0].geom_type}, not a point. Check {source.path_setting} and "
            f"{source.section}.layer, or convert the features to their centroids."
        )
    return _without_empty_codes(np.column_stack([shapely.get_x(shapes), shapely.get_y(shapes)]))
