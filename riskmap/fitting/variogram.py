"""The pilot variogram, by local linear smoothing of semivariances, and its Shapiro-Botha fit."""

from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.fitting.smoother import triweight
from riskmap.kriging.correlation import Correlation, CorrelationTerms, distances

BINS = 100
# Beyond this share of the longest lag, pairs are few and come from the survey's rim alone.
LAG_SHARE = 0.5
# The relative criterion rewards an estimate that is too high, so it would smooth the rise at short lags
# away if it were offered wider windows than these shares of the longest lag.
BANDWIDTH_SHARES = np.geomspace(0.025, 0.125, 6)
# In that criterion, a pair's leverage stays below one, and an estimate above this share of the mean.
MOST_LEVERAGE = 0.999
LEAST_ESTIMATE_SHARE = 1e-3
# This share of a window's weight holds the slope where the window has only one bin.
SLOPE_RIDGE = 1e-9
# The weights of the fit stop growing at the pair of this rank, or at the longest lag over this ratio.
FEWEST_PAIRS = 10
MOST_LAG_RATIO = 50
TERMS_PER_SHAPE = 10
# One heavy row of the fit holds the sill at one. Light ones make the solution unique among look-alike terms.
SILL_WEIGHT = 100.0
RIDGE_WEIGHT = 1e-3


@dataclass(frozen=True)
class Pilot:
    """A smoothed empirical variogram, which need not be valid. Each array has an entry for each bin."""

    lags: Floats
    counts: Integers
    """These are the numbers of pairs."""
    semivariances: Floats


class Pairs:
    """The pairs of samples, binned finely by lag. Bins are narrowest at short lags, which decide kriging."""

    def __init__(self, coordinates: Floats) -> None:
        all_lags = distances(coordinates, coordinates)
        # The odd factor keeps the lags of a regular grid off the edges of the bins.
        self.longest = float(LAG_SHARE * all_lags.max() * 1.000123)
        self._first, self._second = np.nonzero(np.triu(all_lags < self.longest, 1))
        lags = all_lags[self._first, self._second]
        bins = (BINS * np.sqrt(lags / self.longest)).astype(np.intp)
        counts = np.bincount(bins)
        # The bins are numbered again without the empty ones.
        self._bin = (np.cumsum(counts > 0) - 1)[bins]
        self.counts = counts[counts > 0]
        self.lags = self._means(lags)

    def pilot(self, errors: Floats, bandwidth: float, bias: Floats | float = 0.0) -> Pilot:
        """Smooth the semivariances of `errors` (samples,) over the lags, less each bin's `bias`."""
        semivariances = self._means(self._halved_squares(errors)) - bias
        return Pilot(self.lags, self.counts, self._smoother(bandwidth) @ semivariances)

    def semivariances_under(self, covariance: Floats) -> Floats:
        """Give each bin's expected semivariance: the mean of (c_ii + c_jj) / 2 - c_ij over its pairs."""
        variances = np.diag(covariance)
        mean_variances = (variances[self._first] + variances[self._second]) / 2
        return self._means(mean_variances - covariance[self._first, self._second])

    def _smoother(self, bandwidth: float) -> Floats:
        """Give the matrix (bins, bins) from the semivariances to the local linear estimate at their lags.

            w (s2 - s1 u) / (s0 s2 - s1^2),    s_k = sum(w u^k)

        u is a bin's distance from the lag, in bandwidths, and w is triweight(u) times its number of pairs.
        """
        u = (self.lags - self.lags[:, None]) / bandwidth
        w = triweight(u) * self.counts
        s0 = w.sum(axis=1, keepdims=True)
        s1 = (w * u).sum(axis=1, keepdims=True)
        s2 = (w * u**2).sum(axis=1, keepdims=True) + SLOPE_RIDGE * s0
        return w * (s2 - s1 * u) / (s0 * s2 - s1**2)

    def cross_validated_bandwidth(self, errors: Floats) -> float:
        """Give the bandwidth that best predicts each pair's semivariance without that pair. It minimises

            sum((g / without - 1)^2),    without = (estimate - leverage * g) / (1 - leverage)

        g is the pair's semivariance, and the leverage is its weight in the estimate at its own lag.
        """
        squares = self._halved_squares(errors)
        means = self._means(squares)
        least_estimate = LEAST_ESTIMATE_SHARE * squares.mean()

        def error(bandwidth: float) -> float:
            smoother = self._smoother(bandwidth)
            leverage = np.minimum(np.diag(smoother) / self.counts, MOST_LEVERAGE)
            without = (smoother @ means / (1 - leverage))[self._bin]
            without -= (leverage / (1 - leverage))[self._bin] * squares
            return float(((squares / np.maximum(without, least_estimate) - 1) ** 2).sum())

        return float(min(self.longest * BANDWIDTH_SHARES, key=error))

    def _halved_squares(self, errors: Floats) -> Floats:
        return (errors[self._first] - errors[self._second]) ** 2 / 2

    def _means(self, per_pair: Floats) -> Floats:
        return np.bincount(self._bin, per_pair) / self.counts


def shapiro_botha(pilot: Pilot) -> Correlation:
    """Give the valid variogram with a sill of one that is nearest to `pilot`, with short lags weighted up.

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
    terms = CorrelationTerms.spanning(2 * shortest, 2 * pilot.lags[-1], TERMS_PER_SHAPE)
    least_lag = max(shortest, pilot.lags[-1] / MOST_LAG_RATIO)
    weights = np.sqrt(pilot.counts) / np.maximum(pilot.lags, least_lag)
    weights /= np.linalg.norm(weights)

    # There is a column for the nugget, and one for each term's variogram.
    variograms = np.column_stack([np.ones(len(weights)), 1 - terms.at(pilot.lags).T])
    count = variograms.shape[1]
    design = np.vstack(
        [variograms * weights[:, None], np.full(count, SILL_WEIGHT), RIDGE_WEIGHT * np.eye(count)]
    )
    target = np.concatenate([pilot.semivariances * weights, [SILL_WEIGHT], np.zeros(count)])
    variances, _ = nnls(design, target, maxiter=100 * count)
    return Correlation.from_variances(terms, variances, stretch=np.zeros(2))
