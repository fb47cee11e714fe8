"""A column of numbers whose cells may carry a mark, as in <0.5 or 3.5 J, or stand for a code."""

from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.cells import Column, StoredNumber
from riskmap.formats.numbers import parse_number, read_numbers
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.flags import is_same_code
from riskmap.inputs.meaning.marks import Qualifier, split_cell


@dataclass(frozen=True)
class MarkedNumbers:
    """Each row's number, or NaN, and the `Qualifier` that its cell carries."""

    numbers: Floats
    marks: Integers


def read_marked(
    records: Records, column: int, source: DataSource, *, apply_codes: bool = True
) -> MarkedNumbers:
    """Give the numbers and marks of a column. `apply_codes` says whether `data.codes` holds for it.

    Marks come off first, so that the 1,200 in "1,200 J" is settled like any other.
    """
    parsed = read_numbers(records, column, source)
    cells = records.cells[column]
    meanings = source.codes if apply_codes else {}
    if not parsed.others and not meanings:
        return MarkedNumbers(parsed.numbers, np.full(len(records), Qualifier.PLAIN, np.int8))

    def split(text: str) -> tuple[Qualifier, str]:
        meaning = next((meanings[code] for code in meanings if is_same_code(text, code)), None)
        if meaning is None:
            return split_cell(text) if text.strip() in parsed.others else (Qualifier.PLAIN, text)
        mark, number = split_cell(meaning)
        if mark is Qualifier.UNKNOWN:
            raise InputError(f'data.codes: {meaning!r} is not a value. Give a number, or such as "<10".')
        return mark, StoredNumber.of(parse_number(number))

    marks, numbers = zip(*map(split, cells.texts), strict=True)
    bare = Column.of(numbers)
    columns = list(records.cells)
    columns[column] = Column(bare.texts, bare.codes[cells.codes])
    unmarked = read_numbers(replace(records, cells=columns), column, source)
    return MarkedNumbers(unmarked.numbers, np.array(marks, np.int8)[cells.codes])
