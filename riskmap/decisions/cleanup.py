"""The least digging with which each zone passes its rule.

One set of replicates puts each zone's blocks in order, which gives a series of footprints that grow step by
step. Another set, which had no say in their shapes, tells how likely each footprint is to be enough.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from riskmap.arrays import Flags, Floats, Integers
from riskmap.decisions.dig_order import ZoneBlocks, dig_steps
from riskmap.decisions.verdicts import Rule, Verdicts, VerdictTally, is_sure
from riskmap.risk.tally import Counter, Counts, ZoneAverager, ZoneValues

# All zones and series together have about this many steps, unless that leaves one with too few.
STEPS_IN_ALL = 20_000
FEWEST_STEPS = 10
# More steps than this are no finer than single blocks, or than the replicates can tell apart.
MOST_STEPS_FOR_A_BLOCK = 2
MOST_STEPS = 1000
# Where blocks are equally sure to be past the threshold, this much probability puts the worst ones first.
TIE_BREAK = 1e-3


@dataclass(frozen=True)
class Ground:
    """The blocks of all zones, zone after zone. A block that two zones share is listed for each."""

    zones: Sequence[ZoneBlocks]
    weights: csr_array
    """(blocks, cells): the share of the block's zone, by area or by exposure, that lies in both."""
    averages: csr_array
    """(blocks, cells): the weights of a plain average over each block."""

    @property
    def block_count(self) -> int:
        """The number of blocks of all zones."""
        return self.weights.shape[0]

    @property
    def ranges(self) -> list[slice]:
        """Where each zone's blocks stand among all."""
        ends = np.cumsum([0, *(len(zone.areas) for zone in self.zones)])
        return list(map(slice, ends[:-1], ends[1:]))


@dataclass(frozen=True)
class Goal:
    """What a clean-up is to reach."""

    thresholds: Sequence[float]
    rule: Rule
    replacement: float
    """The value of dug ground. It must not be past any of the thresholds."""

    @property
    def series(self) -> list[list[float]]:
        """The thresholds that share a series of footprints.

        The blocks that raise a mean most do so at any threshold, but a share is another matter at each.
        """
        if self.rule.share is None:
            return [list(self.thresholds)]
        return [[threshold] for threshold in self.thresholds]

    def averager(self, weights: csr_array, thresholds: Sequence[float]) -> ZoneAverager:
        """Return what the rule needs averaged. Means are counted from the replacement."""
        of_shares = () if self.rule.share is None else thresholds
        return ZoneAverager(weights, of_shares, self.replacement, below=self.rule.below)

    @property
    def sign(self) -> int:
        """This is 1 where high values are bad, and -1 where low ones are."""
        return -1 if self.rule.below else 1


class Footprint(NamedTuple):
    """What to dig in one zone for one threshold, and what that does."""

    is_dug: Flags
    """For each of the zone's blocks."""
    area: float
    action_level: float
    """The expected value that as large an area passes. It is NaN if nothing is dug."""
    before: dict[str, float]
    after: dict[str, float]
    """Both have the zone's `mean`, its confidence limits, and `p_fail`."""
    rests_on_wild: bool
    """Whether it is dug, but would pass as it is if the wild values were faults."""


@dataclass(frozen=True)
class FootprintSeries:
    """A growing series of footprints in each zone, and how sure each is to be enough."""

    ground: Ground
    block_values: Floats
    """Each block's expected value."""
    steps: Integers
    """The step in which each block is dug."""
    verdicts: Verdicts
    """It has a row for each zone and each number of steps, from none to all."""
    without_wild: Verdicts
    """The same if the wild values were faults."""

    def footprints(self, index: int) -> list[Footprint]:
        """Return each zone's smallest footprint that passes at the series' threshold with this index."""
        confidence = self.verdicts.rule.confidence
        step_counts = self._steps_needed(index, confidence)
        footprints = []
        for zone, blocks in enumerate(self.ground.ranges):
            is_dug = self.steps[blocks] < step_counts[zone]
            areas = self.ground.zones[zone].areas
            area = float(areas @ is_dug)
            level = _level_enclosing(area, self.block_values[blocks], areas, below=self.verdicts.rule.below)
            first_row = zone * self._rows_in_a_zone
            before = self._state(first_row, index)
            after = self._state(first_row + step_counts[zone], index)
            would_pass = is_sure(1 - self.without_wild.p_fail[first_row, index], confidence)
            rests_on_wild = bool(area and would_pass)
            footprints.append(Footprint(is_dug, area, level, before, after, rests_on_wild=rests_on_wild))
        return footprints

    def blocks_needed(self, index: int, confidence: float) -> list[Flags]:
        """Tell which blocks of each zone must be dug, for it to pass with this confidence."""
        step_counts = self._steps_needed(index, confidence)
        return [
            self.steps[blocks] < count for blocks, count in zip(self.ground.ranges, step_counts, strict=True)
        ]

    @property
    def _rows_in_a_zone(self) -> int:
        return len(self.verdicts.mean) // len(self.ground.zones)

    def _steps_needed(self, index: int, confidence: float) -> Integers:
        """A zone that is dug whole always passes. One without weight needs no step."""
        p_fail = self.verdicts.p_fail[:, index].reshape(-1, self._rows_in_a_zone)
        return is_sure(1 - p_fail, confidence).argmax(axis=1)

    def _state(self, row: int, index: int) -> dict[str, float]:
        verdicts = self.verdicts
        return {
            "mean": float(verdicts.mean[row]),
            "mean_lcl": float(verdicts.mean_lcl[row]),
            "mean_ucl": float(verdicts.mean_ucl[row]),
            "p_fail": float(verdicts.p_fail[row, index]),
        }


class Ordering:
    """The first pass. Simulate with its `counter`, and give the batches to `steps`."""

    def __init__(self, ground: Ground, goal: Goal) -> None:
        self._ground = ground
        self._goal = goal
        self.counter = Counter((), 0, [goal.averager(ground.weights, goal.thresholds)])

    def steps(self, batches: Iterable[Counts], count: int, means: Floats, risks: Floats) -> list[Integers]:
        """Return the step of each block in each of the goal's series, from `count` replicates.

        `means` (cells,) and `risks` (cells, thresholds) are the maps, which have no simulation noise.
        """
        ground = self._ground
        all_expected = self._expected_burdens(means, risks)
        all_simulated = self._simulated_burdens(batches, count)
        confidence = self._goal.rule.confidence
        step_count = steps_in_a_zone(ground, self._goal)
        return [
            np.concatenate(
                [
                    dig_steps(zone, expected[blocks], simulated[blocks], confidence, step_count)
                    for zone, blocks in zip(ground.zones, ground.ranges, strict=True)
                ]
            )
            for expected, simulated in zip(all_expected, all_simulated, strict=True)
        ]

    def _expected_burdens(self, means: Floats, risks: Floats) -> Floats:
        """The result is (series, blocks)."""
        excesses = self._goal.sign * (means - self._goal.replacement)
        if self._goal.rule.share is None:
            return (self._ground.weights @ excesses)[None]
        ranks = np.argsort(np.argsort(excesses)) / len(excesses)
        return (self._ground.weights @ (risks + TIE_BREAK * ranks[:, None])).T

    def _simulated_burdens(self, batches: Iterable[Counts], count: int) -> Floats:
        """The result is (series, blocks, replicates)."""
        burdens = np.empty((len(self._goal.series), self._ground.block_count, count), np.float32)
        done = 0
        for batch in batches:
            (values,) = batch.zones
            width = values.offsets.shape[1]
            by_mean = self._goal.rule.share is None
            burdens[..., done : done + width] = (
                self._goal.sign * values.offsets if by_mean else values.fractions
            )
            done += width
        burdens *= self._ground.weights.sum(axis=1)[:, None]
        return burdens


class Judging:
    """The second pass. Simulate afresh with its `counter`, and give the batches to `series`."""

    def __init__(
        self, ground: Ground, goal: Goal, steps: Sequence[Integers], *, has_wild_values: bool = False
    ) -> None:
        self._ground = ground
        self._goal = goal
        self._steps = steps
        self._rows_in_a_zone = steps_in_a_zone(ground, goal) + 1
        weights = [self._weights_of_steps(of_series) for of_series in steps]
        self._shares = [of_series.sum(axis=1).astype(np.float32) for of_series in weights]
        averagers = list(map(goal.averager, weights, goal.series))
        self.counter = Counter((), 0, averagers, also_without_wild=has_wild_values)
        self._has_wild_values = has_wild_values

    @property
    def row_count(self) -> int:
        """The number of sums that each replicate gives."""
        return sum(map(len, self._shares))

    def series(self, batches: Iterable[Counts], count: int, means: Floats) -> list[FootprintSeries]:
        """Return each of the goal's series, judged on `count` replicates. `means` (cells,) is the map."""
        tallies = self._empty_tallies(count)
        without_wild = self._empty_tallies(count) if self._has_wild_values else tallies
        for batch in batches:
            self._add(tallies, batch.zones)
            if self._has_wild_values:
                self._add(without_wild, batch.zones_without_wild)
        block_values = self._ground.averages @ means
        return [
            FootprintSeries(self._ground, block_values, steps, tally.result(), other.result())
            for steps, tally, other in zip(self._steps, tallies, without_wild, strict=True)
        ]

    def _empty_tallies(self, count: int) -> list[VerdictTally]:
        has_weight = self._left_after_each_step(self._shares[0][:, None])[:: self._rows_in_a_zone, 0] > 0
        return [
            VerdictTally(has_weight.repeat(self._rows_in_a_zone), thresholds, count, self._goal.rule)
            for thresholds in self._goal.series
        ]

    def _add(self, tallies: list[VerdictTally], of_each_series: list[ZoneValues]) -> None:
        for tally, values, shares in zip(tallies, of_each_series, self._shares, strict=True):
            tally.add(self._after_each_step(values, shares))

    def _weights_of_steps(self, steps: Integers) -> csr_array:
        """Add up the blocks of each step. A zone's last row stays empty, and stands for digging it all."""
        zones = self._ground.zones
        zone_of_block = np.arange(len(zones)).repeat([len(zone.areas) for zone in zones])
        rows = zone_of_block * self._rows_in_a_zone + steps
        shape = len(zones) * self._rows_in_a_zone, len(steps)
        return csr_array((np.ones(len(steps)), (rows, np.arange(len(steps)))), shape) @ self._ground.weights

    def _after_each_step(self, of_steps: ZoneValues, shares: Floats) -> ZoneValues:
        """Dug ground is at the origin and is past no threshold, so only the later steps count."""
        offsets = self._left_after_each_step(shares[:, None] * of_steps.offsets)
        fractions = [self._left_after_each_step(shares[:, None] * one) for one in of_steps.fractions]
        return ZoneValues(of_steps.origin, offsets, np.array(fractions))

    def _left_after_each_step(self, of_steps: Floats) -> Floats:
        by_zone = of_steps.reshape(len(self._ground.zones), self._rows_in_a_zone, -1)
        return np.cumsum(by_zone[:, ::-1], axis=1)[:, ::-1].reshape(of_steps.shape)


def steps_in_a_zone(ground: Ground, goal: Goal) -> int:
    """Return the number of steps in which each zone is dug. With very many zones, they are coarser."""
    affordable = STEPS_IN_ALL // (len(ground.zones) * len(goal.series))
    useful = min(MOST_STEPS_FOR_A_BLOCK * max(len(zone.areas) for zone in ground.zones), MOST_STEPS)
    return min(max(affordable, FEWEST_STEPS), useful)


def _level_enclosing(area: float, values: Floats, areas: Floats, *, below: bool) -> float:
    """Find the contour of the blocks' values that has this much area on its bad side."""
    if not area:
        return np.nan
    worst_first = np.argsort(values if below else -values)
    middles = np.cumsum(areas[worst_first]) - areas[worst_first] / 2
    return float(np.interp(area, middles, values[worst_first]))
