"""Where to sample next: one site at a time, each the one that is expected to remove most of the map's doubt.

Weighing every candidate against every cell would have no bound. So the choice is made from a shortlist, on
a weighted draw of cells. The chosen sites are then put in order and valued on many more cells, which keeps
the luck of the first draw out of the gain that is promised.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.spatial import KDTree

from riskmap.arrays import Flags, Floats, Integers
from riskmap.decisions.uncertainty_reduction import Learning, Places
from riskmap.kriging.neighbours import SAME_PLACE, shuffled
from riskmap.progress import Progress, silent
from riskmap.risk.pointwise import Pointwise

STAGE = "Choosing sites"
# Candidates times cells that are weighed at once, and the range of the cells among them.
PAIRS, FEWEST_CELLS, MOST_CELLS = 3_000_000, 4000, 12_000
# The denser a survey, the more cells a candidate needs around it, so the shorter the list.
LISTED_TIMES_SAMPLES, FEWEST_LISTED, MOST_LISTED = 1_500_000, 300, 750
LISTED_FOR_EACH_SITE, LISTED_NEAR_A_SAMPLE = 4, 2
# A new reading matters about as far as the nearest few samples. Some cells are drawn regardless of that.
REACH_IN_SAMPLES, DRAWN_ANYWHERE = 4, 0.1


class Plan(NamedTuple):
    chosen: Integers
    """Rows of the candidates, the most valuable first."""
    gains: Floats
    """The share of the map's present doubt that each is expected to remove, after those before it."""


@dataclass(frozen=True)
class Spacing:
    """The least distance from a new site to any other, new or old, between positions in any dimension."""

    least: float
    candidates: Floats
    samples: Floats
    same_place: float = 0
    """Positions closer than this differ only by rounding."""

    def clear_of(self, positions: Floats, rows: Integers) -> Flags:
        """Whether these candidates are far enough from all `positions`. No place is sampled twice."""
        return np.isinf(KDTree(positions).query(self.candidates[rows], distance_upper_bound=self._reach)[0])

    @cached_property
    def _reach(self) -> float:
        width = np.ptp(self.samples, axis=0).max()
        return max(self.least * (1 - 1e-12), self.same_place, 10 * SAME_PLACE * width)

    @cached_property
    def free(self) -> Integers:
        """The candidates that the samples leave room for."""
        return np.flatnonzero(self.clear_of(self.samples, np.arange(len(self.candidates))))


class Planner:
    """`stakes` is each cell's `doubt` times its weight, such as its area."""

    def __init__(self, model: Pointwise, thresholds: Floats, cells: Places, stakes: Floats) -> None:
        self._model, self._thresholds = model, thresholds
        rows = np.flatnonzero(stakes > 0)
        rows = rows[_z_order(cells.sites[rows])] if len(rows) else rows
        self._cells, self._stakes = cells.take(rows), stakes[rows] / stakes[rows].sum(dtype=float)
        self._isotropic = model.fit.process.correlation.isotropic
        self._points = self._isotropic(self._cells.sites)
        self._samples = KDTree(self._isotropic(model.fit.coordinates))

    def plan(
        self, candidates: Places, count: int, spacing: Spacing | None = None, progress: Progress = silent
    ) -> Plan:
        """`count` sites, or as many as there is room for. None, if the map has no doubt."""
        spacing = spacing or Spacing(0, candidates.sites, self._model.fit.coordinates)
        free = spacing.free
        chosen: list[int] = []
        progress(STAGE, 0, count + 1)
        # A second shortlist is needed only if the spacing uses up the first.
        while len(chosen) < count and len(free) and len(self._stakes):
            listed = np.array([*chosen, *free[self._shortlist(candidates.sites[free], count)]])
            learning, allowed = self._learning(candidates.take(listed)), np.isin(listed, free)
            for earlier in range(len(chosen)):
                learning.take(earlier)
            while len(chosen) < count and allowed.any():
                learning.take(best := learning.best(allowed))
                chosen.append(listed[best])
                allowed &= spacing.clear_of(spacing.candidates[chosen[-1:]], listed)
                progress(STAGE, len(chosen), count + 1)
            free = free[spacing.clear_of(spacing.candidates[chosen], free)]
        plan = self._valued(candidates, np.array(chosen)) if chosen else Plan(free[:0], np.empty(0))
        progress(STAGE, count + 1, count + 1)
        return plan

    def _valued(self, candidates: Places, chosen: Integers) -> Plan:
        learning, waiting = self._learning(candidates.take(chosen)), np.ones(len(chosen), bool)
        order, gains = [], []
        while waiting.any():
            order.append(best := learning.best(waiting))
            gains.append(learning.take(best))
            waiting[best] = False
        # Two sites can be worth a little more together than apart. They then share their gain equally.
        return Plan(chosen[order], isotonic_regression(gains, increasing=False).x.clip(0))

    def _shortlist(self, sites: Floats, count: int) -> Integers:
        """Those nearest to where doubt is, around the samples that have most of it nearest to them."""
        size = int(np.clip(LISTED_TIMES_SAMPLES // self._samples.n, FEWEST_LISTED, MOST_LISTED))
        size = max(size, LISTED_FOR_EACH_SITE * count)
        if len(sites) <= size:
            return np.arange(len(sites))
        nearest = self._samples.query(self._points)[1]
        richest = np.argsort(-np.bincount(nearest, self._stakes), kind="stable")
        drawn, _ = _draw(self._stakes * np.isin(nearest, richest[: size // LISTED_NEAR_A_SAMPLE]), size)
        listed = np.unique(KDTree(self._isotropic(sites)).query(self._points[drawn])[1])
        others = np.setdiff1d(shuffled(len(sites)), listed, assume_unique=True)
        return np.append(listed, others[: max(0, size - len(listed))])

    def _learning(self, listed: Places) -> Learning:
        """On cells drawn by their stakes, mostly within reach of the listed sites."""
        points = self._isotropic(listed.sites)
        reach = self._samples.query(points, [REACH_IN_SAMPLES])[0][:, 0]
        gaps, nearest = KDTree(points).query(self._points)
        near = self._stakes / (1 + (gaps / reach[nearest]) ** 4)
        importance = (1 - DRAWN_ANYWHERE) * near / near.sum() + DRAWN_ANYWHERE * self._stakes
        drawn, chances = _draw(importance, int(np.clip(PAIRS // len(points), FEWEST_CELLS, MOST_CELLS)))
        stakes = self._stakes[drawn] / chances
        return Learning(self._model, self._thresholds, listed, self._cells.take(drawn), stakes)


def _draw(importance: Floats, count: int) -> tuple[Integers, Floats]:
    """About `count` rows at even steps of cumulative importance, and the chance that each had.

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
    """An order in which every run of points is compact, so that even steps along it cover the map evenly."""
    steps = ((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1) * 65535).astype(np.int64)
    return np.argsort(sum(((steps >> bit & 1) @ [2, 1]) << 2 * bit for bit in range(16)), kind="stable")
