"""Numbers that pose as measurements: codes for no data, and non-detects written as negative limits."""

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.formats.numbers import matches_codes, parse_number
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import advise, extended

MOST_LIMITS = 8
# No measurement is this large.
HUGE = 1e20
# A code of this size or more is suspect as soon as two rows hold it.
LONG_CODE = 999
# Negative values that begin more than this many of the values' finest steps below zero are cut off from it.
STEPS_IN_A_GAP = 2.5
# 9, 99, 999, 99.9, 9999, 999.9, 99.99 and so on.
_NINES = [(10**digits - 1) / 10**point for digits in range(1, 10) for point in range(max(digits - 1, 1))]
_USUAL_CODES = [
    *(-code for code in _NINES),
    *(code for code in _NINES if code >= 99),
    *(-1, -999.25, -7777, -8888, -32767, -32768, 32767, 65535),
]


def matches_nodata(numbers: Floats, source: DataSource) -> Flags:
    """Tell for each number whether `data.nodata` lists it."""
    codes = [parse_number(code) if isinstance(code, str) else code for code in source.nodata]
    return matches_codes(numbers, codes)


def check_sentinels(records: Records, source: DataSource, rows: Integers, values: Floats) -> None:
    """Warn of numbers that look like codes. `values` are those of `rows`, as the file states them."""
    _check_no_data(records, source, rows, values)
    _check_negative_limits(records, source, rows, values)


def _check_no_data(records: Records, source: DataSource, rows: Integers, values: Floats) -> None:
    """Name usual codes that stand apart from the other values."""
    suspect = np.isin(values, _USUAL_CODES) | (np.abs(values) >= HUGE)
    if suspect.all():
        return
    low = values[~suspect].min()
    high = values[~suspect].max()
    codes = []
    for code in np.unique(values[suspect]).tolist():
        gap = max(low - code, code - high)
        is_piled_up = abs(code) >= LONG_CODE and (values == code).sum() > 1
        is_far = gap > (high - low) / 2
        is_the_only_negative = code < 0 <= low
        if gap > 0 and (is_far or is_the_only_negative or is_piled_up):
            codes.append(code)
    # Each warning advises all the codes, since the setting can be given only once.
    nodata = [*source.nodata, *codes]
    for code in codes:
        advise(
            Code.MISSING_VALUE_CODE,
            f"{records.file}, {records.name_rows(rows[values == code])}: the value {code:.12g} looks like a "
            "no-data code, but is used as a measurement. Set {setting} to drop such rows.",
            "if it means no data",
            nodata=nodata if len(nodata) > 1 else code,
        )


def _check_negative_limits(records: Records, source: DataSource, rows: Integers, values: Floats) -> None:
    """Geochemical databases write <10 as -10: a few repeated negatives, cut off from the other values."""
    is_negative = (values < 0) & (-values <= values.max())
    limits = np.unique(-values[is_negative]).tolist()
    if not 0 < len(limits) <= min(MOST_LIMITS, is_negative.sum() / 2):
        return
    if _runs_through_zero(values[is_negative], values[values >= 0]):
        return
    text = (
        f"{records.file}, {records.name_rows(rows[is_negative])}: {', '.join(f'{-x:.12g}' for x in limits)} "
        "may stand for a non-detect with that limit, but is used as a measurement. If so, set {setting}."
    )
    codes = {f"{-limit:.12g}": f"<{limit:.12g}" for limit in limits}
    advise(
        Code.UNREAD_NON_DETECTS,
        text,
        "if negative numbers are non-detects",
        codes=extended(source.codes, codes),
    )


def _runs_through_zero(negatives: Floats, others: Floats) -> bool:
    """Tell whether values near zero repeat about as often as the negative ones, as temperatures do."""
    gap = -negatives.max()
    near_zero = others[others < gap / 2]
    resolution = np.diff(np.unique(others)).min(initial=np.inf)
    if gap > STEPS_IN_A_GAP * resolution:
        # Measurements would fill the steps below zero too. So zeros are no bridge, however many they are.
        near_zero = near_zero[near_zero > 0]
    return 2 * _most_repeats(near_zero) >= _most_repeats(negatives)


def _most_repeats(values: Floats) -> int:
    return int(np.unique(values, return_counts=True)[1].max(initial=0))
