"""Finding the table on a page of cells, among titles, comments, units, blank rows and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold, usual_pairs
from riskmap.formats.numbers import MISSING
from riskmap.formats.records import Records
from riskmap.formats.sources import PointSource

Row = Sequence[str]

ROWS_SEARCHED_FOR_HEADER = 500
COMMENT = "comment, starting with #"
_SUMMARIES = {"total", "totals", "grand total", "sum", "summe", "gesamt", "mean", "average"}
_UNIT = re.compile(r"(?i)[(\[].*|°.*|.*(deg|grad|wgs).*|dd|k?m|ft|feet|met(er|re)s?")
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
        axes = _axes(row, source) if len(row) > 1 else ()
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
    page = Records(file, [], [], np.asarray(lines), line_word)
    names = list(rows[header.row])
    if _is_comment(names):
        names[0] = names[0].lstrip("# ") or names[0]
    kept, others = _body(rows, header)
    body = [rows[index] for index in kept]
    short = []
    for position in [position for position, row in enumerate(body) if len(row) != len(names)]:
        row = body[position]
        if _filled_width(row) > len(names):
            raise InputError(
                f"{file}, {line_word} {lines[kept[position]]} has {_filled_width(row)} cells, but the header "
                f"has {len(names)}. Put quotes around cells that hold the separator, such as decimal commas, "
                "or complete the header."
            )
        short += [kept[position]] * (len(row) < _filled_width(names))
        body[position] = [*row, *[""] * len(names)]
    cells = [[row[column] for row in body] for column in range(len(names))]
    used = [column for column, name in enumerate(names) if name.strip() or "".join(cells[column]).strip()]
    unread = [*range(header.row), *others[COMMENT]]
    doubts = {
        "fewer cells than the header, so the last are taken as empty": short,
        "looks like data, but is not read, being above the header or starting with #": [
            index for index in unread if _has_numbers_at(rows[index], header.axes)
        ],
    }
    return replace(
        page,
        columns=[names[column] for column in used],
        cells=[Column.of(cells[column]) for column in used],
        lines=page.lines[kept],
        skipped={reason: len(found) for reason, found in others.items() if found},
        warnings=tuple(
            f"{file}, {page.name_rows(np.array(found))}: {doubt}." for doubt, found in doubts.items() if found
        ),
    )


def _body(rows: list[Row], header: Header) -> tuple[list[int], dict[str, list[int]]]:
    """The positions of the rows of data, and of the other filled rows by reason."""
    names = rows[header.row]
    filled = [index for index in range(header.row + 1, len(rows)) if "".join(rows[index]).strip()]
    comments = {index for index in filled if "#" in rows[index][0] and _is_comment(rows[index])}
    # Where every row of numbers starts with "#", that is part of an identifier such as #12.
    if not any(looks_like_data(rows[index]) for index in filled if index not in comments):
        comments = {index for index in comments if not looks_like_data(rows[index])}
    repeats = {index for index in filled if rows[index] == names} - comments
    kept = [index for index in filled if index not in comments and index not in repeats]
    units = [kept.pop(0)] if kept and _is_units(rows[kept[0]], header.axes) else []
    end = len(kept) - _footnote_count(rows, kept, header)
    while end and _is_summary(rows[kept[end - 1]]):
        end -= 1
    return kept[:end], {
        COMMENT: sorted(comments),
        "repeat of the header": sorted(repeats),
        "units below the header": units,
        "total or note below the table": kept[end:],
    }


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
    """No numbers, and a unit below a coordinate or at least no name in the first column."""
    if any(_NUMERIC.match(cell) for cell in row):
        return False
    return not row[0].strip() or any(axis < len(row) and _UNIT.fullmatch(row[axis].strip()) for axis in axes)


def _is_summary(row: Row) -> bool:
    return fold(next(cell for cell in row if cell.strip())).rstrip(":") in _SUMMARIES


def _is_comment(row: Row) -> bool:
    return bool(row) and row[0].lstrip().startswith("#") and row[0].strip().casefold() not in MISSING


def _is_plain_number(cell: str) -> bool:
    return bool(_NUMERIC.match(cell)) and not any(map(str.isalpha, cell))


def _is_number_or_blank(cell: str) -> bool:
    return not cell.strip() or _is_plain_number(cell)


def _filled_width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)
