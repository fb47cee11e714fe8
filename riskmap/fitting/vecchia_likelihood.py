"""Vecchia's approximation in blocks: small groups of samples, each given its nearest predecessors."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.correlation import EXPONENTIAL, GAUSSIAN, Terms, anisotropy_matrix, distances
from riskmap.kriging.neighbours import compact_groups, shuffled, thinned, without_ties
from riskmap.model.process import Residuals
from riskmap.parallel.threads import parallel_list

GROUP = 20
NEIGHBOURS = 40
MOST_GROUPS = 160
GROUPS_AT_ONCE = 14
# The variance of the unknown mean, in units of the data's.
FREE_MEAN = 10.0
# The practical ranges of the Gaussian terms that stand in for the trend, in units of the survey's extent.
TREND_RANGES = (0.7, 1.4)
TREND_TERMS = 1 + len(TREND_RANGES)

_SIZE = NEIGHBOURS + GROUP
_OWN = np.eye(_SIZE)[:, -GROUP:]
# Each product of a member's innovation with an earlier one counts once, and its square by half.
_COUNTED = np.sqrt(np.triu(np.ones((_SIZE, _SIZE)), 1)[:, -GROUP:] + _OWN / 2)


class Whitened(NamedTuple):
    log_likelihood: float
    basis: Floats
    stretch: Floats
    inverse_factors: Floats
    innovations: Floats
    spreads: Floats


class Groups:
    """A few groups, handled together. Their covariance is linear in the variances: see `whiten`."""

    def __init__(self, points: Floats, members: Integers, terms: Terms, extent: float) -> None:
        self._members, self._present, self._terms = members, members >= 0, terms
        self._points = points[members]
        self._pairs = (self._present[:, :, None] & self._present[:, None]).astype(float)
        squares = (distances(self._points, self._points) / extent) ** 2
        plane = self._points @ self._points.transpose(0, 2, 1) * (6 / extent**2)
        self._trend = np.array([plane, *(np.exp(-3 / reach**2 * squares) for reach in TREND_RANGES)])
        self._isotropic_basis = self._basis(np.zeros(2))

    def whiten(
        self, field: Residuals, spread: Floats, variances: Floats, stretch: Floats, last: Whitened | None
    ) -> Whitened:
        """For a standardised `field`, and the `variances` of the nugget, the error terms and the trend's.

            C = D (v0 I + sum v R) D + sum v T + noise = L L'        z = L^-1 columns

        D holds the spreads. The members' log likelihood given their neighbours, who come first, is the sum
        of -log(L_ii) - z_i^2 / 2 over the members alone (Vecchia 1988; Stein, Chi and Welty 2004).
        Further columns are loadings of the scores' uncertainty, and make it the expected log likelihood.
        """
        if last is not None and np.array_equal(stretch, last.stretch):
            basis = last.basis
        else:
            basis = self._basis(stretch) if stretch.any() else self._isotropic_basis
        spreads = spread[self._members]
        covariance = np.tensordot(variances[1:-TREND_TERMS], basis, 1)
        np.einsum("gii->gi", covariance)[...] += variances[0]
        covariance *= spreads[:, :, None] * spreads[:, None]
        covariance += np.tensordot(variances[-TREND_TERMS:], self._trend, 1) + FREE_MEAN
        covariance *= self._pairs
        # An empty place holds an independent zero of unit variance, which changes nothing.
        np.einsum("gii->gi", covariance)[...] += np.where(
            self._present, field.noise[self._members] + 1e-11, 1
        )
        inverses = np.array([dtrtri(factor.T)[0].T for factor in np.linalg.cholesky(covariance)])
        innovations = inverses @ (field.columns[self._members] * self._present[..., None])
        precisions = np.einsum("gii->gi", inverses)[:, -GROUP:]
        log_likelihood = np.log(precisions).sum() - 0.5 * (innovations[:, -GROUP:] ** 2).sum()
        return Whitened(float(log_likelihood), basis, stretch, inverses, innovations, spreads)

    def of_members(self, state: Whitened) -> Floats:
        """Their rows of L^-1 columns."""
        return state.innovations[:, -GROUP:][self._present[:, -GROUP:]]

    def score(self, state: Whitened, variances: Floats, anisotropic: bool) -> tuple[Floats, Floats]:
        """The gradient and the Fisher information of the variances and, if asked, the stretch.

        With W_k = L^-1 (dC / dk) L^-T, and <,> the sum of products over a member's row up to the diagonal:

            gradient_k = <W_k, z z' - I>        information_jk = <W_j, W_k>
        """
        inverses = state.inverse_factors * self._present[:, None]
        scaled = inverses * state.spreads[:, None]
        own, scaled_own = (np.ascontiguousarray(m[:, -GROUP:].transpose(0, 2, 1)) for m in (inverses, scaled))
        slopes = [self._stretch_slopes(state, variances[1:-TREND_TERMS])] if anisotropic else []
        design, start = np.empty((len(variances) + 2 * anisotropic, *own.shape)), 1
        np.matmul(scaled, scaled_own, out=design[0])
        for left, terms, right in (
            (scaled, state.basis, scaled_own),
            (inverses, self._trend, own),
            *((scaled, terms, scaled_own) for terms in slopes),
        ):
            np.matmul(left, terms @ right, out=design[start : start + len(terms)])
            start += len(terms)
        design[..., -GROUP:, :] *= _COUNTED[-GROUP:]
        design = design.reshape(len(design), -1)
        surprise = state.innovations @ state.innovations[:, -GROUP:].transpose(0, 2, 1) - _OWN
        return design @ (surprise * _COUNTED).ravel(), design @ design.T

    def _lags(self, stretch: Floats) -> Floats:
        points = self._points @ anisotropy_matrix(stretch)
        return distances(points, points)

    def _basis(self, stretch: Floats) -> Floats:
        return self._terms.at(self._lags(stretch))

    def _stretch_slopes(self, state: Whitened, variances: Floats) -> Floats:
        """The derivatives of the errors' covariance with respect to the two stretch parameters."""
        terms, lags, nudge = self._terms, self._lags(state.stretch), 1e-5
        rates = variances * terms.powers / terms.scales**terms.powers
        slope = np.tensordot(rates * (terms.powers == EXPONENTIAL), state.basis, 1)
        slope += np.tensordot(rates * (terms.powers == GAUSSIAN), state.basis, 1) * lags
        return np.array(
            [slope * (lags - self._lags(state.stretch + nudge * axis)) / nudge for axis in np.eye(2)]
        )


def group_samples(coordinates: Floats, terms: Terms, extent: float) -> list[Groups]:
    sets, points = _conditioning_sets(without_ties(coordinates)), coordinates - coordinates.mean(axis=0)
    return parallel_list(
        lambda rows: Groups(points, sets[rows], terms, extent), slices(len(sets), GROUPS_AT_ONCE)
    )


def _conditioning_sets(points: Floats) -> Integers:
    """One row per group, from coarse to fine: its neighbours, then its members, and -1 in empty places."""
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
    sets = np.full((len(chosen), _SIZE), -1)
    for row, number in zip(sets, chosen, strict=True):
        group, earlier = groups[number], order[: starts[number]]
        gaps = KDTree(points[group]).query(points[earlier])[0]
        nearest = earlier[np.argsort(gaps)[:NEIGHBOURS]]
        row[: len(nearest)] = nearest
        row[-len(group) :] = group
    return sets
