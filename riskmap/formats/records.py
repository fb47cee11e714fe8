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
from riskmap.formats.columns import ColumnNotFoundError, find_column
from riskmap.messages import first_few

BLANK_GROUP = "(blank)"
# A message quotes at most so many characters of a cell, and by default names so many lines.
MAX_QUOTED_LENGTH = 60
LINES_NAMED = 5


@dataclass(frozen=True)
class Records:
    """The rows of a file, held by column.

    Cells stay text until a column is asked for as numbers, so that 0042 is never damaged.
    """

    file: str
    """This is what messages call the file."""
    columns: Sequence[str]
    cells: Sequence[Column]
    lines: Integers
    """These numbers tell the user where to find each row."""
    line_word: str = "line"
    """This is what `lines` count: "line", "row" or "feature"."""
    separator: str | None = None
    units: Mapping[int, str] = field(default_factory=dict)
    """If there is a row of units below the header, this holds its cell for each column."""
    geometries: NDArray[np.object_] | None = None
    crs: CRS | None = None
    """This is the CRS that the file itself declares."""
    is_shapefile: bool = False
    decimal_marks: frozenset[str] = frozenset()
    """These are the marks that the file, taken as a whole, is seen to use."""
    date_groups: Mapping[str, str] = field(default_factory=dict)
    """This gives the group of each date in the column `data.group_by`."""
    group_dates: Mapping[str, str] = field(default_factory=dict)
    """This gives the ISO date of each such group, if the order of day and month is known."""
    group: str | None = None
    """After `split`, this is the name of the group that these rows form."""
    checksum: str = ""
    skipped: Mapping[str, int] = field(default_factory=dict)
    """This counts, by reason, the rows below the header that are not among these."""

    def __len__(self) -> int:
        return len(self.lines)

    def index(self, name: str, setting: str) -> int:
        """Return the position of the column `name`, or raise an InputError that points to `setting`."""
        try:
            return find_column(self.columns, name, short_names=self.is_shapefile)
        except ColumnNotFoundError as error:
            raise InputError(f"{self.file} {error} Check {setting}.") from None

    def place(self, row: int, column: int) -> str:
        """Return a cell's address and content, to open a message with."""
        return (
            f"{self.file}, {self.line_word} {self.lines[row]}, column {self.columns[column].strip()!r}: "
            f"{self.cells[column][row].strip()[:MAX_QUOTED_LENGTH]!r}"
        )

    def name_rows(self, rows: Integers, most: int = LINES_NAMED) -> str:
        """Return words that tell the user where these rows are, as `name_lines` does."""
        return name_lines(self.line_word, self.lines[rows], most)

    def take(self, rows: Integers) -> Self:
        """Return the records of these rows, in the order given."""
        return replace(
            self,
            cells=[column.take(rows) for column in self.cells],
            lines=self.lines[rows],
            geometries=None if self.geometries is None else self.geometries[rows],
        )

    def groups(self, column: str) -> Column:
        """Return the name of each row's group in this column. Rows with no value form the group "(blank)"."""
        cells = self.cells[self.index(column, "data.group_by")]
        return cells.rewrite(lambda text: self.date_groups.get(text) or text.strip() or BLANK_GROUP)

    def split(self, column: str) -> dict[str, Self]:
        """Return the records of each group in this column, sorted by the groups' names."""
        groups = self.groups(column)
        by_group = np.argsort(groups.codes, kind="stable")
        group_ends = np.cumsum(groups.counts())
        rows_of = dict(zip(groups.texts, np.split(by_group, group_ends[:-1]), strict=False))
        return {
            name: replace(self.take(rows_of[name]), group=name, skipped={}, date_groups={}, group_dates={})
            for name in sorted(rows_of)
        }


def name_lines(word: str, lines: ArrayLike, most: int = LINES_NAMED) -> str:
    """Return words such as "lines 4, 9, 12, 30, 31 and 7 more", which name at `most` so many lines."""
    distinct = np.unique(lines)
    noun = f"{word}s" if len(distinct) > 1 else word
    return f"{noun} {first_few(distinct.tolist(), most)}"
