"""Every reading as a score with a noise of its own, which is all that kriging needs to know of it.

A plain value is its score, without noise. A non-detect, an over-range value or a value that many samples
share only says that its score lies in an interval. Expectation propagation (Minka 2001) finds the noisy
score that would teach the same: the one that turns the forecast from all other readings into a normal
distribution with the mean and variance of that forecast cut to the interval.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from riskmap.arrays import Floats
from riskmap.model.readings import Readings

# An interval that holds nearly all of a forecast teaches nothing. Its noise stays finite all the same.
LEAST_NARROWING = 1e-3
# All readings are updated at once, and neighbours would overshoot if each went the whole way.
STEP = 0.7
# Degrees of freedom that count against scatter. What it then lacks is found in the nugget.
DOUBT = 2


class Normal(NamedTuple):
    """A normal distribution for each reading or site."""

    mean: Floats
    variance: Floats

    def __call__(self, deviates: Floats) -> Floats:
        return self.mean + np.sqrt(self.variance) * deviates

    def standardise(self, scores: Floats) -> Floats:
        return (scores - self.mean) / np.sqrt(self.variance)

    def take(self, rows: Any) -> "Normal":
        return Normal(self.mean[rows], self.variance[rows])


def log_probability(lower: Floats, upper: Floats) -> Floats:
    """That a standard normal lies between two bounds."""
    _, a, b = _mirrored(lower, upper)
    return log_ndtr(b) + np.log(-np.expm1(log_ndtr(a) - log_ndtr(b)))


def truncated_moments(lower: Floats, upper: Floats) -> Normal:
    """Of a standard normal between a and b, with Z = Phi(b) - Phi(a):

        mean = (phi(a) - phi(b)) / Z        variance = 1 + (a phi(a) - b phi(b)) / Z - mean^2

    >>> truncated_moments(np.array([0.0]), np.array([np.inf]))
    Normal(mean=array([0.79788456]), variance=array([0.36338023]))
    """
    sign, a, b = _mirrored(lower, upper)
    log_mass = log_probability(a, b)
    at_a, at_b = (np.exp(-(end**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for end in (a, b))
    mean = at_a - at_b
    return Normal(sign * mean, (1 + a * at_a - b * at_b - mean**2).clip(1e-9, 1))


def truncated_quantiles(lower: Floats, upper: Floats, shares: Floats) -> Floats:
    """Of a standard normal between two bounds: Phi^-1((1 - p) Phi(a) + p Phi(b))."""
    sign, a, b = _mirrored(lower, upper)
    shares = np.where(sign > 0, shares, 1 - shares).clip(1e-12, 1 - 1e-12)
    return sign * ndtri_exp(np.logaddexp(log_ndtr(a) + np.log1p(-shares), log_ndtr(b) + np.log(shares)))


def _mirrored(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """A sign, and finite bounds that lean to the lower tail, where probabilities keep their digits."""
    sign = np.where(lower > -upper, -1.0, 1.0)
    a, b = np.sort([sign * lower, sign * upper], axis=0)
    b = b.clip(-40, 40)
    return sign, a.clip(-50, b - 1e-4), b


def weigh_intervals(bounds: Floats, forecast: Normal, last: Normal | None = None) -> Normal:
    """Each reading's score and noise, given the (2, n) bounds of its score and its forecast from the others.

    Where cutting moves the forecast by m standard deviations and narrows its variance by the share d:

        score = mean + sd m / d        noise = variance (1 / d - 1)

    >>> weigh_intervals(np.array([[1.0, -np.inf], [1.0, 0.0]]), Normal(np.zeros(2), np.ones(2)))
    Normal(mean=array([ 1.        , -1.25331414]), variance=array([0.        , 0.57079633]))
    """
    scores, noise, rows = bounds[0].copy(), np.zeros(bounds.shape[1]), bounds[0] < bounds[1]
    forecast = forecast.take(rows)
    cut = truncated_moments(*forecast.standardise(bounds[:, rows]))
    narrowing = np.maximum(1 - cut.variance, LEAST_NARROWING)
    scores[rows], noise[rows] = forecast(cut.mean / narrowing), forecast.variance * (1 / narrowing - 1)
    if last is not None:
        new, old = STEP / noise[rows], (1 - STEP) / last.variance[rows]
        scores[rows] = (new * scores[rows] + old * last.mean[rows]) / (new + old)
        noise[rows] = 1 / (new + old)
    return Normal(scores, noise)


def shares_of_site(readings: Readings, noise: Floats) -> tuple[Floats, Floats]:
    """Each reading's weight in the mean of its site, by precision, and the noise of those means."""
    if not readings.has_repeats:
        return np.ones(len(noise)), noise
    noise = np.maximum(noise, 1e-100)
    site_noise = 1 / readings.site_sums(1 / noise)
    return site_noise[readings.site] / noise, site_noise


def scatter_within_sites(readings: Readings, evidence: Normal) -> float:
    """The variance w of readings about their site's level, by restricted maximum likelihood. It solves

    sum t^2 (score - site's mean)^2 = sum t (1 - t / site's total of t),    t = 1 / (w + noise)
    """
    repeats = len(readings) - len(readings.places)
    if not repeats:
        return 0.0
    scatter = total = float(evidence.mean.var())
    for _ in range(12):
        precisions = 1 / (evidence.variance + scatter)
        weights = shares_of_site(readings, 1 / precisions)[0]
        deviations = evidence.mean - readings.site_sums(weights * evidence.mean)[readings.site]
        ratio = np.sum((precisions * deviations) ** 2) / np.sum(precisions * (1 - weights))
        scatter = float(np.clip(scatter * ratio, 1e-6 * total, total))
    return scatter * repeats / (repeats + DOUBT)
