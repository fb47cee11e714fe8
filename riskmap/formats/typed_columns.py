"""Columns that carry a type, as in Parquet, vector files and data frames, spelled without loss."""

import json
from datetime import date, time
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riskmap.formats.cells import Column, NumberTexts, StoredNumber
from riskmap.formats.encoding import is_utf8

# Arrow raises these for a moment that Python cannot hold, or a time zone that it does not know.
_BEYOND_PYTHON = (OverflowError, ValueError, KeyError, NotImplementedError)


def arrow_column(array: pa.Array | pa.ChunkedArray, field: pa.Field | None = None) -> Column:
    """Return an Arrow array as a column of texts, with an empty text for each null.

    Give the array's `field` if it may have an extension type that Arrow does not know, and has read as plain
    data.
    """
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    extension, details = extension_of(pa.field("", array.type) if field is None else field)
    if extension == "pandas.period":
        return _periods(array, details["freq"])
    if pa.types.is_floating(array.type):
        numbers, codes = np.unique(array.to_numpy(zero_copy_only=False), return_inverse=True)
        if numbers.dtype == np.float16:  # NumPy would spell 1001 as 1.001e+03.
            numbers = numbers.astype(str).astype(float)
        numbers[numbers == 0] = 0  # -0 and 0 count as one, which must not be spelled as the negative one.
        return Column(NumberTexts(numbers), codes)
    try:
        distinct = pc.unique(array)
        codes = pc.index_in(array, distinct).to_numpy(zero_copy_only=False)
    except pa.ArrowNotImplementedError:  # Arrow cannot find the distinct values of lists and the like.
        return _spelled(array)
    if pa.types.is_integer(array.type) and not array.null_count:
        return Column(NumberTexts(distinct.to_numpy()), codes)
    texts = _spelled(distinct)
    return Column(texts.texts, texts.codes[codes])


def extension_of(field: pa.Field) -> tuple[str, dict[str, Any]]:
    """Return the name and the details of a field's extension type, even if no library has registered it."""
    if isinstance(field.type, pa.ExtensionType):
        name = field.type.extension_name
        details = field.type.__arrow_ext_serialize__()
    else:
        metadata = field.metadata or {}
        name = metadata.get(b"ARROW:extension:name", b"").decode()
        details = metadata.get(b"ARROW:extension:metadata", b"")
    return name, json.loads(details) if details.lstrip().startswith(b"{") else {}


def _periods(array: pa.Array | pa.ChunkedArray, frequency: str) -> Column:
    """pandas stores a month as its number since 1970, so that March 2024 would be read as 650."""
    import pandas as pd

    ordinals = arrow_column(array.cast(pa.int64()))
    return ordinals.rewrite(lambda text: text and str(pd.Period(ordinal=int(text), freq=frequency)))


def _spelled(array: pa.Array | pa.ChunkedArray) -> Column:
    try:
        cells = array.to_pylist()
    except _BEYOND_PYTHON:
        cells = map(_python_value, array)
    return Column.of(map(cell_text, cells))


def _python_value(scalar: pa.Scalar) -> object:
    """Do as `as_py`, but turn a moment that Python cannot hold into a text."""
    try:
        return scalar.as_py()
    except _BEYOND_PYTHON:
        if isinstance(scalar, pa.ListScalar):
            return list(map(_python_value, scalar.values))
        if isinstance(scalar, pa.StructScalar):
            return {name: _python_value(scalar[name]) for name in scalar}
        if pa.types.is_temporal(scalar.type):
            return _far_moment(scalar)
        raise


def _far_moment(scalar: pa.Scalar) -> str:
    """Spell a date, a time or a duration that lies beyond Python's range."""
    kind = scalar.type
    count = scalar.value
    # Databases store an open end as the largest number of the type.
    largest = 2 ** (kind.bit_width - 1) - 1
    if abs(count) >= largest:
        return "infinity" if count > 0 else "-infinity"
    if pa.types.is_timestamp(kind):
        return str(np.datetime64(count, kind.unit)) + ("Z" if kind.tz else "")
    if pa.types.is_date(kind):
        return str(np.datetime64(count, "D" if pa.types.is_date32(kind) else "ms"))
    return f"{count} {kind.unit}"


def cell_text(cell: object) -> str:
    """Return the text of a Python value. That of a number is a StoredNumber, and that of None is empty."""
    match cell:
        case None:
            return ""
        case bool():
            return str(cell)
        case int():
            return StoredNumber(cell)
        case Decimal():
            return StoredNumber(f"{cell:f}")  # Without the format, zero could be spelled 0E-18.
        case float() | np.number():
            return StoredNumber.of(cell)
        case date() | time():
            return cell.isoformat()
        case bytes():
            return cell.decode() if is_utf8(cell) and b"\0" not in cell else cell.hex()
        case list() | dict():
            return json.dumps(cell, ensure_ascii=False, default=cell_text)
    return str(cell)
