"""The chance that a wild value turns up again at a place that nothing points to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from riskmap.arrays import Flags, Floats
from riskmap.model.readings import Readings

# About this many faults are no surprise in a small survey, and this share of the sites in a large one.
USUAL_FAULTS, USUAL_FAULT_SHARE = 3.0, 0.005
# One value at several sites suggests a code or a stuck sensor, so each repeat counts as this much of a new
# value. Among a few classes, repeats are the rule and count in full.
REPEAT_WORTH, FEW_CLASSES = 0.25, 3
# The places right beside the wild values hold the rest of their share.
SHARE_ELSEWHERE = 0.8


class Strays(NamedTuple):
    """The wild values of one tail. A lone one is taken for a fault, but the more sites have one, the
    likelier it is that they are real and scattered over the area, as lead shot is in soil."""

    values: Floats
    """In rising order."""
    is_high: bool
    credit: float
    """The probability that they are real."""
    rate: float
    """The share of all places that have one of them, if they are real."""

    @property
    def chance(self) -> float:
        return self.credit * self.rate

    def exceedance(self, chances: Floats, thresholds: Floats) -> Floats:
        """From the `chances` (sites, thresholds) of ordinary values."""
        own = np.mean(self.values[:, None] >= thresholds, axis=0)
        return chances + self.chance * (own - chances)

    def quantiles(self, levels: Floats, ordinary: Callable[[Floats], Floats]) -> Floats:
        """From the function that gives the `ordinary` values' quantiles. The strays lie beyond them all."""
        if self.is_high:
            among_ordinary = levels / (1 - self.chance)
            among_strays = 1 - (1 - levels) / self.chance
        else:
            among_ordinary = (levels - self.chance) / (1 - self.chance)
            among_strays = levels / self.chance
        is_ordinary = (among_ordinary >= 0) & (among_ordinary <= 1)
        return np.where(is_ordinary, ordinary(among_ordinary), self._at(among_strays))

    def scatter_over(self, replicates: Floats, draws: Floats, are_real: Flags) -> None:
        """Put them in `replicates` (sites, b), by standard normal `draws` of that shape, which the two tails
        may share. They are faults or findings all over a replicate, as `are_real` (b,) says."""
        outwards = draws if self.is_high else -draws
        hits = (outwards > -ndtri(self.rate)) & are_real
        replicates[hits] = self._at(ndtr(-outwards[hits]) / self.rate)

    def _at(self, shares: Floats) -> Floats:
        """The values' own quantiles."""
        return self.values.take((shares * len(self.values)).astype(np.intp), mode="clip")


def strays_among(readings: Readings, is_wild: Flags) -> tuple[Strays, ...]:
    """Of the lower and the upper tail, where they have any chance."""
    ordinary = readings.middle[~is_wild]
    is_high = readings.middle > np.median(ordinary)
    repeat_worth = float(np.clip(FEW_CLASSES / len(np.unique(ordinary)), REPEAT_WORTH, 1))
    usual_faults = np.hypot(USUAL_FAULTS, USUAL_FAULT_SHARE * len(readings.places))
    found = []
    for side in (False, True):
        chosen = is_wild & (is_high == side)
        values = np.sort(readings.low[chosen])
        sites = len(np.unique(readings.site[chosen]))
        distinct = min(len(np.unique(values)), sites)
        witnesses = distinct + repeat_worth * (sites - distinct)
        if witnesses > 1:
            credit = 1 - np.exp(-(((witnesses - 1) / usual_faults) ** 2))
            rate = SHARE_ELSEWHERE * readings.site_means(chosen.astype(float)).mean()
            found.append(Strays(values, side, float(credit), float(rate)))
    return tuple(found)
