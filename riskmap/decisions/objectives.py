"""What a sampling plan is for: a better map, or verdicts for the zones that are still undecided."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev, hermite_e, polynomial
from scipy.optimize import isotonic_regression
from scipy.sparse import csr_array, vstack
from scipy.special import ndtr, ndtri

from riskmap.arrays import Floats, Integers
from riskmap.decisions.uncertainty_reduction import Quantities
from riskmap.decisions.verdicts import UNDECIDED, Verdicts
from riskmap.risk.pointwise import Distribution
from riskmap.risk.zone_risk import INTERVAL_TAIL

# The integrand of `BrierCut` is interpolated between its values at these angles.
ANGLES = np.pi / 4 * (1 + chebyshev.chebpts1(8))
TINY = 1e-12
MAP_FINALISTS = 4
# A cell's slope in its normal score is found from its quantiles at the nodes of a Gauss-Hermite rule.
NODES, NODE_WEIGHTS = hermite_e.hermegauss(5)
SLOPE_LEVELS = ndtr(NODES)


class DrawnCells(NamedTuple):
    """Some cells that stand for all, as the candidates at hand see them."""

    rows: Integers
    """Their rows among all cells."""
    chances: Floats
    """The probability that each had of being drawn."""
    correlations: Floats
    """(candidates, cells), between the errors of their forecasts."""
    forecast: Distribution


class Objective(Protocol):
    """What the new samples should achieve. Gains are shares of all that there is to gain."""

    @property
    def stakes(self) -> Floats:
        """How much each cell matters. Candidates and cells are drawn where this is high."""

    def quantities(self, cells: DrawnCells) -> Quantities:
        """Return what the candidates should be informative about."""

    def promised(self, gains: Floats) -> Floats:
        """Return the gains to state for the chosen sites, from those that each adds in its turn."""


def expected_brier(probabilities: Floats) -> Floats:
    """Return the sum of p (1 - p) for each row of (sites, thresholds): the Brier score that they expect."""
    return (probabilities * (1 - probabilities)).sum(axis=1)


@dataclass(frozen=True)
class BetterMap:
    """Cut the Brier score that the model expects of the map."""

    thresholds: Floats
    stakes: Floats
    """Each cell's `expected_brier` times its area or exposure."""

    def quantities(self, cells: DrawnCells) -> Quantities:
        """Return the drawn cells' values as the quantities. They stand for the cells that were not drawn."""
        stakes = self.stakes[cells.rows] / self.stakes.sum(dtype=float) / cells.chances
        payoff = BrierCut(cells.forecast.exceedance(self.thresholds))
        return Quantities(cells.correlations, payoff, stakes, MAP_FINALISTS)

    def promised(self, gains: Floats) -> Floats:
        """Return gains that never rise. Two sites that are worth more together share their gain equally."""
        return np.asarray(isotonic_regression(gains, increasing=False).x)


class BrierCut:
    """The share of each cell's expected Brier score that goes with a share r of its score's variance.

    With z = Phi^-1(p), and p' the probability once the readings are known,

        p (1 - p) - E[p' (1 - p')] = Phi2(z, z; r) - p^2 = integral of exp(-z^2 / (1 + sin t)) / (2 pi)

    from t = 0 to asin r. The integrand, summed over the thresholds, is kept as a polynomial in t.

    >>> BrierCut(np.full((3, 1), 0.5)).at(np.array([0, 0.5, 1])).round(3)
    array([0.   , 0.333, 1.   ])
    """

    def __init__(self, probabilities: Floats) -> None:
        squares = ndtri(probabilities) ** 2
        rates = np.array([np.exp(-squares / (1 + np.sin(angle))).sum(axis=1) for angle in ANGLES])
        rates /= 2 * np.pi * np.maximum(expected_brier(probabilities), TINY)
        powers = polynomial.polyvander(ANGLES, len(ANGLES) - 1)
        self._coefficients = polynomial.polyint(np.linalg.inv(powers) @ rates)

    def at(self, explained: Floats) -> Floats:
        """Return the cuts from (..., cells) shares of the variance."""
        return polynomial.polyval(np.arcsin(np.minimum(explained, 1)), self._coefficients, tensor=False)


@dataclass(frozen=True)
class SettledZones:
    """Turn as many undecided verdicts as possible into `pass` or `fail`.

    What a rule judges, a zone's mean or its share, is taken to be linear in the cells' standardised errors.
    """

    loadings: csr_array
    """(undecided verdicts, cells): by how many of its own standard deviations each cell's error moves it."""
    p_fail: Floats
    confidence: float

    @property
    def stakes(self) -> Floats:
        """How much each cell matters. Every verdict counts alike, and shares that out among its cells."""
        return (1 / self.loadings.sum(axis=1).clip(TINY)) @ self.loadings

    def quantities(self, cells: DrawnCells) -> Quantities:
        """Return the verdicts as the quantities. They are few, so every candidate gets its exact gain."""
        correlations = (self.loadings[:, cells.rows] @ (cells.correlations / cells.chances).T).T
        stakes = np.full(len(self.p_fail), 1 / len(self.p_fail))
        return Quantities(correlations, self, stakes, finalists=len(correlations))

    def promised(self, gains: Floats) -> Floats:
        """Return the gains as they are. They may rise, since a zone's first samples seldom settle it."""
        return gains

    def at(self, explained: Floats) -> Floats:
        """Return the chance that each verdict is settled once a share r of its variance is explained.

        With z = Phi^-1(p_fail), the new z is (z + sqrt(r) N) / sqrt(1 - r) for a standard normal N. It must
        get past the confidence's quantile on either side.
        """
        share = explained.clip(TINY, 1)
        needed = ndtri(self.confidence) * np.sqrt(1 - share)
        now = ndtri(self.p_fail)
        return ndtr((now - needed) / np.sqrt(share)) + ndtr((-now - needed) / np.sqrt(share))


def settling(
    verdicts: Verdicts, share_widths: Floats, weights: csr_array, quantiles: Floats, risks: Floats
) -> SettledZones | None:
    """Return the objective of settling the undecided verdicts of the zones in `weights`, if there are any.

    `share_widths` (zones, thresholds) are the widths of the 90% intervals of the zones' shares at risk.
    `quantiles` (cells, SLOPE_LEVELS) and `risks` (cells, thresholds) are the present maps.
    """
    rule = verdicts.rule
    is_open = verdicts.verdict[: weights.shape[0]] == UNDECIDED
    if not is_open.any():
        return None
    if rule.share is None:
        slope_of_value = quantiles @ (NODES * NODE_WEIGHTS) / NODE_WEIGHTS.sum()
        slopes = np.broadcast_to(slope_of_value[:, None], risks.shape)
        spread_of_mean = (verdicts.mean_ucl - verdicts.mean_lcl) / (2 * ndtri(rule.confidence))
        spreads = np.broadcast_to(spread_of_mean[:, None], share_widths.shape)
    else:
        slopes = np.exp(-(ndtri(risks) ** 2) / 2) / np.sqrt(2 * np.pi)
        spreads = share_widths / (2 * ndtri(1 - INTERVAL_TAIL))
    loadings = []
    p_fail = []
    for index, column in enumerate(is_open.T):
        zones = np.flatnonzero(column)
        scales = weights[zones].sum(axis=1) * spreads[zones, index].clip(TINY)
        loadings.append(weights[zones] * slopes[:, index] / scales[:, None])
        p_fail.append(verdicts.p_fail[zones, index])
    return SettledZones(csr_array(vstack(loadings)), np.concatenate(p_fail), rule.confidence)
