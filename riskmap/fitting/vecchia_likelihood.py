"""Vecchia's approximation to the likelihood: small blocks of samples, each given its nearest predecessors.

Every block has the same number of slots: first its neighbours, then its members. Some slots may be empty.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers, diagonals, slices
from riskmap.kriging.correlation import (
    EXPONENTIAL,
    GAUSSIAN,
    RANGE_EXPONENT,
    CorrelationTerms,
    anisotropy_matrix,
    distances,
)
from riskmap.kriging.neighbours import compact_groups, shuffled, thinned, without_ties
from riskmap.model.process import Residuals
from riskmap.parallel.threads import parallel_list

MEMBERS = 20
NEIGHBOURS = 40
SLOTS = NEIGHBOURS + MEMBERS
EMPTY = -1
MOST_BLOCKS = 160
BLOCKS_AT_ONCE = 14
# The unknown mean has this variance, in units of the data's.
FREE_MEAN = 10.0
# Gaussian terms with these practical ranges, in units of the survey's extent, stand in for the trend.
TREND_RANGES = (0.7, 1.4)
# A plane comes before them.
TREND_TERMS = 1 + len(TREND_RANGES)
# The variances come in this order.
OF_NUGGET = 0
OF_ERROR_TERMS = slice(1, -TREND_TERMS)
OF_TREND_TERMS = slice(-TREND_TERMS, None)
# This much on the diagonal keeps rounding from making a covariance indefinite.
JITTER = 1e-11
# The lags are differentiated over this change of the stretch.
STRETCH_NUDGE = 1e-5

# These are the members' columns of the identity, as (slots, members).
_IDENTITY = np.eye(SLOTS)[:, NEIGHBOURS:]
# In the sum <,> of `score`, a member's product with an earlier slot counts once, and with itself by half.
# Both factors of a product are multiplied by these roots of that.
_ROOT_WEIGHTS = np.sqrt(np.triu(np.ones((SLOTS, SLOTS)), 1)[:, NEIGHBOURS:] + _IDENTITY / 2)


class WhitenedBlocks(NamedTuple):
    """The data of some blocks, whitened under one covariance."""

    log_likelihood: float
    stretch: Floats
    term_correlations: Floats
    """(terms, blocks, slots, slots): the R of each of the errors' terms, under that stretch."""
    inverse_factors: Floats
    """(blocks, slots, slots): L^-1."""
    innovations: Floats
    """(blocks, slots, columns): z."""
    spreads: Floats
    """(blocks, slots): the diagonal of D."""


class VecchiaBlocks:
    """A batch of blocks, which are handled together. A block's covariance is linear in the variances v:

        C = D (v0 I + sum v R) D + sum v T + FREE_MEAN + noise

    D holds the errors' relative spreads, the R are the errors' `terms`, and the T are the trend's.
    `samples` (blocks, slots) holds rows of the centred `points`, or EMPTY.
    """

    def __init__(self, points: Floats, samples: Integers, terms: CorrelationTerms, extent: float) -> None:
        self._samples = samples
        self._terms = terms
        self._points = points[samples]
        self._is_filled = samples != EMPTY
        self._both_filled = (self._is_filled[:, :, None] & self._is_filled[:, None]).astype(float)
        self._trend_terms = _trend_terms(self._points, extent)
        self._isotropic_correlations = terms.at(self._lags(np.zeros(2)))

    def whiten(
        self,
        data: Residuals,
        spread: Floats,
        variances: Floats,
        stretch: Floats,
        *,
        last: WhitenedBlocks | None = None,
    ) -> WhitenedBlocks:
        """Whiten standardised `data`, for the `variances` of the nugget, the errors' terms and the trend's.

            C = L L'        z = L^-1 columns

        The members' log likelihood given their neighbours, who come first, is the sum of
        -log(L_ii) - z_i^2 / 2 over the members alone (Vecchia 1988; Stein, Chi and Welty 2004).
        Further columns are loadings of the scores' uncertainty, and make it the expected log likelihood.
        The `last` result spares evaluating the terms again, if it has the same stretch.
        """
        term_correlations = self._term_correlations(stretch, last)
        spreads = spread[self._samples]
        covariance = self._covariance(variances, term_correlations, spreads, data.noise[self._samples])
        inverse_factors = np.array([_inverse_of_lower(factor) for factor in np.linalg.cholesky(covariance)])
        innovations = inverse_factors @ (data.columns[self._samples] * self._is_filled[..., None])
        of_determinant = np.log(diagonals(inverse_factors)[:, NEIGHBOURS:]).sum()
        log_likelihood = float(of_determinant - 0.5 * (innovations[:, NEIGHBOURS:] ** 2).sum())
        return WhitenedBlocks(
            log_likelihood, stretch, term_correlations, inverse_factors, innovations, spreads
        )

    def rows_of_members(self, whitened: WhitenedBlocks) -> Floats:
        """Give the rows of z that belong to members, as (members of all blocks, columns)."""
        return whitened.innovations[:, NEIGHBOURS:][self._is_filled[:, NEIGHBOURS:]]

    def score(
        self, whitened: WhitenedBlocks, variances: Floats, *, anisotropic: bool
    ) -> tuple[Floats, Floats]:
        """Give the gradient and the Fisher information of the variances and, if `anisotropic`, the stretch.

        With W_k = L^-1 (dC / dk) L^-T, and <,> the sum of products over each member's column down to the
        diagonal:

            gradient_k = <W_k, z z' - I>        information_jk = <W_j, W_k>
        """
        derivatives = self._whitened_derivatives(whitened, variances, anisotropic=anisotropic)
        # The neighbours' rows all have a weight of one.
        derivatives[..., NEIGHBOURS:, :] *= _ROOT_WEIGHTS[NEIGHBOURS:]
        design = derivatives.reshape(len(derivatives), -1)
        innovations = whitened.innovations
        excess_products = innovations @ innovations[:, NEIGHBOURS:].mT - _IDENTITY
        return design @ (excess_products * _ROOT_WEIGHTS).ravel(), design @ design.T

    def _covariance(
        self, variances: Floats, term_correlations: Floats, spreads: Floats, noise: Floats
    ) -> Floats:
        """Give C, as (blocks, slots, slots)."""
        covariance = np.tensordot(variances[OF_ERROR_TERMS], term_correlations, 1)
        diagonals(covariance)[...] += variances[OF_NUGGET]
        covariance *= spreads[:, :, None] * spreads[:, None]
        covariance += np.tensordot(variances[OF_TREND_TERMS], self._trend_terms, 1) + FREE_MEAN
        # An empty slot holds an independent zero of unit variance, which changes nothing.
        covariance *= self._both_filled
        diagonals(covariance)[...] += np.where(self._is_filled, noise + JITTER, 1)
        return covariance

    def _whitened_derivatives(
        self, whitened: WhitenedBlocks, variances: Floats, *, anisotropic: bool
    ) -> Floats:
        """Give the members' columns of each W_k, as (parameters, blocks, slots, members).

        For the trend's terms, that is L^-1 T L^-T. For all else, D stands on both sides of the term.
        """
        # Each W_k is left @ term @ left', and `left` is L^-1 or L^-1 D.
        trend_left = whitened.inverse_factors * self._is_filled[:, None]
        error_left = trend_left * whitened.spreads[:, None]
        # The members' columns of that product need only these columns of its last factor.
        trend_right = np.ascontiguousarray(trend_left[:, NEIGHBOURS:].mT)
        error_right = np.ascontiguousarray(error_left[:, NEIGHBOURS:].mT)

        parameter_count = len(variances) + (2 if anisotropic else 0)
        derivatives = np.empty((parameter_count, *trend_right.shape))
        by_variance, by_stretch = np.split(derivatives, [len(variances)])
        np.matmul(error_left, error_right, out=by_variance[OF_NUGGET])
        np.matmul(error_left, whitened.term_correlations @ error_right, out=by_variance[OF_ERROR_TERMS])
        np.matmul(trend_left, self._trend_terms @ trend_right, out=by_variance[OF_TREND_TERMS])
        if anisotropic:
            slopes = self._stretch_slopes(whitened, variances[OF_ERROR_TERMS])
            np.matmul(error_left, slopes @ error_right, out=by_stretch)
        return derivatives

    def _stretch_slopes(self, whitened: WhitenedBlocks, term_variances: Floats) -> Floats:
        """Give (2, blocks, slots, slots): the derivatives of sum v R by the two numbers of the stretch.

        A term falls with the lag at the rate power * lag^(power - 1) / scale^power, times itself.
        """
        terms = self._terms
        correlations = whitened.term_correlations
        lags = self._lags(whitened.stretch)
        rates = term_variances * terms.powers / terms.scales**terms.powers
        fall = np.tensordot(rates * (terms.powers == EXPONENTIAL), correlations, 1)
        fall += np.tensordot(rates * (terms.powers == GAUSSIAN), correlations, 1) * lags
        shortenings = (lags - self._lags(whitened.stretch + STRETCH_NUDGE * axis) for axis in np.eye(2))
        return np.array([fall * shortening / STRETCH_NUDGE for shortening in shortenings])

    def _term_correlations(self, stretch: Floats, last: WhitenedBlocks | None) -> Floats:
        if last is not None and np.array_equal(stretch, last.stretch):
            return last.term_correlations
        return self._terms.at(self._lags(stretch)) if stretch.any() else self._isotropic_correlations

    def _lags(self, stretch: Floats) -> Floats:
        points = self._points @ anisotropy_matrix(stretch)
        return distances(points, points)


def _trend_terms(points: Floats, extent: float) -> Floats:
    """Give the T among centred `points` (blocks, slots, 2), as (TREND_TERMS, blocks, slots, slots)."""
    # A coordinate has the variance extent^2 / 12 over a square survey, so the plane's mean variance is one.
    plane = (points @ points.mT) * (6 / extent**2)
    squared_lags = (distances(points, points) / extent) ** 2
    smooth = [np.exp(-RANGE_EXPONENT / reach**2 * squared_lags) for reach in TREND_RANGES]
    return np.array([plane, *smooth])


def _inverse_of_lower(factor: Floats) -> Floats:
    # The transpose is an upper triangle in Fortran's order, which LAPACK takes as it is.
    inverse, _status = dtrtri(factor.T)
    return inverse.T


def vecchia_blocks(coordinates: Floats, terms: CorrelationTerms, extent: float) -> list[VecchiaBlocks]:
    """Put the samples at `coordinates` (samples, 2) in blocks, and give those in batches for the threads."""
    samples = _conditioning_sets(without_ties(coordinates))
    centred = coordinates - coordinates.mean(axis=0)
    return parallel_list(
        lambda rows: VecchiaBlocks(centred, samples[rows], terms, extent),
        slices(len(samples), BLOCKS_AT_ONCE),
    )


def _conditioning_sets(points: Floats) -> Integers:
    """Give (blocks, slots): each block's neighbours, then its members, and EMPTY in the other slots."""
    blocks = _coarse_to_fine_blocks(points)
    order = np.concatenate(blocks)
    starts = np.cumsum([0, *map(len, blocks)])
    # The likelihood of a large survey is sampled. Its coarse blocks, which tell the long ranges, all count.
    coarse_count = min(len(blocks), MOST_BLOCKS // 2)
    fine = coarse_count + thinned(len(blocks) - coarse_count, MOST_BLOCKS // 2)
    chosen = np.concatenate([np.arange(coarse_count), fine])

    sets = np.full((len(chosen), SLOTS), EMPTY)
    for slots, number in zip(sets, chosen, strict=True):
        members = blocks[number]
        earlier = order[: starts[number]]
        to_nearest_member, _ = KDTree(points[members]).query(points[earlier])
        neighbours = earlier[np.argsort(to_nearest_member)[:NEIGHBOURS]]
        slots[: len(neighbours)] = neighbours
        slots[-len(members) :] = members
    return sets


def _coarse_to_fine_blocks(points: Floats) -> list[Integers]:
    """Take the points in a random order, in stages that double their number, and cut each into blocks."""
    order = shuffled(len(points))
    blocks: list[Integers] = []
    start = 0
    while start < len(points):
        end = max(2 * start, MEMBERS)
        blocks += compact_groups(points, order[start:end], MEMBERS)
        start = end
    return blocks
