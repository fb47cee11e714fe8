"""From a stream of rows to the table among them, less comments, units, blank rows and footnotes."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, takewhile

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
"""With its line in the file. Blank rows may be left out."""

MAX_SUMMARIES = 8
_SUMMARIES = {"total", "totals", "grand total", "sum", "summe", "gesamt", "mean", "average"}


def tabulate(
    file: str, rows: Iterator[NumberedRow], source: PointSource, in_workbook: bool = False
) -> Records:
    top = list(islice(rows, ROWS_SEARCHED_FOR_HEADER))
    header = find_header([row for _, row in top], source)
    if header is None:
        raise InputError(
            f"No table with a header was found in {file}. It needs a row of column names, such as "
            f"lon,lat,lead, above the numbers. Check {source.path_setting} and {source.section}.separator."
        )
    names = list(top[header.row][1])
    if is_comment(names):
        names[0] = names[0].lstrip("# ") or names[0]
    body = _Body(top[header.row][1], header.axes, chain(top[header.row + 1 :], rows), in_workbook)
    kept, skipped = body.sort_out()
    page = Records(file, [], [], body.lines, "row" if in_workbook else "line")
    if len(overlong := kept[np.isin(kept, list(body.overlong))]):
        raise InputError(
            f"{file}, {page.name_rows(overlong[:1])} has {body.overlong[overlong[0]]} cells, but the header "
            f"has {len(names)}. Put quotes around cells that hold the separator, such as decimal commas, "
            "or complete the header."
        )
    doubts = {
        "fewer cells than the header, so the last are taken as empty": body.lines[
            kept[body.lengths[kept] < _filled_width(names)]
        ].tolist(),
        "looks like data, but is not read, being above the header or starting with #": [
            *(line for line, row in top[: header.row] if has_numbers_at(row, header.axes)),
            *(int(body.lines[at]) for at in body.doubtful if has_numbers_at(body.row(at), header.axes)),
        ],
    }
    for doubt, lines in doubts.items():
        if lines:
            say(Code.DOUBTFUL_FILE, f"{file}, {name_lines(page.line_word, lines)}: {doubt}.")
    cells = body.columns
    for column in range(len(cells) if len(kept) < len(body.lines) else 0):  # In place, to spare memory.
        cells[column] = cells[column].take(kept)
    used = [at for at, name in enumerate(names) if name.strip() or any(map(str.strip, cells[at].texts))]
    return replace(
        page,
        columns=[names[column] for column in used],
        cells=[cells[column] for column in used],
        units={column: body.units[at].strip() for column, at in enumerate(used) if body.units},
        lines=body.lines[kept],
        skipped={reason: count for reason, count in skipped.items() if count},
    )


class _Body:
    """The rows below the header that may be data. What the others are can be told one by one."""

    def __init__(
        self, names: Row, axes: tuple[int, ...], rows: Iterable[NumberedRow], in_workbook: bool
    ) -> None:
        self.axes = axes
        self.comments = self.repeats = 0
        self.units: Row = ()
        self.doubtful: list[int] = []
        """Rows that start with "#", yet look like data."""
        self.overlong: dict[int, int] = {}
        """The number of cells, in rows that have more than the header."""
        width, has_data = len(names), False
        builder, lines, lengths = ColumnBuilder(width, in_workbook), array("q"), array("i")
        for line, row in rows:
            if not any(map(str.strip, row)):
                continue
            if "#" in row[0] and is_comment(row):
                if not looks_like_data(row):
                    self.comments += 1
                    continue
                self.doubtful.append(len(lines))
            elif row == names:
                self.repeats += 1
                continue
            elif not has_data:
                has_data = looks_like_data(row)
            if len(row) > width and _filled_width(row) > width:
                self.overlong[len(lines)] = _filled_width(row)
            builder.add(row if len(row) == width else [*row, *[""] * width][:width])
            lines.append(line)
            lengths.append(len(row))
        # Where every row of numbers starts with "#", that is part of an identifier such as #12.
        if not has_data:
            self.doubtful = []
        self.columns, self.lines, self.lengths = builder.finish(), np.array(lines), np.array(lengths)

    def row(self, position: int) -> Row:
        return [column[position] for column in self.columns]

    def sort_out(self) -> tuple[Integers, dict[str, int]]:
        """The positions of the rows of data, and the number of other filled rows by reason."""
        kept = np.delete(np.arange(len(self.lines)), self.doubtful)
        has_units = len(kept) > 0 and is_units(self.row(kept[0]), self.axes)
        if has_units:
            self.units, kept = self.row(kept[0]), kept[1:]
        end = self._before_summaries(kept[: self._before_footnotes(kept)])
        return kept[:end], {
            "comment, starting with #": self.comments + len(self.doubtful),
            "repeat of the header": self.repeats,
            "units below the header": int(has_units),
            "total or note below the table": len(kept) - end,
        }

    def _before_footnotes(self, kept: Integers) -> int:
        """Lone texts at the end are notes, unless they may be the names of sites that lack coordinates."""
        end = len(kept)
        while end and self._is_lone_text(kept[end - 1]):
            end -= 1
        if end in (0, len(kept)):
            return len(kept)
        follows_gap = self.lines[kept[end]] > self.lines[kept[end - 1]] + 1
        return end if follows_gap or self.lengths[kept[end]] == 1 or 0 in self.axes else len(kept)

    def _is_lone_text(self, position: int) -> bool:
        row = self.row(position)
        return position not in self.overlong and _filled_width(row) == 1 and not is_plain_number(row[0])

    def _before_summaries(self, kept: Integers) -> int:
        """A few rows at the end may sum up. If many start with "Total", that is a fraction or a statistic."""
        labels = (next(filter(str.strip, self.row(at)), "") for at in kept[: -MAX_SUMMARIES - 2 : -1])
        count = len(list(takewhile(lambda label: fold(label).rstrip(":") in _SUMMARIES, labels)))
        return len(kept) - count * (count <= MAX_SUMMARIES)


def _filled_width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)
