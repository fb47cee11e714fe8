"""Dates as people write them, turned into ISO 8601."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from itertools import islice

from riskmap.formats.cells import Column
from riskmap.formats.numbers import is_missing

ORDERS = ("dmy", "mdy")
TEXTS_TRIED = 200
FIRST_SHORT_YEAR = 1950

# Without accents: English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic and Polish.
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
    r"(?:t|:|,? (?:at |um |a )?)(\d\d?)[:h](\d\d)(?::(\d\d)([.,]\d+)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:[a-z]{1,4})? ?([+-]\d\d?(?::?\d\d)?)?$"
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
        rf"{_YEAR}(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?(?P<day>\d\d?)(?:\.|z|[+-]\d\d:\d\d)?",
        rf"{_WEEKDAY}(?P<one>\d\d?)(?P<mark>[-/.]) ?(?P<two>\d\d?)(?P=mark) ?{_SHORT_YEAR}\.?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:[t ]?(?P<clock>\d\d(?::?\d\d){{0,2}})(?:z|[+-]\d{{4}})?)?",
        rf"{_YEAR}[-/](?P<month>\d\d)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_NAME}{_GAP}{_YEAR}",
        rf"{_WEEKDAY}{_DAY}{_GAP}{_NAME}{_GAP}{_SHORT_YEAR}",
        rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}[ ./,-]{{1,2}}{_SHORT_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}",
        rf"{_YEAR}年(?P<month>\d\d?)月(?P<day>\d\d?)日",
    )
]


def holds_dates(cells: Sequence[str]) -> bool:
    """Whether most of a column's texts are dates, with or without a time. A bare year is a number.

    >>> holds_dates(["4 März 2024", "", "05.03.24 10:30"]), holds_dates(["2023", "2024"])
    (True, False)
    """
    texts = Column.of(cells).texts
    spread = islice(range(len(texts)), None, None, len(texts) // TEXTS_TRIED + 1)
    tried = [text for code in spread if not is_missing(text := texts[code])]
    dates = [text for text in tried if any(iso_date(text, order) for order in ORDERS)]
    if all(text.strip().isdecimal() for text in dates):  # Some of a run of identifiers pass for dates.
        return len(dates) > 0.95 * len(tried)
    return len(dates) > len(tried) / 2


def iso_date(text: str, order: str) -> str | None:
    """As a month, a day, or a day and time. The clock is the one written, whatever its offset.

    >>> iso_date("03/04/24 2:30 PM", "mdy"), iso_date("03/04/24", "dmy"), iso_date("févr. 2024", "dmy")
    ('2024-03-04 14:30', '2024-04-03', '2024-02')
    """
    if len(text) > 60:
        return None
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = " ".join(text.lower().split())
    time = _TIME.search(text)
    day = _iso_day(text[: time.start()] if time else text, order)
    if not (day and time):
        return day
    hour = int(time[1]) % 12 + 12 * (time[5] == "p") if time[5] else int(time[1])
    return _with_clock(day, hour, int(time[2]), int(time[3] or 0))


@lru_cache(maxsize=4096)
def _iso_day(text: str, order: str) -> str | None:
    found = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if not found:
        return None
    parts = found.groupdict()
    if "one" in parts:
        parts["day"], parts["month"] = (found["one"], found["two"])[:: 1 if order == "dmy" else -1]
    year = int(parts["year"])
    year = year if year > 99 else FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    month = _month(parts["name"]) if "name" in parts else int(parts["month"])
    try:
        day = date(year, month, int(parts.get("day", 1))).isoformat()
    except ValueError:
        return None
    if clock := (parts.get("clock") or "").replace(":", ""):
        return _with_clock(day, *(int(clock[start : start + 2] or 0) for start in (0, 2, 4)))
    return day if "day" in parts else day[:7]


def _month(name: str) -> int:
    """The month whose name starts so, or 0."""
    months = [number for number, names in enumerate(_MONTH_NAMES, start=1) if f" {name}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _with_clock(day: str, hour: int, minute: int, second: int) -> str | None:
    """Midnight is left out, since that is how databases store a bare day. 24:00 stays with its day."""
    if hour > 24 or minute > 59 or second > 60:
        return None
    return f"{day} {hour:02}:{minute:02}:{second:02}".removesuffix(":00").removesuffix(" 00:00")
