"""Statistics of joint replicates, gathered batch by batch so that the replicates are never all held."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, sparray

from riskmap.arrays import Floats, Integers, slices
from riskmap.threads import parallel_each, parallel_map

SITES_AT_ONCE = 1024


class ExceedanceTally:
    """The share of the replicates at or above each threshold, at each site."""

    def __init__(self, sites: int, thresholds: Sequence[float] | Floats) -> None:
        self._thresholds = thresholds
        self._counts = np.zeros((sites, len(thresholds)), np.int32)
        self._replicates = 0

    def add(self, batch: Floats) -> None:
        def count(rows: slice) -> None:
            for column, threshold in enumerate(self._thresholds):
                self._counts[rows, column] += (batch[rows] >= threshold).sum(axis=1, dtype=np.int32)

        parallel_each(count, slices(len(batch), SITES_AT_ONCE))
        self._replicates += batch.shape[1]

    def probabilities(self) -> Floats:
        return self._counts / self._replicates


@dataclass(frozen=True)
class ZoneRisk:
    """Each is (zones, thresholds), and NaN for a zone without weight."""

    fraction_mean: Floats
    fraction_q05: Floats
    fraction_q95: Floats
    p_any: Floats
    p_mean: Floats


class ZoneTally:
    """`weights` (zones, sites) holds each site's area, or exposure, in each zone.

    In each replicate y, a zone with weights w has

        fraction = sum(w [y >= threshold]) / sum(w)        mean = sum(w y) / sum(w)

    `p_any` is the share of replicates whose fraction is above zero, and `p_mean` of those whose mean is at or
    above the threshold. With `below`, both comparisons are "<".

    >>> tally = ZoneTally(csc_array([[3.0, 1.0]]), [5])
    >>> tally.add(np.array([[0.0, 6.0], [8.0, 8.0]]))  # two sites, two replicates
    >>> risk = tally.result()
    >>> risk.fraction_mean.item(), risk.p_any.item(), risk.p_mean.item()
    (0.625, 1.0, 0.5)
    """

    def __init__(self, weights: sparray, thresholds: Sequence[float] | Floats, below: bool = False) -> None:
        matrix = csc_array(weights, dtype=float)
        self._parts = [
            (rows, *_touched_zones(matrix[:, rows])) for rows in slices(matrix.shape[1], SITES_AT_ONCE)
        ]
        totals = matrix.sum(axis=1)
        self._totals = np.where(totals > 0, totals, np.nan)[:, None]
        self._thresholds = np.asarray(thresholds, dtype=float)
        self._beyond = np.less if below else np.greater_equal
        self._fractions: list[Floats] = []
        self._mean_beyond = np.zeros((len(self._thresholds), len(totals)))

    def add(self, batch: Floats) -> None:
        def weigh(part: tuple[slice, Integers, csc_array]) -> tuple[Integers, Floats]:
            rows, zones, weights = part
            layers = [batch[rows], *(self._beyond(batch[rows], c) for c in self._thresholds)]
            return zones, np.array([weights @ layer for layer in layers])

        weighed = np.zeros((1 + len(self._thresholds), len(self._totals), batch.shape[1]))
        for zones, part in parallel_map(weigh, self._parts):
            weighed[:, zones] += part
        sums, beyond = weighed[0], weighed[1:]
        self._fractions.append((beyond / self._totals).clip(0, 1).astype(np.float32))
        # The margin keeps a zone whose cells all equal the threshold from falling short of it by rounding.
        limits = self._thresholds - 1e-12 * np.abs(self._thresholds)
        self._mean_beyond += self._beyond(sums / self._totals, limits[:, None, None]).sum(axis=2)

    def result(self) -> ZoneRisk:
        fractions = np.concatenate(self._fractions, axis=2)
        low, high = np.quantile(fractions, [0.05, 0.95], axis=2)
        mean, any_beyond = fractions.mean(axis=2, dtype=float), (fractions > 0).mean(axis=2)
        statistics = (mean, low, high, any_beyond, self._mean_beyond / fractions.shape[2])
        return ZoneRisk(*(np.where(np.isnan(self._totals), np.nan, statistic.T) for statistic in statistics))


def _touched_zones(weights: csc_array) -> tuple[Integers, csc_array]:
    zones = np.unique(weights.indices)
    return zones, weights[zones]
