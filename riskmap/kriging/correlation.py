"""Valid correlation functions: non-negative mixtures of exponential and Gaussian terms (Shapiro-Botha)."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from riskmap.arrays import Floats, Integers

EXPONENTIAL, GAUSSIAN = 1, 2
# Keeps every correlation matrix invertible, however close two sites are.
LEAST_NUGGET = 1e-5
TABLE_STEPS = 1 << 14


def differences(a: Floats, b: Floats) -> Floats:
    """a_i - b_j, as (..., p, q). A product is as exact as a subtraction, and far quicker in short rows."""
    left, right = np.ones((*a.shape, 2)), np.ones((*b.shape[:-1], 2, b.shape[-1]))
    left[..., 0], right[..., 1, :] = a, -b
    return left @ right


def distances(a: Floats, b: Floats) -> Floats:
    """Between the rows of (..., p, 2) and (..., q, 2), as (..., p, q)."""
    if a.ndim == b.ndim == 2:
        return cdist(a, b)
    east, north = (differences(a[..., axis], b[..., axis]) for axis in (0, 1))
    east *= east
    north *= north
    east += north
    return np.sqrt(east, out=east)


def anisotropy_matrix(stretch: Floats) -> Floats:
    """exp([[a, b], [b, -a]]) for stretch = (a, b). It keeps areas, and (0, 0) is isotropy.

    >>> anisotropy_matrix(np.array([np.log(2), 0]))
    array([[2. , 0. ],
           [0. , 0.5]])
    """
    a, b = stretch
    size = np.hypot(a, b)
    return np.cosh(size) * np.eye(2) + (np.sinh(size) / size if size else 1.0) * np.array([[a, b], [b, -a]])


def stretch_of(matrix: Floats) -> Floats:
    """The stretch that gives the distances of `points @ matrix`, up to a factor: half of log(M M')."""
    squares, axes = np.linalg.eigh(matrix @ matrix.T)
    logarithm = axes * np.log(squares) @ axes.T / 2
    return np.array([(logarithm[0, 0] - logarithm[1, 1]) / 2, logarithm[0, 1]])


@dataclass(frozen=True)
class Terms:
    """The family exp(-(lag / scale) ** power) that a mixture draws on."""

    powers: Integers
    scales: Floats

    @classmethod
    def spanning(cls, shortest: float, longest: float, count: int) -> "Terms":
        """`count` terms of each shape, with practical ranges from `shortest` to `longest`."""
        powers = np.repeat([EXPONENTIAL, GAUSSIAN], count)
        return cls(powers, np.tile(np.geomspace(shortest, longest, count), 2) / 3 ** (1 / powers))

    @property
    def ranges(self) -> Floats:
        """The lags at which each term has fallen to 5%."""
        return self.scales * 3 ** (1 / self.powers)

    def __len__(self) -> int:
        return len(self.scales)

    def __getitem__(self, chosen: np.ndarray) -> "Terms":
        return Terms(self.powers[chosen], self.scales[chosen])

    def at(self, lags: Floats) -> Floats:
        """Every term at every lag, as (terms, *lags.shape)."""
        result = np.empty((len(self), *lags.shape))
        for row, power, scale in zip(result, self.powers, self.scales, strict=True):
            row[...] = _term(lags, power, scale)
        return result


@dataclass(frozen=True)
class Correlation:
    """rho(u) = sum of weight * term(|A u|) between distinct sites. The nugget is what is left of one."""

    terms: Terms
    weights: Floats
    stretch: Floats = field(default_factory=lambda: np.zeros(2))

    @classmethod
    def from_variances(cls, terms: Terms, variances: Floats, stretch: Floats) -> "Correlation":
        """From the nugget's variance followed by each term's, scaled to a sill of one."""
        shares = variances[1:] / max(variances.sum(), np.finfo(float).tiny) * (1 - LEAST_NUGGET)
        return cls(terms[shares > 0], shares[shares > 0], stretch)

    @property
    def nugget(self) -> float:
        return float(1 - self.weights.sum())

    def plus_smooth_term(self, share: float, scale: float) -> "Correlation":
        """With a Gaussian term added that has `share` times the present variance."""
        if not share:
            return self
        terms = Terms(np.append(self.terms.powers, GAUSSIAN), np.append(self.terms.scales, scale))
        return Correlation.from_variances(terms, np.array([self.nugget, *self.weights, share]), self.stretch)

    def isotropic(self, coordinates: Floats) -> Floats:
        """Coordinates in which the correlation depends on distance alone."""
        return coordinates @ anisotropy_matrix(self.stretch)

    def exactly_at(self, lags: Floats) -> Floats:
        result = np.zeros(lags.shape)
        for power, scale, weight in zip(self.terms.powers, self.terms.scales, self.weights, strict=True):
            result += weight * _term(lags, power, scale)
        return result

    def at(self, lags: Floats) -> Floats:
        """Within about 1e-6 of `exactly_at`, at a cost that does not grow with the number of terms."""
        reach, levels, slopes = self._table
        # Steps even in the square root are fine at short lags, where the terms bend most.
        position = lags * (TABLE_STEPS**2 / reach)
        step = np.sqrt(position).astype(np.intp)
        position *= slopes.take(step, mode="clip")
        position += levels.take(step, mode="clip")
        return position

    def matrix(self, points: Floats, noise: Floats | float = 0.0, exact: bool = False) -> Floats:
        """Among `points` (..., p, 2), which are already isotropic, plus the `noise` of each."""
        result = (self.exactly_at if exact else self.at)(distances(points, points))
        np.einsum("...ii->...i", result)[...] = 1 + noise
        return result

    def practical_range(self) -> float:
        """The lag at which 5% of the spatial correlation is left."""
        if not len(self.terms):
            return 0.0
        lags = np.geomspace(self.terms.ranges.min() / 2, self.terms.ranges.max() * 2, 1000)
        return float(np.interp(-0.05 * self.weights.sum(), -self.exactly_at(lags), lags))

    def describe(self) -> dict[str, Any]:
        shapes = {EXPONENTIAL: "exponential", GAUSSIAN: "gaussian"}
        terms = zip(
            self.terms.powers.tolist(), self.terms.scales.tolist(), self.weights.tolist(), strict=True
        )
        return {
            "nugget": self.nugget,
            "practical_range": self.practical_range(),
            "terms": [{"shape": shapes[p], "scale": scale, "weight": weight} for p, scale, weight in terms],
        }

    def describe_anisotropy(self) -> dict[str, float] | None:
        """The longest range over the shortest, and its direction in degrees clockwise from the y axis."""
        if not self.stretch.any():
            return None
        a, b = self.stretch
        azimuth = -np.degrees(np.arctan2(b, a)) / 2 % 180
        return {"ratio": float(np.exp(2 * np.hypot(a, b))), "azimuth": float(azimuth)}

    @cached_property
    def _table(self) -> tuple[float, Floats, Floats]:
        reach = 6 * float(self.terms.ranges.max()) if len(self.terms) else 1.0
        positions = np.arange(TABLE_STEPS + 2.0) ** 2
        values = self.exactly_at(positions * (reach / TABLE_STEPS**2))
        slopes = np.diff(values) / np.diff(positions)
        slopes[-1] = 0  # the last step serves every longer lag
        return reach, values[:-1] - slopes * positions[:-1], slopes


def _term(lags: Floats, power: int, scale: float) -> Floats:
    exponent = lags * (-1 / scale) if power == EXPONENTIAL else np.square(lags) * (-1 / scale**2)
    # Below this a term is zero in effect, and subnormal numbers would slow every later product.
    return np.exp(exponent.clip(-36, 0, out=exponent), out=exponent)
