"""Expectation propagation (Minka 2001), which turns a censored or tied reading into a noisy score.

Such a reading only says that its score lies in an interval. Its stand-in is the noisy score that would teach
the same: the one that turns the forecast from all other readings into a normal distribution with the mean
and the variance of that forecast cut to the interval. Each stand-in changes the forecasts of the others, so
they are found in sweeps.
"""

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.model.evidence import Normal, truncated_moments, weights_in_site
from riskmap.model.gaps import GapNoise
from riskmap.model.left_out import from_other_sites
from riskmap.model.process import Process
from riskmap.model.readings import Readings

# An interval that holds nearly all of a forecast teaches nothing. Its noise stays finite all the same.
LEAST_NARROWING = 1e-3
# A sweep goes this share of the way, since all readings are updated at once and neighbours would overshoot.
DAMPING = 0.7
# An interval of fewer standard deviations of the scores than this teaches the same whatever its forecast.
NARROW_INTERVAL = 0.3


def propagate(
    process: Process,
    readings: Readings,
    bounds: Floats,
    evidence: Normal,
    sweeps: int,
    *,
    gap_noise: GapNoise | None = None,
) -> Normal:
    """Bring the `evidence` into line with the process, for scores that lie within `bounds` (2, readings).

    `gap_noise` spares working out that of the process's effects again.
    """
    censored = np.flatnonzero(bounds[1] - bounds[0] > NARROW_INTERVAL * evidence.mean.std())
    if not len(censored):
        return evidence
    gap_noise = gap_noise or GapNoise.of(process.effects, readings)
    updated = Normal(evidence.mean.copy(), evidence.variance.copy())
    for _ in range(sweeps):
        forecast = from_other_readings(process, readings, updated, censored, gap_noise)
        proposed = weigh_intervals(bounds[:, censored], forecast)
        damped = _damped(proposed, updated.take(censored))
        updated.mean[censored] = damped.mean
        updated.variance[censored] = damped.variance
    return updated


def weigh_intervals(bounds: Floats, forecast: Normal) -> Normal:
    """Give each reading's score and noise, from the `bounds` (2, n) of its score and its `forecast`.

    Where cutting moves the forecast by m standard deviations and narrows its variance by the share d:

        score = mean + sd m / d        noise = variance (1 / d - 1)

    >>> weigh_intervals(np.array([[1.0, -np.inf], [1.0, 0.0]]), Normal(np.zeros(2), np.ones(2)))
    Normal(mean=array([ 1.        , -1.25331414]), variance=array([0.        , 0.57079633]))
    """
    is_interval = bounds[0] < bounds[1]
    uncut = forecast.take(is_interval)
    lower, upper = uncut.standardise(bounds[:, is_interval])
    cut = truncated_moments(lower, upper)
    narrowing = np.maximum(1 - cut.variance, LEAST_NARROWING)

    scores = bounds[0].copy()
    scores[is_interval] = uncut(cut.mean / narrowing)
    noise = np.zeros(len(scores))
    noise[is_interval] = uncut.variance * (1 / narrowing - 1)
    return Normal(scores, noise)


def _damped(proposed: Normal, last: Normal) -> Normal:
    """Go a share of the way from the `last` evidence to the `proposed`, in terms of precision."""
    new_precision = DAMPING / proposed.variance
    old_precision = (1 - DAMPING) / last.variance
    precision = new_precision + old_precision
    return Normal((new_precision * proposed.mean + old_precision * last.mean) / precision, 1 / precision)


def from_other_readings(
    process: Process, readings: Readings, evidence: Normal, chosen: Integers, gap_noise: GapNoise
) -> Normal:
    """Forecast each `chosen` reading from all the others, at its own site too: its cavity distribution.

    The other sites and the other readings at its site each tell of the level that it scatters about. The two
    are combined by their precisions.
    """
    forecast = from_other_sites(process, readings, evidence, chosen, gap_noise=gap_noise)
    if not readings.has_repeats:
        return forecast
    scatter = process.scatter + gap_noise.own
    precision_from_sites = 1 / (forecast.variance - scatter[chosen])

    site = readings.site[chosen]
    effects = process.effects.expected(readings.coordinates, readings.covariates)
    weights, site_noise = weights_in_site(readings, evidence.variance + scatter)
    precision_from_repeats = (1 - weights[chosen]) / site_noise[site]
    # The repeats may have other covariates, so their effects are taken out, and the reading's own put in.
    weighted = weights * (evidence.mean - effects)
    of_repeats = (readings.site_sums(weighted)[site] - weighted[chosen]) / site_noise[site]
    precision_times_mean = of_repeats + precision_from_repeats * effects[chosen]

    precision = precision_from_sites + precision_from_repeats
    mean = (precision_from_sites * forecast.mean + precision_times_mean) / precision
    return Normal(mean, 1 / precision + scatter[chosen])
