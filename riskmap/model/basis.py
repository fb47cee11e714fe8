"""Covariates as a few functions of a place and what is there, whose weighted sum is their effect."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, as_numbers, gaps_in, holds_classes, holds_days
from riskmap.errors import InputError

Shape = Literal["classes", "linear", "curve", "steep_low", "steep_high", "varying", "season", "gap"]

QUANTILES = 41
CURVE_WAVES = 5
SPATIAL_WAVES = 4
# The others, which are the rarest, get no effect of their own.
MOST_CLASSES = 100
# A steep effect dies away within this many of the quantiles from its end of the samples' range.
STEEP_REACHES = (1, 4, 12)
# It touches few samples, so it needs a large value there to vary as much as the other functions do.
STEEP_PEAK = 3.0
# It says nothing of what lies past the other end.
UNKNOWN_ENDS = {"steep_low": slice(0, 1), "steep_high": slice(1, 2)}
# Beyond the samples' range, an effect goes on at its slope over this outer share of that range.
OUTER_SHARE = 0.4
DAYS_A_YEAR = 365.2425
SEASON_WAVES = 2


class Part(NamedTuple):
    """Functions that share one prior variance."""

    covariate: str
    shape: Shape


@dataclass(frozen=True)
class Basis:
    """The last functions of a part are zero at every sample, and stand for what no sample shows: an unseen
    class, or the distance beyond the samples' range. Their weights are unknown, and add to the spread.

    In a gap, each function has its mean over the samples. The part `gap` is how such places differ from the
    others on average, and `gaps.py` has how they differ from each other."""

    levels: dict[str, np.ndarray]
    """For each covariate, the samples' classes or even quantiles of their numbers or dates."""
    box: Floats
    """[x, y, 1] @ box puts the samples in the unit square."""
    parts: tuple[Part, ...]
    reach: float = 1.0
    """How far effects go on beyond the samples' range before they slow down, in widths of that range."""
    shares: dict[str, Floats] = field(default_factory=dict)
    """For each covariate, the share of the samples that each of its levels stands for."""
    plausibility: float = 1.0
    """A factor on the odds that a part has an effect, for fitting. It is lower for a shortlist."""

    @classmethod
    def of(cls, coordinates: Floats, covariates: Covariates) -> Self:
        levels = {name: _levels_of(column) for name, column in covariates.items()}
        shares = {name: level_shares(column, levels[name]) for name, column in covariates.items()}
        parts = [
            Part(name, shape)
            for name, column in covariates.items()
            for shape in _shapes_for(column, levels[name])
        ]
        axes = np.linalg.eigh(np.cov(coordinates.T))[1]
        along = coordinates @ axes
        box = np.vstack([axes, -along.min(axis=0)]) / np.ptp(along, axis=0)
        return cls(levels, box, tuple(parts), shares=shares)

    def with_parts(self, parts: list[Part]) -> "Basis":
        return replace(self, parts=tuple(parts))

    def at(self, sites: Floats, covariates: Covariates) -> Floats:
        """(sites, functions), part by part."""
        return np.vstack([np.empty((0, len(sites))), *self._blocks(sites, covariates)]).T

    def columns(self) -> list[slice]:
        """Those of each part."""
        example = {name: levels[:1] for name, levels in self.levels.items()}
        ends = np.cumsum([0, *map(len, self._blocks(np.zeros((1, 2)), example))]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def columns_of(self) -> dict[Part, slice]:
        """Laying out all parts is slow, and dozens of covariates each ask for their own."""
        return dict(zip(self.parts, self.columns(), strict=True))

    def with_gaps_limited(self, variances: Floats) -> Floats:
        """From the prior variance of each part. That of a gap is at most that of its covariate's other parts.

        What is missing is a value of the covariate, which can do no more than the known values do. Otherwise
        the gaps of a useless raster would put steps into the map.
        """
        names = np.array([part.covariate for part in self.parts])
        is_gap = np.array([part.shape == "gap" for part in self.parts], bool)
        limited = variances.copy()
        for part in np.flatnonzero(is_gap):
            limited[part] = min(variances[part], variances[(names == names[part]) & ~is_gap].sum())
        return limited

    def _blocks(self, sites: Floats, covariates: Covariates) -> list[Floats]:
        gaps = {name: gaps_in(covariates[name]) for name in {part.covariate for part in self.parts}}
        return [
            self._part(part, sites, covariates[part.covariate], gaps[part.covariate]) for part in self.parts
        ]

    def _part(self, part: Part, sites: Floats, column: np.ndarray, gaps: Flags) -> Floats:
        name, shape = part
        if shape == "gap":
            return gaps[None].astype(float)
        levels = self.levels[name]
        if holds_days(column) != holds_days(levels) and not gaps.all():
            raise InputError(
                f"The model was fitted to {name} as {'dates' if holds_days(levels) else 'numbers'}. Give it "
                f"in the same way in every file, and in covariates.{name}.at."
            )
        column, levels = as_numbers(column), as_numbers(levels)
        if not gaps.any():
            return self._block(shape, sites, column, levels)
        functions = self._block(shape, sites, np.where(gaps, levels[0], column), levels)
        if shape == "varying":
            # It is in proportion to the covariate's distance from its mean.
            functions[:, gaps] = 0
        else:
            functions[:, gaps] = (self._block(shape, sites, levels, levels) @ self.shares[name])[:, None]
        return functions

    def _block(self, shape: Shape, sites: Floats, column: np.ndarray, levels: np.ndarray) -> Floats:
        if shape == "classes":
            found = np.searchsorted(levels, column).clip(0, len(levels) - 1)
            found[levels[found] != column] = len(levels)
            return (np.arange(len(levels) + 1)[:, None] == found).astype(float)
        if shape == "season":
            return _season(column, levels)
        if shape != "varying":
            # An effect that goes on is less sure than one that levels off.
            unknown = _excess(column, levels)[UNKNOWN_ENDS.get(shape, slice(None))] * (1 + self.reach / 2)
            return np.vstack([self._continued(shape, column, levels), unknown])
        standard = _within_range("linear", column, levels)
        across, along = (_waves(axis, SPATIAL_WAVES) for axis in (sites @ self.box[:2] + self.box[2]).T)
        sizes = 1 / np.hypot(*np.indices((SPATIAL_WAVES, SPATIAL_WAVES))).ravel()[1:, None]
        return (across[:, None] * along).reshape(-1, len(sites))[1:] * sizes * standard

    def _continued(self, shape: Shape, column: Floats, levels: Floats) -> Floats:
        """A part's functions, with each going on past the samples' range at its own outer slope.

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
                slowed = self.reach * np.arcsinh(distance[beyond] / self.reach)
                functions[:, beyond] += np.outer((at_end - at_inner) / OUTER_SHARE, slowed)
        return functions


def level_shares(column: np.ndarray, levels: np.ndarray) -> Floats:
    """The share of the column's known entries that is nearest to each of the levels."""
    known = column[~gaps_in(column)]
    if holds_classes(levels):
        nearest = np.searchsorted(levels, known[np.isin(known, levels)])
    else:
        numbers = as_numbers(levels)
        nearest = np.searchsorted((numbers[1:] + numbers[:-1]) / 2, as_numbers(known))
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
    shapes: list[Shape] = []
    if len(np.unique(levels)) > 1:
        if holds_classes(column):
            shapes.append("classes")
        elif holds_days(column):
            # A steep end suits the distance to a source. A survey's first days are like any others.
            shapes += ["linear", "curve", "varying", "season"]
        else:
            shapes += ["linear", "curve", "steep_low", "steep_high", "varying"]
    if shapes and gaps_in(column).any():
        shapes.append("gap")
    return shapes


def _season(days: Floats, levels: Floats) -> Floats:
    """Waves of a year and of half a year.

    Only a second year can tell a season from a trend, so the waves fade as the samples' dates span less.
    """
    years = (levels[-1] - levels[0]) / DAYS_A_YEAR
    strength = years**4 / (1 + years**4)
    cycles = np.arange(1, SEASON_WAVES + 1)[:, None]
    angles = 2 * np.pi / DAYS_A_YEAR * cycles * days
    return strength * np.vstack([np.cos(angles) / cycles, np.sin(angles) / cycles])


def _within_range(shape: Shape, column: Floats, levels: Floats) -> Floats:
    """(functions, sites) for a covariate's numbers, clipped to the range of their quantiles, the `levels`."""
    column = column.clip(levels[0], levels[-1])
    if shape == "linear":
        return (column[None] - levels.mean()) / levels.std()
    if shape == "curve":
        distinct, index = np.unique(levels, return_inverse=True)
        ranks = np.bincount(index, np.linspace(0, 1, len(levels))) / np.bincount(index)
        waves = _waves(np.interp(column, distinct, ranks), CURVE_WAVES + 1)[1:]
        return waves * 1.2 / np.arange(1, CURVE_WAVES + 1)[:, None]
    end = levels[0] if shape == "steep_low" else levels[-1]
    from_end = np.unique(np.abs(levels - end))
    scales = from_end.take(STEEP_REACHES, mode="clip")[:, None]
    return STEEP_PEAK * np.exp(-np.abs(column - end) / scales)


def _waves(shares: Floats, count: int) -> Floats:
    """cos(k pi share) for k = 0, 1, ...: Chebyshev's recurrence spares all cosines but one."""
    return np.polynomial.chebyshev.chebvander(np.cos(np.pi * shares.clip(0, 1)), count - 1).T


def _excess(column: Floats, levels: Floats) -> Floats:
    """How far below and above the samples' range: in standard deviations at first, then ever slower."""
    return np.log1p(np.array([levels[0] - column, column - levels[-1]]).clip(0) / levels.std())
