"""Increasing maps from the data's units to the scale on which the model is fitted, and back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import ndtri

from riskmap.arrays import Flags, Floats
from riskmap.errors import InputError

# A value that this share of the samples repeat (zero rain, a detection limit) keeps a probability of its own.
TIED_SHARE = 0.02
# From this share, such samples only say that their score lies in an interval. Below it, its middle serves.
LARGE_SHARE = 0.1
# The outermost knots lie about this many standard deviations past the data.
FAR_SCORE = 50.0
# A gap with at least this many distinct values on either side is widened by this much score.
FEWEST_BELOW_GAP, FEWEST_ABOVE_GAP, GAP_SCORE = 14, 5, 1.5
# All knots but the outermost have scores within this reach.
TABLE_REACH, TABLE_STEPS = 8.0, 1 << 15


@dataclass(frozen=True)
class Transform:
    name: str = "none"
    offset: float = 0.0
    """Added before the logarithm, where there are zeros."""
    floor: float = -np.inf
    """No value lies below it."""
    knots: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """(value, normal score), linear between. A tied value has a knot at each end of its scores."""
    ceiling: float = np.inf

    @property
    def scale(self) -> str:
        logarithm = f"log(value + {self.offset:g})" if self.offset else "log(value)"
        names = {"none": "value", "log": logarithm, "sqrt": "sqrt(value)", "normal_score": "normal score"}
        return names[self.name]

    def forward(self, values: Floats) -> Floats:
        if self.name == "normal_score":
            return np.mean(self.score_interval(values), axis=0)
        if self.name == "log":
            return np.log(values + self.offset)
        return np.sqrt(values) if self.name == "sqrt" else values

    def score_interval(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest normal score of each value. They differ for a tied one."""
        return _along(self.knots, values, "left"), _along(self.knots, values, "right")

    def score_bounds(self, low: Floats, high: Floats) -> Floats:
        """(2, ...) bounds on the scores of readings. They are equal for a plain value outside a large tie."""
        exact, bounds = low == high, np.array([np.full(low.shape, -np.inf), np.full(low.shape, np.inf)])
        bounds[:, exact] = self.forward(low[exact])
        for bound, given in zip(bounds, (low, high), strict=True):
            bound[~exact] = self.cuts(given[~exact])
        if self.name == "normal_score":
            tied = exact & in_large_tie(np.where(exact, low, np.nan))
            bounds[:, tied] = self.score_interval(low[tied])
        return bounds

    def cuts(self, thresholds: Floats) -> Floats:
        """A value is at or above a threshold exactly where its score is at or above the cut."""
        cuts = np.where(thresholds > self.floor, np.inf, -np.inf)
        possible = (thresholds > self.floor) & (thresholds <= self.ceiling) & np.isfinite(thresholds)
        above = thresholds[possible]
        cuts[possible] = _along(self.knots, above, "left") if len(self.knots) else self.forward(above)
        return cuts

    def inverse(self, scores: Floats) -> Floats:
        values: Floats
        if self.name == "normal_score":
            values = (
                self._from_table(scores)
                if scores.dtype == np.float32
                else np.interp(scores, *self.knots.T[::-1])
            )
        elif self.name == "log":
            values = np.exp(np.minimum(scores, 80)) - self.offset  # still finite in single precision
        else:
            values = np.maximum(scores, 0) ** 2 if self.name == "sqrt" else scores
        return (
            values.clip(self.floor, self.ceiling) if self.floor > -np.inf or self.ceiling < np.inf else values
        )

    def _from_table(self, scores: Floats) -> Floats:
        """Looking a segment up is several times quicker than searching the knots for it."""
        steps = scores * np.float32(TABLE_STEPS / 2 / TABLE_REACH)
        steps += TABLE_STEPS / 2
        index, (levels, slopes) = steps.astype(np.intp), self._table
        values = slopes.take(index, mode="clip")
        values *= scores
        values += levels.take(index, mode="clip")
        return values

    @cached_property
    def _table(self) -> Floats:
        """For each step of score, the line of the segment at its middle."""
        values, scores = self.knots.T
        middles = ((np.arange(TABLE_STEPS) + 0.5) / TABLE_STEPS * 2 - 1) * TABLE_REACH
        left = np.searchsorted(scores, middles).clip(1, len(scores) - 1) - 1
        slopes = np.diff(values)[left] / np.diff(scores)[left]
        return np.array([values[left] - slopes * scores[left], slopes], np.float32)


def in_large_tie(values: Floats) -> Flags:
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True, equal_nan=False)
    return counts[level] >= max(LARGE_SHARE * len(values), 4)


def possible_transforms(values: Floats) -> list[str]:
    return ["normal_score", "none", *(["sqrt", "log"] if values.min() >= 0 else [])]


def fit_transform(name: str, values: Floats, possible: tuple[float, float] = (-np.inf, np.inf)) -> Transform:
    if name not in possible_transforms(values):
        raise InputError(
            f"The {name} transform cannot take negative values, and {np.sum(values < 0)} are negative (the "
            f"least is {values.min():g}). Use the transform 'auto', 'normal_score' or 'none'."
        )
    zeros = np.sum(values == 0)
    # Positive values alone prove no floor: a frost map is made from stations that are all above zero.
    floor = 0.0 if name in ("log", "sqrt") or (values.min() == 0 and zeros > 1) else -np.inf
    offset = float(np.quantile(values[values > 0], 0.1)) if name == "log" and zeros else 0.0
    knots = (
        _with_gap_kept(_normal_score_knots(values), values) if name == "normal_score" else np.empty((0, 2))
    )
    return Transform(name, offset, max(floor, possible[0]), knots, possible[1])


def _with_gap_kept(knots: Floats, values: Floats) -> Floats:
    """Ranks close the gap between a background and a hot spot, where a limit often lies. Reopen it."""
    ordered = np.unique(values)
    below = np.arange(max(len(ordered) // 4, FEWEST_BELOW_GAP), len(ordered) - FEWEST_ABOVE_GAP + 1)
    gaps, upper_halves = ordered[below] - ordered[below - 1], ordered[below - 1] - ordered[below // 2]
    # Twice as wide as the upper half of all the values below it, and so far wider than chance makes a gap.
    gaps[gaps <= 2 * upper_halves] = 0
    if not gaps.any():
        return knots
    widest = gaps.argmax()
    edges = ordered[below[widest] - 1 : below[widest] + 1]
    start, end = _along(knots, edges, "right")[0], _along(knots, edges, "left")[1]
    # The background dies out within its own spread, so nearly all of the gap counts as its middle.
    middle = [edges[0] + upper_halves[widest], (start + end + GAP_SCORE) / 2]
    bridge = [[edges[0], start], middle, [edges[1], end + GAP_SCORE]]
    return np.vstack(
        [knots[knots[:, 0] <= edges[0]], bridge, knots[knots[:, 0] >= edges[1]] + [0, GAP_SCORE]]
    )


def _normal_score_knots(values: Floats) -> Floats:
    """A few knots, evenly spaced in score: one for each sample would pass the noise of ranks into the map."""
    count = len(values)
    levels, ties = np.unique(values, return_counts=True)
    below = np.cumsum(ties) - ties
    lower, middle, upper = (
        ndtri(np.clip(rank, 0.5, count - 0.5) / count) for rank in (below, below + ties / 2, below + ties)
    )
    tied = ties >= max(TIED_SHARE * count, 4)
    reach = ndtri(0.5 / count)
    even = np.linspace(reach, -reach, round(2 * count**0.25) + 1)
    chosen = np.union1d(np.abs(middle - even[:, None] - 1e-9).argmin(axis=1), [0, len(levels) - 1])
    chosen = np.setdiff1d(chosen, np.flatnonzero(tied))
    knots = np.column_stack(
        [
            np.concatenate([levels[chosen], levels[tied], levels[tied]]),
            np.concatenate([middle[chosen], lower[tied], upper[tied]]),
        ]
    )
    knots = knots[np.lexsort(knots.T[::-1])]
    # Past the data, go on at the slope of the outermost rise.
    rise = np.diff(knots[:, 0]) > 0
    first, last = knots[np.argmax(rise) + 1], knots[len(rise) - 1 - np.argmax(rise[::-1])]
    return np.vstack([_far_beyond(knots[0], first), knots, _far_beyond(knots[-1], last)])


def _far_beyond(end: Floats, inner: Floats) -> Floats:
    return end + (end - inner) * (FAR_SCORE / max(abs(end[1] - inner[1]), 0.1))


def _along(knots: Floats, at: Floats, side: Literal["left", "right"]) -> Floats:
    """Linear between the knots and beyond them. At a tied value, `side` says which of its knots counts."""
    x, y = knots.T
    right = np.searchsorted(x, at, side).clip(1, len(x) - 1)
    run = np.diff(x)
    slopes = np.diff(y) / np.where(run > 0, run, np.inf)
    anchor = right if side == "left" else right - 1  # exact at a knot
    return y[anchor] + slopes[right - 1] * (at - x[anchor])
