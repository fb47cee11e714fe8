"""`data.where` and `data.where_not`: keep the rows whose cells have given values, or lack them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.columns import fold, listing
from riskmap.formats.date_columns import ISO_DAY, DateColumn, Reading
from riskmap.formats.dates import ORDERS, iso_date
from riskmap.formats.numbers import parse_number
from riskmap.formats.records import Records
from riskmap.formats.serial_dates import is_named_as_date, serial_finding
from riskmap.formats.sources import DataSource
from riskmap.messages import say

_TRUTHS = {"true": 1.0, "false": 0.0}


def filter_rows(records: Records, source: DataSource) -> Records:
    """Return the rows that meet every condition of data.where and none of data.where_not.

    The others are counted in `skipped`. It is an InputError if no row is left.
    """
    if not (source.where or source.where_not):
        return records
    keep = np.ones(len(records), dtype=bool)
    skipped = dict(records.skipped)
    for setting, conditions in (("data.where", source.where), ("data.where_not", source.where_not)):
        selects = setting == "data.where"
        reason = f"not selected by {setting}" if selects else f"left out by {setting}"
        for name, wanted in conditions.items():
            column = records.index(name, setting)
            cells = records.cells[column]
            present = sorted({text.strip() for text in cells.texts})
            dates = DateColumn.of(records, column, source.date_order)
            if not dates and _asks_for_date(name, wanted) and (serial := serial_finding(records, column)):
                raise InputError(f"{setting} asks for a date. {serial}")
            matches, doubts = _matching(present, wanted, dates)
            for doubt in doubts:
                say(Code.FILTER_MISSES, f"{setting}: {doubt} in the column {name!r}.")
            if dates:
                dates.tell_doubts()

            text_matches = np.array([text.strip() in matches for text in cells.texts], dtype=bool)
            row_matches = text_matches[cells.codes]
            passes = row_matches if selects else ~row_matches
            skipped[reason] = skipped.get(reason, 0) + int((keep & ~passes).sum())
            keep &= passes
            if not keep.any():
                raise InputError(
                    f"No row of {records.file} passes {setting} at {name}: {listing(wanted)}. "
                    f"That column holds: {listing(present)}."
                )
    return replace(records.take(np.flatnonzero(keep)), skipped=skipped)


def _asks_for_date(column: str, wanted: Sequence[str]) -> bool:
    """A year, alone or in a pattern, could be any number, unless the column's name says otherwise."""
    has_date = any(iso_date(value, order) for value in wanted for order in ORDERS)
    has_year = any(re.search(r"(?<![\d.,])(19|20)\d\d(?!\d)", value) for value in wanted)
    return has_date or (has_year and is_named_as_date(column))


def _matching(
    present: list[str], wanted: Sequence[str], dates: DateColumn | None
) -> tuple[set[str], list[str]]:
    """Return the `present` texts that match any wanted value, and what is odd about each value."""
    accepted: set[str] = set()
    doubts = []
    for value in wanted:
        matches = _same(present, value.strip())
        if dates:
            matches |= dates.settle(partial(_within, present, value.strip()))
        # Case can matter: CO is carbon monoxide and Co is cobalt.
        folded = fold(value)
        alike = [cell for cell in present if cell not in matches and fold(cell) == folded]
        if not matches and len(alike) == 1:
            matches = set(alike)
        elif left_out := [cell for cell in alike if cell not in wanted]:
            doubts.append(f"{value!r} leaves out the spelling {listing(left_out)}")
        elif not matches:
            doubts.append(f"{value!r} matches no row")
        accepted |= matches
    return accepted, doubts


def _same(cells: list[str], wanted: str) -> set[str]:
    """Return the cells that hold the same text, number or truth value, or that fit a pattern with `*`."""
    if "*" in wanted:
        return set(filter(_pattern(wanted).fullmatch, cells))
    number = _as_number(wanted)
    # An ISO date also matches the year, the month or the day with which it starts.
    starts = tuple(wanted + end for end in "-T ")
    return {
        cell
        for cell in cells
        if cell == wanted or (cell.startswith(starts) and ISO_DAY.match(cell)) or _as_number(cell) == number
    }


def _within(cells: list[str], wanted: str, read: Reading) -> set[str]:
    """Return the dates within the wanted year, month or day, or at that time, however each is spelled."""
    iso = read(wanted) or wanted
    if ":" in wanted and "*" not in wanted:
        return {cell for cell in cells if read(cell) == iso}
    pattern = re.compile(_pattern(iso).pattern + "([- ].*)?")
    return {cell for cell in cells if (date := read(cell)) and pattern.fullmatch(date)}


def _pattern(wanted: str) -> re.Pattern[str]:
    return re.compile(".*".join(map(re.escape, wanted.split("*"))), re.DOTALL)


def _as_number(text: str) -> float:
    return _TRUTHS[text.lower()] if text.lower() in _TRUTHS else parse_number(text)
