"""The one CSV writer. Text stays text when a spreadsheet opens the file."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_SIGNED_NUMBER_OR_ANGLE = re.compile(r"\s*[+-][\d.,\s°º'\"\u2032\u2033]*(?:(?<=[\d.])[eE][+-]?\d+)?\s*")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> None:
    """Write UTF-8 with commas. Floats get 12 significant digits; NaN and None leave the cell empty."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    text = buffer.getvalue()
    # Excel needs the byte-order mark to read accents; plain ASCII is easier for scripts without it.
    path.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig", newline="")


def _cell(value: str | float | None) -> str:
    """An apostrophe keeps a spreadsheet from running a text as a formula."""
    if isinstance(value, str):
        is_formula = _FORMULA.match(value) and not _SIGNED_NUMBER_OR_ANGLE.fullmatch(value)
        return f"'{value}" if is_formula else value
    return "" if value is None or math.isnan(value) else format(value, ".12g")
