"""Dates that a spreadsheet has left as its count of days, such as 45383."""

import re
from datetime import date, timedelta

from riskmap.formats.dates import ORDERS, iso_date
from riskmap.formats.numbers import is_missing, parse_number
from riskmap.formats.records import Records

DAY_ZERO = date(1899, 12, 30)
# These days lie in 1927 and in 2064. Smaller numbers could be years.
FIRST_SERIAL = 10_000
LAST_SERIAL = 60_000
_DATE_NAME = re.compile(r"(?i)dat[eoa]|datum|fecha|time|sampled|(?<![a-z])(day|dt|tag|jour|dia)(?![a-z])")


def is_serial(text: str) -> bool:
    """Tell whether the text is a number that could be a spreadsheet's count of days."""
    return FIRST_SERIAL <= parse_number(text) <= LAST_SERIAL


def is_named_as_date(name: str) -> bool:
    """Tell whether a column's name speaks of a date.

    Codes of stations and districts have five digits too, so the numbers alone prove nothing.
    """
    return bool(_DATE_NAME.search(name))


def serial_finding(records: Records, column: int) -> str | None:
    """Return a message for a column in which some or all dates are serial numbers, and None for any other."""
    cells = records.cells[column]
    not_dates = {
        code: text
        for code, text in enumerate(cells.texts)
        if is_serial(text) or not (is_missing(text) or any(iso_date(text, order) for order in ORDERS))
    }
    serials = [code for code, text in not_dates.items() if is_serial(text)]
    if len(serials) <= len(not_dates) / 2:
        return None
    example = serials[0]
    day = DAY_ZERO + timedelta(days=int(parse_number(not_dates[example])))
    place = records.place(cells.first_row(example), column)
    return (
        f"{place} is not a date, but looks like a spreadsheet's serial number for {day.isoformat()}. "
        "In the spreadsheet, format the whole column as dates, and save the file again."
    )
