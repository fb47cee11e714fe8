"""Parquet and GeoParquet, a column at a time."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from pyproj.exceptions import CRSError

from riskmap.errors import InputError
from riskmap.formats.files import require_row_limit
from riskmap.formats.records import Records
from riskmap.formats.sources import Source
from riskmap.formats.typed_columns import arrow_column

GEOMETRY_NAMES = ("geometry", "geom", "wkb_geometry", "shape")


def read_parquet(path: Path, source: Source) -> Records:
    try:
        # As an open file, since Arrow would take some paths for addresses.
        with path.open("rb") as content, pq.ParquetFile(content) as table:
            require_row_limit(table.metadata.num_rows, source.path.name)
            geo = json.loads((table.schema_arrow.metadata or {}).get(b"geo", "{}"))
            records = _attributes(table, source.path.name, list(geo.get("columns", [])))
            if not geo:
                return records
            from riskmap.formats.frames import geoparquet_geometries

            geometries, crs = geoparquet_geometries(content, geo["primary_column"])
            return replace(records, geometries=geometries, crs=crs)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, CRSError, shapely.GEOSException) as error:
        raise InputError(
            f"{source.path.name} cannot be read as Parquet ({str(error).strip().rstrip('.')}). "
            "Get a whole copy, or export it again."
        ) from None


def _attributes(table: pq.ParquetFile, file: str, declared: list[str]) -> Records:
    """All but the `declared` geometries. If there are none, a binary column with a usual name holds them."""
    names, cells, geometries = [], [], None
    for name in dict.fromkeys(table.schema_arrow.names):
        if name in declared or name.startswith("__index_level_"):
            continue
        part = table.read([name], use_threads=False)
        for column in part.schema.get_all_field_indices(name):  # A name with a dot may fetch others too.
            array = part.column(column)
            if not declared and name.lower() in GEOMETRY_NAMES and "binary" in str(array.type):
                geometries = shapely.from_wkb(array.to_numpy(), on_invalid="fix")
            else:
                names.append(name)
                cells.append(arrow_column(array))
    lines = np.arange(1, table.metadata.num_rows + 1)
    return Records(file, names, cells, lines, "row", geometries=geometries)
