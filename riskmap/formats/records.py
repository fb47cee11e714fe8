"""The rows of an input file as text, whatever its format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS

from riskmap.arrays import Integers
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import find_column

BLANK_GROUP = "(blank)"


@dataclass(frozen=True)
class Records:
    """Cells stay text until a column is asked for as numbers, so that 0042 is never damaged."""

    file: str
    columns: Sequence[str]
    cells: Sequence[Column]
    lines: Integers
    """Where the user finds each row, counted in `line_word`s."""
    line_word: str = "line"
    separator: str | None = None
    units: Mapping[int, str] = field(default_factory=dict)
    """By column, what a row of units below the header says."""
    geometries: NDArray[np.object_] | None = None
    crs: CRS | None = None
    """The CRS that the file itself declares."""
    is_shapefile: bool = False
    decimal_marks: frozenset[str] = frozenset()
    """The marks that the file, taken as a whole, is seen to use."""
    date_groups: Mapping[str, str] = field(default_factory=dict)
    """The group of each date in the column `data.group_by`."""
    group_dates: Mapping[str, str] = field(default_factory=dict)
    """The ISO date of each such group, if the order of day and month is known."""
    group: str | None = None
    checksum: str = ""
    skipped: Mapping[str, int] = field(default_factory=dict)
    """Rows below the header that are not among these, by reason."""

    def __len__(self) -> int:
        return len(self.lines)

    def index(self, name: str, setting: str) -> int:
        """The position of the column that `setting` names."""
        try:
            return find_column(self.columns, name, short_names=self.is_shapefile)
        except LookupError as error:
            raise InputError(f"{self.file} {error} Check {setting}.") from None

    def place(self, row: int, column: int) -> str:
        """A cell's address and content, to open a message with."""
        return (
            f"{self.file}, {self.line_word} {self.lines[row]}, column {self.columns[column].strip()!r}: "
            f"{self.cells[column][row].strip()[:60]!r}"
        )

    def name_rows(self, rows: Integers, most: int = 5) -> str:
        return name_lines(self.line_word, self.lines[rows], most)

    def take(self, rows: Integers) -> Self:
        return replace(
            self,
            cells=[column.take(rows) for column in self.cells],
            lines=self.lines[rows],
            geometries=None if self.geometries is None else self.geometries[rows],
        )

    def groups(self, column: str) -> Column:
        """The name of each row's group. Rows with no value form the group "(blank)"."""
        cells = self.cells[self.index(column, "data.group_by")]
        return cells.rewrite(lambda text: self.date_groups.get(text) or text.strip() or BLANK_GROUP)

    def split(self, column: str) -> dict[str, Self]:
        """The rows of each group, sorted by name."""
        groups = self.groups(column)
        rows = np.split(np.argsort(groups.codes, kind="stable"), np.cumsum(groups.counts())[:-1])
        rows_of = dict(zip(groups.texts, rows, strict=False))
        return {
            name: replace(self.take(rows_of[name]), group=name, skipped={}, date_groups={}, group_dates={})
            for name in sorted(rows_of)
        }


def name_lines(word: str, lines: ArrayLike, most: int = 5) -> str:
    """Such as "lines 4, 9, 12, 30, 31 and 7 more"."""
    lines = np.unique(lines)
    more = f" and {len(lines) - most:,} more" if len(lines) > most else ""
    return f"{word}{'s' if len(lines) > 1 else ''} {', '.join(map(str, lines[:most]))}{more}"
