"""Longitudes and latitudes in degrees, minutes and seconds, or with a hemisphere letter."""

import re
from typing import NamedTuple

from riskmap.formats.numbers import PLAIN_SIGNS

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
    degrees: float
    axis: str | None
    """Either "x" or "y", if a hemisphere letter tells."""


def parse_angle(text: str) -> Angle | None:
    """Such as 8°22'30.2"E, N 49 48.9, -8:22:30 or 8.375 W."""
    text = text.translate(PLAIN_SIGNS).strip()
    match = _ANGLE.fullmatch(text)
    if not match or (match["before"] and match["after"]):
        return None
    parts = [float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return None
    side = (match["before"] or match["after"] or "+").upper()
    if text[-1] == "s" and not match["after"] and "m" not in text:
        return None  # Seconds, or south?
    size = sum(part / 60**place for place, part in enumerate(parts))
    return Angle(-size if side in "SW-" else size, "x" if side in "EW" else "y" if side in "NS" else None)
