"""Which way round a column's dates are, and the groups that they form."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.dates import ORDERS, holds_dates, iso_date
from riskmap.formats.numbers import is_missing
from riskmap.formats.records import Records
from riskmap.formats.serial_dates import is_named_as_date, serial_finding
from riskmap.formats.sources import DataSource
from riskmap.limits import MAX_GROUPS, MIN_POINTS
from riskmap.messages import say

Result = TypeVar("Result")
Reading = Callable[[str], str | None]
"""From a text to its ISO date, in one order."""

ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
PERIOD_LENGTHS = {"year": len("2024"), "month": len("2024-03"), "day": len("2024-03-04")}
_YEAR_LAST = re.compile(r"(?<![\d./-])\d\d?([-/.]) ?\d\d?\1 ?\d\d")


@dataclass(frozen=True)
class DateColumn:
    readings: list[Reading]
    """Two, if neither the column nor the config settles the order."""
    question: str
    """What to say if that turns out to matter."""
    doubts: list[str]
    """Of the column's cells. They matter only to whoever goes by its dates."""

    @classmethod
    def of(cls, records: Records, column: int, setting: str | None) -> Self | None:
        """None if the column is not one of dates. Give it all rows, since any may show the order."""
        cells = records.cells[column]
        if not holds_dates(cells):
            return None
        texts = list(cells.texts)
        dmy = {text: iso_date(text, "dmy") for text in texts}
        mdy = dmy | {text: iso_date(text, "mdy") for text in filter(_YEAR_LAST.search, texts)}
        dates = {"dmy": dmy, "mdy": mdy}

        def place(text: str) -> str:
            return records.place(int(np.argmax(cells.codes == texts.index(text))), column)

        def reading(order: str) -> Reading:
            first, second = dates[order], dates[_other(order)]
            return lambda text: (
                first[text] or second[text]
                if text in first
                else iso_date(text, order) or iso_date(text, _other(order))
            )

        proofs = {
            order: text
            for order in ORDERS
            for text in reversed(texts)
            if dates[order][text] and not dates[_other(order)][text]
        }
        if setting and set(proofs) == {_other(setting)}:
            raise InputError(
                f"{place(proofs[_other(setting)])} is no date in the order {setting}. "
                "Correct data.date_order, or leave it out."
            )
        two_way = [text for text in texts if dmy[text] != mdy[text] and dmy[text] and mdy[text]]
        is_dotted = all(_YEAR_LAST.findall(text)[0] == "." for text in two_way)
        orders = (
            [setting] if setting else list(proofs) or (["dmy"] if two_way and is_dotted else list(ORDERS))
        )

        doubts = []
        if unread := [text for text in texts if not (dmy[text] or mdy[text] or is_missing(text))]:
            serial = serial_finding(records, column)
            doubts.append(
                f"{serial} Until then, such rows are in no day, month or year."
                if serial
                else f"{place(unread[0])} is not a date, so it is in no day, month or year."
            )
        if len(proofs) == 2 and two_way:
            doubts.append(f"{place(proofs['dmy'])} has the day first, but {proofs['mdy']!r} the month.")
        elif proofs and _look_swapped([text for text in texts if dmy[text]]):
            doubts.append(
                f"{place(next(iter(proofs.values())))} is text, as are all dates after a month's 12th. A "
                "spreadsheet may have swapped day and month in the others. Check them against the original."
            )
        subject = place(two_way[0]) if two_way else f"A date given for {records.columns[column].strip()!r}"
        question = f"{subject} reads both ways. Set data.date_order to dmy (day first) or mdy (month first)."
        return cls([reading(order) for order in orders], question, doubts)

    def tell_doubts(self) -> None:
        for doubt in self.doubts:
            say(Code.DOUBTFUL_DATES, doubt)

    def settle(self, use: Callable[[Reading], Result]) -> Result:
        """What `use` gives, provided that the order is known or makes no difference."""
        first, *others = map(use, self.readings)
        if any(other != first for other in others):
            raise InputError(self.question)
        return first


def name_date_groups(selected: Records, whole: Records, source: DataSource) -> Records:
    """Prepare `selected.split` for a `group_by` of dates. Their order is judged on the `whole` file."""
    if not source.group_by:
        if source.period:
            say(Code.IDLE_SETTING, "data.period has no effect without data.group_by.")
        return selected
    column = whole.index(source.group_by, "data.group_by")
    texts = selected.cells[column].texts
    dates = DateColumn.of(whole, column, source.date_order)
    if dates is None:
        are_years = all(re.fullmatch(r"\s*\d{4}\s*", text) or is_missing(text) for text in texts)
        if source.period and not (source.period == "year" and are_years):
            raise InputError(
                serial_finding(selected, column)
                or f"{selected.place(0, column)} is not a date, so data.period cannot cut that column. "
                "Leave it out, or check data.group_by."
            )
        if is_named_as_date(source.group_by) and (serial := serial_finding(selected, column)):
            _check_serial_groups(selected, source.group_by, serial)
        return selected

    def names(read: Reading) -> dict[str, str]:
        return {text: _group_name(text, iso, source.period) for text in texts if (iso := read(text))}

    options = [names(read) for read in dates.readings]
    if source.period or source.date_order or not all(map(_has_one_spelling_each, options)):
        groups = dates.settle(names)
        group_dates = {name: name for name in groups.values()}
    else:  # the groups are the same in either order, and keep the names that the file gives them
        groups = {text: text.strip() for text in options[0]}
        is_known = all(option == options[0] for option in options)
        group_dates = {text.strip(): name for text, name in options[0].items() if is_known}
    dates.tell_doubts()
    return replace(selected, date_groups=groups, group_dates=group_dates)


def require_fitting_period(records: Records, source: DataSource) -> Records:
    """Samples taken on one round seldom share the minute, or even the day."""
    if not (source.group_by and records.date_groups):
        return records
    sizes = records.groups(source.group_by).counts()
    names = set(records.date_groups.values())
    longest = max(len(iso_date(name, "dmy") or iso_date(name, "mdy") or name) for name in names)
    coarser = [period for period, length in reversed(PERIOD_LENGTHS.items()) if length < longest]
    if not coarser or len(sizes) == 1:
        return records
    cut = f"The dates in {source.group_by!r} cut {records.file} into {len(sizes):,} groups"
    advice = f"Set data.period to {' or '.join(coarser)}."
    if len(sizes) > MAX_GROUPS:
        raise InputError(f"{cut}, over the limit of {MAX_GROUPS:,}. {advice}")
    if sizes.max() < MIN_POINTS:
        raise InputError(f"{cut}, none with the {MIN_POINTS} rows that a map needs. {advice}")
    if sizes[sizes < MIN_POINTS].sum() > len(records) / 2:
        say(Code.SMALL_GROUPS, f"{cut}, and most rows are in those too small to map. {advice}")
    return records


def _check_serial_groups(records: Records, column: str, finding: str) -> None:
    """Each number is a group, which serves only if it has the rows for a map."""
    sizes = records.groups(column).counts()
    if len(sizes) > MAX_GROUPS or sizes.max() < MIN_POINTS:
        raise InputError(f"{finding} Then data.period can group the dates by day, month or year.")
    say(Code.DOUBTFUL_DATES, f"{finding} Until then, each number is a group of its own, with no date.")


def _group_name(text: str, iso: str, period: str | None) -> str:
    if period:
        return iso[: PERIOD_LENGTHS[period]]
    # An ISO time keeps its spelling, whose offset tells apart the two hours of a clock change.
    return text.strip() if ":" in iso and ISO_DAY.match(text.strip()) else iso


def _has_one_spelling_each(names: dict[str, str]) -> bool:
    return len({text.strip() for text in names}) == len({*names.values()})


def _look_swapped(dates: list[str]) -> bool:
    """A spreadsheet set to the other order converts what it can, wrongly, and leaves the rest as text."""
    converted = [text for text in dates if ISO_DAY.match(text)]
    are_early = all(int(text[8:10]) <= 12 for text in converted)
    others_are_late = not any(
        all(iso_date(text, order) for order in ORDERS) for text in {*dates} - {*converted}
    )
    return len(converted) > 1 and are_early and others_are_late


def _other(order: str) -> str:
    return ORDERS[order == ORDERS[0]]
