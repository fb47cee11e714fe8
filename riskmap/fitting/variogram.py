"""The pilot variogram, by local linear smoothing of semivariances, and its Shapiro-Botha fit."""

from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.fitting.smoother import triweight
from riskmap.kriging.correlation import Correlation, Terms, distances

BINS = 100
# Beyond this share of the longest lag, pairs are few and come from the survey's rim alone.
LAG_SHARE = 0.5
# The relative criterion rewards an estimate that is too high, so it would smooth the rise at short lags
# away if it were offered wider windows than these shares of the longest lag.
BANDWIDTH_SHARES = np.geomspace(0.025, 0.125, 6)
FEWEST_PAIRS = 10
TERMS_PER_SHAPE = 10


@dataclass(frozen=True)
class Pilot:
    lags: Floats
    counts: Integers
    semivariances: Floats


class Pairs:
    """The pairs of samples, binned finely by lag. Bins are narrowest at short lags, which decide kriging."""

    def __init__(self, coordinates: Floats) -> None:
        lags = distances(coordinates, coordinates)
        # The odd factor keeps the lags of a regular grid off the edges of the bins.
        self.longest = float(LAG_SHARE * lags.max() * 1.000123)
        self._first, self._second = np.nonzero(np.triu(lags < self.longest, 1))
        lags = lags[self._first, self._second]
        bins = (BINS * np.sqrt(lags / self.longest)).astype(np.intp)
        counts = np.bincount(bins)
        self._bin = (np.cumsum(counts > 0) - 1)[bins]
        self.counts = counts[counts > 0]
        self.lags = self._means(lags)

    def pilot(self, errors: Floats, bandwidth: float, bias: Floats | float = 0.0) -> Pilot:
        """Half the squared differences, less their `bias`, smoothed over the lags."""
        semivariances = self._means(self._halved_squares(errors)) - bias
        return Pilot(self.lags, self.counts, self._smoother(bandwidth) @ semivariances)

    def semivariances_under(self, covariance: Floats) -> Floats:
        """The expected semivariance in each bin: the mean of (c_ii + c_jj) / 2 - c_ij over its pairs."""
        own = np.diag(covariance)
        return self._means((own[self._first] + own[self._second]) / 2 - covariance[self._first, self._second])

    def _smoother(self, bandwidth: float) -> Floats:
        """The matrix from the bins' semivariances to the local linear estimate at their lags.

            w (s2 - s1 u) / (s0 s2 - s1^2),    s_k = sum(w u^k)

        u is a bin's distance from the lag, in bandwidths, and w is triweight(u) times its number of pairs.
        """
        gaps = (self.lags - self.lags[:, None]) / bandwidth
        weights = triweight(gaps) * self.counts
        total, first, second = ((weights * gaps**power).sum(axis=1, keepdims=True) for power in range(3))
        second += 1e-9 * total
        return weights * (second - first * gaps) / (total * second - first**2)

    def cross_validated_bandwidth(self, errors: Floats) -> float:
        """Minimise the relative squared error of each pair's semivariance, predicted without that pair.

            sum((g / without - 1)^2),    without = (estimate - leverage * g) / (1 - leverage)

        g is the pair's semivariance, and the leverage is its weight in the estimate at its own lag.
        """
        squares = self._halved_squares(errors)
        means, least = self._means(squares), 1e-3 * squares.mean()

        def error(bandwidth: float) -> float:
            smoother = self._smoother(bandwidth)
            leverage = np.minimum(np.diag(smoother) / self.counts, 0.999)
            without = (smoother @ means / (1 - leverage))[self._bin]
            without -= (leverage / (1 - leverage))[self._bin] * squares
            return float(((squares / np.maximum(without, least) - 1) ** 2).sum())

        return float(min(self.longest * BANDWIDTH_SHARES, key=error))

    def _halved_squares(self, errors: Floats) -> Floats:
        return (errors[self._first] - errors[self._second]) ** 2 / 2

    def _means(self, per_pair: Floats) -> Floats:
        return np.bincount(self._bin, per_pair) / self.counts


def shapiro_botha(pilot: Pilot) -> Correlation:
    """The valid variogram with a sill of one that is nearest to `pilot`, with short lags weighted up.

        gamma(u) = nugget + sum(z_k (1 - term_k(u))),    nugget, z_k >= 0,    nugget + sum(z_k) = 1

    Each term is a valid correlation, so the mixture is. Non-negative least squares minimises
    sum(pairs / lag^2 * (pilot - gamma)^2).

    >>> lags = np.linspace(0.01, 1, 100)
    >>> pilot = Pilot(lags, np.full(100, 50), 1 - 0.7 * np.exp(-lags / 0.2))
    >>> round(shapiro_botha(pilot).nugget, 1)
    0.3
    """
    from scipy.optimize import nnls

    shortest = pilot.lags[np.argmax(np.cumsum(pilot.counts) >= FEWEST_PAIRS)]
    terms = Terms.spanning(2 * shortest, 2 * pilot.lags[-1], TERMS_PER_SHAPE)
    weights = np.sqrt(pilot.counts) / np.maximum(pilot.lags, max(shortest, pilot.lags[-1] / 50))
    weights /= np.linalg.norm(weights)
    design = np.column_stack([np.ones(len(weights)), 1 - terms.at(pilot.lags).T]) * weights[:, None]
    count = design.shape[1]
    # One heavy row holds the sill at one; light ones make the solution unique among look-alike terms.
    design = np.vstack([design, np.full(count, 100.0), 1e-3 * np.eye(count)])
    target = np.concatenate([pilot.semivariances * weights, [100.0], np.zeros(count)])
    return Correlation.from_variances(terms, nnls(design, target, maxiter=100 * count)[0], np.zeros(2))
