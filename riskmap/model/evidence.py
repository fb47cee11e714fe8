"""Every reading as a score with a noise of its own, which is all that kriging needs to know of it.

A score is a value on the transform's scale. The scores and noise variances of all readings are called their
evidence. A plain value is its score, without noise. A non-detect, an over-range value or a value that many
samples share only says that its score lies in an interval. `fitting/propagation.py` finds the noisy score
that would teach the same.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from riskmap.arrays import Floats
from riskmap.model.readings import Readings

# In standard deviations, an interval is kept within these bounds and at least this wide.
FARTHEST_UPPER = 40
FARTHEST_LOWER = 50
NARROWEST_INTERVAL = 1e-4
LEAST_TRUNCATED_VARIANCE = 1e-9
LEAST_SHARE = 1e-12
# A reading without noise gets this much, so that its precision is finite.
LEAST_NOISE = 1e-100


class Normal(NamedTuple):
    """A normal distribution for each reading or site."""

    mean: Floats
    variance: Floats

    def __call__(self, deviates: Floats) -> Floats:
        """Give the scores that lie so many standard deviations from the means."""
        return self.mean + np.sqrt(self.variance) * deviates

    def standardise(self, scores: Floats) -> Floats:
        """Give the distances of `scores` (..., n) from the means, in standard deviations."""
        return (scores - self.mean) / np.sqrt(self.variance)

    def take(self, rows: Any) -> "Normal":
        """Give the distributions of these rows."""
        return Normal(self.mean[rows], self.variance[rows])


def log_probability(lower: Floats, upper: Floats) -> Floats:
    """Give the logarithm of the probability that a standard normal lies between two bounds."""
    _, a, b = _mirrored(lower, upper)
    return log_ndtr(b) + np.log(-np.expm1(log_ndtr(a) - log_ndtr(b)))


def truncated_moments(lower: Floats, upper: Floats) -> Normal:
    """Give the mean and the variance of a standard normal between a and b. With Z = Phi(b) - Phi(a):

        mean = (phi(a) - phi(b)) / Z        variance = 1 + (a phi(a) - b phi(b)) / Z - mean^2

    >>> truncated_moments(np.array([0.0]), np.array([np.inf]))
    Normal(mean=array([0.79788456]), variance=array([0.36338023]))
    """
    sign, a, b = _mirrored(lower, upper)
    log_mass = log_probability(a, b)
    density_at_a = np.exp(-(a**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
    density_at_b = np.exp(-(b**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
    mean = density_at_a - density_at_b
    variance = 1 + a * density_at_a - b * density_at_b - mean**2
    return Normal(sign * mean, variance.clip(LEAST_TRUNCATED_VARIANCE, 1))


def truncated_quantiles(lower: Floats, upper: Floats, shares: Floats) -> Floats:
    """Give quantiles of a standard normal between a and b: Phi^-1((1 - p) Phi(a) + p Phi(b)) at a share p."""
    sign, a, b = _mirrored(lower, upper)
    p = np.where(sign > 0, shares, 1 - shares).clip(LEAST_SHARE, 1 - LEAST_SHARE)
    return sign * ndtri_exp(np.logaddexp(log_ndtr(a) + np.log1p(-p), log_ndtr(b) + np.log(p)))


def _mirrored(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """Give a sign, and finite bounds that lean to the lower tail, where probabilities keep their digits."""
    sign = np.where(lower > -upper, -1.0, 1.0)
    a, b = np.sort([sign * lower, sign * upper], axis=0)
    b = b.clip(-FARTHEST_UPPER, FARTHEST_UPPER)
    a = a.clip(-FARTHEST_LOWER, b - NARROWEST_INTERVAL)
    return sign, a, b


def weights_in_site(readings: Readings, noise: Floats) -> tuple[Floats, Floats]:
    """Weigh the readings of each site by their precision, given their `noise` variances (readings,).

    This gives each reading's weight in its site's mean (readings,), and the noise of those means (sites,).
    """
    if not readings.has_repeats:
        return np.ones(len(noise)), noise
    noise = np.maximum(noise, LEAST_NOISE)
    site_noise = 1 / readings.site_sums(1 / noise)
    return site_noise[readings.site] / noise, site_noise
