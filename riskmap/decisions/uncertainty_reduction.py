"""What readings that are not yet taken can be expected to do for the quantities that a decision rests on.

The share of a quantity's variance that readings will explain depends only on where they are taken. So they
can be chosen one at a time, each for the largest expected gain. This is stepwise uncertainty reduction
(Chevalier et al. 2014, Technometrics 56).
"""

from typing import NamedTuple, Protocol

import numpy as np

from riskmap.arrays import Flags, Floats, Integers, slices
from riskmap.kriging.correlation import distances
from riskmap.risk.conditioning import Conditioned
from riskmap.risk.pointwise import Pointwise

NUMBERS_KRIGED_AT_ONCE = 20_000_000
NUMBERS_IN_CACHE = 65_536
# Added to a new reading's variance, as a share of it, so that the solvers' own errors are not magnified.
JITTER = 0.002
# A rough gain is a parabola through the exact gains from these shares of the variance that is left.
PARABOLA_SHARES = (0, 0.05, 0.5)


class Payoff(Protocol):
    """What it is worth to know some quantities better."""

    def at(self, explained: Floats) -> Floats:
        """Return each quantity's expected gain, from 0 to 1, if these (..., quantities) shares of its
        variance are explained."""


class Quantities(NamedTuple):
    """What the new readings are to be informative about, such as cells' values or zones' means."""

    correlations: Floats
    """(candidates, quantities), between the errors of a new reading's forecast and of theirs."""
    payoff: Payoff
    stakes: Floats
    """What a gain of 1 in each is worth."""
    finalists: int
    """For how many candidates the exact gain is worked out at each step."""


def error_correlations(model: Pointwise, sites: Floats, kriged: Conditioned, count: int) -> Floats:
    """Return the correlations between the forecast errors of the first `count` sites (rows) and of all.

    In the terms of `Conditioning`, with l for what kriging leaves of the loadings:

        covariance(a, b) = s(a) s(b) (rho(a, b) - K[rho(samples, a)](b)) + l(a) . l(b)

    Nugget and scatter belong to one reading alone: a point says nothing of them in the rest of its cell.
    Nor does the model learn from it the unknown effect in a covariate's gap.
    The calibration widens all parts of an error alike, so it changes no correlation.
    """
    fit = model.fit
    correlation = fit.process.residual_correlation
    residual_spread = fit.process.residual_spread(sites)
    of_field = np.maximum(kriged.kriging_spread**2, correlation.nugget * residual_spread**2)
    whole = np.sqrt(of_field + (kriged.loadings**2).sum(axis=1) + fit.process.scatter + kriged.gap_variance)
    spread = residual_spread / whole
    loadings = kriged.loadings / whole[:, None]
    points = correlation.isotropic(sites)
    samples = correlation.isotropic(fit.coordinates)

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


class StepwiseDesign:
    """Takes candidates one by one, and keeps the covariances that those taken so far leave.

    `among_candidates` holds their `error_correlations`. Gains are in the unit of the quantities' stakes.
    """

    def __init__(self, among_candidates: Floats, quantities: Quantities) -> None:
        self._count = len(among_candidates)
        self._covariances = np.hstack([among_candidates, quantities.correlations], dtype=np.float32)
        self._payoff = quantities.payoff
        self._stakes = quantities.stakes
        self._finalists = quantities.finalists
        self._explained = np.zeros(len(quantities.stakes))
        self._parts = slices(self._count, max(1, NUMBERS_IN_CACHE // self._covariances.shape[1]))

    def best(self, allowed: Flags) -> int:
        """Return the allowed candidate with the largest gain."""
        rough = np.where(allowed, self._rough_gains(), -np.inf)
        finalists = np.argsort(-rough, kind="stable")[: min(self._finalists, allowed.sum())]
        return int(finalists[np.argmax(self._gains(finalists))])

    def take(self, candidate: int) -> float:
        """Return its gain, and condition all that follows on it, by one step of a Cholesky factorisation."""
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
        return (self._payoff.at(self._explained + more) - self._payoff.at(self._explained)) @ self._stakes

    def _rough_gains(self) -> Floats:
        """Give every candidate's gain, with each payoff taken as a parabola in what is newly explained."""
        steps = np.outer(PARABOLA_SHARES, np.maximum(1 - self._explained, JITTER))
        payoffs = self._payoff.at(self._explained + steps) * self._stakes
        near_slope, far_slope = (payoffs[1:] - payoffs[0]) / steps[1:]
        bend = (far_slope - near_slope) / (steps[2] - steps[1])
        linear, quadratic = np.array([near_slope - bend * steps[1], bend], np.float32)
        linear_sums = np.empty(self._count)
        quadratic_sums = np.empty(self._count)
        for rows in self._parts:
            squares = self._covariances[rows, self._count :] ** 2
            linear_sums[rows] = squares @ linear
            quadratic_sums[rows] = np.square(squares, out=squares) @ quadratic
        return (linear_sums + quadratic_sums / self._variances()) / self._variances()
