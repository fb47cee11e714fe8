"""Telling a table's header from the titles, comments, units and data around it."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from riskmap.formats.columns import fold, usual_pairs
from riskmap.formats.numbers import is_missing
from riskmap.formats.sources import DataSource, PointSource

Row = Sequence[str]

ROWS_SEARCHED_FOR_HEADER = 500
_UNIT = re.compile(r"(?i)[(\[].*|°.*|.*(deg|grad|wgs).*|dd|k?m|ft|feet|met(er|re)s?")
_CONCENTRATION = re.compile(r"(?i)[\s(\[]*(.?g ?/ ?(k?g|l|m[3³])|pp[mb])\b")
_NUMERIC = re.compile(r"\s*[<NSEW']?\s*[+\-\u2212]?[.,]?\d")


class Header(NamedTuple):
    row: int
    axes: tuple[int, ...]
    """The coordinate columns, if their names are recognised."""
    is_named: bool = True
    """Whether it was found by a name in it, and not by its shape alone."""


def find_header(rows: Sequence[Row], source: PointSource) -> Header | None:
    """The row that names the coordinates above numbers, or else the values, or else the first full one."""
    top = rows[:ROWS_SEARCHED_FOR_HEADER]
    found = None
    for index, row in enumerate(top):
        if found and has_numbers_at(row, found.axes) and not is_comment(row):
            return found
        axes = _axes(row, source) if len(row) > 1 else ()
        if axes and not (found and is_comment(row) and not is_comment(top[found.row])):
            found = Header(index, axes)
    filled = [sum(bool(cell.strip()) for cell in row) * (not is_comment(row)) for row in top]
    if max(filled, default=0) < 2:
        return found
    usual = Counter(count for count in filled if count > 1).most_common(1)[0][0]
    full = [index for index, count in enumerate(filled) if count >= usual]
    named = next((index for index in full if names_values(top[index], source)), None)
    # In a table without coordinates, a row of data may hold the codes X and Y.
    if found and (found.row in (named, full[0]) or not any(map(is_plain_number, top[found.row]))):
        return found
    if named is not None:
        return Header(named, ())
    return found if all(map(_is_number_or_blank, top[full[0]])) else Header(full[0], (), is_named=False)


def names_values(row: Row, source: PointSource) -> bool:
    values = set(map(fold, source.value_columns)) - {""} if isinstance(source, DataSource) else set()
    return not values.isdisjoint(map(fold, row))


def looks_like_data(row: Row) -> bool:
    return sum(bool(_NUMERIC.match(cell)) for cell in row) >= 2


def has_numbers_at(row: Row, axes: tuple[int, ...]) -> bool:
    return bool(axes) and all(axis < len(row) and _NUMERIC.match(row[axis]) for axis in axes)


def is_units(row: Row, axes: tuple[int, ...]) -> bool:
    """No numbers, and a unit below a coordinate, a concentration, or at least no name in the first column."""
    if any(_NUMERIC.match(cell) for cell in row):
        return False
    if axes and any(map(_CONCENTRATION.match, row)):
        return True
    return not row[0].strip() or any(axis < len(row) and _UNIT.fullmatch(row[axis].strip()) for axis in axes)


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].lstrip().startswith("#") and not is_missing(row[0])


def is_plain_number(cell: str) -> bool:
    return bool(_NUMERIC.match(cell)) and not any(map(str.isalpha, cell))


def _is_number_or_blank(cell: str) -> bool:
    return not cell.strip() or is_plain_number(cell)


def _axes(row: Row, source: PointSource) -> tuple[int, ...]:
    names = [fold(cell.lstrip("#")) for cell in row]
    named = [names.index(fold(name)) for name in (source.x, source.y) if name and fold(name) in names]
    if len(named) == 2:
        return tuple(named)
    return next(((xs[0], ys[0]) for xs, ys in usual_pairs(row)), ())
