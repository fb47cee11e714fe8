"""Covariates as a few functions of a place and what is there, whose weighted sum is their effect."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from riskmap.arrays import (
    Covariates,
    Flags,
    Floats,
    as_numbers,
    gaps_in,
    holds_classes,
    holds_days,
    slices_of_widths,
)
from riskmap.errors import InputError

Shape = Literal["classes", "linear", "curve", "steep_low", "steep_high", "varying", "season", "gap"]

QUANTILES = 41
# A curve is made of so many cosines of the rank. The k-th has this amplitude over k.
CURVE_WAVES = 5
CURVE_AMPLITUDE = 1.2
SPATIAL_WAVES = 4
# The other classes, which are the rarest, get no effect of their own.
MOST_CLASSES = 100
# A steep effect dies away within this many of the quantiles from its end of the samples' range.
STEEP_REACHES = (1, 4, 12)
# It touches few samples, so it needs a large value there to vary as much as the other functions do.
STEEP_PEAK = 3.0
# It says nothing of what lies past the other end, so it takes only one row of `_distances_beyond`.
UNKNOWN_ENDS = {"steep_low": slice(0, 1), "steep_high": slice(1, 2)}
# Beyond the samples' range, an effect goes on at its slope over this outer share of that range.
OUTER_SHARE = 0.4
DAYS_A_YEAR = 365.2425
SEASON_WAVES = 2


class Part(NamedTuple):
    """The functions of one shape for one covariate. Their weights share one prior variance."""

    covariate: str
    shape: Shape


@dataclass(frozen=True)
class Basis:
    """The drift functions that the covariates give, in parts.

    The last functions of a part are zero at every sample, and stand for what no sample shows: an unseen
    class, or the distance beyond the samples' range. Their weights are unknown, and add to the spread.

    In a gap, where a covariate is missing, each function has its mean over the samples. The part `gap` is how
    such places differ from the others on average, and `gaps.py` has how they differ from each other.
    """

    levels: dict[str, np.ndarray]
    """For each covariate: the samples' classes, or even quantiles of their numbers or dates."""
    box: Floats
    """(3, 2): [x, y, 1] @ box puts the samples in the unit square."""
    parts: tuple[Part, ...]
    reach: float = 1.0
    """Effects go on this far beyond the samples' range before they slow down, in widths of that range."""
    shares: dict[str, Floats] = field(default_factory=dict)
    """For each covariate: the share of the samples that each of its levels stands for."""
    plausibility: float = 1.0
    """A fit multiplies the prior odds that a part has an effect by this. It is lower for a shortlist."""

    @classmethod
    def of(cls, coordinates: Floats, covariates: Covariates) -> Self:
        """Make every part that suits the `covariates`, for a survey at `coordinates` (sites, 2)."""
        levels = {name: _levels_of(column) for name, column in covariates.items()}
        shares = {name: level_shares(column, levels[name]) for name, column in covariates.items()}
        parts = [
            Part(name, shape)
            for name, column in covariates.items()
            for shape in _shapes_for(column, levels[name])
        ]
        _, principal_axes = np.linalg.eigh(np.cov(coordinates.T))
        along_axes = coordinates @ principal_axes
        box = np.vstack([principal_axes, -along_axes.min(axis=0)]) / np.ptp(along_axes, axis=0)
        return cls(levels, box, tuple(parts), shares=shares)

    def with_parts(self, parts: list[Part]) -> "Basis":
        """Give the same basis with only these parts."""
        return replace(self, parts=tuple(parts))

    def at(self, sites: Floats, covariates: Covariates) -> Floats:
        """Give every function at the `sites` (sites, 2), part by part, as (sites, functions)."""
        no_functions = np.empty((0, len(sites)))
        return np.vstack([no_functions, *self._by_part(sites, covariates)]).T

    def columns(self) -> list[slice]:
        """Give each part's columns in the result of `at`."""
        one_site = np.zeros((1, 2))
        one_entry = {name: levels[:1] for name, levels in self.levels.items()}
        return slices_of_widths(len(functions) for functions in self._by_part(one_site, one_entry))

    @cached_property
    def columns_of(self) -> dict[Part, slice]:
        """This keeps the `columns`, since they are slow to lay out and dozens of covariates each ask."""
        return dict(zip(self.parts, self.columns(), strict=True))

    def _by_part(self, sites: Floats, covariates: Covariates) -> list[Floats]:
        """Give an array (functions, sites) for each part."""
        gaps = {name: gaps_in(covariates[name]) for name in {part.covariate for part in self.parts}}
        return [
            self._part_at(part, sites, covariates[part.covariate], gaps[part.covariate])
            for part in self.parts
        ]

    def _part_at(self, part: Part, sites: Floats, column: np.ndarray, gaps: Flags) -> Floats:
        """Give one part's (functions, sites), for a `column` that may have `gaps`."""
        name, shape = part
        if shape == "gap":
            return gaps[None].astype(float)
        has_dates = holds_days(self.levels[name])
        if holds_days(column) != has_dates and not gaps.all():
            raise InputError(
                f"The model was fitted to {name} as {'dates' if has_dates else 'numbers'}. Give it "
                f"in the same way in every file, and in covariates.{name}.at."
            )
        entries = as_numbers(column)
        levels = as_numbers(self.levels[name])
        if not gaps.any():
            return self._functions(shape, sites, entries, levels)
        # Any level will do in the gaps for now.
        functions = self._functions(shape, sites, np.where(gaps, levels[0], entries), levels)
        if shape == "varying":
            # These are in proportion to the covariate's distance from its mean.
            functions[:, gaps] = 0
        else:
            means = self._functions(shape, sites, levels, levels) @ self.shares[name]
            functions[:, gaps] = means[:, None]
        return functions

    def _functions(self, shape: Shape, sites: Floats, column: np.ndarray, levels: np.ndarray) -> Floats:
        """Give (functions, sites) for a `column` without gaps."""
        if shape == "classes":
            return _indicators(column, levels)
        if shape == "season":
            return _season(column, levels)
        if shape == "varying":
            return self._spatial_waves(sites) * _within_range("linear", column, levels)
        beyond = _distances_beyond(column, levels)[UNKNOWN_ENDS.get(shape, slice(None))]
        # An effect that goes on is less sure than one that levels off.
        unknown = beyond * (1 + self.reach / 2)
        return np.vstack([self._continued(shape, column, levels), unknown])

    def _spatial_waves(self, sites: Floats) -> Floats:
        """Give (waves, sites): products of cosines along the box's sides. Shorter waves are weaker."""
        across, along = (sites @ self.box[:2] + self.box[2]).T
        waves = _cosines(across, SPATIAL_WAVES)[:, None] * _cosines(along, SPATIAL_WAVES)
        frequencies = np.hypot(*np.indices((SPATIAL_WAVES, SPATIAL_WAVES))).ravel()
        # The first product is constant, and the linear part has that already.
        amplitudes = 1 / frequencies[1:, None]
        return waves.reshape(-1, len(sites))[1:] * amplitudes

    def _continued(self, shape: Shape, column: Floats, levels: Floats) -> Floats:
        """Give a part's (functions, sites), each going on past the samples' range at its own outer slope.

        So does their weighted sum, whose slope is as sure as the samples near that end make it.
        """
        functions = _within_range(shape, column, levels)
        width = levels[-1] - levels[0]
        for end, outwards in ((levels[0], -1), (levels[-1], 1)):
            distance = outwards * (column - end) / width
            beyond = np.flatnonzero(distance > 0)
            if self.reach and len(beyond):
                inner = end - outwards * OUTER_SHARE * width
                at_end, at_inner = _within_range(shape, np.array([end, inner]), levels).T
                slopes = (at_end - at_inner) / OUTER_SHARE
                slowed_distance = self.reach * np.arcsinh(distance[beyond] / self.reach)
                functions[:, beyond] += np.outer(slopes, slowed_distance)
        return functions


def level_shares(column: np.ndarray, levels: np.ndarray) -> Floats:
    """Give the share of the column's known entries that is nearest to each of the `levels`."""
    known = column[~gaps_in(column)]
    if holds_classes(levels):
        nearest = np.searchsorted(levels, known[np.isin(known, levels)])
    else:
        numbers = as_numbers(levels)
        midpoints = (numbers[1:] + numbers[:-1]) / 2
        nearest = np.searchsorted(midpoints, as_numbers(known))
    return np.bincount(nearest, minlength=len(levels)) / max(len(nearest), 1)


def _levels_of(column: np.ndarray) -> np.ndarray:
    known = column[~gaps_in(column)]
    if not len(known):
        # A fold of a validation may leave out every sample that has the covariate.
        return np.zeros(1, column.dtype)
    if holds_classes(column):
        classes, counts = np.unique(known, return_counts=True)
        return np.sort(classes[np.argsort(-counts)[:MOST_CLASSES]])
    quantiles = np.quantile(as_numbers(known), np.linspace(0, 1, QUANTILES))
    return quantiles.round().astype(np.int64).astype(column.dtype) if holds_days(column) else quantiles


def _shapes_for(column: np.ndarray, levels: np.ndarray) -> list[Shape]:
    if len(np.unique(levels)) <= 1:
        return []
    shapes: list[Shape]
    if holds_classes(column):
        shapes = ["classes"]
    elif holds_days(column):
        # A steep end suits the distance to a source. A survey's first days are like any others.
        shapes = ["linear", "curve", "varying", "season"]
    else:
        shapes = ["linear", "curve", "steep_low", "steep_high", "varying"]
    return [*shapes, "gap"] if gaps_in(column).any() else shapes


def _indicators(column: np.ndarray, classes: np.ndarray) -> Floats:
    """Give (classes + 1, sites): an indicator of each class, and a last one of any other class."""
    numbers = np.searchsorted(classes, column).clip(0, len(classes) - 1)
    numbers[classes[numbers] != column] = len(classes)
    return (np.arange(len(classes) + 1)[:, None] == numbers).astype(float)


def _season(days: Floats, levels: Floats) -> Floats:
    """Give (waves, sites): cosines and sines of a year and of half a year.

    Only a second year can tell a season from a trend, so the waves fade as the samples' dates span less.
    """
    years = (levels[-1] - levels[0]) / DAYS_A_YEAR
    strength = years**4 / (1 + years**4)
    cycles = np.arange(1, SEASON_WAVES + 1)[:, None]
    angles = 2 * np.pi / DAYS_A_YEAR * cycles * days
    return strength * np.vstack([np.cos(angles) / cycles, np.sin(angles) / cycles])


def _within_range(shape: Shape, column: Floats, levels: Floats) -> Floats:
    """Give (functions, sites) for a covariate's numbers, clipped to the range of their quantiles `levels`."""
    clipped = column.clip(levels[0], levels[-1])
    if shape == "linear":
        return (clipped[None] - levels.mean()) / levels.std()
    if shape == "curve":
        distinct, index = np.unique(levels, return_inverse=True)
        mean_ranks = np.bincount(index, np.linspace(0, 1, len(levels))) / np.bincount(index)
        waves = _cosines(np.interp(clipped, distinct, mean_ranks), CURVE_WAVES + 1)[1:]
        return waves * CURVE_AMPLITUDE / np.arange(1, CURVE_WAVES + 1)[:, None]
    end = levels[0] if shape == "steep_low" else levels[-1]
    from_end = np.unique(np.abs(levels - end))
    scales = from_end.take(STEEP_REACHES, mode="clip")[:, None]
    return STEEP_PEAK * np.exp(-np.abs(clipped - end) / scales)


def _cosines(shares: Floats, count: int) -> Floats:
    """Give cos(k pi share) for k from 0, as (count, sites). Chebyshev's recurrence needs only one cosine."""
    return np.polynomial.chebyshev.chebvander(np.cos(np.pi * shares.clip(0, 1)), count - 1).T


def _distances_beyond(column: Floats, levels: Floats) -> Floats:
    """Give (2, sites): how far below and above the samples' range each entry lies.

    They count in standard deviations at first, and then grow ever slower.
    """
    beyond = np.array([levels[0] - column, column - levels[-1]]).clip(0)
    return np.log1p(beyond / levels.std())
