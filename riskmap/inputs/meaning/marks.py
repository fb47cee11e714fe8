"""What a sign, a laboratory's letter or a phrase says about a value, in its cell or beside it."""

import math
import re
from enum import IntEnum
from functools import lru_cache

from riskmap.formats.numbers import is_missing, parse_number
from riskmap.inputs.meaning import vocabulary

LONGEST_FLAG = 90

_WORD = vocabulary.NON_DETECT_IN_A_CELL
_LESS, _MORE = "(?:<=?|≤|\uff1c)", "(?:>=?|≥|\uff1e)"
_LETTERS = vocabulary.LAB_LETTERS_IN_A_CELL
_NUMBER = r"(?P<number>[^()<>]*?\d[.,]?)"
_CELLS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:{_WORD}\s*)?(?P<flag>{_LESS}|{_MORE})\s*{_NUMBER}\s*(?:{_LETTERS})?",
        rf"(?P<flag>{_WORD})\s*\(<?{_NUMBER}\s*\)",
        rf"(?P<flag><)\s*[a-z]{{2,5}}\s*\(<?{_NUMBER}\s*\)",
        rf"{_NUMBER}\s*\(?(?P<flag>{_LETTERS})\)?",
        rf"(?P<flag>(?-i:[EJU])|=)\s*{_NUMBER}",
    )
]
_BARE_NON_DETECT = re.compile(rf"<|(?:<|below)?\s*{_WORD}", re.IGNORECASE)


class Mark(IntEnum):
    """Where two marks meet on a row, the later one here holds."""

    UNKNOWN = 0
    PLAIN = 1
    ABOVE = 2
    BELOW = 3
    DROP = 4


@lru_cache(maxsize=4096)
def usual_mark(flag: str) -> Mark:
    """
    >>> [usual_mark(flag).name for flag in ("UJ", "J", "< seuil de détection", "> LOQ", "over range", "10")]
    ['BELOW', 'PLAIN', 'BELOW', 'PLAIN', 'ABOVE', 'UNKNOWN']
    """
    flag = re.sub(r"^([A-Z]{1,3}) - .*", r"\1", flag.strip())  # A code, and then its meaning.
    if len(flag) > LONGEST_FLAG:
        return Mark.UNKNOWN
    if is_missing(flag) or vocabulary.DETECTED.are(flag):
        return Mark.PLAIN
    if vocabulary.REJECTED.are(flag):
        return Mark.DROP
    if vocabulary.NOT_DETECTED.are(vocabulary.RESULT.without(flag)):
        return Mark.BELOW
    if vocabulary.LAB_LETTERS.fullmatch(flag) or flag in ("u", "uj", "j"):
        return Mark.BELOW if "U" in flag.upper() else Mark.PLAIN
    flag = re.sub(_MORE, ">", re.sub(_LESS, "<", flag))
    if vocabulary.LESS.are(flag) or vocabulary.MORE.are(flag):
        return Mark.BELOW if vocabulary.LESS.in_(flag) else Mark.ABOVE
    names_limit = _names_limit(flag)
    names_top = vocabulary.TOP_OF_RANGE.in_(flag)
    if vocabulary.LESS.in_(flag) and names_limit:
        # "Above the limit of quantification and below saturation" is an ordinary result.
        return Mark.PLAIN if names_top else Mark.BELOW
    if vocabulary.MORE.in_(flag) and (names_limit or names_top):
        return Mark.ABOVE if names_top else Mark.PLAIN
    return Mark.UNKNOWN


def _names_limit(text: str) -> bool:
    limits = (vocabulary.A_LIMIT, vocabulary.DETECTION_LIMIT, vocabulary.REPORTING_LIMIT)
    return any(terms.in_(text) for terms in limits)


def is_sign(flag: str) -> bool:
    return bool(re.fullmatch(f"{_LESS}|{_MORE}", flag.strip()))


def split_cell(text: str) -> tuple[Mark, str]:
    """A value's mark and the text of its number, if it has one.

    >>> [(mark.name, number) for mark, number in map(split_cell, ("<0,5", "3.5 J", "n.d.", "21 mg/kg"))]
    [('BELOW', '0,5'), ('PLAIN', '3.5'), ('BELOW', ''), ('UNKNOWN', '')]
    """
    if not math.isnan(parse_number(text)):
        return Mark.PLAIN, text
    if is_missing(text):
        return Mark.PLAIN, ""
    text = text.strip()
    for pattern in _CELLS:
        if (found := pattern.fullmatch(text)) and not math.isnan(number := parse_number(found["number"])):
            flag = found["flag"].upper()
            mark = Mark.BELOW if _BARE_NON_DETECT.fullmatch(flag) else usual_mark(flag)
            return (Mark.UNKNOWN, "") if mark is Mark.BELOW and number < 0 else (mark, found["number"])
    return (Mark.BELOW if _says_non_detect(text) else Mark.UNKNOWN), ""


def _says_non_detect(text: str) -> bool:
    """In place of a number, a word for "less" must say less than what: Inf is not "inférieur" there."""
    if _BARE_NON_DETECT.fullmatch(text) or re.fullmatch(_LESS, text):
        return True
    is_lone_word = vocabulary.LESS.are(text) and not _names_limit(text)
    return usual_mark(text) is Mark.BELOW and not is_lone_word and not re.search(r"\d", text)
