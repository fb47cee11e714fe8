"""What readings that are not yet taken can be expected to do for a map.

A cell's doubt is the sum of p (1 - p) over the thresholds, which is the Brier score that the model expects
there. The cut in it that readings bring on average depends only on where they are taken.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import ndtri

from riskmap.arrays import Covariates, Flags, Floats, Integers, rows_of, slices
from riskmap.kriging.correlation import distances
from riskmap.risk.conditioning import Conditioned
from riskmap.risk.pointwise import Distribution, Pointwise

ANGLES = np.pi / 4 * (1 + np.polynomial.chebyshev.chebpts1(8))
NUMBERS_KRIGED_AT_ONCE = 20_000_000
NUMBERS_IN_CACHE = 65_536
# Added to a new reading's variance, as a share of it, so that the solvers' own errors are not magnified.
JITTER = 0.002
FINALISTS = 4


class Places(NamedTuple):
    sites: Floats
    covariates: Covariates

    def take(self, rows: Integers | Flags) -> "Places":
        return Places(self.sites[rows], rows_of(self.covariates, rows))

    def joined(self, others: "Places") -> "Places":
        columns = {name: np.append(own, others.covariates[name]) for name, own in self.covariates.items()}
        return Places(np.vstack([self.sites, others.sites]), columns)


def doubt(probabilities: Floats) -> Floats:
    """For each row of (sites, thresholds). It is the same for exceeding them as for falling below."""
    return (probabilities * (1 - probabilities)).sum(axis=1)


class Relief:
    """The share of each cell's doubt that goes, on average, with a share r of its score's variance.

    With z = Phi^-1(p), and p' the probability once the readings are known,

        p (1 - p) - E[p' (1 - p')] = Phi2(z, z; r) - p^2 = integral of exp(-z^2 / (1 + sin t)) / (2 pi)

    from t = 0 to asin r. This is the criterion of stepwise uncertainty reduction (Chevalier et al. 2014,
    Technometrics 56), with the bivariate normal as an integral over its correlation. The integrand, summed
    over the thresholds, is kept as a polynomial in t.

    >>> Relief(np.full((3, 1), 0.5)).at(np.array([0, 0.5, 1])).round(3)
    array([0.   , 0.333, 1.   ])
    """

    def __init__(self, probabilities: Floats) -> None:
        squares = ndtri(probabilities) ** 2
        rates = np.array([np.exp(-squares / (1 + np.sin(angle))).sum(axis=1) for angle in ANGLES])
        rates /= 2 * np.pi * np.maximum(doubt(probabilities), 1e-12)
        self._coefficients = polynomial.polyint(np.linalg.inv(polynomial.polyvander(ANGLES, 7)) @ rates)

    def at(self, explained: Floats) -> Floats:
        """From shares of variance (..., cells)."""
        return polynomial.polyval(np.arcsin(np.minimum(explained, 1)), self._coefficients, tensor=False)


def error_correlations(model: Pointwise, sites: Floats, kriged: Conditioned, count: int) -> Floats:
    """Between the errors of the forecasts for the first `count` sites (rows) and for all (columns).

    In the terms of `Conditioning`, with l for what kriging leaves of the loadings:

        covariance(a, b) = s(a) s(b) (rho(a, b) - K[rho(samples, a)](b)) + l(a) . l(b)

    Nugget and scatter belong to one reading alone: a point says nothing of them in the rest of its cell.
    Nor does the model learn from it the unknown effect in a covariate's gap.
    The calibration widens all parts of an error alike, so it changes no correlation.
    """
    fit = model.fit
    correlation = fit.process.residual_correlation
    spread = fit.process.residual_spread(sites)
    field = np.maximum(kriged.kriging_spread**2, correlation.nugget * spread**2)
    whole = np.sqrt(field + (kriged.loadings**2).sum(axis=1) + fit.process.scatter + kriged.gap_variance)
    spread, loadings = spread / whole, kriged.loadings / whole[:, None]
    points, samples = correlation.isotropic(sites), correlation.isotropic(fit.coordinates)

    result = np.empty((count, len(sites)), np.float32)
    for batch in slices(count, max(1, NUMBERS_KRIGED_AT_ONCE // (len(samples) + len(sites)))):
        own = points[batch]
        to_samples = np.empty((len(samples), len(own)))
        for rows in slices(len(samples), NUMBERS_IN_CACHE // len(own)):
            to_samples[rows] = correlation.at(distances(samples[rows], own))
        known = model.conditioning.kriging.interpolate(sites, to_samples)
        for rows in slices(len(sites), NUMBERS_IN_CACHE // len(own)):
            left = correlation.at(distances(points[rows], own)) - known[rows]
            left *= np.outer(spread[rows], spread[batch])
            result[batch, rows] = (left + loadings[rows] @ loadings[batch].T).T
    np.fill_diagonal(result, 1 + JITTER)
    return result


class Learning:
    """Takes candidates one by one, and keeps the covariances that those taken so far leave.

    `stakes` is the weighted doubt that each of the cells stands for. Gains are in its unit.
    """

    def __init__(
        self, model: Pointwise, thresholds: Floats, candidates: Places, cells: Places, stakes: Floats
    ) -> None:
        self._count, self._stakes = len(candidates.sites), stakes
        both = candidates.joined(cells)
        kriged = model.conditioning.at(both.sites, model.fit.prior(*both))
        self._covariances = error_correlations(model, both.sites, kriged, self._count)
        forecast = Distribution(model.fit, kriged.centre, kriged.spread, model.draws)
        self._relief = Relief(forecast.exceedance(thresholds)[self._count :])
        self._explained = np.zeros(len(stakes))
        self._parts = slices(self._count, max(1, NUMBERS_IN_CACHE // self._covariances.shape[1]))

    def best(self, allowed: Flags) -> int:
        """The allowed candidate with the largest gain."""
        rough = np.where(allowed, self._rough_gains(), -np.inf)
        finalists = np.argsort(-rough, kind="stable")[: min(FINALISTS, allowed.sum())]
        return int(finalists[np.argmax(self._gains(finalists))])

    def take(self, candidate: int) -> float:
        """Its gain. What follows is conditioned on it, by one step of a Cholesky factorisation."""
        gain = float(self._gains(np.array([candidate]))[0])
        factor = self._covariances[candidate] / np.sqrt(self._variances()[candidate])
        self._explained = np.minimum(self._explained + factor[self._count :] ** 2, 1)
        for rows in self._parts:
            self._covariances[rows] -= factor[rows, None] * factor
        return gain

    def _variances(self) -> Floats:
        return np.maximum(self._covariances.diagonal(), JITTER)

    def _gains(self, candidates: Integers) -> Floats:
        more = self._covariances[candidates, self._count :] ** 2 / self._variances()[candidates, None]
        return (self._relief.at(self._explained + more) - self._relief.at(self._explained)) @ self._stakes

    def _rough_gains(self) -> Floats:
        """Of all candidates, with each cell's relief taken as a parabola in what is newly explained."""
        steps = np.outer([0, 0.05, 0.5], np.maximum(1 - self._explained, JITTER))
        reliefs = self._relief.at(self._explained + steps) * self._stakes
        near, far = (reliefs[1:] - reliefs[0]) / steps[1:]
        bend = (far - near) / (steps[2] - steps[1])
        terms = np.array([near - bend * steps[1], bend], np.float32)
        sums = np.empty((2, self._count))
        for rows in self._parts:
            squares = self._covariances[rows, self._count :] ** 2
            sums[0, rows] = squares @ terms[0]
            sums[1, rows] = np.square(squares, out=squares) @ terms[1]
        return (sums[0] + sums[1] / self._variances()) / self._variances()
