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
PLAIN_SIGNS |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # Full-width forms of ASCII.

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
# These search a whole column at once, joined with a cell on each line.
_START, _END = r"(?m)^[<>≤≥=+\u2212 \t-]*", r"[^\S\n]*$"
_TWO_WAY = {mark: rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}{_END}" for mark in ".,"}
_TWO_GROUPS = {mark: rf"[{mark}]\d{{3}}[{mark}]" for mark in ".,"}
_READS_TWO_WAYS = {mark: re.compile(_START + _TWO_WAY[mark]) for mark in ".,"}
_SHOWS_DECIMAL = {
    mark: re.compile(
        rf"{_START}((?!{_TWO_WAY[mark]})(\d[\d{other} '\u00a0\u202f]*)?[{mark}]\d+([eE][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other}]\d{{3}}){{2,}}){_END}"
    )
    for mark, other in OTHER_MARK.items()
}


@dataclass(frozen=True)
class Scaling:
    """From the numbers that a file stores to those that they stand for."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, stored: ArrayLike) -> Floats:
        return np.asarray(np.asarray(stored, float) * self.scale + self.offset)


@dataclass(frozen=True)
class NumberColumn:
    numbers: Floats
    """NaN where a cell is missing or among `others`."""
    others: dict[str, list[int]]
    """The rows of each text that is neither a number nor a spelling of "missing"."""
    thousands_mark: str | None


def is_missing(text: str) -> bool:
    return text.strip().casefold() in MISSING


def matches_codes(numbers: Floats, codes: ArrayLike) -> Flags:
    """A no-data code that has been through single precision is only nearly equal."""
    return np.asarray(np.isclose(numbers[..., None], codes, rtol=1e-7, atol=0).any(axis=-1))


def read_numbers(records: Records, column: int, source: PointSource, small: bool = False) -> NumberColumn:
    """`small` says that the numbers cannot reach a thousand, as with degrees."""
    cells = records.cells[column]
    texts = list(cells.texts)
    thousands_mark = None if small else _thousands_mark(records, column, texts, source)
    if thousands_mark:
        numbers = np.array([float(text) if isinstance(text, StoredNumber) else np.nan for text in texts])
    else:
        numbers = _plain_numbers(texts)
    is_other = np.zeros(len(texts), dtype=bool)
    for code in np.flatnonzero(~np.isfinite(numbers)).tolist():
        text = texts[code] = texts[code].strip()
        numbers[code] = number = parse_number(text, thousands_mark)
        is_other[code] = math.isnan(number) and not is_missing(text)
    others = defaultdict(list)
    rows = np.flatnonzero(is_other[cells.codes])
    for row, code in zip(rows.tolist(), cells.codes[rows].tolist(), strict=True):
        others[texts[code]].append(row)
    return NumberColumn(numbers[cells.codes], dict(others), thousands_mark)


def parse_number(text: str, thousands_mark: str | None = None) -> float:
    """A finite number, or NaN. `thousands_mark` settles only 1,234 and 1.234, which read both ways."""
    text = text.translate(PLAIN_SIGNS).strip().removeprefix("'")
    plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
    if grouped and (not plain or grouped[2] == thousands_mark):
        number = float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    elif plain:
        number = float(text.replace(",", ".").lower().replace("d", "e"))
    else:
        return math.nan
    return number if math.isfinite(number) else math.nan


def decimal_marks(cells: Sequence[str]) -> frozenset[str]:
    """The marks that some cell shows to be decimal, as 21,5 and 1.234.567 both do for the comma."""
    return _decimal_marks(_typed_text(cells))


def _plain_numbers(cells: Sequence[str]) -> Floats:
    """The quick way, which reads nearly every cell."""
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
    return "\n".join(["" if isinstance(cell, StoredNumber) else cell.replace("\n", " ") for cell in cells])


def _decimal_marks(text: str) -> frozenset[str]:
    # Where a mark is absent, only two of the other in one cell could show it. That is quick to rule out.
    possible = (mark for mark in ".," if mark in text or re.search(_TWO_GROUPS[OTHER_MARK[mark]], text))
    return frozenset(mark for mark in possible if _SHOWS_DECIMAL[mark].search(text))


def _thousands_mark(records: Records, column: int, texts: list[str], source: PointSource) -> str | None:
    """Settle 1,234 and 1.234 by the column's other cells, then the setting, then the rest of the file."""
    text = _typed_text(texts)
    in_column = _decimal_marks(text)
    doubts = {
        mark: found
        for mark in ".,"
        if in_column != {mark} and mark in text and (found := _READS_TWO_WAYS[mark].search(text))
    }
    if not doubts:
        return None
    if source.decimal:
        return OTHER_MARK[source.decimal]
    mark, found = doubts.popitem()
    code = text.count("\n", 0, found.start())
    place = records.place(int(np.argmax(records.cells[column].codes == code)), column)
    in_file = records.decimal_marks
    if not doubts and not in_column:
        points_are_usual = in_file != {","} if records.separator == "," else not in_file
        if in_file == {mark} or (mark == "." and points_are_usual and records.separator != ";"):
            return None
    if not doubts and (in_column or (records.separator == mark and in_file)) == {OTHER_MARK[mark]}:
        say(
            Code.DOUBTFUL_NUMBERS,
            f"{place} is read with {mark!r} as a thousands separator, because other cells have "
            f'{OTHER_MARK[mark]!r} as their decimal mark. Set {source.section}.decimal: "{OTHER_MARK[mark]}" '
            "to confirm that.",
        )
        return mark
    raise InputError(
        f"{place} is ambiguous: the {mark!r} may be a decimal mark or a thousands separator. "
        f'Set {source.section}.decimal to the file\'s decimal mark, "." or ",".'
    )
