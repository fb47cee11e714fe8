"""Intervals and repeated readings, against sampling and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import CensoredData, ecdf, truncnorm

from riskmap import Model
from riskmap.fitting.marginal import typical_values
from riskmap.fitting.propagation import from_other_readings, propagate, weigh_intervals
from riskmap.fitting.scatter import scatter_within_sites
from riskmap.model.evidence import Normal, truncated_moments, truncated_quantiles
from riskmap.model.gaps import GapNoise
from riskmap.model.readings import Readings
from tests.surveys import exponential, gaussian_survey, known_model, normal_exceedance, square_grid

ENDS = st.one_of(st.floats(-25, 25), st.sampled_from([-np.inf, np.inf]))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.tuples(ENDS, ENDS).map(sorted).filter(lambda ends: ends[1] > ends[0] + 0.05))
def test_the_truncated_normal_agrees_with_scipy_far_into_the_tails(ends):
    lower, upper = np.array(ends)[:, None]
    assert np.ravel(truncated_moments(lower, upper)) == pytest.approx(truncnorm.stats(*ends), abs=1e-5)
    shares = np.array([0.01, 0.5, 0.9])
    assert truncated_quantiles(lower, upper, shares) == pytest.approx(truncnorm.ppf(shares, *ends), abs=1e-6)


def test_the_distribution_of_non_detects_is_kaplan_and_meiers():
    generator = np.random.default_rng(0)
    values = generator.gamma(2, size=400)
    limits = generator.choice([0.5, 1.5, 3], 400)
    below = values < limits
    typical = typical_values(np.where(below, 0, values), np.maximum(values, limits))
    flipped = ecdf(CensoredData(-values[~below], right=-limits[below])).cdf
    at = np.array([0.5, 1, 1.5, 2, 3, 5])
    assert (typical[:, None] >= at).mean(axis=0) == pytest.approx(flipped.evaluate(-at), abs=0.01)


def test_readings_that_only_say_present_leave_the_distribution_as_it_is():
    values = np.random.default_rng(0).lognormal(size=400)
    is_only_present = np.arange(400) < 120
    typical = typical_values(np.where(is_only_present, 0, values), np.where(is_only_present, np.inf, values))
    levels = [0.1, 0.5, 0.9]
    assert np.quantile(typical, levels) == pytest.approx(np.quantile(values[120:], levels), rel=0.05)


@pytest.mark.parametrize("scheme", ["pointwise", "joint"])
def test_censored_forecasts_are_those_of_rejection_sampling(scheme):
    places, values = gaussian_survey(20, 6)
    order = np.lexsort(places.T[::-1])
    places = places[order]
    values = values[order]
    below = values <= np.sort(values)[3]
    above = values >= np.sort(values)[-2]
    low = np.select([below, above], [-np.inf, 0.4], values)
    high = np.select([below, above], [-0.2, np.inf], values)
    sites = np.vstack([square_grid(3), places[below | above]])
    thresholds = [-1.0, -0.2, 0.3, 1.2]
    exact = ~(below | above)
    weights = np.linalg.solve(exponential(places[exact], places[exact]), exponential(places[exact], sites))
    covariance = exponential(sites, sites) - exponential(sites, places[exact]) @ weights
    draws = np.random.default_rng(0).multivariate_normal(values[exact] @ weights, covariance, 600_000)
    draws = draws[((draws[:, 9:] > low[~exact]) & (draws[:, 9:] < high[~exact])).all(axis=1)]
    assert len(draws) > 2000

    fit = known_model(places, values)
    readings = Readings.of(places, low, high)
    bounds = np.array([low, high])
    first = weigh_intervals(bounds, Normal(np.zeros(20), np.ones(20)))
    fit = replace(fit, readings=readings, evidence=propagate(fit.process, readings, bounds, first, 8))
    found = Model(fit).exceedance(sites, thresholds, 20_000, scheme=scheme)
    assert found == pytest.approx((draws[..., None] >= thresholds).mean(axis=0), abs=0.03)


def repeated_model(scatter=0.5):
    places, field = gaussian_survey(25, 3)
    generator = np.random.default_rng(0)
    site = np.repeat(np.arange(25), generator.integers(1, 6, 25))
    readings = Readings.of(places[site], field[site] + scatter**0.5 * generator.normal(size=len(site)))
    fit = known_model(places, field)
    zeros = np.zeros(len(site))
    process = replace(fit.process, scatter=scatter)
    return replace(
        fit,
        readings=readings,
        wild=zeros > 0,
        evidence=Normal(readings.low, zeros),
        process=process,
        is_revisited=True,
    )


@pytest.mark.parametrize("scheme", ["pointwise", "joint"])
def test_repeated_readings_are_kriged_as_if_each_were_a_sample(scheme):
    fit = repeated_model()
    at = fit.readings.coordinates
    values = fit.readings.low
    sites = np.vstack([square_grid(3), at[:3]])
    weights = np.linalg.solve(exponential(at, at) + 0.5 * np.eye(len(at)), exponential(at, sites))
    expected = normal_exceedance(
        values @ weights, 1.5 - (weights * exponential(at, sites)).sum(axis=0), [0, 1]
    )
    assert Model(fit).exceedance(sites, [0, 1], 20_000, scheme=scheme) == pytest.approx(expected, abs=0.012)


def test_a_reading_is_forecast_from_all_the_others():
    fit = repeated_model()
    at = fit.readings.coordinates
    values = fit.readings.low
    precision = np.linalg.inv(exponential(at, at) + 0.5 * np.eye(len(at)))
    gap_noise = GapNoise.of(fit.process.effects, fit.readings)
    found = from_other_readings(fit.process, fit.readings, fit.evidence, np.arange(len(at)), gap_noise)
    assert found.mean == pytest.approx(values - precision @ values / np.diag(precision), abs=1e-4)
    assert found.variance == pytest.approx(1 / np.diag(precision), abs=1e-4)


def test_scatter_is_the_pooled_variance_within_sites():
    fit = repeated_model()
    readings = fit.readings
    repeats = len(fit.readings) - 25
    squares = np.sum((readings.low - readings.site_means(readings.low)[readings.site]) ** 2)
    assert scatter_within_sites(readings, fit.evidence) == pytest.approx(squares / (repeats + 2))
