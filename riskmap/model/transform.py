"""Increasing maps from the data's units to the scale on which the model is fitted, and back."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from riskmap.arrays import Floats
from riskmap.errors import InputError
from riskmap.model.normal_scores import interpolate_knots, normal_score_knots

# This is far more than any measurement's logarithm, and still finite in single precision when it is undone.
LARGEST_LOGARITHM = 70.0
# All knots but the outermost have scores within this reach of zero.
TABLE_REACH = 8.0
TABLE_STEPS = 1 << 15
# Where there are zeros, this quantile of the positive values is added before the logarithm.
OFFSET_QUANTILE = 0.1


@dataclass(frozen=True)
class Transform:
    """Turns values into scores, and back. Its `name` is none, log, sqrt or normal_score."""

    name: str = "none"
    offset: float = 0.0
    """This is added before the logarithm, where there are zeros."""
    floor: float = -np.inf
    """No value lies below it."""
    knots: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """(knots, 2): values and their normal scores. A tied value has a knot at each end of its scores."""
    ceiling: float = np.inf
    """No value lies above it."""
    straight_from: float = np.inf
    """Above this value, the logarithm goes on along its tangent."""

    @property
    def scale(self) -> str:
        """This names the scores for a reader."""
        logarithm = f"log(value + {self.offset:g})" if self.offset else "log(value)"
        names = {"none": "value", "log": logarithm, "sqrt": "sqrt(value)", "normal_score": "normal score"}
        return names[self.name]

    def forward(self, values: Floats) -> Floats:
        """Give the values' scores. A tied value gets the middle of its normal scores."""
        if self.name == "normal_score":
            return np.mean(self.score_interval(values), axis=0)
        if self.name == "log":
            curved = np.minimum(values, self.straight_from)
            along_tangent = (values - curved) / (self.straight_from + self.offset)
            return np.log(curved + self.offset) + along_tangent
        return np.sqrt(values) if self.name == "sqrt" else values

    def score_interval(self, values: Floats) -> tuple[Floats, Floats]:
        """Give the least and the greatest normal score of each value. They differ for a tied one."""
        least = interpolate_knots(self.knots, values, "left")
        greatest = interpolate_knots(self.knots, values, "right")
        # Between the knots, the two sides would differ by rounding.
        is_at_knot = np.isin(values, self.knots[:, 0])
        return least, np.where(is_at_knot, greatest, least)

    def score_bounds(self, low: Floats, high: Floats) -> Floats:
        """Give bounds (2, ...) on the scores of readings that lie between `low` and `high`.

        They are equal for a plain value that is not tied.
        """
        is_exact = low == high
        bounds = np.empty((2, *low.shape))
        bounds[0, ~is_exact] = self.cuts(low[~is_exact])
        bounds[1, ~is_exact] = self.cuts(high[~is_exact])
        if self.name == "normal_score":
            bounds[:, is_exact] = self.score_interval(low[is_exact])
        else:
            bounds[:, is_exact] = self.forward(low[is_exact])
        return bounds

    def cuts(self, thresholds: Floats) -> Floats:
        """Give thresholds as scores: a value reaches a threshold exactly where its score reaches the cut."""
        is_above_floor = thresholds > self.floor
        # Every value reaches a threshold at the floor, and none reaches one above the ceiling.
        cuts = np.where(is_above_floor, np.inf, -np.inf)
        is_possible = is_above_floor & (thresholds <= self.ceiling) & np.isfinite(thresholds)
        if len(self.knots):
            cuts[is_possible] = interpolate_knots(self.knots, thresholds[is_possible], "left")
        else:
            cuts[is_possible] = self.forward(thresholds[is_possible])
        return cuts

    def inverse(self, scores: Floats) -> Floats:
        """Give the values of these scores, between the floor and the ceiling."""
        values = self._unbounded_inverse(scores)
        is_bounded = self.floor > -np.inf or self.ceiling < np.inf
        return values.clip(self.floor, self.ceiling) if is_bounded else values

    def _unbounded_inverse(self, scores: Floats) -> Floats:
        if self.name == "normal_score":
            # Replicates come in single precision and in great numbers.
            if scores.dtype == np.float32:
                return self._from_table(scores)
            knot_values, knot_scores = self.knots.T
            return np.interp(scores, knot_scores, knot_values)
        if self.name == "log":
            return self._from_logarithm(scores)
        return np.maximum(scores, 0) ** 2 if self.name == "sqrt" else scores

    def _from_logarithm(self, scores: Floats) -> Floats:
        """Give exp(c) (1 + score - c) - offset, where c is the score up to where the tangent starts."""
        tangent_start = min(math.log(self.straight_from + self.offset), LARGEST_LOGARITHM)
        curved = np.minimum(scores, tangent_start)
        values = np.exp(curved)
        # The memory is used again, since the replicates are large.
        growth = np.subtract(scores, curved, out=curved)
        growth += 1
        values *= growth
        return values - self.offset if self.offset else values

    def _from_table(self, scores: Floats) -> Floats:
        """Look up each score's line, which is several times quicker than searching the knots for it."""
        intercepts, slopes = self._table
        positions = scores * np.float32(TABLE_STEPS / 2 / TABLE_REACH)
        positions += TABLE_STEPS / 2
        steps = positions.astype(np.intp)
        values = slopes.take(steps, mode="clip")
        values *= scores
        values += intercepts.take(steps, mode="clip")
        return values

    @cached_property
    def _table(self) -> Floats:
        """This holds (2, steps): the intercept and the slope of the line at the middle of each step."""
        values, scores = self.knots.T
        middles = ((np.arange(TABLE_STEPS) + 0.5) / TABLE_STEPS * 2 - 1) * TABLE_REACH
        left = np.searchsorted(scores, middles).clip(1, len(scores) - 1) - 1
        slopes = np.diff(values)[left] / np.diff(scores)[left]
        return np.array([values[left] - slopes * scores[left], slopes], np.float32)


def possible_transforms(values: Floats) -> list[str]:
    """Name the transforms that can take these values."""
    for_any_values = ["normal_score", "none"]
    return [*for_any_values, "sqrt", "log"] if values.min() >= 0 else for_any_values


def fit_transform(name: str, values: Floats, possible: tuple[float, float] = (-np.inf, np.inf)) -> Transform:
    """Fit the named transform to `values` (n,). `possible` has the least and the greatest there can be."""
    if name not in possible_transforms(values):
        raise InputError(
            f"The {name} transform cannot take negative values, and {np.sum(values < 0)} are negative (the "
            f"least is {values.min():g}). Use the transform 'auto', 'normal_score' or 'none'."
        )
    least, greatest = possible
    zeros = np.sum(values == 0)
    # Positive values alone prove no floor: a frost map is made from stations that are all above zero.
    piles_up_at_zero = values.min() == 0 and zeros > 1
    floor = 0.0 if name in ("log", "sqrt") or piles_up_at_zero else -np.inf
    offset = float(np.quantile(values[values > 0], OFFSET_QUANTILE)) if name == "log" and zeros else 0.0
    knots = normal_score_knots(values) if name == "normal_score" else np.empty((0, 2))
    return Transform(name, offset=offset, floor=max(floor, least), knots=knots, ceiling=greatest)
