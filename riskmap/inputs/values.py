"""The measured column: missing values, non-detects and codes that pose as measurements."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.columns import fold
from riskmap.formats.numbers import parse_number, read_numbers
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource

_WORD = r"(?:n[./]?d\.?|n\.?n\.?|b\.?d\.?l\.?|bql|lo[dqr]|m?dl|rl|bg|ng|non?t?[ -]?detect(?:ed)?)"
_BARE_NON_DETECT = re.compile(rf"<|(?:<|below)?\s*{_WORD}", re.IGNORECASE)
_NON_DETECT = re.compile(
    rf"(?:{_WORD}\s*)?(?:<=?|≤|\uff1c)([^()]+)|{_WORD}\s*\(<?(.+)\)|(.+?)\s*U", re.IGNORECASE
)
_OVER_RANGE = re.compile(r"(?:>=?|≥)(.+)")
_SHARE_OF_LIMIT = {"half": (0.5, "half its limit"), "limit": (1.0, "its limit"), "zero": (0.0, "zero")}
# 9, 99, 999, 99.9, 9999, 999.9, 99.99 and so on.
_NINES = [(10**digits - 1) / 10**point for digits in range(1, 10) for point in range(max(digits - 1, 1))]
_USUAL_CODES = [
    *(-code for code in _NINES),
    *(code for code in _NINES if code >= 99),
    *(-1, -999.25, -7777, -8888, -32767, -32768, 32767, 65535),
]


@dataclass(frozen=True)
class Measurements:
    """Arrays with an entry for every row."""

    values: Floats
    detection_limits: Floats
    """NaN unless the row is a non-detect with a known limit."""
    unusable: dict[str, Flags]
    substituted: dict[str, Flags]
    warnings: tuple[str, ...]


def read_values(records: Records, source: DataSource, name: str) -> Measurements:
    column = records.index(name, "data.value")
    parsed = read_numbers(records, column, source)
    values, limits = parsed.numbers.copy(), np.full(len(records), np.nan)
    is_nodata = matches_nodata(values, source)
    is_below, is_over_range = np.zeros((2, len(records)), dtype=bool)
    nodata_texts = {fold(code) for code in source.nodata if isinstance(code, str)}
    for text, rows in parsed.others.items():
        if fold(text) in nodata_texts:
            is_nodata[rows] = True
        elif _BARE_NON_DETECT.fullmatch(text):
            is_below[rows] = True
            limits[rows] = _configured_limit(source, [name, records.group], records.place(rows[0], column))
        elif (limit := _number_in(_NON_DETECT, text, parsed.thousands_mark)) > 0:
            is_below[rows], limits[rows] = True, limit
        elif not math.isnan(top := _number_in(_OVER_RANGE, text, parsed.thousands_mark)):
            is_over_range[rows], values[rows] = True, top
        else:
            raise InputError(
                f"{records.place(rows[0], column)} is not a number. Correct or empty the cell, or list "
                "its text in data.nodata to drop such rows."
            )
    unusable = {"value listed in data.nodata": is_nodata}
    substituted = {"value above the measuring range, taken as the top of the range": is_over_range}
    if source.non_detects == "drop":
        unusable["non-detect"] = is_below
    else:
        share, words = _SHARE_OF_LIMIT[source.non_detects]
        values[is_below] = share * limits[is_below] if share else 0.0
        substituted[f"non-detect, taken as {words}"] = is_below
    unusable["no value"] = np.isnan(values)
    warnings = (*parsed.warnings, *_censoring_warnings(records, is_over_range, values))
    return Measurements(values, limits, unusable, substituted, warnings)


def is_non_detect(text: str) -> bool:
    return bool(_BARE_NON_DETECT.fullmatch(text)) or _number_in(_NON_DETECT, text, None) > 0


def matches_nodata(numbers: Floats, source: DataSource) -> Flags:
    codes = [parse_number(code) if isinstance(code, str) else code for code in source.nodata]
    # A code that has been through single precision is only nearly equal.
    return np.asarray(np.isclose(numbers[..., None], codes, rtol=1e-7, atol=0).any(axis=-1))


def sentinel_warnings(records: Records, rows: Integers, values: Floats) -> list[str]:
    """Name usual no-data codes that stand apart from the other values. `values` are those of `rows`."""
    suspect = np.isin(values, _USUAL_CODES) | (np.abs(values) >= 1e20)
    if suspect.all():
        return []
    low, high = values[~suspect].min(), values[~suspect].max()
    warnings = []
    for code in np.unique(values[suspect]):
        found = rows[values == code]
        gap = max(low - code, code - high)
        is_piled_up = abs(code) >= 999 and len(found) > 1
        if gap > 0 and (gap > (high - low) / 2 or code < 0 <= low or is_piled_up):
            warnings.append(
                f"{records.file}, {records.name_rows(found)}: the value {code:.12g} looks like a no-data "
                f"code, but is used as a measurement. Set data.nodata: {code:.12g} to drop such rows."
            )
    return warnings


def detection_limit_warnings(detection_limits: Iterable[float], thresholds: Iterable[float]) -> list[str]:
    """One for each threshold that some non-detects may lie on either side of."""
    highest = max(detection_limits, default=-math.inf)
    return [
        f"The threshold {threshold:.12g} is below the detection limit {highest:.12g}. The non-detects may "
        "lie on either side of it, so its probabilities depend on data.non_detects."
        for threshold in thresholds
        if threshold < highest
    ]


def _number_in(pattern: re.Pattern[str], text: str, thousands_mark: str | None) -> float:
    match = pattern.fullmatch(text)
    return parse_number(match[match.lastindex or 0], thousands_mark) if match else math.nan


def _configured_limit(source: DataSource, keys: list[str | None], place: str) -> float:
    limit = source.detection_limit
    if isinstance(limit, dict):
        limit = next((limit[key] for key in keys if key in limit), None)
    if limit is None and source.non_detects in ("half", "limit"):
        raise InputError(
            f"{place} is a non-detect without a limit. Set data.detection_limit, or write the limit in the "
            "cell, as in <0.5. If it means that there are no data, list it in data.nodata."
        )
    return limit or math.nan


def _censoring_warnings(records: Records, is_over_range: Flags, values: Floats) -> list[str]:
    warnings = [
        f"The column {name.strip()!r} of {records.file} seems to flag non-detects with '<', and is not "
        "used. Put the sign in the value's own cell, as in <0.5."
        for name, cells in zip(records.columns, records.cells, strict=True)
        if "<" in cells and not any(map(str.isdigit, "".join(cells[:100])))
    ]
    if is_over_range.any():
        warnings.append(
            f"{records.file}, {records.name_rows(np.flatnonzero(is_over_range))}: values marked '>' are "
            "taken as the number given, so the risk is understated for thresholds above "
            f"{values[is_over_range].min():.12g}."
        )
    return warnings
