"""Columns that carry a type, as in Parquet, vector files and data frames, spelled without loss."""

import json
from datetime import date, time
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riskmap.formats.cells import Column, NumberTexts, StoredNumber
from riskmap.formats.encoding import is_utf8


def arrow_column(array: pa.Array | pa.ChunkedArray) -> Column:
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if pa.types.is_floating(array.type):
        numbers, codes = np.unique(array.to_numpy(zero_copy_only=False), return_inverse=True)
        return Column(NumberTexts(numbers), codes)
    try:
        distinct = pc.unique(array)
        codes = pc.index_in(array, distinct).to_numpy(zero_copy_only=False)
    except pa.ArrowNotImplementedError:  # Lists and the like.
        return Column.of(map(cell_text, array.to_pylist()))
    if pa.types.is_integer(array.type) and not array.null_count:
        return Column(NumberTexts(distinct.to_numpy()), codes)
    texts = Column.of(map(cell_text, distinct.to_pylist()))
    return Column(texts.texts, texts.codes[codes])


def cell_text(cell: object) -> str:
    match cell:
        case None:
            return ""
        case bool():
            return str(cell)
        case int() | Decimal():
            return StoredNumber(cell)
        case float() | np.number():
            return StoredNumber.of(cell)
        case date() | time():
            return cell.isoformat()
        case bytes():
            return cell.decode() if is_utf8(cell) and b"\0" not in cell else cell.hex()
        case list() | dict():
            return json.dumps(cell, ensure_ascii=False, default=str)
    return str(cell)
