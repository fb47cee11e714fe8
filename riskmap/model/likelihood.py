"""The errors' covariance by Gaussian likelihood, in Vecchia's approximation.

Small groups of samples are each conditioned on their nearest predecessors in a coarse-to-fine order.
A step of Fisher scoring is then a least-squares fit of the whitened terms to the products of the
whitened data: Shapiro and Botha's fit, with the weights that short lags deserve. The trend is not
removed first, which would bias the result, but stands in the covariance as a few very smooth terms.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers
from riskmap.model.correlation import EXPONENTIAL, GAUSSIAN, Correlation, Terms, anisotropy_matrix, distances
from riskmap.model.neighbours import compact_groups, shuffled, thinned, without_ties

GROUP = 20
NEIGHBOURS = 40
MOST_GROUPS = 200
MOST_STEPS = 20
SETTLED = 0.05
BARRIER = 0.1
STRETCH_PRIOR = 0.3
FREE_MEAN = 10.0
TREND_RANGES = (0.8, 1.6)


@dataclass(frozen=True)
class Mixture:
    terms: Terms
    variances: Floats
    """The nugget's, then each term's."""
    trend_variances: Floats
    stretch: Floats
    log_likelihood: float = -np.inf

    @classmethod
    def even(cls, terms: Terms, variance: float) -> "Mixture":
        share = variance / (len(terms) + 1)
        return cls(terms, np.full(len(terms) + 1, share), np.full(len(TREND_RANGES) + 1, share), np.zeros(2))

    @property
    def sill(self) -> float:
        return float(self.variances.sum())

    @property
    def correlation(self) -> Correlation:
        return Correlation.from_variances(self.terms, self.variances, self.stretch)


class _Whitened(NamedTuple):
    inverse_factors: Floats
    innovations: Floats
    log_likelihood: float


class Likelihood:
    def __init__(self, coordinates: Floats, extent: float) -> None:
        self._members = _conditioning_sets(without_ties(coordinates))
        self._present = self._members >= 0
        self._points = (coordinates - coordinates.mean(axis=0))[self._members]
        self._pairs = (self._present[:, :, None] & self._present[:, None, :]).astype(np.float64)
        lags = distances(self._points, self._points) / extent
        plane = self._points @ self._points.transpose(0, 2, 1) * (6 / extent**2)
        self._trend_basis = np.array([plane, *(np.exp(-3 * (lags / reach) ** 2) for reach in TREND_RANGES)])
        size = self._members.shape[1]
        row, column = np.arange(size - GROUP, size)[:, None], np.arange(size)
        # Each product of two innovations counts once, and each square by half.
        self._counted = np.sqrt((column < row) + 0.5 * (column == row)) * self._pairs[:, -GROUP:]

    def maximise(
        self,
        values: Floats,
        start: Mixture,
        spread: Floats | None = None,
        anisotropic: bool = False,
        sill: float | None = None,
    ) -> Mixture:
        """The most probable mixture, for errors in proportion to `spread` and, if given, of variance `sill`."""
        data = (values - values.mean())[self._members] * self._present
        spreads = (np.ones(len(values)) if spread is None else spread)[self._members]
        errors, count = len(start.variances), len(start.variances) + len(start.trend_variances)
        mean_variance = FREE_MEAN * values.var()
        theta = np.concatenate([start.variances, start.trend_variances, start.stretch[: 2 * anisotropic]])
        prior = _Prior.of(len(theta), count, errors, sill)
        basis = self._basis(start.terms, start.stretch, spreads)
        state = self._whiten(data, basis, theta[:count], mean_variance)
        for _ in range(MOST_STEPS):
            parts = basis
            if anisotropic:
                slopes = self._stretch_slopes(start.terms, theta[1:errors], theta[count:], basis[1:errors])
                parts = np.concatenate([basis, slopes])
            step = prior.step(theta, *self._score(state, parts))
            for _ in range(6):
                trial = theta + step
                trial_basis = self._basis(start.terms, trial[count:], spreads) if anisotropic else basis
                trial_state = self._whiten(data, trial_basis, trial[:count], mean_variance)
                gain = trial_state.log_likelihood - state.log_likelihood + prior.at(trial) - prior.at(theta)
                if gain > 0:
                    theta, basis, state = trial, trial_basis, trial_state
                if gain > -SETTLED:
                    break
                step /= 2
            if gain < SETTLED:
                break
        stretch = theta[count:] if anisotropic else start.stretch
        return Mixture(start.terms, theta[:errors], theta[errors:count], stretch, state.log_likelihood)

    def _basis(self, terms: Terms, stretch: Floats, spreads: Floats) -> Floats:
        """Each group's covariance matrix under the nugget, each term and each trend term."""
        points = self._points @ anisotropy_matrix(stretch)
        nugget = np.broadcast_to(np.eye(points.shape[1]), (1, *self._pairs.shape))
        basis = np.concatenate([nugget, terms.at(distances(points, points)), self._trend_basis])
        basis[: len(terms) + 1] *= spreads[:, :, None] * spreads[:, None]
        return basis

    def _stretch_slopes(self, terms: Terms, variances: Floats, stretch: Floats, basis: Floats) -> Floats:
        """The derivatives of the covariance with respect to the two stretch parameters."""
        nudge = 1e-5
        moved = [self._points @ anisotropy_matrix(stretch + nudge * axis) for axis in np.eye(3, 2, -1)]
        lags, *nudged = (distances(points, points) for points in moved)
        slope = np.zeros(lags.shape)
        for power in (EXPONENTIAL, GAUSSIAN):
            rates = (terms.powers == power) * variances * power / terms.scales**power
            slope -= np.tensordot(rates, basis, 1) * lags ** (power - 1)
        return slope * (np.array(nudged) - lags) / nudge

    def _whiten(self, data: Floats, basis: Floats, variances: Floats, mean_variance: float) -> _Whitened:
        covariance = np.tensordot(variances, basis, 1)
        covariance += mean_variance
        covariance *= self._pairs
        # An empty place in a group holds an independent zero of unit variance, which changes nothing.
        diagonal = np.einsum("gii->gi", covariance)
        diagonal += np.where(self._present, 1e-7 * mean_variance, 1)
        inverses = np.array([dtrtri(factor.T)[0].T for factor in np.linalg.cholesky(covariance)])
        innovations = (inverses @ data[..., None])[..., 0]
        precisions = np.einsum("gii->gi", inverses)[:, -GROUP:]
        fit = np.log(precisions).sum() - 0.5 * (innovations[:, -GROUP:] ** 2).sum()
        return _Whitened(inverses, innovations, float(fit))

    def _score(self, state: _Whitened, parts: Floats) -> tuple[Floats, Floats]:
        """The gradient and the Fisher information for the weights of `parts`."""
        inverses, innovations, _ = state
        whitened = inverses[:, -GROUP:] @ parts @ np.ascontiguousarray(inverses.transpose(0, 2, 1))
        whitened *= self._counted
        surprise = innovations[:, -GROUP:, None] * innovations[:, None] - np.eye(inverses.shape[1])[-GROUP:]
        design = whitened.reshape(len(whitened), -1)
        return design @ (surprise * self._counted).ravel(), design @ design.T


def _conditioning_sets(points: Floats) -> Integers:
    """One row per group: its neighbours, then its members, with -1 in empty places."""
    order = shuffled(len(points))
    groups: list[Integers] = []
    start = 0
    while start < len(points):
        end = max(2 * start, GROUP)
        groups += compact_groups(points, order[start:end], GROUP)
        start = end
    order = np.concatenate(groups)
    starts = np.cumsum([0, *map(len, groups)])
    # The likelihood of a large survey is sampled; its coarse groups, which are few, tell the long ranges.
    coarse = min(len(groups), MOST_GROUPS // 2)
    chosen = np.concatenate([np.arange(coarse), coarse + thinned(len(groups) - coarse, MOST_GROUPS // 2)])
    sets = np.full((len(chosen), NEIGHBOURS + GROUP), -1)
    for row, number in zip(sets, chosen, strict=True):
        group, earlier = groups[number], order[: starts[number]]
        gaps = KDTree(points[group]).query(points[earlier])[0]
        nearest = earlier[np.argsort(gaps)[:NEIGHBOURS]]
        row[: len(nearest)] = nearest
        row[-len(group) :] = group
    return sets


class _Prior(NamedTuple):
    count: int
    precision: Floats
    centre: Floats

    @classmethod
    def of(cls, size: int, count: int, errors: int, sill: float | None) -> "_Prior":
        precision, centre = np.diag((np.arange(size) >= count) / STRETCH_PRIOR**2), np.zeros(size)
        if sill is not None:
            precision[:errors, :errors], centre[0] = (0.003 * sill) ** -2, sill
        return cls(count, precision, centre)

    def at(self, theta: Floats) -> float:
        away = theta - self.centre
        return float(BARRIER * np.log(theta[: self.count]).sum() - 0.5 * away @ self.precision @ away)

    def step(self, theta: Floats, gradient: Floats, information: Floats) -> Floats:
        """Maximise the prior plus the likelihood's quadratic model, by damped Newton steps."""
        point, count = theta.copy(), self.count
        for _ in range(50):
            inverse = np.pad(1 / point[:count], (0, len(theta) - count))
            slope = gradient - information @ (point - theta) - self.precision @ (point - self.centre)
            slope += BARRIER * inverse
            move = np.linalg.solve(information + self.precision + np.diag(BARRIER * inverse**2), slope)
            point += move / max(1, (-move * inverse).max() / 0.8)
            if move @ slope < 1e-10:
                break
        return point - theta
