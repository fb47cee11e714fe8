"""Dates that a spreadsheet has left as its count of days, such as 45383."""

import re
from datetime import date, timedelta

import numpy as np

from riskmap.formats.dates import ORDERS, iso_date
from riskmap.formats.numbers import is_missing, parse_number
from riskmap.formats.records import Records

DAY_ZERO = date(1899, 12, 30)
# From 1927 to 2064. Smaller numbers could be years.
FIRST_SERIAL, LAST_SERIAL = 10_000, 60_000
_DATE_NAME = re.compile(r"(?i)dat[eoa]|datum|fecha|time|sampled|(?<![a-z])(day|dt|tag|jour|dia)(?![a-z])")


def is_serial(text: str) -> bool:
    return FIRST_SERIAL <= parse_number(text) <= LAST_SERIAL


def is_named_as_date(name: str) -> bool:
    """Codes of stations and districts have five digits too, so the numbers alone prove nothing."""
    return bool(_DATE_NAME.search(name))


def serial_finding(records: Records, column: int) -> str | None:
    """What to say of a column whose dates are serial numbers, all or some. None for any other column."""
    cells = records.cells[column]
    found = {
        code: text
        for code, text in enumerate(cells.texts)
        if is_serial(text) or not (is_missing(text) or any(iso_date(text, order) for order in ORDERS))
    }
    serials = [code for code, text in found.items() if is_serial(text)]
    if 2 * len(serials) <= len(found):
        return None
    day = DAY_ZERO + timedelta(days=int(parse_number(found[serials[0]])))
    place = records.place(int(np.argmax(cells.codes == serials[0])), column)
    return (
        f"{place} is not a date, but looks like a spreadsheet's serial number for {day.isoformat()}. "
        "In the spreadsheet, format the whole column as dates, and save the file again."
    )
