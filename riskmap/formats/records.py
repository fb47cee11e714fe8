"""The rows of an input file as text, whatever its format."""

from collections import defaultdict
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
    geometries: NDArray[np.object_] | None = None
    crs: CRS | None = None
    """The CRS that the file itself declares."""
    is_shapefile: bool = False
    decimal_marks: frozenset[str] = frozenset()
    """The marks that the file, taken as a whole, is seen to use."""
    group: str | None = None
    checksum: str = ""
    skipped: Mapping[str, int] = field(default_factory=dict)
    """Rows below the header that are not among these, by reason."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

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

    def name_rows(self, rows: Integers) -> str:
        return name_lines(self.line_word, self.lines[rows])

    def take(self, rows: Integers) -> Self:
        return replace(
            self,
            cells=[column.take(rows) for column in self.cells],
            lines=self.lines[rows],
            geometries=None if self.geometries is None else self.geometries[rows],
        )

    def warn(self, *warnings: str) -> Self:
        return replace(self, warnings=self.warnings + warnings)

    def split(self, column: str) -> dict[str, Self]:
        """The rows of each value of a column, sorted by value. Rows with none form the group "(blank)"."""
        groups = defaultdict(list)
        for row, cell in enumerate(self.cells[self.index(column, "data.group_by")]):
            groups[cell.strip() or BLANK_GROUP].append(row)
        return {
            name: replace(self.take(np.array(groups[name])), group=name, skipped={})
            for name in sorted(groups)
        }


def name_lines(word: str, lines: ArrayLike) -> str:
    """Such as "lines 4, 9, 12, 30, 31 and 7 more"."""
    lines = np.unique(lines)
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"{word}{'s' if len(lines) > 1 else ''} {', '.join(map(str, lines[:5]))}{more}"
