"""What a sign, a laboratory's letter or a phrase says about a value, in its cell or beside it."""

import math
import re
from enum import IntEnum
from functools import lru_cache

from riskmap.formats.numbers import is_missing, parse_number
from riskmap.inputs.meaning import vocabulary

LONGEST_FLAG = 90

_WORD = vocabulary.NON_DETECT_IN_A_CELL
_LESS = "(?:<=?|≤|\uff1c)"
_MORE = "(?:>=?|≥|\uff1e)"
_LETTERS = vocabulary.LAB_LETTERS_IN_A_CELL
_NUMBER = r"(?P<number>[^()<>]*?\d[.,]?)"
_CELLS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:{_WORD}\s*)?(?P<flag>{_LESS}|{_MORE})\s*{_NUMBER}\s*(?:{_LETTERS})?",  # <0.5
        rf"(?P<flag>{_WORD})\s*\(<?{_NUMBER}\s*\)",  # ND (0.5)
        rf"(?P<flag><)\s*[a-z]{{2,5}}\s*\(<?{_NUMBER}\s*\)",  # <LOQ (0.5)
        rf"{_NUMBER}\s*\(?(?P<flag>{_LETTERS})\)?",  # 3.5 J
        rf"(?P<flag>(?-i:[EJU])|=)\s*{_NUMBER}",  # E3.5
    )
]
_BARE_NON_DETECT = re.compile(rf"<|(?:<|below)?\s*{_WORD}", re.IGNORECASE)


class Qualifier(IntEnum):
    """What a mark in a cell, or a flag beside it, says of the value.

    Where two meet on a row, the later one here holds.
    """

    UNKNOWN = 0
    PLAIN = 1
    ABOVE = 2
    BELOW = 3
    DROP = 4


@lru_cache(maxsize=4096)
def usual_mark(text: str) -> Qualifier:
    """Give what a flag usually means.

    >>> [usual_mark(flag).name for flag in ("UJ", "J", "< seuil de détection", "> LOQ", "over range", "10")]
    ['BELOW', 'PLAIN', 'BELOW', 'PLAIN', 'ABOVE', 'UNKNOWN']
    """
    # A code may be followed by its meaning, as in "U - not detected".
    flag = re.sub(r"^([A-Z]{1,3}) - .*", r"\1", text.strip())
    if len(flag) > LONGEST_FLAG:
        return Qualifier.UNKNOWN
    if is_missing(flag) or vocabulary.DETECTED.are(flag):
        return Qualifier.PLAIN
    if vocabulary.REJECTED.are(flag):
        return Qualifier.DROP
    if vocabulary.NOT_DETECTED.are(vocabulary.RESULT.without(flag)):
        return Qualifier.BELOW
    if vocabulary.LAB_LETTERS.fullmatch(flag) or flag in ("u", "uj", "j"):
        return Qualifier.BELOW if "U" in flag.upper() else Qualifier.PLAIN
    return _mark_of_comparison(re.sub(_MORE, ">", re.sub(_LESS, "<", flag)))


def _mark_of_comparison(flag: str) -> Qualifier:
    """Read a sign or a phrase that says "less" or "more", and perhaps than what."""
    if vocabulary.LESS.are(flag) or vocabulary.MORE.are(flag):
        return Qualifier.BELOW if vocabulary.LESS.in_(flag) else Qualifier.ABOVE
    names_limit = _names_limit(flag)
    names_top = vocabulary.TOP_OF_RANGE.in_(flag)
    if vocabulary.LESS.in_(flag) and names_limit:
        # "Above the limit of quantification and below saturation" is an ordinary result.
        return Qualifier.PLAIN if names_top else Qualifier.BELOW
    if vocabulary.MORE.in_(flag) and (names_limit or names_top):
        return Qualifier.ABOVE if names_top else Qualifier.PLAIN
    return Qualifier.UNKNOWN


def _names_limit(text: str) -> bool:
    limits = (vocabulary.A_LIMIT, vocabulary.DETECTION_LIMIT, vocabulary.REPORTING_LIMIT)
    return any(terms.in_(text) for terms in limits)


def is_sign(flag: str) -> bool:
    """Tell whether a flag is a bare sign such as < or ≥."""
    return bool(re.fullmatch(f"{_LESS}|{_MORE}", flag.strip()))


def split_cell(text: str) -> tuple[Qualifier, str]:
    """Give a value's mark, and the text of its number if it has one.

    >>> [(mark.name, number) for mark, number in map(split_cell, ("<0,5", "3.5 J", "n.d.", "21 mg/kg"))]
    [('BELOW', '0,5'), ('PLAIN', '3.5'), ('BELOW', ''), ('UNKNOWN', '')]
    """
    if not math.isnan(parse_number(text)):
        return Qualifier.PLAIN, text
    if is_missing(text):
        return Qualifier.PLAIN, ""
    text = text.strip()
    for pattern in _CELLS:
        found = pattern.fullmatch(text)
        number = parse_number(found["number"]) if found else math.nan
        if found and not math.isnan(number):
            flag = found["flag"].upper()
            mark = Qualifier.BELOW if _BARE_NON_DETECT.fullmatch(flag) else usual_mark(flag)
            has_negative_limit = mark is Qualifier.BELOW and number < 0
            return (Qualifier.UNKNOWN, "") if has_negative_limit else (mark, found["number"])
    return (Qualifier.BELOW if _says_non_detect(text) else Qualifier.UNKNOWN), ""


def _says_non_detect(text: str) -> bool:
    """In place of a number, a word for "less" must say less than what: Inf is not "inférieur" there."""
    if _BARE_NON_DETECT.fullmatch(text) or re.fullmatch(_LESS, text):
        return True
    is_lone_word = vocabulary.LESS.are(text) and not _names_limit(text)
    return usual_mark(text) is Qualifier.BELOW and not is_lone_word and not re.search(r"\d", text)
