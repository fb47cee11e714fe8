"""Forecasts of the readings from each other, which calibrate a model and tell what an interval teaches."""

import numpy as np
from scipy.sparse import csr_array

from riskmap.arrays import Floats, Integers
from riskmap.kriging.neighbours import left_out_weights
from riskmap.model.evidence import Normal, shares_of_site, truncated_quantiles, weigh_intervals
from riskmap.model.gaps import GapNoise
from riskmap.model.process import Process
from riskmap.model.readings import Readings

MOST_LEVERAGE = 0.95
# In standard deviations of the scores. An interval this narrow teaches the same whatever its forecast.
NARROW_INTERVAL = 0.3


def from_other_sites(
    process: Process, readings: Readings, evidence: Normal, chosen: Integers, radii: Floats | None = None
) -> Normal:
    """The score of each `chosen` reading, as if its site, and all within its radius, had not been sampled.

    The effects were fitted to that site too. With u the loadings that kriging leaves there, and v the
    variance of the site's kriging error, it had the leverage h = |u|^2 / v. Without it, both that error
    and v would be 1 / (1 - h) times as large.
    """
    sites, first, site_of = np.unique(readings.site[chosen], return_index=True, return_inverse=True)
    columns, noise = process.residuals(readings, evidence)
    neighbours, weights, variances = left_out_weights(
        process.residual_correlation, readings.places, sites, noise, None if radii is None else radii[first]
    )
    starts = np.arange(len(sites) + 1) * neighbours.shape[1]
    kriged = csr_array((weights.ravel(), neighbours.ravel(), starts), (len(sites), len(columns))) @ columns
    left, of_error = columns[sites] - kriged, variances + noise[sites]
    leverage = np.minimum((left[:, 1:] ** 2).sum(axis=1) / of_error, MOST_LEVERAGE)
    growth = leverage / (1 - leverage)

    places = readings.places[sites]
    spread = process.residual_spread(places)
    mean = process.trend.at(places) + spread * (kriged[:, 0] - growth * left[:, 0])
    variances = spread**2 * (variances + growth * of_error) + process.scatter
    effects = process.effects.expected(readings.coordinates, readings.covariates)[chosen]
    of_gaps = GapNoise.of(process.effects, readings).total[chosen]
    return Normal(mean[site_of] + effects, variances[site_of] + of_gaps)


def from_other_readings(process: Process, readings: Readings, evidence: Normal, chosen: Integers) -> Normal:
    """As `from_other_sites`, but the other readings at its own site count too."""
    forecast = from_other_sites(process, readings, evidence, chosen)
    if not readings.has_repeats:
        return forecast
    effects = process.effects.expected(readings.coordinates, readings.covariates)
    scatter = process.scatter + GapNoise.of(process.effects, readings).own
    weights, noise = shares_of_site(readings, evidence.variance + scatter)
    weighted, site = weights * (evidence.mean - effects), readings.site[chosen]
    from_field, at_site = 1 / (forecast.variance - scatter[chosen]), (1 - weights[chosen]) / noise[site]
    total = (readings.site_sums(weighted)[site] - weighted[chosen]) / noise[site] + at_site * effects[chosen]
    precision = from_field + at_site
    return Normal((from_field * forecast.mean + total) / precision, 1 / precision + scatter[chosen])


def propagate(process: Process, readings: Readings, bounds: Floats, evidence: Normal, sweeps: int) -> Normal:
    """The evidence of readings whose scores lie within `bounds`, brought into line with the process."""
    censored = np.flatnonzero(bounds[1] - bounds[0] > NARROW_INTERVAL * evidence.mean.std())
    for _ in range(sweeps if len(censored) else 0):
        forecast = from_other_readings(process, readings, evidence, censored)
        weighed = weigh_intervals(bounds[:, censored], forecast, evidence.take(censored))
        evidence = Normal(evidence.mean.copy(), evidence.variance.copy())
        evidence.mean[censored], evidence.variance[censored] = weighed
    return evidence


def standardised_errors(forecast: Normal, bounds: Floats) -> Floats:
    """For an interval, an error drawn from within it: Dunn and Smyth's (1996) randomised residual."""
    errors, upper = forecast.standardise(bounds)
    rows = np.flatnonzero(errors < upper)
    shares = (np.random.default_rng(2).permutation(len(rows)) + 0.5) / max(len(rows), 1)
    errors[rows] = truncated_quantiles(errors[rows], upper[rows], shares)
    return errors
