"""The measured column, read together with its flags and limits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.cells import Column, StoredNumber
from riskmap.formats.columns import fold, listing
from riskmap.formats.numbers import parse_number, read_numbers
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs import vocabulary as terms
from riskmap.inputs.advice import Advice
from riskmap.inputs.companions import Companions
from riskmap.inputs.flags import Flagging, is_same_code
from riskmap.inputs.marks import Mark, split_cell, usual_mark
from riskmap.inputs.readings import Readings, Side
from riskmap.inputs.roles import Role, assign_roles
from riskmap.inputs.sentinels import matches_nodata

FROM_CONFIG = -1


@dataclass(frozen=True)
class Measurements:
    """Arrays with an entry for every row, in the file's own units."""

    readings: Readings
    origins: Integers
    """The column that each number was taken from, or FROM_CONFIG."""
    companions: Companions
    unusable: dict[str, Flags]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Cells:
    numbers: Floats
    marks: Integers
    warnings: tuple[str, ...]


def read_values(records: Records, source: DataSource, name: str) -> Measurements:
    column = records.index(name, "data.value")
    companions = Companions(records.columns, assign_roles(records), column)
    cells = _read_cells(records, column, source)
    is_nodata = matches_nodata(cells.numbers, source)
    if texts := {fold(code) for code in source.nodata if isinstance(code, str)}:
        is_nodata |= records.cells[column].map(lambda text: fold(text) in texts, bool)
    limits, origins = _read_limits(records, source, companions)
    flagging = Flagging(records, companions, cells.numbers, limits)
    if source.flags:
        flagging.follow(source.flags)
    else:
        flagging.recognise()
    marks = np.where(is_nodata, Mark.PLAIN, np.maximum(cells.marks, flagging.marks()))
    _require_understood(records, column, (cells.marks == Mark.UNKNOWN) & ~is_nodata & (marks <= Mark.PLAIN))

    only_limit = np.isnan(cells.numbers) & ~np.isnan(limits) & ~is_nodata & (marks == Mark.PLAIN)
    if source.limit_column and not flagging.used:
        marks[only_limit] = Mark.BELOW
    elif only_limit.any() and not flagging.used:
        flagging.warnings.append(_unflagged_warning(records, only_limit, origins))

    configured = _configured_limit(source, [name, records.group])
    if not math.isnan(configured):
        is_open = np.isnan(limits) | (not source.limit_column)
        limits, origins = np.where(is_open, configured, limits), np.where(is_open, FROM_CONFIG, origins)
    # Some databases write a non-detect as 0, and the limit beside it.
    takes_limit = (marks == Mark.BELOW) & ~(cells.numbers > 0) & ~np.isnan(limits)
    numbers, origins = np.where(takes_limit, limits, cells.numbers), np.where(takes_limit, origins, column)
    is_below = (marks == Mark.BELOW) & ~(numbers <= 0)
    is_above = (marks == Mark.ABOVE) & ~np.isnan(numbers)
    if source.non_detects in ("half", "limit"):
        _require_limits(records, column, is_below & np.isnan(numbers))
    sides = np.select([is_below, is_above], [Side.BELOW, Side.ABOVE], Side.AT).astype(np.int8)
    unusable = {
        "value listed in data.nodata": is_nodata,
        "flagged as rejected (see data.flags)": marks == Mark.DROP,
        "non-detect": is_below & (source.non_detects == "drop"),
        "flagged as above the range, with no value": (marks == Mark.ABOVE) & ~is_above,
        "no value": np.isnan(numbers) & ~is_below,
    }
    notes = (*flagging.notes, *_limit_notes(records, origins[takes_limit]))
    warnings = (*cells.warnings, *flagging.warnings)
    return Measurements(
        Readings(numbers, sides, records.lines), origins, companions, unusable, notes, warnings
    )


def detection_limit_warnings(detection_limits: Iterable[float], thresholds: Iterable[float]) -> list[str]:
    """One for each threshold that some non-detects may lie on either side of."""
    highest = max(detection_limits, default=-math.inf)
    return [
        f"The threshold {threshold:.12g} is below the detection limit {highest:.12g}. The non-detects may "
        "lie on either side of it, so its probabilities depend on data.non_detects."
        for threshold in thresholds
        if threshold < highest
    ]


def over_range_warnings(records: Records, rows: Integers, readings: Readings) -> list[str]:
    """`readings` are those of `rows`."""
    is_above = readings.sides == Side.ABOVE
    if not is_above.any():
        return []
    return [
        f"{records.file}, {records.name_rows(rows[is_above])}: values marked '>' are taken as the number "
        f"given, so the risk is understated for thresholds above {readings.numbers[is_above].min():.12g}."
    ]


def _read_cells(records: Records, column: int, source: DataSource, codes: bool = True) -> _Cells:
    """Marks come off first, so that the 1,200 in "1,200 J" is settled like any other."""
    parsed, cells = read_numbers(records, column, source), records.cells[column]
    meanings = source.codes if codes else {}
    if not parsed.others and not meanings:
        return _Cells(parsed.numbers, np.full(len(records), Mark.PLAIN, np.int8), parsed.warnings)

    def split(text: str) -> tuple[Mark, str]:
        meaning = next((meanings[code] for code in meanings if is_same_code(text, code)), None)
        if meaning is None:
            return split_cell(text) if text.strip() in parsed.others else (Mark.PLAIN, text)
        mark, number = split_cell(meaning)
        if mark is Mark.UNKNOWN:
            raise InputError(f'data.codes: {meaning!r} is not a value. Give a number, or such as "<10".')
        return mark, StoredNumber.of(parse_number(number))

    marks, numbers = zip(*map(split, cells.texts), strict=True)
    bare, columns = Column.of(numbers), list(records.cells)
    columns[column] = Column(bare.texts, bare.codes[cells.codes])
    parsed = read_numbers(replace(records, cells=columns), column, source)
    return _Cells(parsed.numbers, np.array(marks, np.int8)[cells.codes], parsed.warnings)


def _read_limits(records: Records, source: DataSource, companions: Companions) -> tuple[Floats, Integers]:
    """Each row's limit and its column: the reporting limit, unless a flag or the value names the other."""
    limits, origins = np.full(len(records), np.nan), np.full(len(records), FROM_CONFIG)
    if source.limit_column:
        columns = [records.index(source.limit_column, "data.limit_column")]
    else:
        columns = companions.of(Role.LIMIT)
    is_reporting = {column: terms.REPORTING_LIMIT.in_(records.columns[column]) for column in columns}
    wants_detection = np.zeros(len(records), dtype=bool)
    if len(set(is_reporting.values())) > 1:
        for column in (companions.value, *companions.of(Role.FLAG), *companions.of(Role.CATEGORY)):
            wants_detection |= records.cells[column].map(_names_detection_limit, bool)
    for column in sorted(columns, key=lambda column: not is_reporting[column]):
        try:
            numbers = _read_cells(records, column, source, codes=False).numbers
        except InputError:
            if source.limit_column:
                raise
            continue  # A column that nobody asked for must not stop a run.
        is_better = (numbers > 0) & (np.isnan(limits) | (wants_detection & (not is_reporting[column])))
        limits[is_better], origins[is_better] = numbers[is_better], column
    return limits, origins


def _names_detection_limit(text: str) -> bool:
    is_words = not text[-1:].isdigit() and usual_mark(text) is Mark.BELOW
    return is_words and terms.DETECTION_LIMIT.in_(text) and not terms.REPORTING_LIMIT.in_(text)


def _configured_limit(source: DataSource, keys: list[str | None]) -> float:
    limit = source.detection_limit
    if isinstance(limit, dict):
        limit = next((limit[key] for key in keys if key in limit), None)
    return limit or math.nan


def _require_understood(records: Records, column: int, is_unknown: Flags) -> None:
    if is_unknown.any():
        row = int(is_unknown.argmax())
        text = (
            f"{records.place(row, column)} is not a number. Correct or empty the cell, list its text in "
            "data.nodata to drop such rows, or say what it stands for, as in {setting}."
        )
        codes = {records.cells[column][row].strip()[:60]: 0.0}
        raise InputError(
            Advice.of(text, 'what this text stands for: a number, or such as "<10"', codes=codes)
        )


def _require_limits(records: Records, column: int, lacks_limit: Flags) -> None:
    if lacks_limit.any():
        text = (
            f"{records.place(int(lacks_limit.argmax()), column)} is a non-detect without a limit. Set "
            "data.detection_limit or data.limit_column, or write the limit in the cell, as in <0.5. If it "
            "means that there are no data, list it in data.nodata."
        )
        raise InputError(Advice.of(text, "needed: the limit of the non-detects", detection_limit=0.5))


def _unflagged_warning(records: Records, only_limit: Flags, origins: Integers) -> Advice:
    name = records.columns[origins[only_limit][0]].strip()
    text = (
        f"{records.file}, {records.name_rows(np.flatnonzero(only_limit))}: there is no value, but a limit in "
        f"{name!r}. Such rows are dropped. If they are non-detects, set {{setting}}."
    )
    return Advice.of(text, "if rows with only a limit are non-detects", limit_column=name)


def _limit_notes(records: Records, origins: Integers) -> list[str]:
    names = [records.columns[column].strip() for column in np.unique(origins[origins != FROM_CONFIG])]
    text = f"{records.file}: non-detects without a value take their limit from {listing(names)}."
    return [text] if names else []
