"""A column of cells, held in about the space that it takes in a file."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from io import BytesIO
from itertools import count
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from riskmap.arrays import Integers

# This marker goes before a stored number's text. Unicode keeps the code for such private use.
_STORED = "\uffff"
# A column with this many distinct texts joins them into one string.
_PACKED_FROM = 256
_BLOCK_ROWS = 200
# Each block of a `ColumnBuilder` starts with its own length, in this many bytes.
_LENGTH_BYTES = 8


class StoredNumber(str):
    """The text of a number that the file stored as a number, so that its point is surely decimal.

    It has no state beyond its text. The type alone tells it from digits that someone typed.
    """

    __slots__ = ()

    @classmethod
    def of(cls, number: float | np.number) -> str:
        """Return the text of a number without a trailing ".0", or an empty text for NaN."""
        return "" if math.isnan(number) else cls(str(number).removesuffix(".0"))


class Column(Sequence[str]):
    """A column that holds each distinct text once, and for each row a code that indexes those texts.

    To be quick, work on `texts`, and then spread the results over the rows with `codes`.

    >>> column = Column.of(["ug/l", "mg/l", "ug/l"])
    >>> list(column.texts), column.codes.tolist(), column.counts().tolist()
    (['ug/l', 'mg/l'], [0, 1, 0], [2, 1])
    >>> column.map(lambda text: text.startswith("m"), bool).tolist()
    [False, True, False]
    """

    def __init__(self, texts: Sequence[str], codes: NDArray[np.integer]) -> None:
        self.texts = texts
        """Each occurs in some row. A stored number and the same digits typed as text count as two."""
        self.codes = codes.astype(np.min_scalar_type(len(texts)), copy=False)
        """They have the narrowest unsigned type that fits, so widen them before any arithmetic."""

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Column":
        """Return the cells as a Column. One that already is a Column is not copied."""
        if isinstance(cells, Column):
            return cells
        return cls._of_marked([list(map(_marked, cells))])

    @classmethod
    def _of_marked(cls, blocks: Iterable[Sequence[str]]) -> Self:
        """Build a column, a block at a time, from cells that went through `_marked`."""
        # A text gets the next free code when it is first looked up.
        code_of: dict[str, int] = defaultdict(count().__next__)
        parts = [np.fromiter(map(code_of.__getitem__, block), np.uint32, len(block)) for block in blocks]
        codes = np.concatenate([np.empty(0, np.uint32), *parts])
        texts = list(code_of)
        del code_of  # This frees its memory before the texts are packed.
        if len(texts) >= _PACKED_FROM:
            return cls(_PackedTexts(texts), codes)
        return cls(tuple(map(_unmarked, texts)), codes)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self.texts[code] for code in self.codes[row].tolist()]
        return self.texts[self.codes[row]]

    def __iter__(self) -> Iterator[str]:
        return map(list(self.texts).__getitem__, self.codes.tolist())

    def __contains__(self, text: object) -> bool:
        return text in self.texts

    def counts(self) -> Integers:
        """Return how many rows hold each of `texts`."""
        return np.bincount(self.codes, minlength=len(self.texts))

    def first_row(self, code: int) -> int:
        """Return the first row that holds `texts[code]`."""
        return int(np.argmax(self.codes == code))

    def map(self, function: Callable[[str], Any], dtype: DTypeLike) -> NDArray[Any]:
        """Return the function's result for each row, calling it only once for each distinct text."""
        return np.fromiter(map(function, self.texts), dtype, len(self.texts))[self.codes]

    def rewrite(self, function: Callable[[str], str]) -> "Column":
        """Return a column in which the function has replaced each text. Equal results are merged."""
        new = Column.of(map(function, self.texts))
        return Column(new.texts, new.codes[self.codes])

    def take(self, rows: Integers) -> "Column":
        """Return a column of these rows, which keeps only the texts that occur in them."""
        codes = self.codes[rows]
        used = np.unique(codes)
        if len(used) == len(self.texts):
            return Column(self.texts, codes)
        new_codes = np.searchsorted(used, codes)
        if isinstance(self.texts, _PackedTexts | NumberTexts):
            return Column(self.texts.take(used), new_codes)
        return Column(tuple(self.texts[code] for code in used.tolist()), new_codes)


class NumberTexts(Sequence[str]):
    """The texts of stored numbers, which are spelled out only when they are looked at."""

    def __init__(self, numbers: NDArray[np.number]) -> None:
        self.numbers = numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, code: Any) -> Any:
        found = self.numbers[code]
        return list(map(StoredNumber.of, found)) if isinstance(code, slice) else StoredNumber.of(found)

    def __iter__(self) -> Iterator[str]:
        return map(StoredNumber.of, self.numbers)

    def take(self, codes: NDArray[np.integer]) -> "NumberTexts":
        """Return the texts that have these codes."""
        return NumberTexts(self.numbers[codes])


class _PackedTexts(Sequence[str]):
    """Marked texts joined end to end, since a string of its own costs some fifty bytes more."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._joined = "".join(texts)
        ends = np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)))
        self._bounds = np.append(0, ends).astype(np.min_scalar_type(len(self._joined)))

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __getitem__(self, code: Any) -> Any:
        if isinstance(code, slice):
            return list(self.take(np.arange(*code.indices(len(self)))))
        index = range(len(self))[code]  # The range resolves a negative code, and refuses one too large.
        return _unmarked(self._joined[self._bounds[index] : self._bounds[index + 1]])

    def __iter__(self) -> Iterator[str]:
        texts = self._between(self._bounds[:-1], self._bounds[1:])
        return map(_unmarked, texts) if _STORED in self._joined else texts

    def take(self, codes: NDArray[np.integer]) -> "_PackedTexts":
        return _PackedTexts(list(self._between(self._bounds[:-1][codes], self._bounds[1:][codes])))

    def _between(self, starts: NDArray[np.integer], ends: NDArray[np.integer]) -> Iterator[str]:
        return map(self._joined.__getitem__, map(slice, starts.data, ends.data))


class ColumnBuilder:
    """This gathers rows as bare bytes, so that only one column at a time is ever a heap of strings."""

    def __init__(self, width: int, *, has_stored_numbers: bool) -> None:
        self._columns = [BytesIO() for _ in range(width)]
        self._rows: list[Sequence[str]] = []
        self._has_stored_numbers = has_stored_numbers

    def add(self, row: Sequence[str]) -> None:
        """Append a row, which must have the full width and hold no NUL character."""
        self._rows.append(row)
        if len(self._rows) == _BLOCK_ROWS:
            self._flush()

    def finish(self) -> list[Column]:
        """Return the columns of all rows that were added. The builder cannot be used again."""
        self._flush()
        columns = []
        for stream in self._columns:
            with stream:
                stream.seek(0)
                columns.append(Column._of_marked(_blocks(stream)))
        return columns

    def _flush(self) -> None:
        for stream, cells in zip(self._columns, zip(*self._rows, strict=True), strict=False):
            block = "\0".join(map(_marked, cells) if self._has_stored_numbers else cells).encode()
            stream.write(len(block).to_bytes(_LENGTH_BYTES) + block)
        self._rows = []


def _blocks(stream: BytesIO) -> Iterator[list[str]]:
    while size := stream.read(_LENGTH_BYTES):
        yield stream.read(int.from_bytes(size)).decode().split("\0")


def _marked(cell: str) -> str:
    """Return plain text that still tells a stored number from a typed one."""
    return _STORED + cell if isinstance(cell, StoredNumber) else cell


def _unmarked(text: str) -> str:
    return StoredNumber(text[1:]) if text.startswith(_STORED) else text
