"""Parquet and GeoParquet, a column at a time."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from pyproj.exceptions import CRSError

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.files import require_row_limit
from riskmap.formats.parquet_geometries import GeometryColumns
from riskmap.formats.records import Records
from riskmap.formats.sources import Source
from riskmap.formats.typed_columns import arrow_column
from riskmap.messages import say


def read_parquet(path: Path, source: Source) -> Records:
    """Return the rows of a Parquet file, with their geometries and CRS if it has any."""
    try:
        # Arrow is given an open file, since it would take some paths for addresses. In nanoseconds, the
        # timestamps of Spark and Hive would wrap around, and the year 9999 would become 1816.
        with path.open("rb") as content, pq.ParquetFile(content, coerce_int96_timestamp_unit="us") as table:
            return _records(table, content, source)
    except InputError:  # It is a ValueError too, but already has its message.
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, CRSError, shapely.GEOSException) as error:
        remedy = "Install pyarrow 21 or newer" if _needs_newer_arrow(error) else "Get a whole copy"
        raise InputError(
            f"{source.path.name} cannot be read as Parquet ({str(error).strip().rstrip('.')}). "
            f"{remedy}, or export it again."
        ) from None


def _needs_newer_arrow(error: Exception) -> bool:
    """Arrow raises a plain OSError for a type that it does not know, so only its words tell."""
    return "LogicalType that is not recognized" in str(error)


def _records(table: pq.ParquetFile, content: IO[bytes], source: Source) -> Records:
    file = source.path.name
    require_row_limit(table.metadata.num_rows, file)
    geometry = GeometryColumns(table)
    fields = [*_counting_index(table), *_attributes(table, geometry.names)]
    records = Records(
        file,
        columns=[name for name, _ in fields],
        cells=[cells for _, cells in fields],
        lines=np.arange(1, table.metadata.num_rows + 1),
        line_word="row",
    )
    if not geometry.primary:
        return records
    shapes, crs = geometry.read(content, source)
    if geometry.was_guessed:
        say(Code.READ_AS, f"{file} has several columns of geometries, and {geometry.primary!r} is read.")
    return replace(records, geometries=shapes, crs=crs)


def _attributes(table: pq.ParquetFile, geometries: list[str]) -> Iterator[tuple[str, Column]]:
    """Yield the name and the cells of each column, except for geometries and unnamed indexes of pandas."""
    for name in dict.fromkeys(table.schema_arrow.names):
        if name in geometries or name.startswith("__index_level_"):
            continue
        part = table.read([name], use_threads=False)
        for column in part.schema.get_all_field_indices(name):  # A name with a dot may fetch others too.
            yield name, arrow_column(part.column(column), part.field(column))


def _counting_index(table: pq.ParquetFile) -> Iterator[tuple[str, Column]]:
    """Of an index that counts evenly, such as site numbers, pandas stores only the ends and the step."""
    schema = table.schema_arrow
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("name") not in (None, *schema.names):
            numbers = range(index["start"], index["stop"], index["step"])
            # A program that has since filtered the rows leaves these ends as they were.
            if len(numbers) == table.metadata.num_rows:
                yield str(index["name"]), arrow_column(pa.array(numbers, pa.int64()))
