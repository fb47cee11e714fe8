"""What a whole fit makes of intervals, repeats and uncertain effects, against dense textbook formulas."""

import numpy as np
import pytest
from scipy.stats import norm, truncnorm

import riskmap
from riskmap.fitting.likelihood import Likelihood
from riskmap.fitting.marginal import typical_values
from riskmap.fitting.preliminary import PreliminaryFitter
from riskmap.fitting.procedure import fit_readings
from riskmap.fitting.regression import Design, Regression
from riskmap.model.basis import Basis, Part
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.transform import Transform
from tests.surveys import gaussian_survey, square_grid


def censored_survey(seed):
    """Give a smooth field with 40% non-detects, and so few samples that each is a neighbour of all."""
    places, values = gaussian_survey(33, seed, scale=0.5, nugget=0.02)
    limit = np.quantile(values, 0.4)
    return Readings.of(places, np.where(values < limit, -np.inf, values), np.maximum(values, limit))


def moment_mismatch(process, readings, evidence):
    """Give how far the evidence is from the fixed point of expectation propagation, in standard deviations.

    There, a non-detect's posterior has the moments of its forecast from the others, cut at its limit.
    """
    places = readings.places
    correlation = process.residual_correlation
    spread = process.residual_spread(places)
    covariance = correlation.matrix(correlation.isotropic(places), exact=True) * np.outer(spread, spread)
    trend = process.trend.at(places)

    def conditional(site, given):
        among = covariance[np.ix_(given, given)] + np.diag(evidence.variance[given])
        weights = np.linalg.solve(among, covariance[given, site])
        mean = trend[site] + weights @ (evidence.mean - trend)[given]
        return mean, np.sqrt(covariance[site, site] - weights @ covariance[given, site])

    everyone = np.arange(len(places))
    mismatches = []
    for site in np.flatnonzero(~readings.exact):
        mean, deviation = conditional(site, np.delete(everyone, site))
        cut = truncnorm(-np.inf, (readings.high[site] - mean) / deviation, mean, deviation)
        mismatches.append(np.subtract(conditional(site, everyone), (cut.mean(), cut.std())) / deviation)
    return np.abs(mismatches).max()


@pytest.mark.parametrize("seed", range(3))
def test_the_non_detects_of_a_fit_are_at_the_fixed_point_of_its_own_process(seed):
    fit = fit_readings(censored_survey(seed), Settings(transform="none"))
    assert moment_mismatch(fit.process, fit.readings, fit.evidence) < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_the_non_detects_of_a_preliminary_fit_are_near_the_fixed_point_of_its_process(seed):
    readings = censored_survey(seed)
    basis = Basis.of(readings.places, {})
    fitter = PreliminaryFitter(readings, Transform(), Likelihood(readings.places), basis)
    fit = fitter.fit(typical_values(readings.low, readings.high))
    assert moment_mismatch(fit.process, readings, fit.evidence) < 0.1


def test_the_unconditional_forecast_of_a_revisited_survey_includes_the_scatter_between_visits():
    places, levels = gaussian_survey(150, 0, scale=0.02)
    values = levels.repeat(4) + np.random.default_rng(0).normal(0, 2, 600)
    readings = Readings.of(places.repeat(4, axis=0), values)
    model = riskmap.Model(fit_readings(readings, Settings(transform="none")))
    sites = square_grid(10)
    # The field has a variance of 1, and the visits add 4.
    assert model.variance(sites).mean() == pytest.approx(5, rel=0.15)
    chances = model.exceedance(sites, [2], conditional=False)
    assert chances.mean() == pytest.approx(norm.sf(2, scale=5**0.5), abs=0.03)


def test_the_effects_have_the_posterior_of_a_gaussian_process_with_linear_terms():
    generator = np.random.default_rng(0)
    places = generator.random((60, 2))
    covariates = {"a": generator.normal(size=60), "b": generator.normal(size=60)}
    covariates["b"] += covariates["a"]
    response = covariates["a"] - covariates["b"] + generator.normal(size=60)
    response -= response.mean()
    basis = Basis.of(places, covariates).with_parts([Part("a", "linear"), Part("b", "linear")])
    design = Design.of(basis, places, covariates)
    means = design.functions.mean(axis=0)
    centred = design.functions - means
    regression = Regression(design, np.column_stack([centred, response]), response.var())

    prior = centred * (regression.sizes * response.var()) @ centred.T
    gain = prior @ np.linalg.inv(prior + np.eye(60))
    effects = regression.effects(means).at(places, dict(covariates))
    loadings = effects[:, 1:]
    assert effects[:, 0] == pytest.approx(gain @ response)
    assert loadings @ loadings.T == pytest.approx(prior - gain @ prior)


def test_a_fitted_difference_between_classes_has_the_standard_error_of_two_means():
    generator = np.random.default_rng(0)
    places = generator.random((120, 2))
    is_sand = np.arange(120) < 12
    values = 3 * is_sand + generator.normal(size=120)
    fit = riskmap.fit(
        places, values, covariates={"rock": np.where(is_sand, "sand", "clay")}, transform="none"
    )._fit
    prior = fit.prior(np.full((2, 2), 0.5), {"rock": np.array(["sand", "clay"])})

    noise = np.std(values - 3 * is_sand)
    standard_error = np.linalg.norm(prior.loadings[0] - prior.loadings[1])
    assert standard_error == pytest.approx(noise * np.sqrt(1 / 12 + 1 / 108), rel=0.15)
    # The effects are centred, so the rare class has 108 / 120 of that error.
    of_effect = prior.variance[0] / prior.factor[0] ** 2 - prior.spread[0] ** 2
    assert of_effect == pytest.approx((standard_error * 108 / 120) ** 2)
