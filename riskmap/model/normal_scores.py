"""The knots of the normal-score transform: pairs of a value and its score, with straight lines between."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from riskmap.arrays import Flags, Floats, Integers

# A tie whose scores span less than this is as good as their middle, and needs no step of its own.
NARROWEST_STEP = 0.05
# A line between knots that are m samples apart may miss a value's rank by this many times the root of m.
# Chance alone seldom does more.
RANK_TOLERANCE = 1.3
# The outermost knots lie about this many standard deviations past the data.
FAR_SCORE = 50.0
# A plain gap in the values is widened by this much score.
GAP_SCORE = 2.5
# Less than half of that goes to the background's side, as kriging wears the edge of a hot spot down.
BACKGROUND_SHARE_OF_GAP = 1 / 3
# A gap starts to count at this many times the spread of the values below it, and is plain at twice that.
LEAST_GAP = 1.4
# Fewer distinct values than this tell their spread only in part.
ENOUGH_BELOW_GAP = 14
# A gap has at least so many distinct values below it, and at least a quarter of them all.
FEWEST_BELOW_GAP = 3
# This settles which of two equally near values gets a knot.
NUDGE = 1e-9


class _DistinctValues(NamedTuple):
    """The distinct values of a survey in rising order, and the scores that each of them spans."""

    values: Floats
    lower: Floats
    middle: Floats
    upper: Floats

    @classmethod
    def of(cls, samples: Floats) -> "_DistinctValues":
        """Rank the samples.

        A value that k samples share leaves 1 / k of a sample to the unseen values on either side of it.
        So a value that occurs once spans nothing, and a large tie spans all of its share.

        >>> ndtr(_DistinctValues.of(np.array([1.0, 2, 3])).middle)
        array([0.25, 0.5 , 0.75])
        """
        values, ties = np.unique(samples, return_counts=True)
        unseen = 0.5 / ties
        start = unseen[0] + np.cumsum(ties) - ties
        total = unseen[0] + len(samples) + unseen[-1]
        return cls(
            values,
            lower=ndtri((start + unseen) / total),
            middle=ndtri((start + ties / 2) / total),
            upper=ndtri((start + ties - unseen) / total),
        )

    @property
    def is_step(self) -> Flags:
        """This marks the ties that span enough scores to get a step of their own."""
        return self.upper - self.lower >= NARROWEST_STEP

    def knots(self, chosen: Integers) -> Floats:
        """Give (knots, 2): one knot for each chosen value, or two where it is a step."""
        steps = chosen[self.is_step[chosen]]
        plain = np.setdiff1d(chosen, steps)
        values = self.values[np.concatenate([plain, steps, steps])]
        scores = np.concatenate([self.middle[plain], self.lower[steps], self.upper[steps]])
        return np.column_stack([values, scores])[np.lexsort((scores, values))]


def normal_score_knots(samples: Floats) -> Floats:
    """Give the `plain_knots`, with any gap between a background and a hot spot kept open.

    Ranks close such a gap, and a limit often lies in it.
    """
    knots = plain_knots(samples)
    upper_gap = _plainest_gap(samples)
    # A gap in the lower tail is found and widened in the mirror image.
    lower_gap = _plainest_gap(-samples)
    if lower_gap.plainness > upper_gap.plainness:
        return _mirror_image(_widened(_mirror_image(knots), lower_gap))
    return _widened(knots, upper_gap) if upper_gap.plainness else knots


def plain_knots(samples: Floats) -> Floats:
    """Give knots (knots, 2) that make these values normal.

    A knot for each value would pass the noise of ranks into the map. So there are a few that are evenly
    spaced in score, one at each tie, and more where lines do not fit.
    """
    distinct = _DistinctValues.of(samples)
    count = len(samples)
    lowest_score = ndtri(1 / (count + 1))
    even_scores = np.linspace(lowest_score, -lowest_score, round(2 * count**0.25) + 1)
    nearest = np.abs(distinct.middle - even_scores[:, None] - NUDGE).argmin(axis=1)
    even = np.union1d(nearest, [0, len(distinct.values) - 1])
    with_ties = np.union1d(even, np.flatnonzero(distinct.is_step))
    knots = distinct.knots(_refined(distinct, with_ties, count))
    below = _far_beyond(knots[0], distinct, outer=even[0], inner=even[1:3])
    above = _far_beyond(knots[-1], distinct, outer=even[-1], inner=even[-3:-1])
    return np.vstack([below, knots, above])


def interpolate_knots(knots: Floats, at: Floats, side: Literal["left", "right"]) -> Floats:
    """Give the scores of the values `at`, on lines between the knots and beyond them.

    At a tied value, `side` says which of its two knots counts.
    """
    values, scores = knots.T
    right = np.searchsorted(values, at, side).clip(1, len(values) - 1)
    runs = np.diff(values)
    slopes = np.diff(scores) / np.where(runs > 0, runs, np.inf)
    # A value at a knot is measured from that very knot, so its score is exact.
    anchor = right if side == "left" else right - 1
    return scores[anchor] + slopes[right - 1] * (at - values[anchor])


def _mirror_image(knots: Floats) -> Floats:
    return -knots[::-1]


def _refined(distinct: _DistinctValues, chosen: Integers, count: int) -> Integers:
    """Add to the `chosen` values those that the lines between them miss by more than chance would."""
    shares = ndtr(distinct.middle)
    while len(others := np.setdiff1d(np.arange(len(shares)), chosen)):
        on_line = ndtr(interpolate_knots(distinct.knots(chosen), distinct.values[others], "left"))
        share_between_knots = np.diff(shares[chosen])[np.searchsorted(chosen, others) - 1]
        misses = np.abs(on_line - shares[others]) * np.sqrt(count / share_between_knots)
        if misses.max() < RANK_TOLERANCE:
            break
        chosen = np.union1d(chosen, others[misses.argmax()])
    return chosen


def _far_beyond(end: Floats, distinct: _DistinctValues, outer: int, inner: Integers) -> Floats:
    """Give a knot far past the `end` one.

    The values go on at the steepest of their slopes from an `inner` value to the `outer` one, as the last
    few samples may lie close together by chance.
    """
    rises = distinct.middle[outer] - distinct.middle[inner]
    slope = np.max((distinct.values[outer] - distinct.values[inner]) / rises)
    outwards = np.sign(rises[0])
    return end + np.array([slope, 1]) * FAR_SCORE * outwards


class _ValueGap(NamedTuple):
    """A range without values, between a background and a hot spot."""

    plainness: float
    """This goes from 0 for no gap to 1 for one that is beyond doubt."""
    start: float
    end: float
    spread: float
    """This is the range of the upper half of the background."""


def _plainest_gap(samples: Floats) -> _ValueGap:
    """Find a gap that is wide beside the values below it, where there are enough on both sides to tell."""
    values, ties = np.unique(samples, return_counts=True)
    # Each candidate is known by the number of distinct values below it.
    below = np.arange(max(len(values) // 4, FEWEST_BELOW_GAP), len(values))
    if not len(below):
        return _ValueGap(plainness=0, start=0, end=0, spread=0)
    starts = values[below - 1]
    ends = values[below]
    spreads = starts - values[below // 2]
    samples_above = len(samples) - np.cumsum(ties)[below - 1]

    by_width = np.log2((ends - starts) / spreads / LEAST_GAP).clip(0, 1)
    by_background = np.minimum(below / ENOUGH_BELOW_GAP, 1) ** 2
    by_hot_spot = 1 - 1 / samples_above
    plainness = by_width * by_background * by_hot_spot
    best = plainness.argmax()
    return _ValueGap(plainness[best], starts[best], ends[best], spreads[best])


def _widened(knots: Floats, gap: _ValueGap) -> Floats:
    """Raise the scores above the gap, and bridge it with two lines that meet at a bend."""
    widening = GAP_SCORE * gap.plainness
    start_score = interpolate_knots(knots, np.array([gap.start]), "right")[0]
    end_score = interpolate_knots(knots, np.array([gap.end]), "left")[0] + widening
    # The background dies out within its own spread, so a limit anywhere farther up has nearly one score.
    bend = np.interp(gap.plainness, [0, 0.5], [(gap.start + gap.end) / 2, gap.start + gap.spread])
    bend_score = start_score + (end_score - start_score) * BACKGROUND_SHARE_OF_GAP
    bridge = [[gap.start, start_score], [bend, bend_score], [gap.end, end_score]]
    below = knots[knots[:, 0] <= gap.start]
    above = knots[knots[:, 0] >= gap.end] + [0, widening]
    return np.unique(np.vstack([below, bridge, above]), axis=0)
