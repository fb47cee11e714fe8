"""Read any supported file, once, into records."""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from riskmap.errors import InputError
from riskmap.formats.archives import unpacked
from riskmap.formats.date_columns import name_date_groups
from riskmap.formats.files import Format, checksum
from riskmap.formats.numbers import decimal_marks
from riskmap.formats.records import Records
from riskmap.formats.row_filter import filter_rows
from riskmap.formats.scratch import ScratchError
from riskmap.formats.sources import DataSource, PointSource, Source
from riskmap.formats.text_table import read_text_table

if TYPE_CHECKING:
    from pandas import DataFrame

ROWS_SEARCHED_FOR_MARKS = 500


def read_records(source: Source, frame: "DataFrame | None" = None) -> Records:
    """Return the rows of the source's file, or of a `frame` that stands in for it.

    Of the measurements, only the rows that pass data.where and data.where_not are returned.
    """
    if frame is None:
        records = _read_file(source)
    else:
        from riskmap.formats.frames import read_frame

        records = read_frame(frame, source.path.name)
    if not len(records):
        raise InputError(f"{records.file} has no rows. Check {source.path_setting}.")
    if records.geometries is not None and isinstance(source, PointSource):
        from riskmap.formats.geometries import single_points

        records = single_points(records)
    sample = chain.from_iterable(column[:ROWS_SEARCHED_FOR_MARKS] for column in records.cells)
    records = replace(records, decimal_marks=decimal_marks(list(sample)))
    if not isinstance(source, DataSource):
        return records
    selected = filter_rows(records, source)
    return name_date_groups(selected, records, source)


def _read_file(source: Source) -> Records:
    try:
        with unpacked(source) as file:
            records = _read(file.path, file.format, file.source)
        return replace(records, checksum=checksum(source.path))
    except ScratchError:  # It is an OSError too, but no fault of the user's file.
        raise
    except OSError as error:
        raise InputError(
            f"{source.path} cannot be read: {error.strerror or error}. Check {source.path_setting} "
            "and the file's permissions."
        ) from None


def _read(path: Path, kind: Format, source: Source) -> Records:
    """Hand the file to the reader of its format, which is imported late because its libraries load slowly."""
    if kind in (Format.VECTOR, Format.GEOJSON):
        from riskmap.formats.vectors import read_vector

        return read_vector(path, kind, source)
    if kind in (Format.KML, Format.GPX):
        from riskmap.formats.placemarks import read_gpx, read_kml

        return read_kml(path, source) if kind is Format.KML else read_gpx(path, source)
    if kind is Format.PARQUET:
        from riskmap.formats.parquet import read_parquet

        return read_parquet(path, source)
    if kind is Format.AGS:
        results = "the results, and data.stations to " if isinstance(source, DataSource) else ""
        raise InputError(
            f"{source.path.name} is an AGS file, which holds many tables and is not read. Save its group of "
            "results (such as ERES or GCHM) and its group of locations (LOCA, or HOLE in AGS 3) as two CSV "
            "files, each with its headings as the first row and only its rows of data below. Set "
            f"{source.path_setting} to {results}the locations."
        )
    if not isinstance(source, PointSource):
        raise InputError(
            f"{source.path.name} is not a vector file. Set {source.path_setting} to polygons in a "
            "GeoPackage, shapefile, GeoJSON, GeoParquet or KML file."
        )
    if kind is Format.WORKBOOK:
        from riskmap.formats.workbooks import read_workbook

        return read_workbook(path, source)
    return read_text_table(path, source)
