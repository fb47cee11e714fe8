"""Read any supported file, once, into records."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

from riskmap.errors import InputError
from riskmap.formats.files import Format, checksum, unpacked
from riskmap.formats.numbers import decimal_marks
from riskmap.formats.records import Records
from riskmap.formats.row_filter import filter_rows
from riskmap.formats.sources import DataSource, PointSource, Source
from riskmap.formats.text_table import read_text_table

ROWS_SEARCHED_FOR_MARKS = 500


def read_records(source: Source) -> Records:
    """The rows of a table or vector file. For the data, only those that pass `data.where`."""
    try:
        with unpacked(source) as (path, kind, member_source):
            records = _read(path, kind, member_source)
        digest = checksum(source.path)
    except OSError as error:
        raise InputError(
            f"{source.path} cannot be read: {error.strerror or error}. Check {source.section}.path "
            "and the file's permissions."
        ) from None
    if not len(records):
        raise InputError(f"{records.file} has no rows. Check {source.section}.path.")
    sample = chain.from_iterable(column[:ROWS_SEARCHED_FOR_MARKS] for column in records.cells)
    records = replace(records, checksum=digest, decimal_marks=decimal_marks(list(sample)))
    return filter_rows(records, source.where) if isinstance(source, DataSource) else records


def _read(path: Path, kind: Format, source: Source) -> Records:
    if kind in (Format.VECTOR, Format.GEOJSON):
        from riskmap.formats.vectors import read_vector

        return read_vector(path, kind, source)
    if not isinstance(source, PointSource):
        raise InputError(
            f"{source.path.name} is not a vector file. Set {source.section}.path to polygons in a "
            "GeoPackage, shapefile or GeoJSON file."
        )
    if kind is Format.WORKBOOK:
        from riskmap.formats.workbooks import read_workbook

        return read_workbook(path, source)
    return read_text_table(path, source)
