"""Numbers that pose as measurements: codes for no data, and non-detects written as negative limits."""

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.formats.numbers import matches_codes, parse_number
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import Advice

MOST_LIMITS = 8
# 9, 99, 999, 99.9, 9999, 999.9, 99.99 and so on.
_NINES = [(10**digits - 1) / 10**point for digits in range(1, 10) for point in range(max(digits - 1, 1))]
_USUAL_CODES = [
    *(-code for code in _NINES),
    *(code for code in _NINES if code >= 99),
    *(-1, -999.25, -7777, -8888, -32767, -32768, 32767, 65535),
]


def matches_nodata(numbers: Floats, source: DataSource) -> Flags:
    codes = [parse_number(code) if isinstance(code, str) else code for code in source.nodata]
    return matches_codes(numbers, codes)


def sentinel_warnings(records: Records, rows: Integers, values: Floats) -> list[str]:
    """`values` are those of `rows`, as the file states them."""
    return [*_no_data_warnings(records, rows, values), *_negative_limit_warnings(records, rows, values)]


def _no_data_warnings(records: Records, rows: Integers, values: Floats) -> list[str]:
    """Name usual codes that stand apart from the other values."""
    suspect = np.isin(values, _USUAL_CODES) | (np.abs(values) >= 1e20)
    if suspect.all():
        return []
    low, high = values[~suspect].min(), values[~suspect].max()
    warnings: list[str] = []
    for code in np.unique(values[suspect]).tolist():
        found = rows[values == code]
        gap = max(low - code, code - high)
        is_piled_up = abs(code) >= 999 and len(found) > 1
        if gap > 0 and (gap > (high - low) / 2 or code < 0 <= low or is_piled_up):
            text = (
                f"{records.file}, {records.name_rows(found)}: the value {code:.12g} looks like a no-data "
                "code, but is used as a measurement. Set {setting} to drop such rows."
            )
            warnings.append(Advice.of(text, "if it means no data", nodata=code))
    return warnings


def _negative_limit_warnings(records: Records, rows: Integers, values: Floats) -> list[str]:
    """Geochemical databases write <10 as -10: a few repeated negatives, and nothing near zero."""
    is_negative = (values < 0) & (-values <= values.max())
    limits = np.unique(-values[is_negative]).tolist()
    if not 0 < len(limits) <= min(MOST_LIMITS, is_negative.sum() / 2):
        return []
    if values[values >= 0].min() < limits[0] / 2:
        return []
    text = (
        f"{records.file}, {records.name_rows(rows[is_negative])}: {', '.join(f'{-x:.12g}' for x in limits)} "
        "may stand for a non-detect with that limit, but is used as a measurement. If so, set {setting}."
    )
    codes = {f"{-limit:.12g}": f"<{limit:.12g}" for limit in limits}
    return [Advice.of(text, "if negative numbers are non-detects", codes=codes)]
