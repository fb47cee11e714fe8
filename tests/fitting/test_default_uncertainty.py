"""The three allowances of the default preset for what it had to estimate, each against a literal version."""

import numpy as np
import pytest

import riskmap
from riskmap.fitting.smoother import hat_matrix
from tests.surveys import gaussian_survey

PLACES, VALUES = gaussian_survey(30, 2)


@pytest.fixture(scope="module")
def model():
    return riskmap.fit(PLACES, VALUES, transform="none")


def test_forecasts_are_as_wide_as_the_left_out_errors_and_fifteen_parameters_ask(model):
    process = model._fit.process
    site = np.array([[0.5, 0.5]])
    both = np.vstack([PLACES, site])
    correlation = process.residual_correlation
    spread = process.residual_spread(both)
    covariance = correlation.matrix(correlation.isotropic(both)) * np.outer(spread, spread)
    precision = np.linalg.inv(covariance[:30, :30])
    left_out = precision @ (VALUES - model.trend(PLACES)) / np.sqrt(np.diag(precision))
    kriging = covariance[30, 30] - covariance[30, :30] @ precision @ covariance[:30, 30]
    found = model.quantiles(site, (np.arange(2000) + 0.5) / 2000, B=4000).var()
    assert found == pytest.approx(kriging * max(left_out.var(), 1) * (1 + 15 / 30), rel=0.02)


def test_the_trends_error_is_three_times_the_smoothers_variance_at_least(model):
    correlation = model._fit.process.correlation
    hat = hat_matrix(PLACES, np.array(model.describe()["bandwidths"]["trend"]))
    of_trend = np.trace(hat @ correlation.matrix(correlation.isotropic(PLACES)) @ hat.T) / 30
    far = [[50.0, 50.0]]
    growth = model.quantiles(far, (np.arange(2000) + 0.5) / 2000, B=4000).var() / model.variance(far)[0]
    assert growth / (1 + model._fit.calibration.optimism) > 0.9 * (1 + 3 * of_trend) > 1.2


def test_the_pools_error_does_not_average_out_over_many_independent_sites(model):
    apart = 100.0 * (1 + np.indices((30, 30)).reshape(2, -1).T)
    replicates = model.simulate(apart, 1000)
    shared = replicates.mean(axis=0).var() / replicates.var(axis=1).mean()
    assert 1 / 35 < shared < 1 / 18  # 30 uneven samples are worth about 25; without it, 1 / 900
