"""What each row states, before anything is substituted or merged."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.formats.sources import NonDetectRule

_SHARE_OF_LIMIT = {"half": (0.5, "half its limit"), "limit": (1.0, "its limit"), "zero": (0.0, "zero")}


class Side(IntEnum):
    """Where the true value lies, seen from the stated number."""

    BELOW = -1
    AT = 0
    ABOVE = 1

    @property
    def sign(self) -> str:
        return {Side.BELOW: "<", Side.ABOVE: ">"}.get(self, "")


@dataclass(frozen=True)
class Entries:
    """Arrays with an entry for each row.

    >>> entries = Entries(np.array([4.0, 7.0]), np.array([Side.BELOW, Side.AT]), np.array([2, 3]))
    >>> entries.substituted("half"), entries.detection_limits()
    (array([2., 7.]), (4.0,))
    """

    numbers: Floats
    """The value, or the limit that it lies beyond. NaN if the row gives neither."""
    sides: Integers
    """Each a `Side`."""
    lines: Integers

    def take(self, rows: Integers) -> "Entries":
        return Entries(self.numbers[rows], self.sides[rows], self.lines[rows])

    def exact(self) -> Floats:
        """NaN where the number is only a limit."""
        return np.where(self.sides == Side.AT, self.numbers, np.nan)

    def detection_limits(self) -> tuple[float, ...]:
        limits = self.numbers[self.sides == Side.BELOW]
        return tuple(np.unique(limits[~np.isnan(limits)]).tolist())

    def substituted(self, rule: NonDetectRule) -> Floats:
        """One number for each reading. A non-detect to be dropped has none, and a censored one shows half."""
        rule = "half" if rule == "censored" else rule
        share = np.nan if rule == "drop" else _SHARE_OF_LIMIT[rule][0]
        return np.where(self.sides == Side.BELOW, share * self.numbers if share else 0.0, self.numbers)

    def bounds(self, rule: NonDetectRule, floor: float) -> Floats:
        """(2, n): the least and the greatest that each value can be. Only `censored` tells them apart."""
        if rule != "censored":
            return np.array([self.substituted(rule).clip(floor)] * 2)
        least = floor if np.isfinite(floor) else min(self.numbers.min(), 0)
        low = np.where(self.sides == Side.BELOW, least, self.numbers)
        return np.array([low, np.where(self.sides == Side.ABOVE, np.inf, self.numbers)])

    def censorings(self) -> dict[str, int]:
        sides = {
            "non-detect, taken as below its limit": Side.BELOW,
            "value taken as above the measuring range": Side.ABOVE,
        }
        return {reason: int((self.sides == side).sum()) for reason, side in sides.items()}

    def substitutions(self, rule: NonDetectRule) -> dict[str, int]:
        """How many numbers `substituted` makes up, by reason."""
        if rule == "censored":
            return {}
        sides = {"value above the measuring range, taken as the top of the range": Side.ABOVE}
        if rule != "drop":
            sides[f"non-detect, taken as {_SHARE_OF_LIMIT[rule][1]}"] = Side.BELOW
        return {reason: int((self.sides == side).sum()) for reason, side in sides.items()}
