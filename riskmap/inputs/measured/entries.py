"""What each row states, before anything is substituted or merged."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.formats.sources import NonDetectRule

# A censored non-detect is shown as half its limit, and one that is to be dropped has no number.
_SHARE_OF_LIMIT = {"censored": 0.5, "half": 0.5, "limit": 1.0, "zero": 0.0, "drop": np.nan}
_SUBSTITUTE_IN_WORDS = {"half": "half its limit", "limit": "its limit", "zero": "zero"}


class Side(IntEnum):
    """Where the true value lies, seen from the stated number."""

    BELOW = -1
    AT = 0
    ABOVE = 1

    @property
    def sign(self) -> str:
        """The sign that is written before the number: <, > or nothing."""
        return {Side.BELOW: "<", Side.ABOVE: ">"}.get(self, "")


@dataclass(frozen=True)
class Entries:
    """What some rows state. Each array has an entry for every row.

    >>> entries = Entries(np.array([4.0, 7.0]), np.array([Side.BELOW, Side.AT]), np.array([2, 3]))
    >>> entries.substituted("half"), entries.detection_limits()
    (array([2., 7.]), (4.0,))
    """

    numbers: Floats
    """The value, or the limit that it lies beyond. NaN if the row gives neither."""
    sides: Integers
    """The `Side` of each number on which the true value lies."""
    lines: Integers
    """Where each row is in the file."""

    def take(self, rows: Integers) -> "Entries":
        """Give the entries of these rows only."""
        return Entries(self.numbers[rows], self.sides[rows], self.lines[rows])

    def exact(self) -> Floats:
        """Give the measured numbers, with NaN where a number is only a limit."""
        return np.where(self.sides == Side.AT, self.numbers, np.nan)

    def detection_limits(self) -> tuple[float, ...]:
        """Give the distinct limits of the non-detects, from low to high."""
        limits = self.numbers[self.sides == Side.BELOW]
        return tuple(np.unique(limits[~np.isnan(limits)]).tolist())

    def substituted(self, rule: NonDetectRule) -> Floats:
        """Give one number for each reading, with a non-detect replaced as the `rule` says."""
        share = _SHARE_OF_LIMIT[rule]
        # Zero needs no limit, so it also stands for a non-detect whose limit is NaN.
        substitutes = share * self.numbers if share else 0.0
        return np.where(self.sides == Side.BELOW, substitutes, self.numbers)

    def bounds(self, rule: NonDetectRule, floor: float) -> Floats:
        """Give the (2, n) least and greatest that each value can be, none of them below `floor`.

        The two differ only under the rule `censored`.
        """
        if rule != "censored":
            return np.array([self.substituted(rule).clip(floor)] * 2)
        least = floor if np.isfinite(floor) else min(self.numbers.min(), 0)
        low = np.where(self.sides == Side.BELOW, least, self.numbers)
        high = np.where(self.sides == Side.ABOVE, np.inf, self.numbers)
        return np.array([low, high])

    def censorings(self) -> dict[str, int]:
        """Count the values that are only known to lie on one side of a number, by reason."""
        sides = {
            "non-detect, taken as below its limit": Side.BELOW,
            "value taken as above the measuring range": Side.ABOVE,
        }
        return {reason: int((self.sides == side).sum()) for reason, side in sides.items()}

    def substitutions(self, rule: NonDetectRule) -> dict[str, int]:
        """Count the numbers that `substituted` makes up, by reason."""
        if rule == "censored":
            return {}
        sides = {"value above the measuring range, taken as the top of the range": Side.ABOVE}
        if rule != "drop":
            sides[f"non-detect, taken as {_SUBSTITUTE_IN_WORDS[rule]}"] = Side.BELOW
        return {reason: int((self.sides == side).sum()) for reason, side in sides.items()}
