"""Whether each zone passes a rule, and the confidence limits of its mean, from joint replicates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from riskmap.arrays import Flags, Floats
from riskmap.risk.tally import ROUNDING, ZoneValues
from riskmap.risk.zone_risk import Extremes

PASS = "pass"
FAIL = "fail"
UNDECIDED = "undecided"
NO_VERDICT = ""
# This keeps 1 - 0.9, which is 0.09999999999999998, from counting as less than a tenth.
DECIMAL_SLACK = 1e-9


@dataclass(frozen=True)
class Rule:
    """A zone fails if its mean is past the threshold or, given a `share`, if that much of it is."""

    share: float | None = None
    confidence: float = 0.95
    """How sure a verdict must be. It is one-sided."""
    below: bool = False
    """Whether values below the threshold are the ones past it."""

    def fails(self, values: ZoneValues, index: int, threshold: float) -> Flags:
        """Tell which (zones, replicates) fail at the threshold, which has this `index` among the values'."""
        if self.share is None:
            return values.mean_is_past(threshold, below=self.below)
        return values.fractions[index] >= self.share * (1 - ROUNDING)

    def verdicts(self, p_fail: Floats) -> NDArray[np.object_]:
        """Turn probabilities of failing into verdicts. NaN gives the empty text.

        >>> Rule(confidence=0.9).verdicts(np.array([0.1, 0.5, 0.9, np.nan])).tolist()
        ['pass', 'undecided', 'fail', '']
        """
        cases = [np.isnan(p_fail), is_sure(1 - p_fail, self.confidence), is_sure(p_fail, self.confidence)]
        return np.select(cases, [NO_VERDICT, PASS, FAIL], UNDECIDED).astype(object)


def is_sure(probability: Floats, confidence: float) -> Flags:
    """Tell which probabilities reach the confidence."""
    return probability >= confidence - DECIMAL_SLACK


@dataclass(frozen=True)
class Verdicts:
    """Each array has a row for each zone. Its numbers are NaN for a zone without weight."""

    rule: Rule
    mean: Floats
    """The expected value of the zone's mean, in the data's unit."""
    mean_lcl: Floats
    mean_ucl: Floats
    """The lower and upper confidence limits of that mean. Each is one-sided."""
    p_fail: Floats
    """(zones, thresholds)."""

    @cached_property
    def verdict(self) -> NDArray[np.object_]:
        """The (zones, thresholds) words `pass`, `fail` or `undecided`."""
        return self.rule.verdicts(self.p_fail)


class VerdictTally:
    """Gathers the `Verdicts` of `count` replicates. `has_weight` tells which zones can have a result.

    A confidence limit is the outermost replicate that is left once as many are set aside as may fail. So a
    zone passes the rule of the mean exactly if its limit is on the right side of the threshold.
    """

    def __init__(self, has_weight: Flags, thresholds: Sequence[float], count: int, rule: Rule) -> None:
        self._has_weight = has_weight
        self._thresholds = thresholds
        self._count = count
        self._rule = rule
        self._origin = 0.0
        self._offset_sums = np.zeros(len(has_weight))
        self._failures = np.zeros((len(has_weight), len(thresholds)))
        may_fail = math.floor((1 - rule.confidence + DECIMAL_SLACK) * count)
        self._extremes = Extremes(len(has_weight), kept=may_fail + 1)

    def add(self, values: ZoneValues) -> None:
        """Take one batch. All batches must have the same origin."""
        self._origin = values.origin
        self._offset_sums += values.offsets.sum(axis=1, dtype=float)
        self._extremes.add(values.offsets)
        for index, threshold in enumerate(self._thresholds):
            self._failures[:, index] += self._rule.fails(values, index, threshold).sum(axis=1)

    def result(self) -> Verdicts:
        """Return the verdicts, once all batches have been added."""
        return Verdicts(
            self._rule,
            mean=self._in_units(self._offset_sums / self._count),
            mean_lcl=self._in_units(self._extremes.lowest[:, -1]),
            mean_ucl=self._in_units(self._extremes.highest[:, -1]),
            p_fail=np.where(self._has_weight[:, None], self._failures / self._count, np.nan),
        )

    def _in_units(self, offsets: Floats) -> Floats:
        means = self._origin + offsets.astype(float)
        # A zone that is zero throughout must not show the rounding of its distance from the origin.
        means[np.abs(means) <= ROUNDING * abs(self._origin)] = 0
        return np.where(self._has_weight, means, np.nan)
