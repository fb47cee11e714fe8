"""Increasing maps from the data's units to the scale on which the model is fitted, and back."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from riskmap.arrays import Floats
from riskmap.errors import InputError
from riskmap.model.normal_scores import along, normal_score_knots

# Far more than any measurement's, and still finite in single precision when it is undone.
LARGEST_LOGARITHM = 70.0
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
    straight_from: float = np.inf
    """Above this value, the logarithm goes on along its tangent."""

    @property
    def scale(self) -> str:
        logarithm = f"log(value + {self.offset:g})" if self.offset else "log(value)"
        names = {"none": "value", "log": logarithm, "sqrt": "sqrt(value)", "normal_score": "normal score"}
        return names[self.name]

    def forward(self, values: Floats) -> Floats:
        if self.name == "normal_score":
            return np.mean(self.score_interval(values), axis=0)
        if self.name == "log":
            curved = np.minimum(values, self.straight_from)
            return np.log(curved + self.offset) + (values - curved) / (self.straight_from + self.offset)
        return np.sqrt(values) if self.name == "sqrt" else values

    def score_interval(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest normal score of each value. They differ for a tied one."""
        least = along(self.knots, values, "left")
        # Between the knots, the two sides would differ by rounding.
        return least, np.where(np.isin(values, self.knots[:, 0]), along(self.knots, values, "right"), least)

    def score_bounds(self, low: Floats, high: Floats) -> Floats:
        """(2, ...) bounds on the scores of readings. They are equal for a plain value that is not tied."""
        exact, bounds = low == high, np.array([np.full(low.shape, -np.inf), np.full(low.shape, np.inf)])
        bounds[:, exact] = self.forward(low[exact])
        for bound, given in zip(bounds, (low, high), strict=True):
            bound[~exact] = self.cuts(given[~exact])
        if self.name == "normal_score":
            bounds[:, exact] = self.score_interval(low[exact])
        return bounds

    def cuts(self, thresholds: Floats) -> Floats:
        """A value is at or above a threshold exactly where its score is at or above the cut."""
        cuts = np.where(thresholds > self.floor, np.inf, -np.inf)
        possible = (thresholds > self.floor) & (thresholds <= self.ceiling) & np.isfinite(thresholds)
        above = thresholds[possible]
        cuts[possible] = along(self.knots, above, "left") if len(self.knots) else self.forward(above)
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
            values = self._from_logarithm(scores)
        else:
            values = np.maximum(scores, 0) ** 2 if self.name == "sqrt" else scores
        return (
            values.clip(self.floor, self.ceiling) if self.floor > -np.inf or self.ceiling < np.inf else values
        )

    def _from_logarithm(self, scores: Floats) -> Floats:
        curved = np.minimum(scores, min(math.log(self.straight_from + self.offset), LARGEST_LOGARITHM))
        values = np.exp(curved)
        straight = np.subtract(scores, curved, out=curved)
        values *= np.add(straight, 1, out=straight)
        return values - self.offset if self.offset else values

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
    knots = normal_score_knots(values) if name == "normal_score" else np.empty((0, 2))
    return Transform(name, offset, max(floor, possible[0]), knots, possible[1])
