"""Columns that were worked out from the results: quality classes, and lists of failed tests.

They look like flags or substances. But choosing rows by them chooses by the result, which biases a map.
"""

import re
from itertools import pairwise

import numpy as np

from riskmap.arrays import Floats
from riskmap.formats.cells import Column
from riskmap.formats.numbers import is_missing
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.companions import Companions, is_result
from riskmap.inputs.meaning.roles import FEW_CODES, Role, filled_texts, is_substance
from riskmap.inputs.meaning.units import split_name

# Non-detects lie on no more different limits than this.
MOST_PILES = 6


def grades_values(cells: Column, numbers: Floats) -> bool:
    """Tell whether each code has its own range of the numbers, and two ranges meet amid measured values."""
    if len(cells.texts) > FEW_CODES:
        return False
    is_usable = ~np.isnan(numbers) & ~cells.map(is_missing, bool)
    classes = [np.unique(numbers[is_usable & (cells.codes == code)]) for code in range(len(cells.texts))]
    ascending = sorted(filter(len, classes), key=lambda members: (members[0], members[-1]))
    neighbours = list(pairwise(ascending))
    if any(lower[-1] > upper[0] for lower, upper in neighbours):
        return False
    # Two substances may have ranges of their own too, but with a gap between them.
    return any(
        min(len(lower), len(upper)) > MOST_PILES
        and upper[0] - lower[-1] < min(np.ptp(lower), np.ptp(upper)) / 2
        for lower, upper in neighbours
    )


def lists_findings(companions: Companions, column: int, cells: Column) -> bool:
    """Tell whether a column names the substances that were found, and not the one that was measured."""
    value = companions.names[companions.value]
    is_of_failures = terms.FAILED.in_(companions.names[column])
    if companions.roles[column] is not Role.SUBSTANCE:
        return is_of_failures
    if is_result(value):  # Some column must say what a bare result is of, even in a table of exceedances.
        return is_of_failures and companions.roles.count(Role.SUBSTANCE) > 1
    is_wide = companions.roles.count(Role.MEASUREMENT) > 1
    is_mostly_empty = is_missing(cells.texts[int(cells.counts().argmax())])
    return is_substance(split_name(value)[0]) or _holds_lists(cells) or (is_wide and is_mostly_empty)


def _holds_lists(cells: Column) -> bool:
    """A cell joins what other cells hold alone. The comma of "Lead, dissolved" does not."""
    lists = [{item.strip() for item in re.split("[,;|]", text)} - {""} for text in filled_texts(cells)]
    alone = {item for items in lists if len(items) == 1 for item in items}
    return any(len(items & alone) > 1 for items in lists)
