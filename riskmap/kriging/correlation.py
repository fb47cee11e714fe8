"""Valid correlation functions: non-negative mixtures of exponential and Gaussian terms (Shapiro-Botha)."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from riskmap.arrays import Floats, Integers, diagonals

# These are the powers of the lag in the two shapes of term.
EXPONENTIAL = 1
GAUSSIAN = 2
# This much nugget keeps every correlation matrix invertible, however close two sites are.
LEAST_NUGGET = 1e-5
# A term's practical range is the lag at which it is exp(-3), which is about 5%.
RANGE_EXPONENT = 3
SHARE_AT_RANGE = 0.05
# Below exp of this a term is zero in effect, and subnormal numbers would slow every later product.
LEAST_EXPONENT = -36
# The look-up table has so many steps, and reaches so many times as far as the longest practical range.
TABLE_STEPS = 1 << 14
TABLE_RANGES = 6


def distances(a: Floats, b: Floats) -> Floats:
    """Give the distances between the rows of `a` (..., p, 2) and `b` (..., q, 2), as (..., p, q)."""
    if a.ndim == b.ndim == 2:
        return cdist(a, b)
    east = _differences(a[..., 0], b[..., 0])
    north = _differences(a[..., 1], b[..., 1])
    squares = np.square(east, out=east)
    squares += np.square(north, out=north)
    return np.sqrt(squares, out=squares)


def _differences(a: Floats, b: Floats) -> Floats:
    """Give a_i - b_j for `a` (..., p) and `b` (..., q), as (..., p, q).

    The product (a_i, 1) (1, -b_j)' is as exact as a subtraction, and far quicker in short rows.
    """
    left = np.ones((*a.shape, 2))
    left[..., 0] = a
    right = np.ones((*b.shape[:-1], 2, b.shape[-1]))
    right[..., 1, :] = -b
    return left @ right


def anisotropy_matrix(stretch: Floats) -> Floats:
    """Give the matrix exponential of [[a, b], [b, -a]], for stretch = (a, b).

    This is geometric anisotropy without a change of area. The stretch (0, 0) is isotropy, and the ratio
    of the longest range to the shortest is exp(2 |stretch|).

    >>> anisotropy_matrix(np.array([np.log(2), 0]))
    array([[2. , 0. ],
           [0. , 0.5]])
    """
    a, b = stretch
    size = np.hypot(a, b)
    factor = np.sinh(size) / size if size else 1.0
    return np.cosh(size) * np.eye(2) + factor * np.array([[a, b], [b, -a]])


def stretch_of(matrix: Floats) -> Floats:
    """Give the stretch (2,) that has the distances of `points @ matrix`, up to a factor: log(M M') / 2."""
    squares, axes = np.linalg.eigh(matrix @ matrix.T)
    logarithm = (axes * np.log(squares)) @ axes.T / 2
    return np.array([(logarithm[0, 0] - logarithm[1, 1]) / 2, logarithm[0, 1]])


@dataclass(frozen=True)
class CorrelationTerms:
    """The nested structures exp(-(lag / scale) ** power) that a mixture draws on."""

    powers: Integers
    """(terms,): EXPONENTIAL or GAUSSIAN."""
    scales: Floats
    """(terms,): in the units of the coordinates."""

    @classmethod
    def spanning(cls, shortest: float, longest: float, count: int) -> "CorrelationTerms":
        """Make `count` terms of each shape, with practical ranges from `shortest` to `longest`."""
        powers = np.repeat([EXPONENTIAL, GAUSSIAN], count)
        ranges = np.tile(np.geomspace(shortest, longest, count), 2)
        return cls(powers, ranges / RANGE_EXPONENT ** (1 / powers))

    @property
    def ranges(self) -> Floats:
        """The practical ranges are the lags at which each term has fallen to 5%."""
        return self.scales * RANGE_EXPONENT ** (1 / self.powers)

    def __len__(self) -> int:
        return len(self.scales)

    def __getitem__(self, chosen: np.ndarray) -> "CorrelationTerms":
        return CorrelationTerms(self.powers[chosen], self.scales[chosen])

    def at(self, lags: Floats) -> Floats:
        """Give every term at every lag, as (terms, *lags.shape)."""
        result = np.empty((len(self), *lags.shape))
        for row, power, scale in zip(result, self.powers, self.scales, strict=True):
            row[...] = _term(lags, power, scale)
        return result


class _LagTable(NamedTuple):
    """A correlation as straight lines in position = lag * TABLE_STEPS^2 / reach.

    Step k runs from the position k^2 to (k + 1)^2. So the steps are fine at short lags, where the terms
    bend most.
    """

    reach: float
    intercepts: Floats
    slopes: Floats


@dataclass(frozen=True)
class Correlation:
    """A correlogram. Two distinct sites that are the vector u apart have the correlation

        rho(u) = sum of weight * term(|A u|),    A = anisotropy_matrix(stretch)

    The sill is one, and the nugget is what the weights leave of it.
    """

    terms: CorrelationTerms
    weights: Floats
    """(terms,): the partial sills."""
    stretch: Floats = field(default_factory=lambda: np.zeros(2))

    @classmethod
    def from_variances(cls, terms: CorrelationTerms, variances: Floats, stretch: Floats) -> "Correlation":
        """Scale `variances` (1 + terms,), the nugget's and then each term's, to a sill of one."""
        sill = max(variances.sum(), np.finfo(float).tiny)
        weights = variances[1:] / sill * (1 - LEAST_NUGGET)
        is_used = weights > 0
        return cls(terms[is_used], weights[is_used], stretch)

    @property
    def nugget(self) -> float:
        """This share of the sill is not correlated at any distance."""
        return float(1 - self.weights.sum())

    def plus_smooth_term(self, share: float, scale: float) -> "Correlation":
        """Add a Gaussian term with `share` times the present variance, and scale the sill back to one."""
        if not share:
            return self
        powers = np.append(self.terms.powers, GAUSSIAN)
        scales = np.append(self.terms.scales, scale)
        variances = np.array([self.nugget, *self.weights, share])
        return Correlation.from_variances(CorrelationTerms(powers, scales), variances, self.stretch)

    def isotropic(self, coordinates: Floats) -> Floats:
        """Give the coordinates (..., 2) in which the correlation depends on distance alone."""
        return coordinates @ anisotropy_matrix(self.stretch)

    def exactly_at(self, lags: Floats) -> Floats:
        """Give the correlation at isotropic `lags` of any shape. A lag of zero gives 1 - nugget."""
        result = np.zeros(lags.shape)
        for power, scale, weight in zip(self.terms.powers, self.terms.scales, self.weights, strict=True):
            result += weight * _term(lags, power, scale)
        return result

    def at(self, lags: Floats) -> Floats:
        """Give `exactly_at` to within about 1e-6, from a table whose cost is the same for any mixture."""
        table = self._table
        positions = lags * (TABLE_STEPS**2 / table.reach)
        steps = np.sqrt(positions).astype(np.intp)
        result = np.multiply(positions, table.slopes.take(steps, mode="clip"), out=positions)
        result += table.intercepts.take(steps, mode="clip")
        return result

    def matrix(self, points: Floats, noise: Floats | float = 0.0, *, exact: bool = False) -> Floats:
        """Give the correlations (..., p, p) among `points` (..., p, 2), which are already isotropic.

        Each point's `noise` variance is added on the diagonal. With `exact`, the table is not used.
        """
        lags = distances(points, points)
        result = self.exactly_at(lags) if exact else self.at(lags)
        diagonals(result)[...] = 1 + noise
        return result

    def practical_range(self) -> float:
        """Give the lag at which 5% of the spatial correlation is left."""
        if not len(self.terms):
            return 0.0
        lags = np.geomspace(self.terms.ranges.min() / 2, self.terms.ranges.max() * 2, 1000)
        # The signs are turned, since `interp` needs rising values.
        return float(np.interp(-SHARE_AT_RANGE * self.weights.sum(), -self.exactly_at(lags), lags))

    def describe(self) -> dict[str, Any]:
        """Give the nugget, the practical range and the terms as plain values."""
        shapes = {EXPONENTIAL: "exponential", GAUSSIAN: "gaussian"}
        terms = [
            {"shape": shapes[power], "scale": float(scale), "weight": float(weight)}
            for power, scale, weight in zip(self.terms.powers, self.terms.scales, self.weights, strict=True)
        ]
        return {"nugget": self.nugget, "practical_range": self.practical_range(), "terms": terms}

    def describe_anisotropy(self) -> dict[str, float] | None:
        """Give the longest range over the shortest, and its azimuth in degrees clockwise from the y axis."""
        if not self.stretch.any():
            return None
        a, b = self.stretch
        azimuth = -np.degrees(np.arctan2(b, a)) / 2 % 180
        return {"ratio": float(np.exp(2 * np.hypot(a, b))), "azimuth": float(azimuth)}

    @cached_property
    def _table(self) -> _LagTable:
        reach = TABLE_RANGES * float(self.terms.ranges.max()) if len(self.terms) else 1.0
        positions = np.arange(TABLE_STEPS + 2.0) ** 2
        values = self.exactly_at(positions * (reach / TABLE_STEPS**2))
        slopes = np.diff(values) / np.diff(positions)
        # The last step serves every longer lag.
        slopes[-1] = 0
        return _LagTable(reach, values[:-1] - slopes * positions[:-1], slopes)


def _term(lags: Floats, power: int, scale: float) -> Floats:
    exponent = lags * (-1 / scale) if power == EXPONENTIAL else np.square(lags) * (-1 / scale**2)
    exponent.clip(LEAST_EXPONENT, 0, out=exponent)
    return np.exp(exponent, out=exponent)
