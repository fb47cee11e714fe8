"""From a stream of rows to the table among them, less comments, units, blank rows and footnotes."""

from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import ColumnBuilder
from riskmap.formats.columns import fold
from riskmap.formats.header import (
    ROWS_SEARCHED_FOR_HEADER,
    Row,
    find_header,
    has_numbers_at,
    is_comment,
    is_plain_number,
    is_units,
    looks_like_data,
)
from riskmap.formats.records import Records, name_lines
from riskmap.formats.sources import PointSource
from riskmap.messages import say

NumberedRow = tuple[int, Row]
"""This is a row's line in the file, and its cells. Blank rows may be left out."""

# If more rows than this start with a word such as "Total", the word names a fraction or a statistic.
MAX_SUMMARIES = 8
_SUMMARIES = {"total", "totals", "grand total", "sum", "summe", "gesamt", "mean", "average"}


def tabulate(
    file: str, rows: Iterator[NumberedRow], source: PointSource, *, in_workbook: bool = False
) -> Records:
    """Find the table among the rows of a text file or a sheet, and return its rows of data.

    `file` is what messages call the file. The other rows below the header are counted in `skipped`.
    """
    line_word = "row" if in_workbook else "line"
    top = list(islice(rows, ROWS_SEARCHED_FOR_HEADER))
    header = find_header([row for _, row in top], source)
    if header is None:
        raise InputError(
            f"No table with a header was found in {file}. It needs a row of column names, such as "
            f"lon,lat,lead, above the numbers. Check {source.path_setting} and {source.section}.separator."
        )
    _, header_cells = top[header.row]
    names = list(header_cells)
    if is_comment(names):
        names[0] = names[0].lstrip("# ") or names[0]
    above_header = top[: header.row]
    below_header = chain(top[header.row + 1 :], rows)

    body = _Body(header_cells, header.axes, below_header, in_workbook=in_workbook)
    kept, units, skipped = body.sort_out()
    _check_widths(body, kept, names, file, line_word)
    unread_data = [line for line, row in above_header if has_numbers_at(row, header.axes)]
    unread_data += body.lines_of_commented_data()
    if unread_data:
        say(
            Code.DOUBTFUL_FILE,
            f"{file}, {name_lines(line_word, unread_data)}: looks like data, but is not read, being above "
            "the header or starting with #.",
        )

    cells = body.columns
    if len(kept) < len(body.lines):
        # The columns are replaced one by one, so that the table is never held twice.
        for column in range(len(cells)):
            cells[column] = cells[column].take(kept)
    used = [
        column
        for column, name in enumerate(names)
        if name.strip() or any(map(str.strip, cells[column].texts))
    ]
    return Records(
        file,
        columns=[names[column] for column in used],
        cells=[cells[column] for column in used],
        lines=body.lines[kept],
        line_word=line_word,
        units={position: units[column].strip() for position, column in enumerate(used)} if units else {},
        skipped={reason: count for reason, count in skipped.items() if count},
    )


class _SortedRows(NamedTuple):
    data: Integers
    """These are the positions in the body of the rows that hold data."""
    units: Row
    """This is the row of units, which is empty if there is none."""
    skipped: dict[str, int]
    """This counts the other filled rows by reason."""


class _Body:
    """The rows below the header, without those that show at once that they are no data.

    Blank rows, comments and repeats of the header are dropped as the rows stream in. Units, totals and
    footnotes are known only by their place in the table, so `sort_out` finds them afterwards.
    """

    def __init__(
        self, header: Row, axes: tuple[int, ...], rows: Iterable[NumberedRow], *, in_workbook: bool
    ) -> None:
        self._axes = axes
        self._comment_count = 0
        self._repeat_count = 0
        self._commented_data: list[int] = []
        """These are the positions of the rows that start with "#", yet look like data."""
        self.overlong: dict[int, int] = {}
        """This gives the number of cells of each row that has more than the header, by its position."""
        width = len(header)
        builder = ColumnBuilder(width, has_stored_numbers=in_workbook)
        lines = array("q")
        lengths = array("i")
        has_uncommented_data = False
        for line, row in rows:
            if not any(map(str.strip, row)):
                continue
            if "#" in row[0] and is_comment(row):  # The first test only saves time.
                if not looks_like_data(row):
                    self._comment_count += 1
                    continue
                self._commented_data.append(len(lines))
            elif row == header:
                self._repeat_count += 1
                continue
            elif not has_uncommented_data:
                has_uncommented_data = looks_like_data(row)
            if len(row) > width and _filled_width(row) > width:
                self.overlong[len(lines)] = _filled_width(row)
            builder.add(row if len(row) == width else _padded_or_cut(row, width))
            lines.append(line)
            lengths.append(len(row))
        # Where every row of numbers starts with "#", that is part of an identifier such as #12.
        if not has_uncommented_data:
            self._commented_data = []
        self.columns = builder.finish()
        self.lines = np.array(lines)
        self.lengths = np.array(lengths)
        """This is the number of cells that each row has in the file."""

    def sort_out(self) -> _SortedRows:
        """Tell the rows of data from the units above them and the totals and notes below them."""
        candidates = np.delete(np.arange(len(self.lines)), self._commented_data)
        units: Row = ()
        if len(candidates) and is_units(self._row(candidates[0]), self._axes):
            units = self._row(candidates[0])
            candidates = candidates[1:]
        data = self._without_summaries(self._without_footnotes(candidates))
        skipped = {
            "comment, starting with #": self._comment_count + len(self._commented_data),
            "repeat of the header": self._repeat_count,
            "units below the header": 1 if units else 0,
            "total or note below the table": len(candidates) - len(data),
        }
        return _SortedRows(data, units, skipped)

    def lines_of_commented_data(self) -> list[int]:
        """Return the lines that are left out for starting with "#", although they have coordinates."""
        return [
            int(self.lines[position])
            for position in self._commented_data
            if has_numbers_at(self._row(position), self._axes)
        ]

    def _row(self, position: int) -> Row:
        return [column[position] for column in self.columns]

    def _without_footnotes(self, positions: Integers) -> Integers:
        """Drop the lone texts at the end, unless they may be the names of sites that lack coordinates."""
        end = len(positions)
        while end and self._is_lone_text(positions[end - 1]):
            end -= 1
        if end in (0, len(positions)):
            return positions
        last_data = positions[end - 1]
        first_text = positions[end]
        follows_blank_line = self.lines[first_text] > self.lines[last_data] + 1
        has_no_separators = self.lengths[first_text] == 1
        is_in_coordinate_column = 0 in self._axes
        if follows_blank_line or has_no_separators or is_in_coordinate_column:
            return positions[:end]
        return positions

    def _is_lone_text(self, position: int) -> bool:
        row = self._row(position)
        return position not in self.overlong and _filled_width(row) == 1 and not is_plain_number(row[0])

    def _without_summaries(self, positions: Integers) -> Integers:
        """Drop the few rows at the end that start with a word such as "Total" or "Mean"."""
        count = 0
        for position in positions[::-1]:
            label = next(filter(str.strip, self._row(position)), "")
            if fold(label).rstrip(":") not in _SUMMARIES:
                break
            count += 1
            if count > MAX_SUMMARIES:
                return positions
        return positions[: len(positions) - count]


def _check_widths(body: _Body, kept: Integers, names: Row, file: str, line_word: str) -> None:
    """Refuse a row of data that is wider than the header, and warn of those that are narrower."""
    overlong = kept[np.isin(kept, list(body.overlong))]
    if len(overlong):
        first = overlong[0]
        raise InputError(
            f"{file}, {line_word} {body.lines[first]} has {body.overlong[first]} cells, but the header "
            f"has {len(names)}. Put quotes around cells that hold the separator, such as decimal commas, "
            "or complete the header."
        )
    short = kept[body.lengths[kept] < _filled_width(names)]
    if len(short):
        say(
            Code.DOUBTFUL_FILE,
            f"{file}, {name_lines(line_word, body.lines[short])}: fewer cells than the header, so the last "
            "are taken as empty.",
        )


def _padded_or_cut(row: Row, width: int) -> Row:
    return [*row[:width], *[""] * (width - len(row))]


def _filled_width(row: Row) -> int:
    """Return the number of cells up to the last one that is not blank."""
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)
