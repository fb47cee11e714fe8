"""Which way round a column's dates are, and the groups that they form."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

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
"""A function that turns a text into its ISO date, with day and month in one order, or into None."""
_IsoDates = dict[str, dict[str, str | None]]
"""For "dmy" and for "mdy", the ISO date of each text of a column, or None if it is no date in that order."""

ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
PERIOD_LENGTHS = {"year": len("2024"), "month": len("2024-03"), "day": len("2024-03-04")}
MONTHS_IN_YEAR = 12
# Only such dates can read both ways. The group is the mark between their parts.
_YEAR_LAST = re.compile(r"(?<![\d./-])\d\d?([-/.]) ?\d\d?\1 ?\d\d")


@dataclass(frozen=True)
class DateColumn:
    """How a column of dates can be read, and what is doubtful about it."""

    readings: list[Reading]
    """There are two if neither the column nor the config settles the order of day and month."""
    question: str
    """This is the error to raise if the order turns out to matter."""
    doubts: list[str]
    """These warnings about the column's cells matter only to a caller that goes by its dates."""

    @classmethod
    def of(cls, records: Records, column: int, setting: str | None) -> Self | None:
        """Examine a column, and return None if it is not one of dates.

        `setting` is the value of data.date_order. Give all rows of the file, since any may show the order.
        """
        cells = records.cells[column]
        if not holds_dates(cells):
            return None
        texts = list(cells.texts)
        dmy = {text: iso_date(text, "dmy") for text in texts}
        # Only the dates with the year last are parsed a second time, since the order changes no others.
        mdy = dmy | {text: iso_date(text, "mdy") for text in filter(_YEAR_LAST.search, texts)}
        dates = {"dmy": dmy, "mdy": mdy}
        proofs = _proofs_of_order(dates)
        two_way = [text for text in texts if dmy[text] != mdy[text] and dmy[text] and mdy[text]]

        def place(text: str) -> str:
            """Return the address of the first cell that holds the text."""
            return records.place(cells.first_row(texts.index(text)), column)

        if setting and set(proofs) == {_other(setting)}:
            raise InputError(
                f"{place(proofs[_other(setting)])} is no date in the order {setting}. "
                "Correct data.date_order, or leave it out."
            )
        doubts = []
        if unread := [text for text in texts if not (dmy[text] or mdy[text] or is_missing(text))]:
            if serial := serial_finding(records, column):
                doubts.append(f"{serial} Until then, such rows are in no day, month or year.")
            else:
                doubts.append(f"{place(unread[0])} is not a date, so it is in no day, month or year.")
        mixes_orders = len(proofs) == len(ORDERS)
        if mixes_orders and two_way:
            doubts.append(f"{place(proofs['dmy'])} has the day first, but {proofs['mdy']!r} the month.")
        elif proofs and _look_swapped([text for text in texts if dmy[text]]):
            example = next(iter(proofs.values()))
            doubts.append(
                f"{place(example)} is text, as are all dates after a month's 12th. A "
                "spreadsheet may have swapped day and month in the others. Check them against the original."
            )
        subject = place(two_way[0]) if two_way else f"A date given for {records.columns[column].strip()!r}"
        question = f"{subject} reads both ways. Set data.date_order to dmy (day first) or mdy (month first)."
        readings = [_reading(dates, order) for order in _possible_orders(setting, proofs, two_way)]
        return cls(readings, question, doubts)

    def tell_doubts(self) -> None:
        """Warn the user of each doubt."""
        for doubt in self.doubts:
            say(Code.DOUBTFUL_DATES, doubt)

    def settle(self, use: Callable[[Reading], Result]) -> Result:
        """Return what `use` makes of the dates. Raise InputError if that depends on an unknown order."""
        first, *others = map(use, self.readings)
        if any(other != first for other in others):
            raise InputError(self.question)
        return first


def _proofs_of_order(dates: _IsoDates) -> dict[str, str]:
    """Return, for each order that has one, the first text that is a date in that order alone."""
    proofs: dict[str, str] = {}
    for order in ORDERS:
        in_other_order = dates[_other(order)]
        for text, iso in dates[order].items():
            if iso and not in_other_order[text]:
                proofs[order] = text
                break
    return proofs


def _possible_orders(setting: str | None, proofs: dict[str, str], two_way: list[str]) -> list[str]:
    """Return the orders that the column may be in. `two_way` are its texts that are a date in both."""
    if setting:
        return [setting]
    if proofs:
        return list(proofs)
    # Those who write dates with dots put the day first.
    if two_way and all(_YEAR_LAST.findall(text)[0] == "." for text in two_way):
        return ["dmy"]
    return list(ORDERS)


def _reading(dates: _IsoDates, order: str) -> Reading:
    """Return a reading in this order, which takes the other order for a text that is no date in this one."""
    preferred = dates[order]
    fallback = dates[_other(order)]

    def read(text: str) -> str | None:
        if text in preferred:
            return preferred[text] or fallback[text]
        # A text from the config need not occur in the column.
        return iso_date(text, order) or iso_date(text, _other(order))

    return read


def name_date_groups(selected: Records, whole: Records, source: DataSource) -> Records:
    """Return the `selected` rows with the group of each date, if data.group_by is a column of dates.

    The order of day and month is judged on the `whole` file.
    """
    if not source.group_by:
        if source.period:
            say(Code.IDLE_SETTING, "data.period has no effect without data.group_by.")
        return selected
    column = whole.index(source.group_by, "data.group_by")
    dates = DateColumn.of(whole, column, source.date_order)
    if dates is None:
        _check_undated_groups(selected, column, source.group_by, source.period)
        return selected
    texts = selected.cells[column].texts

    def iso_names(read: Reading) -> dict[str, str]:
        return {text: _group_name(text, iso, source.period) for text in texts if (iso := read(text))}

    in_each_order = [iso_names(read) for read in dates.readings]
    if source.period or source.date_order or not all(map(_has_one_spelling_each, in_each_order)):
        groups = dates.settle(iso_names)
        group_dates = {name: name for name in groups.values()}
    else:
        # The groups are the same in either order, so they keep the names that the file gives them.
        first = in_each_order[0]
        groups = {text: text.strip() for text in first}
        is_order_known = all(names == first for names in in_each_order)
        group_dates = {text.strip(): name for text, name in first.items()} if is_order_known else {}
    dates.tell_doubts()
    return replace(selected, date_groups=groups, group_dates=group_dates)


def _check_undated_groups(records: Records, column: int, group_by: str, period: str | None) -> None:
    """Check a data.group_by that holds no dates, although data.period or its name may suggest so."""
    texts = records.cells[column].texts
    are_years = all(re.fullmatch(r"\s*\d{4}\s*", text) or is_missing(text) for text in texts)
    if period and not (period == "year" and are_years):
        raise InputError(
            serial_finding(records, column)
            or f"{records.place(0, column)} is not a date, so data.period cannot cut that column. "
            "Leave it out, or check data.group_by."
        )
    if is_named_as_date(group_by) and (serial := serial_finding(records, column)):
        _check_serial_groups(records, group_by, serial)


def require_fitting_period(records: Records, source: DataSource) -> Records:
    """Return the records unchanged, unless their dates make groups too many or too small to map.

    Samples of one campaign seldom share the minute, or even the day, so the remedy is a longer data.period.
    """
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
    """Each serial number is a group, which serves only if it has enough rows for a map."""
    sizes = records.groups(column).counts()
    if len(sizes) > MAX_GROUPS or sizes.max() < MIN_POINTS:
        raise InputError(f"{finding} Then data.period can group the dates by day, month or year.")
    say(Code.DOUBTFUL_DATES, f"{finding} Until then, each number is a group of its own, with no date.")


def _group_name(text: str, iso: str, period: str | None) -> str:
    """Return the name of a date's group: its ISO date, cut to the `period` if there is one."""
    if period:
        return iso[: PERIOD_LENGTHS[period]]
    # An ISO time keeps its spelling, whose offset tells apart the two hours of a clock change.
    return text.strip() if ":" in iso and ISO_DAY.match(text.strip()) else iso


def _has_one_spelling_each(names: dict[str, str]) -> bool:
    """Tell whether no two spellings in the file stand for the same date."""
    return len({text.strip() for text in names}) == len({*names.values()})


def _look_swapped(dates: list[str]) -> bool:
    """Tell whether a spreadsheet seems to have swapped day and month in some of these dates.

    One that is set to the other order converts what it can, wrongly, and leaves the rest as text.
    """
    converted = [text for text in dates if ISO_DAY.match(text)]
    days_of_month = (int(text[len("2024-03-") : len("2024-03-04")]) for text in converted)
    could_be_months = all(day <= MONTHS_IN_YEAR for day in days_of_month)
    left_as_text = set(dates) - set(converted)
    could_be_converted = any(all(iso_date(text, order) for order in ORDERS) for text in left_as_text)
    return len(converted) > 1 and could_be_months and not could_be_converted


def _other(order: str) -> str:
    return "mdy" if order == "dmy" else "dmy"
