"""The measured column, read together with its flags and limits."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import extended, refusal
from riskmap.inputs.meaning.companions import Companions
from riskmap.inputs.meaning.detection_limits import (
    FROM_CONFIG,
    configured_limits,
    note_limit_columns,
    read_limits,
    require_limits,
    tell_of_unflagged,
)
from riskmap.inputs.meaning.flags import FlagReader
from riskmap.inputs.meaning.marked_numbers import MarkedNumbers, read_marked
from riskmap.inputs.meaning.marks import Qualifier
from riskmap.inputs.meaning.roles import Role, assign_roles
from riskmap.inputs.meaning.sentinels import matches_nodata
from riskmap.inputs.meaning.vocabulary import INFINITY
from riskmap.inputs.measured.entries import Entries, Side
from riskmap.messages import say


@dataclass(frozen=True)
class Measurements:
    """What a value column states. Each array has an entry for every row, in the file's own units."""

    entries: Entries
    origins: Integers
    """The column that each number was taken from, or FROM_CONFIG."""
    companions: Companions
    unusable: dict[str, Flags]
    """The rows that have no usable value, by reason."""

    @property
    def is_usable(self) -> Flags:
        """Whether each row has a usable value."""
        return np.asarray(~np.any(list(self.unusable.values()), axis=0))


def read_values(
    records: Records,
    source: DataSource,
    name: str,
    covariates: Collection[int] = (),
    *,
    roles: Sequence[Role] | None = None,
    substances: Column | None = None,
) -> Measurements:
    """Give what each row states in the column `name`, once its flags and limits are taken into account.

    `covariates` are the positions of columns that say nothing of how to read it. The columns' `roles` may be
    given if they are already known. `substances` names each row's substance, if a long table has several.
    """
    column = records.index(name, "data.value")
    companions = Companions(records.columns, roles or assign_roles(records, covariates), column)
    cells = read_marked(records, column, source)
    is_nodata = _listed_as_nodata(records, source, column, cells.numbers)
    stated_limits, stated_origins = read_limits(records, source, companions)
    flags = FlagReader(records, companions, cells.numbers, stated_limits, cells.marks)
    if source.flags:
        flags.follow(source.flags)
    else:
        flags.recognise(substances)
    marks = _marks_of_rows(records, source, column, cells, flags, is_nodata)

    only_limit = np.isnan(cells.numbers) & ~np.isnan(stated_limits) & ~is_nodata & (marks == Qualifier.PLAIN)
    if source.limit_column and not flags.used:
        marks[only_limit] = Qualifier.BELOW
    elif only_limit.any() and not flags.used:
        tell_of_unflagged(records, only_limit, stated_origins)

    # A limit in the config goes before a column that was only recognised, but not before one that was named.
    configured = configured_limits(records, source, name, substances)
    takes_configured = ~np.isnan(configured) & (np.isnan(stated_limits) | (not source.limit_column))
    limits = np.where(takes_configured, configured, stated_limits)
    limit_origins = np.where(takes_configured, FROM_CONFIG, stated_origins)
    # Some databases write a non-detect as 0, and the limit beside it.
    takes_limit = (marks == Qualifier.BELOW) & ~(cells.numbers > 0) & ~np.isnan(limits)
    numbers = np.where(takes_limit, limits, cells.numbers)
    origins = np.where(takes_limit, limit_origins, column)

    is_below = (marks == Qualifier.BELOW) & ~(numbers <= 0)
    is_above = (marks == Qualifier.ABOVE) & ~np.isnan(numbers)
    if source.non_detects in ("censored", "half", "limit"):
        require_limits(records, column, is_below & np.isnan(numbers))
    sides = np.select([is_below, is_above], [Side.BELOW, Side.ABOVE], Side.AT).astype(np.int8)
    unusable = {
        "value listed in data.nodata": is_nodata,
        "flagged as rejected (see data.flags)": marks == Qualifier.DROP,
        "non-detect": is_below & (source.non_detects == "drop"),
        "flagged as above the range, with no value": (marks == Qualifier.ABOVE) & ~is_above,
        "no value": np.isnan(numbers) & ~is_below,
    }
    note_limit_columns(records, origins[takes_limit])
    return Measurements(Entries(numbers, sides, records.lines), origins, companions, unusable)


def _listed_as_nodata(records: Records, source: DataSource, column: int, numbers: Floats) -> Flags:
    is_nodata = matches_nodata(numbers, source)
    if texts := {fold(code) for code in source.nodata if isinstance(code, str)}:
        is_nodata |= records.cells[column].map(lambda text: fold(text) in texts, bool)
    return is_nodata


def _marks_of_rows(
    records: Records,
    source: DataSource,
    column: int,
    cells: MarkedNumbers,
    flags: FlagReader,
    is_nodata: Flags,
) -> Integers:
    """Join the mark in each cell with those beside it, and refuse a cell that nothing explains."""
    marks = np.where(is_nodata, Qualifier.PLAIN, np.maximum(cells.marks, flags.marks()))
    is_unknown = (cells.marks == Qualifier.UNKNOWN) & ~is_nodata & (marks <= Qualifier.PLAIN)
    _require_finite(records, source, column, is_unknown)
    _require_understood(records, source, column, is_unknown)
    return marks


def check_detection_limits(detection_limits: Iterable[float], thresholds: Iterable[float]) -> None:
    """Warn of each threshold that some substituted non-detects may lie on either side of."""
    highest = max(detection_limits, default=-math.inf)
    for threshold in thresholds:
        if threshold < highest:
            say(
                Code.DETECTION_LIMIT,
                f"The threshold {threshold:.12g} is below the detection limit {highest:.12g}. The "
                "non-detects may lie on either side of it, so its probabilities depend on data.non_detects.",
            )


def check_over_range(records: Records, rows: Integers, entries: Entries) -> None:
    """Warn that values marked '>' were taken as plain numbers. `entries` are those of `rows`."""
    is_above = entries.sides == Side.ABOVE
    if is_above.any():
        top = entries.numbers[is_above].min()
        say(
            Code.DETECTION_LIMIT,
            f"{records.file}, {records.name_rows(rows[is_above])}: values marked '>' are taken as the number "
            f"given, so the risk is understated for thresholds above {top:.12g}.",
        )


def _require_finite(records: Records, source: DataSource, column: int, is_unknown: Flags) -> None:
    rows = np.flatnonzero(is_unknown)
    cells = records.cells[column].take(rows).rewrite(str.strip)
    if spellings := list(filter(INFINITY.fullmatch, cells.texts)):
        first = rows[cells.map(spellings.__contains__, bool)][0]
        text = (
            f"{records.place(first, column)} is not a number but infinity, as a division by zero leaves. "
            "Correct the cell, or drop such rows with {setting}."
        )
        raise refusal(text, "drops the rows with infinity", nodata=[*source.nodata, *spellings])


def _require_understood(records: Records, source: DataSource, column: int, is_unknown: Flags) -> None:
    if is_unknown.any():
        row = int(is_unknown.argmax())
        text = (
            f"{records.place(row, column)} is not a number. Correct or empty the cell, list its text in "
            "data.nodata to drop such rows, or say what it stands for, as in {setting}."
        )
        codes = extended(source.codes, {records.cells[column][row].strip()[:60]: 0.0})
        raise refusal(text, 'what this text stands for: a number, or such as "<10"', codes=codes)
