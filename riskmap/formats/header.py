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
    """The row of a table that holds its column names."""

    row: int
    axes: tuple[int, ...]
    """These are the columns of x and y. It is empty if their names are not recognised."""
    is_named: bool = True
    """This is true if the row was found by a name in it, and false if by its shape alone."""


def find_header(rows: Sequence[Row], source: PointSource) -> Header | None:
    """Return the header among the first rows of a file, or None if they hold no table.

    It is the row that names the coordinates above numbers, or else the one that names the values, or else
    the first row that is as full as most.
    """
    top = rows[:ROWS_SEARCHED_FOR_HEADER]
    with_axes = None
    for index, row in enumerate(top):
        if with_axes and has_numbers_at(row, with_axes.axes) and not is_comment(row):
            return with_axes
        axes = _axes(row, source) if len(row) > 1 else ()
        if not axes:
            continue
        # A later row replaces an earlier one, but a comment replaces only another comment.
        if with_axes is None or not is_comment(row) or is_comment(top[with_axes.row]):
            with_axes = Header(index, axes)

    full_rows = _full_rows(top)
    if not full_rows:
        return with_axes
    first_full = full_rows[0]
    with_values = next((index for index in full_rows if names_values(top[index], source)), None)
    if with_axes:
        # In a table without coordinates, a row of data may hold the codes X and Y.
        may_be_data = any(map(is_plain_number, top[with_axes.row]))
        if with_axes.row in (with_values, first_full) or not may_be_data:
            return with_axes
    if with_values is not None:
        return Header(with_values, axes=())
    if all(map(_is_number_or_blank, top[first_full])):
        return with_axes
    return Header(first_full, axes=(), is_named=False)


def _full_rows(rows: Sequence[Row]) -> list[int]:
    """Return the positions of the rows that have at least the usual number of filled cells."""
    filled = [0 if is_comment(row) else sum(bool(cell.strip()) for cell in row) for row in rows]
    # A row with a single cell is a title or a note.
    widths = Counter(count for count in filled if count > 1)
    if not widths:
        return []
    usual_width, _ = widths.most_common(1)[0]
    return [index for index, count in enumerate(filled) if count >= usual_width]


def names_values(row: Row, source: PointSource) -> bool:
    """Tell whether the row holds the name of a column that data.value asks for."""
    if not isinstance(source, DataSource):
        return False
    wanted = set(map(fold, source.value_columns)) - {""}
    return not wanted.isdisjoint(map(fold, row))


def looks_like_data(row: Row) -> bool:
    """Tell whether at least two cells of the row start like numbers, as coordinates would."""
    return sum(bool(_NUMERIC.match(cell)) for cell in row) >= 2


def has_numbers_at(row: Row, axes: tuple[int, ...]) -> bool:
    """Tell whether the row's cells start like numbers in both of the columns `axes`."""
    return bool(axes) and all(axis < len(row) and _NUMERIC.match(row[axis]) for axis in axes)


def is_units(row: Row, axes: tuple[int, ...]) -> bool:
    """Tell whether the row below a header gives the columns' units. `axes` are the columns of x and y."""
    if any(_NUMERIC.match(cell) for cell in row):
        return False
    if axes and any(map(_CONCENTRATION.match, row)):
        return True
    # A row of data would start with the name of its site.
    if not row[0].strip():
        return True
    return any(axis < len(row) and _UNIT.fullmatch(row[axis].strip()) for axis in axes)


def is_comment(row: Row) -> bool:
    """Tell whether the row starts with "#", other than in a spreadsheet's error such as #N/A."""
    return bool(row) and row[0].lstrip().startswith("#") and not is_missing(row[0])


def is_plain_number(cell: str) -> bool:
    """Tell whether the cell starts like a number and holds no letter."""
    return bool(_NUMERIC.match(cell)) and not any(map(str.isalpha, cell))


def _is_number_or_blank(cell: str) -> bool:
    return not cell.strip() or is_plain_number(cell)


def _axes(row: Row, source: PointSource) -> tuple[int, ...]:
    """Return the columns of x and y if the row names both, by the source's settings or by usual names."""
    names = [fold(cell.lstrip("#")) for cell in row]
    named = [names.index(fold(name)) for name in (source.x, source.y) if name and fold(name) in names]
    if len(named) == 2:
        return tuple(named)
    return next(((xs[0], ys[0]) for xs, ys in usual_pairs(row)), ())
