"""Where to sample next: one site at a time, each the one that is expected to do most for the objective.

Weighing every candidate against every cell would have no bound. So the choice is made from a shortlist, on
a weighted draw of cells. The chosen sites are then put in order and valued on many more cells, which keeps
the luck of the first draw out of the gain that is promised.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Flags, Floats, Integers
from riskmap.decisions.objectives import DrawnCells, Objective
from riskmap.decisions.uncertainty_reduction import StepwiseDesign, error_correlations
from riskmap.kriging.neighbours import SAME_PLACE, shuffled
from riskmap.progress import Progress, silent
from riskmap.risk.places import Places
from riskmap.risk.pointwise import Distribution, Pointwise

STAGE = "Choosing sites"
# This many candidates times cells are weighed at once, with the cells in the range that follows.
PAIRS = 3_000_000
FEWEST_CELLS = 4000
MOST_CELLS = 12_000
# The denser a survey, the more cells a candidate needs around it, so the shorter the list.
LISTED_TIMES_SAMPLES = 1_500_000
FEWEST_LISTED = 300
MOST_LISTED = 750
LISTED_FOR_EACH_SITE = 4
LISTED_NEAR_A_SAMPLE = 2
# A new reading matters about as far as the nearest few samples.
REACH_IN_SAMPLES = 4
# This share of the cells is drawn regardless of that reach.
DRAWN_ANYWHERE = 0.1
Z_ORDER_BITS = 16


class Plan(NamedTuple):
    """The sites to sample next."""

    chosen: Integers
    """Rows of the candidates, each the most valuable after those before it."""
    gains: Floats
    """The share of the objective that each is expected to achieve, after those before it."""


@dataclass(frozen=True)
class Spacing:
    """The least distance from a new site to any other, new or old, between positions in any dimension."""

    least: float
    candidates: Floats
    samples: Floats
    same_place: float = 0
    """Positions closer than this differ only by rounding."""

    def clear_of(self, positions: Floats, rows: Integers) -> Flags:
        """Tell which of these candidates are far enough from all `positions`. No place is sampled twice."""
        gaps, _ = KDTree(positions).query(self.candidates[rows], distance_upper_bound=self._reach)
        return np.isinf(gaps)

    @cached_property
    def _reach(self) -> float:
        width = np.ptp(self.samples, axis=0).max()
        just_under_least = self.least * (1 - 1e-12)
        return max(just_under_least, self.same_place, 10 * SAME_PLACE * width)

    @cached_property
    def free(self) -> Integers:
        """These are the candidates that the samples leave room for."""
        return np.flatnonzero(self.clear_of(self.samples, np.arange(len(self.candidates))))


class Planner:
    """Chooses new sites for an objective that is stated in terms of these cells."""

    def __init__(self, model: Pointwise, cells: Places, objective: Objective) -> None:
        self._model = model
        self._objective = objective
        stakes = objective.stakes
        at_stake = np.flatnonzero(stakes > 0)
        self._rows = at_stake[_z_order(cells.sites[at_stake])] if len(at_stake) else at_stake
        self._cells = cells.take(self._rows)
        self._stakes = stakes[self._rows] / stakes[self._rows].sum(dtype=float)
        self._isotropic = model.fit.process.correlation.isotropic
        self._points = self._isotropic(self._cells.sites)
        self._samples = KDTree(self._isotropic(model.fit.coordinates))

    def plan(
        self, candidates: Places, count: int, spacing: Spacing | None = None, progress: Progress = silent
    ) -> Plan:
        """Choose `count` sites, or as many as there is room for. If nothing is at stake, there are none."""
        spacing = spacing or Spacing(0, candidates.sites, self._model.fit.coordinates)
        free = spacing.free
        chosen: list[int] = []
        progress(STAGE, 0, count + 1)
        # A second shortlist is needed only if the spacing uses up the first.
        while len(chosen) < count and len(free) and len(self._stakes):
            listed = np.array([*chosen, *free[self._shortlist(candidates.sites[free], count)]])
            design = self._design(candidates.take(listed))
            for earlier in range(len(chosen)):
                design.take(earlier)
            allowed = np.isin(listed, free)
            while len(chosen) < count and allowed.any():
                best = design.best(allowed)
                design.take(best)
                chosen.append(listed[best])
                allowed &= spacing.clear_of(spacing.candidates[chosen[-1:]], listed)
                progress(STAGE, len(chosen), count + 1)
            free = free[spacing.clear_of(spacing.candidates[chosen], free)]
        plan = self._valued(candidates, np.array(chosen)) if chosen else Plan(free[:0], np.empty(0))
        progress(STAGE, count + 1, count + 1)
        return plan

    def _valued(self, candidates: Places, chosen: Integers) -> Plan:
        """Put the chosen sites in order, and value them on a draw of cells of their own."""
        design = self._design(candidates.take(chosen))
        waiting = np.ones(len(chosen), bool)
        order = []
        gains = []
        while waiting.any():
            best = design.best(waiting)
            order.append(best)
            gains.append(design.take(best))
            waiting[best] = False
        return Plan(chosen[order], self._objective.promised(np.array(gains)).clip(0))

    def _shortlist(self, sites: Floats, count: int) -> Integers:
        """List the sites nearest to the high stakes, around the samples that have most at stake near them."""
        usual_size = int(np.clip(LISTED_TIMES_SAMPLES // self._samples.n, FEWEST_LISTED, MOST_LISTED))
        size = max(usual_size, LISTED_FOR_EACH_SITE * count)
        if len(sites) <= size:
            return np.arange(len(sites))
        _, nearest_sample = self._samples.query(self._points)
        by_stake = np.argsort(-np.bincount(nearest_sample, self._stakes), kind="stable")
        is_near_the_first = np.isin(nearest_sample, by_stake[: size // LISTED_NEAR_A_SAMPLE])
        drawn, _ = _draw(self._stakes * is_near_the_first, size)
        _, nearest_site = KDTree(self._isotropic(sites)).query(self._points[drawn])
        listed = np.unique(nearest_site)
        others = np.setdiff1d(shuffled(len(sites)), listed, assume_unique=True)
        return np.append(listed, others[: max(0, size - len(listed))])

    def _design(self, listed: Places) -> StepwiseDesign:
        """Relate the listed sites to the objective, through a draw of the cells."""
        model = self._model
        count = len(listed.sites)
        drawn, chances = self._cells_for(listed)
        both = listed.joined(self._cells.take(drawn))
        kriged = model.conditioning.at(both.sites, model.fit.prior(*both))
        correlations = error_correlations(model, both.sites, kriged, count)
        forecast = Distribution(model.fit, kriged.centre[count:], kriged.spread[count:], model.draws)
        cells = DrawnCells(self._rows[drawn], chances, correlations[:, count:], forecast)
        return StepwiseDesign(correlations[:, :count], self._objective.quantities(cells))

    def _cells_for(self, listed: Places) -> tuple[Integers, Floats]:
        """Draw cells by their stakes, mostly within reach of the listed sites, and give their chances."""
        points = self._isotropic(listed.sites)
        reach = self._samples.query(points, [REACH_IN_SAMPLES])[0][:, 0]
        gaps, nearest = KDTree(points).query(self._points)
        near = self._stakes / (1 + (gaps / reach[nearest]) ** 4)
        importance = (1 - DRAWN_ANYWHERE) * near / near.sum() + DRAWN_ANYWHERE * self._stakes
        return _draw(importance, int(np.clip(PAIRS // len(points), FEWEST_CELLS, MOST_CELLS)))


def _draw(importance: Floats, count: int) -> tuple[Integers, Floats]:
    """Draw about `count` rows at even steps of cumulative importance, and give the chance that each had.

    >>> _draw(np.array([1, 1, 1, 1, 0, 20]), 3)
    (array([0, 2, 5]), array([0.5, 0.5, 1. ]))
    """
    # Rows that are sure to be drawn leave the rest of their share to the others.
    descending = np.sort(importance[importance > 0])[::-1]
    rests = np.cumsum(descending[::-1])[::-1][:count]
    step = (rests / (count - np.arange(len(rests)))).min()
    chances = np.minimum(importance / step, 1)
    drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    return drawn, chances[drawn]


def _z_order(points: Floats) -> Integers:
    """Find an order in which every run of points is compact, so that even steps along it cover the map."""
    width = np.ptp(points, axis=0).max() or 1
    steps = ((points - points.min(axis=0)) / width * (2**Z_ORDER_BITS - 1)).astype(np.int64)
    # The bits of the two coordinates take turns in the key.
    keys = sum(((steps >> bit & 1) @ [2, 1]) << 2 * bit for bit in range(Z_ORDER_BITS))
    return np.argsort(keys, kind="stable")
