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


class Levels(NamedTuple):
    """The distinct values of a survey in rising order, and the scores that each of them spans."""

    values: Floats
    lower: Floats
    middle: Floats
    upper: Floats

    @classmethod
    def of(cls, samples: Floats) -> "Levels":
        """A value that k samples share leaves 1 / k of a sample to the unseen values on either side of it.

        So a value that occurs once spans nothing, and a large tie spans all of its share.

        >>> ndtr(Levels.of(np.array([1.0, 2, 3])).middle)
        array([0.25, 0.5 , 0.75])
        """
        values, ties = np.unique(samples, return_counts=True)
        unseen = 0.5 / ties
        start = unseen[0] + np.cumsum(ties) - ties
        total = unseen[0] + len(samples) + unseen[-1]
        ranks = start + unseen, start + ties / 2, start + ties - unseen
        return cls(values, *(ndtri(rank / total) for rank in ranks))

    @property
    def is_step(self) -> Flags:
        return self.upper - self.lower >= NARROWEST_STEP

    def knots(self, chosen: Integers) -> Floats:
        """One knot for each chosen level, or two where it is a step."""
        steps = chosen[self.is_step[chosen]]
        plain = np.setdiff1d(chosen, steps)
        values = self.values[np.concatenate([plain, steps, steps])]
        scores = np.concatenate([self.middle[plain], self.lower[steps], self.upper[steps]])
        return np.column_stack([values, scores])[np.lexsort((scores, values))]


def normal_score_knots(samples: Floats) -> Floats:
    """The `plain_knots`, with a gap between a background and a hot spot kept open."""
    knots = plain_knots(samples)
    # Ranks close such a gap, and a limit often lies in it.
    upper, lower = _plainest_gap(samples), _plainest_gap(-samples)
    if lower.plainness > upper.plainness:
        return -_widened(-knots[::-1], lower)[::-1]
    return _widened(knots, upper) if upper.plainness else knots


def plain_knots(samples: Floats) -> Floats:
    """(knots, 2) that make these values normal. One for each would pass the noise of ranks into the map.

    So there are a few that are evenly spaced in score, one at each tie, and more where lines do not fit.
    """
    levels, count = Levels.of(samples), len(samples)
    reach = ndtri(1 / (count + 1))
    wanted = np.linspace(reach, -reach, round(2 * count**0.25) + 1)
    nearest = np.abs(levels.middle - wanted[:, None] - 1e-9).argmin(axis=1)
    even = np.union1d(nearest, [0, len(levels.values) - 1])
    knots = levels.knots(_refined(levels, np.union1d(even, np.flatnonzero(levels.is_step)), count))
    below = _far_beyond(knots[0], levels, even[0], even[1:3])
    above = _far_beyond(knots[-1], levels, even[-1], even[-3:-1])
    return np.vstack([below, knots, above])


def along(knots: Floats, at: Floats, side: Literal["left", "right"]) -> Floats:
    """Linear between the knots and beyond them. At a tied value, `side` says which of its knots counts."""
    x, y = knots.T
    right = np.searchsorted(x, at, side).clip(1, len(x) - 1)
    run = np.diff(x)
    slopes = np.diff(y) / np.where(run > 0, run, np.inf)
    anchor = right if side == "left" else right - 1  # exact at a knot
    return y[anchor] + slopes[right - 1] * (at - x[anchor])


def _refined(levels: Levels, chosen: Integers, count: int) -> Integers:
    """The chosen levels, and those that the lines between them miss by more than chance, as beside a gap."""
    shares = ndtr(levels.middle)
    while len(others := np.setdiff1d(np.arange(len(shares)), chosen)):
        on_line = ndtr(along(levels.knots(chosen), levels.values[others], "left"))
        spanned = np.diff(shares[chosen])[np.searchsorted(chosen, others) - 1]
        misses = np.abs(on_line - shares[others]) * np.sqrt(count / spanned)
        if misses.max() < RANK_TOLERANCE:
            break
        chosen = np.union1d(chosen, others[misses.argmax()])
    return chosen


def _far_beyond(end: Floats, levels: Levels, outer: int, inner: Integers) -> Floats:
    """A knot far past the `end` one. The values go on at the steepest of their slopes from an `inner`
    level to the `outer` one, as the last few samples may lie close together by chance."""
    rises = levels.middle[outer] - levels.middle[inner]
    slope = np.max((levels.values[outer] - levels.values[inner]) / rises)
    return end + np.array([slope, 1]) * FAR_SCORE * np.sign(rises[0])


class Gap(NamedTuple):
    """Between a background and a hot spot."""

    plainness: float
    """From 0 to 1."""
    start: float
    end: float
    spread: float
    """Of the upper half of the background."""


def _plainest_gap(samples: Floats) -> Gap:
    """One that is wide beside the values below it, where there are enough on both sides to tell."""
    values, ties = np.unique(samples, return_counts=True)
    below = np.arange(max(len(values) // 4, 3), len(values))
    if not len(below):
        return Gap(0, 0, 0, 0)
    starts, ends = values[below - 1], values[below]
    spreads = starts - values[below // 2]
    plainness = np.log2((ends - starts) / spreads / LEAST_GAP).clip(0, 1)
    plainness *= np.minimum(below / ENOUGH_BELOW_GAP, 1) ** 2
    plainness *= 1 - 1 / (len(samples) - np.cumsum(ties)[below - 1])
    best = plainness.argmax()
    return Gap(plainness[best], starts[best], ends[best], spreads[best])


def _widened(knots: Floats, gap: Gap) -> Floats:
    widening = GAP_SCORE * gap.plainness
    start = along(knots, np.array([gap.start]), "right")[0]
    end = along(knots, np.array([gap.end]), "left")[0] + widening
    # The background dies out within its own spread, so a limit anywhere farther up has nearly one score.
    bend = np.interp(gap.plainness, [0, 0.5], [(gap.start + gap.end) / 2, gap.start + gap.spread])
    bridge = [[gap.start, start], [bend, start + (end - start) * BACKGROUND_SHARE_OF_GAP], [gap.end, end]]
    below, above = knots[knots[:, 0] <= gap.start], knots[knots[:, 0] >= gap.end] + [0, widening]
    return np.unique(np.vstack([below, bridge, above]), axis=0)
