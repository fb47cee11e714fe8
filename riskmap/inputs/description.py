"""What can be told about a data file before there is a config for it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.errors import InputError
from riskmap.formats.columns import is_coordinate_name
from riskmap.formats.numbers import read_numbers
from riskmap.formats.reading import read_records
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.geo.crs import crs_name
from riskmap.inputs.locations import coordinate_columns, read_locations
from riskmap.inputs.plausibility import check_coordinates
from riskmap.inputs.values import is_non_detect


@dataclass(frozen=True)
class ColumnDescription:
    name: str
    values: Floats | None
    """The plain numbers, without non-detects, or None for a column of text."""
    is_measurement: bool
    """Numeric and varying, and neither a coordinate nor, by the look of it, an identifier."""


@dataclass(frozen=True)
class Description:
    rows: int
    columns: tuple[ColumnDescription, ...]
    has_geometry: bool
    """True for a vector file, which needs no x and y."""
    x: str | None
    y: str | None
    crs: str | None
    """The name of the CRS, or None if the user must give one."""
    crs_in_file: bool
    """Whether the file declares the CRS. If not, `crs` is valid for `data.crs`."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    """These include what would stop a run, such as coordinates that are not recognised."""


def describe_file(path: Path, **settings: object) -> Description:
    """`settings` are keys of `data`, such as crs or sheet. Raises InputError only if there are no rows."""
    source = DataSource.model_validate({"path": path, "value": "", **settings})
    records = read_records(source)
    x = y = crs = None
    notes, warnings = records.notes, records.warnings
    try:
        if records.geometries is None:
            x, y = (records.columns[index].strip() for index in coordinate_columns(records, source))
        located = read_locations(records, source)
        rows = np.flatnonzero(~np.isnan(located.xy).any(axis=1))
        doubts = check_coordinates(records, rows, located.xy[rows], located.crs, source.section)
        crs = source.crs if source.crs and not records.crs else crs_name(located.crs)
        notes, warnings = notes + located.notes, (*warnings, *located.warnings, *doubts)
    except InputError as error:
        warnings += (str(error),)
    return Description(
        rows=len(records),
        columns=tuple(_describe(records, source, column, {x, y}) for column in range(len(records.columns))),
        has_geometry=records.geometries is not None,
        x=x,
        y=y,
        crs=crs,
        crs_in_file=records.crs is not None,
        notes=notes,
        warnings=warnings,
    )


def _describe(records: Records, source: DataSource, column: int, axes: set[str | None]) -> ColumnDescription:
    name = records.columns[column].strip()
    # An ambiguous 1,234 must not stop a description; a run will ask about it.
    parsed = read_numbers(records, column, source, small=source.decimal is None)
    values = parsed.numbers[~np.isnan(parsed.numbers)]
    if len(values) <= sum(len(rows) for text, rows in parsed.others.items() if not is_non_detect(text)):
        return ColumnDescription(name, None, is_measurement=False)
    is_counter = bool((values % 1 == 0).all() and (np.diff(values) > 0).all())
    is_label = is_counter or name.casefold() in ("id", "fid", "site", "station", "year", "month", "day")
    is_coordinate = name in axes or is_coordinate_name(name)
    return ColumnDescription(name, values, bool(np.ptp(values)) and not is_label and not is_coordinate)
