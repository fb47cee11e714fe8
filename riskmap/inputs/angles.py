"""Longitudes and latitudes in degrees, minutes and seconds, or with a hemisphere letter."""

import re
from typing import NamedTuple

from riskmap.formats.numbers import PLAIN_SIGNS

MINUTES_PER_DEGREE = 60
_AXIS_OF_LETTER = {"E": "x", "W": "x", "N": "y", "S": "y"}
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW+-])?\s*
    (?P<degrees>{_PART})(?:\s*(?:deg|[°º˚d:]))?
    (?:[\s-]*(?<![\d.,])(?P<minutes>{_PART})(?:\s*['\u2032\u00b4`m:])?
        (?:[\s-]*(?<![\d.,])(?P<seconds>{_PART})(?:\s*(?:["\u2033\u201d]|['\u2032\u00b4]{{2}}|(?<=\d)s))?)?
    )?\s*(?P<after>[NSEWnsew])?""",
    re.VERBOSE,
)


class Angle(NamedTuple):
    """A longitude or a latitude, which is negative in the west and in the south."""

    degrees: float
    axis: str | None
    """This is "x" or "y" if a hemisphere letter tells which, and otherwise None."""


def parse_angle(text: str) -> Angle | None:
    """Return the angle in a text such as 8°22'30.2"E, N 49 48.9, -8:22:30 or 8.375 W, or else None."""
    text = text.translate(PLAIN_SIGNS).strip()
    match = _ANGLE.fullmatch(text)
    if not match or (match["before"] and match["after"]):
        return None
    parts = [float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part]
    # Only the last part may have a fraction.
    if any(part % 1 for part in parts[:-1]):
        return None
    if any(part > MINUTES_PER_DEGREE for part in parts[1:]):
        return None
    # A final "s" could mean seconds or south, unless an "m" for minutes comes before it.
    if text[-1] == "s" and not match["after"] and "m" not in text:
        return None
    side = (match["before"] or match["after"] or "+").upper()
    size = sum(part / MINUTES_PER_DEGREE**place for place, part in enumerate(parts))
    return Angle(-size if side in "SW-" else size, _AXIS_OF_LETTER.get(side))
