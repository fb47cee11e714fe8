"""Numbers as people write them: either decimal mark, grouped thousands, and many ways to say nothing."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from riskmap.arrays import Flags, Floats
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import StoredNumber
from riskmap.formats.records import Records
from riskmap.formats.sources import PointSource
from riskmap.messages import say

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "<null>", "(null)", "none", "\\n", "k.a."}
    | {"missing", "nodata", "no data", "-", "--", "---", "\u2013", "\u2014", ".", "..", "?", "*"}
    | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#null!"}
)
# A GIS writes about the largest number that it can hold for an empty point, such as -3.4e38 or -1.8e308.
EMPTY_COORDINATE = 1e30
OTHER_MARK = {".": ",", ",": "."}
PLAIN_SIGNS = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ")
PLAIN_SIGNS |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # These are full-width ASCII.

# This is about the relative precision of a 32-bit float.
SINGLE_PRECISION = 1e-7

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<mark>[., '])\d{3}(?:(?P=mark)\d{3})*)"
    r"(?:(?!(?P=mark))[.,](?P<fraction>\d*))?"
)
# The patterns below search a whole column at once, joined with a cell on each line.
_START = r"(?m)^[<>≤≥=+\u2212 \t-]*"
_END = r"[^\S\n]*$"
# In 1,234 and 1.234, the mark may be decimal or may group thousands.
_TWO_WAY = {mark: rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}{_END}" for mark in ".,"}
_TWO_GROUPS = {mark: rf"[{mark}]\d{{3}}[{mark}]" for mark in ".,"}
_READS_TWO_WAYS = {mark: re.compile(_START + _TWO_WAY[mark]) for mark in ".,"}
# A cell shows a mark to be decimal if it has that mark and reads only one way, or has the other mark twice.
_SHOWS_DECIMAL = {
    mark: re.compile(
        rf"{_START}((?!{_TWO_WAY[mark]})(\d[\d{other} '\u00a0\u202f]*)?[{mark}]\d+([eE][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other}]\d{{3}}){{2,}}){_END}"
    )
    for mark, other in OTHER_MARK.items()
}


@dataclass(frozen=True)
class Scaling:
    """The scale and offset that turn the numbers that a file stores into those that they stand for."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, stored: ArrayLike) -> Floats:
        return np.asarray(np.asarray(stored, float) * self.scale + self.offset)


@dataclass(frozen=True)
class NumberColumn:
    """A column that has been read as numbers."""

    numbers: Floats
    """A row has NaN if its cell is missing or is among `others`."""
    others: dict[str, list[int]]
    """These are the rows of each text that is neither a number nor a spelling of "missing"."""


def is_missing(text: str) -> bool:
    """Tell whether the text is blank or a usual way to write "no value", such as NA."""
    return text.strip().casefold() in MISSING


def matches_codes(numbers: Floats, codes: ArrayLike) -> Flags:
    """Flag the numbers that equal one of the no-data `codes`.

    A code that has been through single precision is only nearly equal, and still counts.
    """
    return np.asarray(np.isclose(numbers[..., None], codes, rtol=SINGLE_PRECISION, atol=0).any(axis=-1))


def read_numbers(records: Records, column: int, source: PointSource, *, small: bool = False) -> NumberColumn:
    """Read a column as numbers, and raise InputError if its decimal mark cannot be told.

    `small` says that the numbers cannot reach a thousand, as with degrees, so that any mark is decimal.
    """
    cells = records.cells[column]
    texts = list(cells.texts)
    thousands_mark = None if small else _thousands_mark(records, column, texts, source)
    # A quick pass reads most of the distinct texts, and leaves NaN for those that need `parse_number`.
    if thousands_mark:
        numbers = np.array([float(text) if isinstance(text, StoredNumber) else np.nan for text in texts])
    else:
        numbers = _plain_numbers(texts)
    is_other = np.zeros(len(texts), dtype=bool)
    for code in np.flatnonzero(~np.isfinite(numbers)).tolist():
        texts[code] = texts[code].strip()
        number = parse_number(texts[code], thousands_mark)
        numbers[code] = number
        is_other[code] = math.isnan(number) and not is_missing(texts[code])
    others = defaultdict(list)
    rows = np.flatnonzero(is_other[cells.codes])
    for row, code in zip(rows.tolist(), cells.codes[rows].tolist(), strict=True):
        others[texts[code]].append(row)
    return NumberColumn(numbers[cells.codes], dict(others))


def parse_number(text: str, thousands_mark: str | None = None) -> float:
    """Return the finite number that the text spells, or NaN.

    `thousands_mark` settles only 1,234 and 1.234, which read both ways.
    """
    text = text.translate(PLAIN_SIGNS).strip().removeprefix("'")
    plain = _PLAIN.fullmatch(text)
    grouped = _GROUPED.fullmatch(text)
    if grouped and (not plain or grouped["mark"] == thousands_mark):
        whole = grouped["whole"].replace(grouped["mark"], "")
        number = float(f"{whole}.{grouped['fraction'] or 0}")
    elif plain:
        # Fortran writes the exponent with a D.
        number = float(text.replace(",", ".").lower().replace("d", "e"))
    else:
        return math.nan
    return number if math.isfinite(number) else math.nan


def decimal_marks(cells: Sequence[str]) -> frozenset[str]:
    """Return the marks that some cell shows to be decimal, as 21,5 and 1.234.567 both do for the comma."""
    return _decimal_marks(_typed_text(cells))


def _plain_numbers(cells: Sequence[str]) -> Floats:
    """Read the cells that Python's `float` can read, which are nearly all, and give NaN for the rest."""
    if "_" not in "".join(cells):  # Python reads 1_000 as a number.
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
    numbers = []
    for cell in cells:
        try:
            numbers.append(math.nan if "_" in cell else float(cell.replace(",", ".")))
        except ValueError:
            numbers.append(math.nan)
    return np.array(numbers)


def _typed_text(cells: Sequence[str]) -> str:
    """Join the cells with one on each line. A stored number proves no mark, so its line is empty."""
    return "\n".join(["" if isinstance(cell, StoredNumber) else cell.replace("\n", " ") for cell in cells])


def _decimal_marks(text: str) -> frozenset[str]:
    # Where a mark is absent, only two of the other in one cell could show it. That is quick to rule out.
    possible = (mark for mark in ".," if mark in text or re.search(_TWO_GROUPS[OTHER_MARK[mark]], text))
    return frozenset(mark for mark in possible if _SHOWS_DECIMAL[mark].search(text))


def _thousands_mark(records: Records, column: int, texts: list[str], source: PointSource) -> str | None:
    """Return the mark that groups thousands in cells such as 1,234 and 1.234, or None if it is decimal.

    The column's other cells decide first, then the setting, and then the rest of the file.
    """
    text = _typed_text(texts)
    decimal_in_column = _decimal_marks(text)
    doubts = {}
    for mark in ".,":
        if decimal_in_column != {mark} and mark in text and (found := _READS_TWO_WAYS[mark].search(text)):
            doubts[mark] = found
    if not doubts:
        return None
    if source.decimal:
        return OTHER_MARK[source.decimal]

    is_one_mark_in_doubt = len(doubts) == 1
    mark, example = doubts.popitem()
    example_code = text.count("\n", 0, example.start())
    place = records.place(records.cells[column].first_row(example_code), column)
    if is_one_mark_in_doubt:
        if not decimal_in_column and _is_decimal_in_file(mark, records):
            return None
        # A file that is separated by this mark would hardly use it for decimals too.
        decimal_elsewhere = decimal_in_column
        if not decimal_in_column and records.separator == mark:
            decimal_elsewhere = records.decimal_marks
        other = OTHER_MARK[mark]
        if decimal_elsewhere == {other}:
            say(
                Code.DOUBTFUL_NUMBERS,
                f"{place} is read with {mark!r} as a thousands separator, because other cells have "
                f'{other!r} as their decimal mark. Set {source.section}.decimal: "{other}" to confirm that.',
            )
            return mark
    raise InputError(
        f"{place} is ambiguous: the {mark!r} may be a decimal mark or a thousands separator. "
        f'Set {source.section}.decimal to the file\'s decimal mark, "." or ",".'
    )


def _is_decimal_in_file(mark: str, records: Records) -> bool:
    """Tell whether the file as a whole gives reason enough to take the mark for decimal."""
    shown = records.decimal_marks
    if shown == {mark}:
        return True
    # Only a point is decimal without proof, and not between semicolons, which suggest decimal commas.
    if mark != "." or records.separator == ";":
        return False
    if records.separator == ",":
        return shown != {","}
    return not shown
