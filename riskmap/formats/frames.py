"""Data frames and GeoDataFrames."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from riskmap.formats.cells import Column
from riskmap.formats.files import require_row_limit
from riskmap.formats.geometries import declared_crs
from riskmap.formats.records import Records
from riskmap.formats.typed_columns import arrow_column, cell_text


def read_frame(frame: pd.DataFrame, title: str) -> Records:
    """Return a copy of the frame's content, which messages call `title`. A named index counts as a column."""
    require_row_limit(len(frame), title)
    levels = [(name, frame.index.get_level_values(depth)) for depth, name in enumerate(frame.index.names)]
    fields = [(name, level) for name, level in levels if name is not None and name not in frame.columns]
    fields += [(name, series) for name, series in frame.items() if series.dtype.name != "geometry"]
    records = Records(
        title,
        columns=[str(name) for name, _ in fields],
        cells=[_column(series) for _, series in fields],
        lines=np.arange(1, len(frame) + 1),
        line_word="row",
    )
    if isinstance(frame, geopandas.GeoDataFrame) and frame.active_geometry_name in frame.columns:
        records = replace(records, geometries=frame.geometry.to_numpy(copy=True), crs=declared_crs(frame.crs))
    return replace(records, checksum=_checksum(records))


def _column(series: pd.Series | pd.Index) -> Column:
    if series.dtype != object:
        with suppress(pa.ArrowException, TypeError):
            return arrow_column(pa.array(series, from_pandas=True))
    return Column.of(
        "" if blank else cell_text(cell) for cell, blank in zip(series, series.isna(), strict=True)
    )


def _checksum(records: Records) -> str:
    """Return a stand-in for a file's checksum, by which results are known to come from the same data."""
    digest = hashlib.sha256(json.dumps([records.columns, str(records.crs)]).encode())
    for column in records.cells:
        digest.update(json.dumps(list(column.texts)).encode() + column.codes.tobytes())
    if records.geometries is not None:
        digest.update(b"".join(shape or b"\0" for shape in shapely.to_wkb(records.geometries)))
    return digest.hexdigest()
