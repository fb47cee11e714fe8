"""Covariates that a table states for each row, such as the depth of a well."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from pyproj import CRS

from riskmap.arrays import DAYS, Flags, Floats, Integers, as_numbers
from riskmap.config.covariates import Covariate
from riskmap.errors import InputError
from riskmap.formats.date_columns import DateColumn, Reading
from riskmap.formats.dates import holds_dates
from riskmap.formats.numbers import is_missing, matches_codes, parse_number, read_numbers
from riskmap.formats.records import Records
from riskmap.formats.serial_dates import serial_finding
from riskmap.formats.sources import PointSource
from riskmap.inputs.covariates.values import Values


class ColumnSource:
    """A covariate that is a column. Away from any table, it has the one value that its setting `at` gives."""

    crs: CRS | None = None

    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        self._covariate = covariate

    def at(self, points: Floats, crs: CRS | None) -> Values:
        """Return the value of the setting `at` for every point, or a missing value if it is not set."""
        given = self._covariate.at
        if self._covariate.holds_classes:
            one = Values.of_classes(["" if given is None else str(given)])
        elif isinstance(given, date):
            one = Values(as_numbers(np.array([given], DAYS)), are_dates=True)
        else:
            one = Values(np.array([given], float))
        return replace(one, numbers=np.broadcast_to(one.numbers, len(points)))


def read_column(
    whole: Records,
    column: int,
    source: PointSource,
    setting: str,
    covariate: Covariate,
    *,
    nodata: Sequence[float | str] = (),
    date_order: str | None = None,
    rows: Integers | None = None,
) -> Values:
    """Return a column's classes, dates or numbers in the `rows` of the `whole` file, or in all of them.

    `setting` is the covariate's key in the config. `nodata` and `date_order` are those of the measurements.
    Their no-data codes hold here too, except for 0, which is an ordinary depth or distance.
    """
    records = whole if rows is None else whole.take(rows)
    cells = records.cells[column]
    nodata_texts = {str(code).casefold() for code in nodata if parse_number(str(code)) != 0}
    nodata_numbers = [*covariate.nodata, *map(parse_number, nodata_texts)]
    is_nodata = cells.map(lambda text: text.strip().casefold() in nodata_texts, bool)
    if covariate.holds_classes:
        values = Values.of_classes(cells.texts)[cells.codes]
        if nodata_numbers:
            is_nodata |= matches_codes(cells.map(parse_number, float), nodata_numbers)
    elif _is_of_dates(whole, column, covariate):
        is_nodata |= matches_codes(cells.map(parse_number, float), nodata_numbers)
        # Any row of the file may show which way round its dates are.
        dates = DateColumn.of(whole, column, date_order)
        return Values(_read_days(records, column, dates, is_nodata, setting), are_dates=True)
    else:
        values = Values(_read_amounts(records, column, source, is_nodata, setting))
        is_nodata |= matches_codes(values.numbers, nodata_numbers)
    return replace(values, numbers=np.where(is_nodata, np.nan, values.numbers))


def _read_amounts(
    records: Records, column: int, source: PointSource, is_nodata: Flags, setting: str
) -> Floats:
    """Return the column's numbers, and refuse any other text that is not a no-data code."""
    parsed = read_numbers(records, column, source)
    first_rows = [rows[0] for rows in parsed.others.values()]
    if unread := [row for row in first_rows if not is_nodata[row]]:
        if holds_dates(records.cells[column]):
            advice = f"The column holds dates, so set {setting}.at to a date such as 2024-04-01."
        else:
            advice = f"Correct or empty the cell, or set {setting}.classes to true if it holds classes."
        raise InputError(f"{records.place(min(unread), column)} is not a number. {advice}")
    return parsed.numbers


def _is_of_dates(records: Records, column: int, covariate: Covariate) -> bool:
    """The setting `at` decides. Without it, a text that could be a number, as 20240401 could, is one."""
    if covariate.at is not None:
        return isinstance(covariate.at, date)
    cells = records.cells[column]
    return holds_dates(cells) and holds_dates([text for text in cells.texts if np.isnan(parse_number(text))])


def _read_days(
    records: Records, column: int, dates: DateColumn | None, is_nodata: Flags, setting: str
) -> Floats:
    """Return the dates in days since 1970. A month stands for its first day, and a time is left out."""
    cells = records.cells[column]
    is_given = ~(is_nodata | cells.map(is_missing, bool))

    def days(read: Reading) -> list[str]:
        found = cells.map(lambda text: (read(text) or "").partition(" ")[0], object)
        return list(np.where(is_given, found, ""))

    iso_days = dates.settle(days) if dates else [""] * len(records)
    numbers = as_numbers(np.array(iso_days, DAYS))
    is_unread = is_given & np.isnan(numbers)
    if is_unread.any():
        raise InputError(
            serial_finding(records, column)
            or f"{records.place(int(is_unread.argmax()), column)} is not a date. Correct or empty the cell, "
            f"or set {setting}.at to a number if the column holds numbers."
        )
    if dates:
        dates.tell_doubts()
    return numbers
