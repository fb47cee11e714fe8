"""Finding the table on a page of cells, among titles, comments, units, blank rows and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskmap.errors import InputError
from riskmap.io.columns import fold, usual_pairs
from riskmap.io.numbers import MISSING
from riskmap.io.sources import PointSource
from riskmap.io.table import Records

Row = list[str]

ROWS_SEARCHED_FOR_HEADER = 500
_NUMERIC = re.compile(r"\s*[<NSEW']?\s*[+\-\u2212]?[.,]?\d")


class Header(NamedTuple):
    row: int
    axes: tuple[int, ...]
    """The coordinate columns, if their names are recognised."""


def find_header(rows: Sequence[Row], source: PointSource) -> Header | None:
    """The row that names the coordinates and has numbers below them, or else the fullest row of names."""
    top = rows[:ROWS_SEARCHED_FOR_HEADER]
    found = None
    for index, row in enumerate(top):
        if found and _has_numbers_at(row, found.axes) and not _is_comment(row):
            break
        axes = _axes(row, source)
        if axes and not (found and _is_comment(row) and not _is_comment(top[found.row])):
            found = Header(index, axes)
    if found:
        return found
    filled = [sum(bool(cell.strip()) for cell in row) * (not _is_comment(row)) for row in top]
    if max(filled, default=0) < 2:
        return None
    usual = Counter(count for count in filled if count > 1).most_common(1)[0][0]
    first = next(index for index, count in enumerate(filled) if count >= usual)
    return None if all(map(_is_number_or_blank, top[first])) else Header(first, ())


def looks_like_data(row: Row) -> bool:
    return sum(bool(_NUMERIC.match(cell)) for cell in row) >= 2


def tabulate(
    file: str, rows: list[Row], lines: Sequence[int], source: PointSource, line_word: str = "line"
) -> Records:
    """The table in `rows`, whose places in the file are `lines`."""
    header = find_header(rows, source)
    if header is None:
        raise InputError(
            f"No table with a header was found in {file}. It needs a row of column names, such as "
            f"lon,lat,lead, above the numbers. Check {source.section}.path and {source.section}.separator."
        )
    names = list(rows[header.row])
    kept, skipped = _body(rows, header)
    body, width = [rows[index] for index in kept], len(names)
    ragged = np.flatnonzero(np.fromiter(map(len, body), int, len(body)) != width)
    short = np.array([position for position in ragged if len(body[position]) < _filled_width(names)], int)
    for position in ragged.tolist():
        row = body[position]
        if _filled_width(row) > width:
            raise InputError(
                f"{file}, {line_word} {lines[kept[position]]} has {_filled_width(row)} cells, but the header "
                f"has {width}. Put quotes around cells that hold the separator, such as decimal commas, or "
                "complete the header."
            )
        body[position] = (row + [""] * width)[:width]
    names[0] = names[0].lstrip("# ") or names[0] if _is_comment(names) else names[0]
    cells = [[row[column] for row in body] for column in range(width)]
    used = [column for column in range(width) if names[column].strip() or "".join(cells[column]).strip()]
    records = Records(
        file,
        [names[column] for column in used],
        [cells[column] for column in used],
        np.asarray(lines)[kept],
        line_word,
        skipped=skipped,
    )
    if len(short):
        records = records.warn(
            f"{file}, {records.name_rows(short)}: fewer cells than the header; the last are taken as empty."
        )
    if any(_has_numbers_at(row, header.axes) and not _is_comment(row) for row in rows[: header.row]):
        records = records.warn(
            f"{file}: rows of numbers above the header on {line_word} {lines[header.row]} are not read."
        )
    return records


def _body(rows: list[Row], header: Header) -> tuple[list[int], dict[str, int]]:
    """The positions of the rows of data, and a count of the others by reason."""
    names = rows[header.row]
    filled = [index for index in range(header.row + 1, len(rows)) if "".join(rows[index]).strip()]
    skipped: Counter[str] = Counter()
    hashed = {index for index in filled if "#" in rows[index][0] and _is_comment(rows[index])}
    # Where every row of numbers starts with "#", that is part of an identifier such as #12.
    if not any(looks_like_data(rows[index]) for index in filled if index not in hashed):
        hashed = {index for index in hashed if not looks_like_data(rows[index])}
    kept = [index for index in filled if index not in hashed and rows[index] != names]
    skipped["comment, starting with #"] = len(hashed)
    skipped["repeat of the header"] = len(filled) - len(hashed) - len(kept)
    if kept and _is_units(rows[kept[0]], header.axes):
        skipped["units below the header"] += 1
        del kept[0]
    notes = _footnote_count(rows, kept, header)
    skipped["note below the table"] = notes
    return kept[: len(kept) - notes], dict(+skipped)


def _footnote_count(rows: list[Row], kept: list[int], header: Header) -> int:
    """Lone texts at the end are notes, unless they may be the names of sites that lack coordinates."""
    end = len(kept)
    while end and _filled_width(rows[kept[end - 1]]) == 1 and not _is_plain_number(rows[kept[end - 1]][0]):
        end -= 1
    if end in (0, len(kept)):
        return 0
    stands_apart = kept[end] > kept[end - 1] + 1 or len(rows[kept[end]]) == 1 or 0 in header.axes
    return len(kept) - end if stands_apart else 0


def _axes(row: Row, source: PointSource) -> tuple[int, ...]:
    names = [fold(cell.lstrip("#")) for cell in row]
    named = [names.index(fold(name)) for name in (source.x, source.y) if name and fold(name) in names]
    if len(named) == 2:
        return tuple(named)
    return next(((xs[0], ys[0]) for xs, ys in usual_pairs(row)), ())


def _has_numbers_at(row: Row, axes: tuple[int, ...]) -> bool:
    return bool(axes) and all(axis < len(row) and _NUMERIC.match(row[axis]) for axis in axes)


def _is_units(row: Row, axes: tuple[int, ...]) -> bool:
    """No numbers, and words below the coordinates or at least no name in the first column."""
    if any(_NUMERIC.match(cell) for cell in row):
        return False
    words = [axis < len(row) and row[axis].strip().casefold() not in MISSING for axis in axes]
    return (bool(words) and all(words)) or not row[0].strip()


def _is_comment(row: Row) -> bool:
    return bool(row) and row[0].lstrip().startswith("#") and row[0].strip().casefold() not in MISSING


def _is_plain_number(cell: str) -> bool:
    return bool(_NUMERIC.match(cell)) and not any(map(str.isalpha, cell))


def _is_number_or_blank(cell: str) -> bool:
    return not cell.strip() or _is_plain_number(cell)


def _filled_width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)
