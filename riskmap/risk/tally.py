"""Statistics of joint replicates, gathered batch by batch so that the replicates are never all held."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, sparray

from riskmap.arrays import Floats, Integers, slices
from riskmap.risk.joint import Simulation

INTERVAL_TAIL = 0.05
THRESHOLDS_AT_ONCE = 16
MOST_DENSE_ZONES = 4


class Counts(NamedTuple):
    """Of one batch. Each is empty if it was not asked for."""

    exceedances: Integers
    """(sites, thresholds): the replicates at or above each."""
    zones: Floats
    """(1 + thresholds, zones, replicates): each zone's mean less the first threshold, which keeps its
    digits, then its share beyond each threshold."""


class Counter:
    """`weights` (zones, cells) holds the area, or exposure, in each zone of the first sites.

    In each replicate y, a zone with weights w has

        fraction = sum(w [y >= threshold]) / sum(w)        mean = sum(w y) / sum(w)

    With `below`, the comparison is "<". Values and thresholds are compared in single precision.
    """

    def __init__(
        self,
        thresholds: Sequence[float] | Floats,
        sites: int,
        weights: sparray | None = None,
        below: bool = False,
    ) -> None:
        """`sites` is their number, or 0 if exceedances are not wanted."""
        self._thresholds, self._sites, self._below = np.asarray(thresholds, np.float32), sites, below
        self._weights = None
        if weights is not None:
            totals = weights.sum(axis=1)
            self._weights = csc_array(weights / np.where(totals > 0, totals, 1)[:, None], dtype=np.float32)

    @property
    def numbers_each(self) -> int:
        """The memory that the zones' sums take for each replicate, in single-precision numbers."""
        return 0 if self._weights is None else 4 * self._weights.shape[0] * len(self._thresholds)

    def count(self, simulation: Simulation, batch: slice) -> Counts:
        width, count = batch.stop - batch.start, len(self._thresholds)
        exceedances = np.zeros((self._sites, count), np.uint16)
        sums = np.zeros((1 + count, 0 if self._weights is None else self._weights.shape[0], width))

        def visit(rows: Integers, values: Floats) -> tuple[Integers, Floats] | None:
            for column, threshold in enumerate(self._thresholds if self._sites else ()):
                exceedances[rows, column] = (values >= threshold).view(np.uint8).sum(axis=1, dtype=np.uint16)
            return self._weigh(rows, values)

        for zones, part in filter(None, simulation.scan(batch, visit)):
            sums[:, zones] += part
        return Counts(exceedances, sums.astype(np.float32))

    def _weigh(self, rows: Integers, values: Floats) -> tuple[Integers, Floats] | None:
        """The zones that these sites, in rising order, touch, and what they add to each."""
        if self._weights is None or rows[0] >= self._weights.shape[1]:
            return None
        columns = self._weights[:, rows[rows < self._weights.shape[1]]]
        zones, renumbered = np.unique(columns.indices, return_inverse=True)
        weights = csc_array((columns.data, renumbered, columns.indptr), (len(zones), columns.shape[1]))
        values, beyond = values[: weights.shape[1]], np.less if self._below else np.greater_equal
        # For a few zones, a product for each is twice as fast as one for all.
        by_zone = weights.toarray()[:, None] if len(zones) <= MOST_DENSE_ZONES else None

        def sums(numbers: np.ndarray) -> Floats:
            return np.asarray(weights @ numbers if by_zone is None else (by_zone @ numbers)[:, 0])

        part = np.empty((1 + len(self._thresholds), len(zones), values.shape[1]), np.float32)
        flags, extremes = np.empty_like(values), np.array([values.min(), values.max()])
        part[0] = sums(np.subtract(values, self._thresholds[0], out=flags))
        for layer, threshold in zip(part[1:], self._thresholds, strict=True):
            if beyond(extremes, threshold).sum() == 1:
                np.copyto(flags, beyond(values, threshold))
                layer[...] = sums(flags)
            else:  # one replicate stands for all
                layer[...] = sums(beyond(values[:, :1], threshold))
        return zones, part


@dataclass(frozen=True)
class ZoneRisk:
    """Each is (zones, thresholds), and NaN for a zone without weight."""

    fraction_mean: Floats
    fraction_q05: Floats
    fraction_q95: Floats
    p_any: Floats
    p_mean: Floats


class ZoneTally:
    """Of `count` replicates. `p_any` is the share of them whose fraction is above zero, and `p_mean` of those
    whose mean is beyond the threshold. Only the lowest and highest fractions are kept, for the interval.

    >>> tally = ZoneTally(csc_array([[3.0, 1.0]]), [5], count=2)
    >>> tally.add(np.array([[[-3.0, 1.5]], [[0.25, 1.0]]]))  # means of 2 and 6.5, then fractions
    >>> risk = tally.result()
    >>> risk.fraction_mean.item(), risk.p_any.item(), risk.p_mean.item()
    (0.625, 1.0, 0.5)
    """

    def __init__(
        self, weights: sparray, thresholds: Sequence[float] | Floats, count: int, below: bool = False
    ) -> None:
        self._thresholds, self._count = np.asarray(thresholds, np.float32), count
        self._has_weight, self._beyond = weights.sum(axis=1) > 0, np.less if below else np.greater_equal
        shape = len(self._thresholds), weights.shape[0]
        self._sums = np.zeros((3, *shape))
        self._lowest = np.full((2, *shape, math.floor(INTERVAL_TAIL * (count - 1)) + 2), np.inf, np.float32)
        """Of the fractions, and of their negatives."""

    def add(self, zones: Floats) -> None:
        """Take `Counts.zones`."""
        kept = self._lowest.shape[-1]
        for rows in slices(len(self._thresholds), THRESHOLDS_AT_ONCE):
            # The margins keep a zone whose cells are all beyond, or all on the threshold, from falling short
            # by rounding.
            fractions = np.where(zones[1:][rows] > 1 - 2e-5, np.float32(1), zones[1:][rows])
            limits = self._thresholds[rows, None, None] - self._thresholds[0]
            mean_beyond = self._beyond(zones[0], limits - 2e-5 * np.abs(limits))
            self._sums[:, rows] += [
                part.sum(axis=2, dtype=float) for part in (fractions, fractions > 0, mean_beyond)
            ]
            both = np.concatenate([self._lowest[:, rows], [fractions, -fractions]], axis=-1)
            self._lowest[:, rows] = np.sort(both)[..., :kept]

    def result(self) -> ZoneRisk:
        step = INTERVAL_TAIL * (self._count - 1) % 1
        ends = self._lowest[..., -2] * (1 - step) + (self._lowest[..., -1] * step if step else 0)
        mean, any_beyond, mean_beyond = self._sums / self._count
        statistics = mean, ends[0], 0 - ends[1], any_beyond, mean_beyond
        return ZoneRisk(
            *(
                np.where(self._has_weight[:, None], statistic.T.astype(float), np.nan)
                for statistic in statistics
            )
        )
