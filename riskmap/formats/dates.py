"""Dates as people write them, turned into ISO 8601."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

from riskmap.formats.cells import Column
from riskmap.formats.numbers import is_missing

ORDERS = ("dmy", "mdy")
# A column is judged by about this many of its distinct texts.
TEXTS_TRIED = 200
# Some of a run of identifiers pass for dates, so digits alone need this share of them.
MIN_SHARE_OF_DIGIT_DATES = 0.95
LONGEST_DATE = 60
# A year of two digits lies in the hundred years from this one.
FIRST_SHORT_YEAR = 1950

# These are English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic and Polish, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca",
    "april avril abril aprile kwiecien kwietnia",
    "may mai mayo maggio maio mei maj maja",
    "june juni juin junio giugno junho czerwiec czerwca",
    "july juli juillet julio luglio julho lipiec lipca",
    "august aout agosto augustus augusti sierpien sierpnia",
    "september septembre septiembre setiembre settembre setembro wrzesien wrzesnia",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika",
    "november novembre noviembre novembro listopad listopada",
    "december dezember desember decembre diciembre dicembre dezembro grudzien grudnia",
)
_TIME = re.compile(
    r"(?:t|:|,? (?:at |um |a )?)"  # This parts the time from the day.
    r"(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?:[a-z]{1,4})? ?(?:[+-]\d\d?(?::?\d\d)?)?$"  # A zone and an offset are ignored.
)
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_SHORT_YEAR = r"(?P<year>(?:1[89]|2[01])?\d\d)"
_NAME = r"(?P<name>[a-z]{3,12})"
_GAP = r"(?:[ ./,-]{0,2}| de | of )"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|o)?"
_WEEKDAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son|lun|mar|mer|jeu|ven|dim|mie|jue|vie|sab|dom"
    r"|gio|maa|din|woe|vri|zat|zon)[a-z]*\.?,? |(?:mo|di|mi|do|fr|sa|so)[.,]{1,2} )??"
)
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        # 2024-03-04
        rf"{_YEAR}(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?(?P<day>\d\d?)(?:\.|z|[+-]\d\d:\d\d)?",
        # 04/03/2024, in which `one` and `two` are the day and the month in either order
        rf"{_WEEKDAY}(?P<one>\d\d?)(?P<mark>[-/.]) ?(?P<two>\d\d?)(?P=mark) ?{_SHORT_YEAR}\.?",
        # 20240304 and 20240304T1030
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:[t ]?(?P<clock>\d\d(?::?\d\d){{0,2}})(?:z|[+-]\d{{4}})?)?",
        # 2024-03, 03/2024 and March 2024
        rf"{_YEAR}[-/](?P<month>\d\d)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_NAME}{_GAP}{_YEAR}",
        # 4 March 2024, March 4, 2024 and 2024 March 4
        rf"{_WEEKDAY}{_DAY}{_GAP}{_NAME}{_GAP}{_SHORT_YEAR}",
        rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}[ ./,-]{{1,2}}{_SHORT_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}",
        rf"{_YEAR}年(?P<month>\d\d?)月(?P<day>\d\d?)日",
    )
]


def holds_dates(cells: Sequence[str]) -> bool:
    """Tell whether most of a column's texts are dates, with or without a time. A bare year is a number.

    >>> holds_dates(["4 März 2024", "", "05.03.24 10:30"]), holds_dates(["2023", "2024"])
    (True, False)
    """
    texts = Column.of(cells).texts
    step = len(texts) // TEXTS_TRIED + 1
    tried = [text for code in range(0, len(texts), step) if not is_missing(text := texts[code])]
    dates = [text for text in tried if any(iso_date(text, order) for order in ORDERS)]
    if all(text.strip().isdecimal() for text in dates):
        return len(dates) > MIN_SHARE_OF_DIGIT_DATES * len(tried)
    return len(dates) > len(tried) / 2


def iso_date(text: str, order: str) -> str | None:
    """Return the text as an ISO month, day, or day and time, or None if it is no date.

    `order` is "dmy" or "mdy". The clock is the one that is written, whatever its offset.

    >>> iso_date("03/04/24 2:30 PM", "mdy"), iso_date("03/04/24", "dmy"), iso_date("févr. 2024", "dmy")
    ('2024-03-04 14:30', '2024-04-03', '2024-02')
    """
    if len(text) > LONGEST_DATE:
        return None
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = " ".join(text.lower().split())
    time = _TIME.search(text)
    day = _iso_day(text[: time.start()] if time else text, order)
    if not (day and time):
        return day
    hour = int(time["hour"])
    if time["half"] == "a":
        hour = hour % 12
    elif time["half"] == "p":
        hour = hour % 12 + 12
    return _with_clock(day, hour, int(time["minute"]), int(time["second"] or 0))


@lru_cache(maxsize=4096)
def _iso_day(text: str, order: str) -> str | None:
    found = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if not found:
        return None
    parts = found.groupdict()
    if "one" in parts:
        parts["day"] = found["one" if order == "dmy" else "two"]
        parts["month"] = found["two" if order == "dmy" else "one"]
    year = int(parts["year"])
    if year < 100:
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    month = _month(parts["name"]) if "name" in parts else int(parts["month"])
    try:
        day = date(year, month, int(parts.get("day", 1))).isoformat()
    except ValueError:
        return None
    if clock := (parts.get("clock") or "").replace(":", ""):
        return _with_clock(day, hour=int(clock[:2]), minute=int(clock[2:4] or 0), second=int(clock[4:] or 0))
    return day if "day" in parts else day[: len("2024-03")]


def _month(name: str) -> int:
    """Return the number of the only month whose name starts so, or else 0."""
    months = [number for number, names in enumerate(_MONTH_NAMES, start=1) if f" {name}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _with_clock(day: str, hour: int, minute: int, second: int) -> str | None:
    """Midnight is left out, since that is how databases store a bare day. 24:00 stays with its day."""
    if hour > 24 or minute > 59 or second > 60:
        return None
    return f"{day} {hour:02}:{minute:02}:{second:02}".removesuffix(":00").removesuffix(" 00:00")
