"""How much of each zone is at risk, gathered from joint replicates batch by batch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.risk.tally import ZoneValues

INTERVAL_TAIL = 0.05


class Extremes:
    """Keeps the few lowest and highest replicates of each of many quantities, which is all that limits need.

    >>> extremes = Extremes(rows=1, kept=2)
    >>> extremes.add(np.array([[3.0, 1, 4]]))
    >>> extremes.add(np.array([[9.0, 2]]))
    >>> extremes.lowest, extremes.highest
    (array([[1., 2.]], dtype=float32), array([[9., 4.]], dtype=float32))
    """

    def __init__(self, rows: int, kept: int) -> None:
        self.lowest: Floats = np.full((rows, kept), np.inf, np.float32)
        """(rows, kept), from the lowest upwards."""
        self.highest: Floats = np.full((rows, kept), -np.inf, np.float32)
        """(rows, kept), from the highest downwards."""

    def add(self, replicates: Floats) -> None:
        """Take (rows, replicates) more."""
        kept = self.lowest.shape[1]
        rising = np.sort(replicates)
        self.lowest[...] = np.sort(np.hstack([self.lowest, rising[:, :kept]]))[:, :kept]
        self.highest[...] = np.sort(np.hstack([self.highest, rising[:, -kept:]]))[:, ::-1][:, :kept]


@dataclass(frozen=True)
class ZoneRisk:
    """Each array is (zones, thresholds), and NaN for a zone without weight."""

    fraction_mean: Floats
    fraction_q05: Floats
    fraction_q95: Floats
    p_any: Floats
    """The share of the replicates in which any part of the zone is past the threshold."""
    p_mean: Floats
    """The share of the replicates in which the zone's mean is past it."""


class ZoneTally:
    """Gathers the `ZoneRisk` of `count` replicates. `has_weight` tells which zones can have a result.

    >>> tally = ZoneTally(np.array([True]), [5], count=2, below=False)
    >>> tally.add(ZoneValues(0, offsets=np.array([[2, 6.5]]), fractions=np.array([[[0.25, 1.0]]])))
    >>> risk = tally.result()
    >>> risk.fraction_mean.item(), risk.p_any.item(), risk.p_mean.item()
    (0.625, 1.0, 0.5)
    """

    def __init__(self, has_weight: Flags, thresholds: Sequence[float], count: int, *, below: bool) -> None:
        self._has_weight = has_weight
        self._thresholds = thresholds
        self._count = count
        self._below = below
        shape = len(thresholds), len(has_weight)
        self._fraction_sums = np.zeros(shape)
        self._with_any = np.zeros(shape)
        self._with_mean = np.zeros(shape)
        # The interval's ends lie between the last two that are kept.
        kept = math.floor(INTERVAL_TAIL * (count - 1)) + 2
        self._extremes = [Extremes(len(has_weight), kept) for _ in thresholds]

    def add(self, values: ZoneValues) -> None:
        """Take one batch."""
        for index, threshold in enumerate(self._thresholds):
            fractions = values.fractions[index]
            self._fraction_sums[index] += fractions.sum(axis=1, dtype=float)
            self._with_any[index] += np.count_nonzero(fractions > 0, axis=1)
            self._with_mean[index] += values.mean_is_past(threshold, below=self._below).sum(axis=1)
            self._extremes[index].add(fractions)

    def result(self) -> ZoneRisk:
        """Return the statistics, once all batches have been added."""
        return ZoneRisk(
            fraction_mean=self._by_zone(self._fraction_sums / self._count),
            fraction_q05=self._by_zone(np.array([self._quantile(one.lowest) for one in self._extremes])),
            fraction_q95=self._by_zone(np.array([self._quantile(one.highest) for one in self._extremes])),
            p_any=self._by_zone(self._with_any / self._count),
            p_mean=self._by_zone(self._with_mean / self._count),
        )

    def _quantile(self, outermost: Floats) -> Floats:
        """Interpolate between the last two of the kept replicates, as `numpy.quantile` does."""
        step = INTERVAL_TAIL * (self._count - 1) % 1
        if not step:
            return outermost[:, -2]
        return outermost[:, -2] * (1 - step) + outermost[:, -1] * step

    def _by_zone(self, by_threshold: Floats) -> Floats:
        return np.where(self._has_weight[:, None], by_threshold.T.astype(float), np.nan)
