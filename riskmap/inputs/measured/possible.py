"""Which values there can be: `data.range`, and what non-detects imply."""

import math

import numpy as np

from riskmap.arrays import Integers
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.measured.entries import Entries, Side


def possible_values(
    records: Records, rows: Integers, entries: Entries, source: DataSource
) -> tuple[float, float]:
    """Give the least and the greatest possible value.

    `entries` are those of `rows`, and one outside `data.range` is refused.
    """
    least, greatest = source.range or (None, None)
    floor = -math.inf if least is None else least
    ceiling = math.inf if greatest is None else greatest
    numbers = entries.numbers
    is_below = entries.sides == Side.BELOW
    is_above = entries.sides == Side.ABOVE
    too_low = np.where(is_below, numbers <= floor, numbers < floor) & ~is_above
    too_high = np.where(is_above, numbers >= ceiling, numbers > ceiling) & ~is_below
    if (outside := too_low | too_high).any():
        first = int(outside.argmax())
        raise InputError(
            f"{records.file}, {records.name_rows(rows[outside])}: the value "
            f"{Side(entries.sides[first]).sign}{numbers[first]:.12g} lies outside data.range, {floor:.12g} "
            f"to {ceiling:.12g}. Correct it, list it in data.nodata, or widen the range."
        )
    # Only amounts have detection limits, but a laboratory that subtracts blanks reports negative ones.
    is_amount = is_below.any() and not (numbers < 0).any()
    if is_amount and least is None:
        return 0.0, ceiling
    return floor, ceiling
