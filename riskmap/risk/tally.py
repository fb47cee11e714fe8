"""Sums over the sites of joint replicates, made patch by patch so that the replicates are never all held."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, sparray

from riskmap.arrays import Flags, Floats, Integers
from riskmap.risk.joint import Patch, Simulation

# For up to this many zones, a dense product for each is twice as fast as one sparse product for all.
MOST_DENSE_ZONES = 4
# A sum in single precision is off by less than this share of itself.
ROUNDING = 2e-5


class ZoneValues(NamedTuple):
    """What each zone comes to in each replicate of a batch."""

    origin: float
    offsets: Floats
    """(zones, replicates): the mean less the `origin`, which keeps its digits in single precision."""
    fractions: Floats
    """(thresholds, zones, replicates): the share of the zone that is past each threshold."""

    def mean_is_past(self, threshold: float, *, below: bool) -> Flags:
        """Tell in which (zones, replicates) the mean is at or above the threshold, or else `below` it."""
        offset = np.float32(threshold) - np.float32(self.origin)
        # The margin keeps a zone whose cells all lie on the threshold from falling short by rounding.
        return is_past(self.offsets, offset - ROUNDING * np.abs(offset), below=below)


def is_past(values: Floats, threshold: float | np.floating, *, below: bool) -> Flags:
    """Tell which values are at or above the threshold, or else `below` it."""
    return values < threshold if below else values >= threshold


class ZoneAverager:
    """Averages replicates over zones. In each replicate y, a zone with weights w has

        fraction = sum(w [y >= threshold]) / sum(w)        mean = sum(w y) / sum(w)

    `weights` is (zones, cells), and the cells are the first of the sites. With `below`, the comparison is
    "<". The `origin` is any value of the data's size.
    """

    def __init__(
        self, weights: sparray, thresholds: Sequence[float] | Floats, origin: float, *, below: bool
    ) -> None:
        totals = weights.sum(axis=1)
        self._weights = csc_array(weights / np.where(totals > 0, totals, 1)[:, None], dtype=np.float32)
        self._thresholds = np.asarray(thresholds, np.float32)
        self._origin = np.float32(origin)
        self._below = below

    def no_sums(self, width: int) -> Floats:
        """Return zeros (1 + thresholds, zones, replicates), to which the patches' sums are added."""
        return np.zeros((1 + len(self._thresholds), self._weights.shape[0], width))

    def sums_of(self, rows: Integers, values: Floats) -> tuple[Integers, Floats]:
        """Return the zones that a patch touches, and what it adds to their means and then their fractions."""
        columns = self._weights[:, rows[rows < self._weights.shape[1]]]
        zones, renumbered = np.unique(columns.indices, return_inverse=True)
        sums = np.empty((1 + len(self._thresholds), len(zones), values.shape[1]), np.float32)
        if not len(zones):
            return zones, sums
        weights = csc_array((columns.data, renumbered, columns.indptr), (len(zones), columns.shape[1]))
        by_zone = weights.toarray()[:, None] if len(zones) <= MOST_DENSE_ZONES else None

        def weighted(numbers: np.ndarray) -> Floats:
            return np.asarray(weights @ numbers if by_zone is None else (by_zone @ numbers)[:, 0])

        of_cells = values[: weights.shape[1]]
        scratch = np.empty_like(of_cells)
        sums[0] = weighted(np.subtract(of_cells, self._origin, out=scratch))
        extremes = np.array([of_cells.min(), of_cells.max()]) if len(self._thresholds) else np.empty(0)
        for fractions, threshold in zip(sums[1:], self._thresholds, strict=True):
            lies_across = is_past(extremes, threshold, below=self._below).sum() == 1
            if lies_across:
                np.copyto(scratch, is_past(of_cells, threshold, below=self._below))
                fractions[...] = weighted(scratch)
            else:  # All replicates agree, so the first stands for them all.
                fractions[...] = weighted(is_past(of_cells[:, :1], threshold, below=self._below))
        return zones, sums

    def finish(self, sums: Floats) -> ZoneValues:
        """Turn the sums of all patches into the zones' values."""
        single = sums.astype(np.float32)
        fractions = single[1:]
        # A zone whose cells are all past a threshold must not fall short of 1 by rounding.
        fractions[fractions > 1 - ROUNDING] = 1
        return ZoneValues(float(self._origin), single[0], fractions)


class Counts(NamedTuple):
    """What a `Counter` finds in one batch."""

    exceedances: Integers
    """(sites, thresholds): the number of replicates at or above each threshold."""
    zones: list[ZoneValues]
    """There is one for each averager."""
    zones_without_wild: list[ZoneValues]
    """The same if the wild values were faults. It is empty unless it was asked for."""


class Counter:
    """Counts the exceedances at the first `site_count` sites, and applies the `averagers`, in one pass."""

    def __init__(
        self,
        thresholds: Sequence[float] | Floats,
        site_count: int,
        averagers: Sequence[ZoneAverager] = (),
        *,
        also_without_wild: bool = False,
    ) -> None:
        self._thresholds = np.asarray(thresholds, np.float32)
        self._site_count = site_count
        self._averagers = averagers
        self._also_without_wild = also_without_wild

    def count(self, simulation: Simulation, batch: slice) -> Counts:
        """Simulate one batch of replicates, and return its counts."""
        width = batch.stop - batch.start
        exceedances = np.zeros((self._site_count, len(self._thresholds)), np.uint16)
        averagers = [*self._averagers] * (2 if self._also_without_wild else 1)
        totals = [averager.no_sums(width) for averager in averagers]

        def visit(patch: Patch) -> list[tuple[Integers, Floats]]:
            for column, threshold in enumerate(self._thresholds if self._site_count else ()):
                exceeds = (patch.values >= threshold).view(np.uint8)
                exceedances[patch.rows, column] = exceeds.sum(axis=1, dtype=np.uint16)
            sums = self._sums_of(patch.rows, patch.values)
            if not self._also_without_wild:
                return sums
            if patch.without_wild is None:
                return sums + sums
            return sums + self._sums_of(patch.rows, patch.without_wild)

        for of_patch in simulation.scan(batch, visit):
            for total, (zones, sums) in zip(totals, of_patch, strict=True):
                total[:, zones] += sums
        values = [averager.finish(total) for averager, total in zip(averagers, totals, strict=True)]
        return Counts(exceedances, values[: len(self._averagers)], values[len(self._averagers) :])

    def _sums_of(self, rows: Integers, values: Floats) -> list[tuple[Integers, Floats]]:
        return [averager.sums_of(rows, values) for averager in self._averagers]
