"""`preset: paper` from samples to probabilities, against the literal version.

The preset reads its trend and variance from binned surfaces. The tolerances leave room for that alone.
"""

import numpy as np
import pytest

import riskmap
from riskmap.fitting.bandwidth import cgcv
from tests.fitting import literal_paper
from tests.surveys import exponential, square_grid

SITES = square_grid(6)
THRESHOLDS = np.linspace(-2, 4, 13)


def skewed_survey(seed):
    generator = np.random.default_rng(seed)
    places = generator.random((120, 2))
    factor = np.linalg.cholesky(exponential(places, places, scale=0.15, nugget=0.05))
    errors = factor @ (generator.gamma(4, size=120) - 4) / 2
    x, y = places.T
    return places, 2 * np.sin(5 * x) + 2 * y + (0.4 + np.sin(np.pi * y) ** 2) * errors


@pytest.fixture(scope="module")
def both():
    # Here the second alternation changes H, so it matters whose residuals H2 is chosen on.
    places, values = skewed_survey(2)
    return riskmap.fit(places, values, preset="paper", threads=1), literal_paper.fit(places, values)


def exceedance(replicates):
    return (replicates[..., None] >= THRESHOLDS).mean(axis=1)


@pytest.mark.parametrize("bandwidth", [[[0.5, 0.1], [0.1, 0.8]], [[2, 0], [0, 2]], [[0.1, 0], [0, 0.1]]])
def test_cgcv_follows_the_formula_and_bars_a_trend_that_interpolates(bandwidth):
    places, values = skewed_survey(0)
    correlation = exponential(places, places)
    bandwidth = np.array(bandwidth)
    expected = literal_paper.cgcv(places, values, correlation, bandwidth)
    assert cgcv(places, values, correlation)(bandwidth) == pytest.approx(expected)
    assert np.isinf(expected) == (bandwidth.max() == 0.1)


def test_the_bandwidths_are_the_literal_ones(both):
    model, literal = both
    chosen = model.describe()["bandwidths"]
    assert np.array(chosen["trend"]) == pytest.approx(literal.H)
    assert np.array(chosen["variance"]) == pytest.approx(literal.H2)
    assert chosen["variogram"] == pytest.approx(literal.h3)


def test_the_trend_and_the_corrected_variance_are_the_literal_ones(both):
    model, literal = both
    assert model.describe()["bias_correction"]["rounds"] == literal.rounds > 1
    assert np.abs(model.trend(SITES) - literal.mu(SITES)).mean() < 0.005
    assert np.abs(model.variance(SITES) / literal.sigma(SITES) ** 2 - 1).mean() < 0.015


def test_the_corrected_variogram_is_the_literal_one(both):
    model, literal = both
    lags = np.geomspace(0.01, 0.6, 30)
    found = sum(
        term["weight"] * np.exp(-((lags / term["scale"]) ** {"exponential": 1, "gaussian": 2}[term["shape"]]))
        for term in model.describe()["variogram"]["terms"]
    )
    assert found == pytest.approx(literal.rho(np.zeros((1, 1)), lags[:, None])[0], abs=0.01)


def test_the_pool_is_the_decorrelated_residuals(both):
    model, literal = both
    # With a draw for each member of the pool, the quantiles at a site are the pool, shifted and scaled.
    count = len(literal.e)
    levels = np.linspace(0, 1, count).clip(1e-9, 1 - 1e-9)
    draws = model.quantiles(SITES[:1], levels, B=count)[0]
    assert np.abs((draws - draws.mean()) / draws.std() - np.sort(literal.e)).mean() < 0.02


def test_pointwise_probabilities_are_the_literal_ones(both):
    model, literal = both
    expected = exceedance(literal_paper.pointwise_replicates(literal, SITES))
    gaps = np.abs(model.exceedance(SITES, THRESHOLDS) - expected)
    assert gaps.mean() < 0.003
    assert gaps.max() < 0.035


def test_joint_probabilities_are_the_literal_ones(both):
    model, literal = both
    expected = exceedance(literal_paper.joint_replicates(literal, SITES, 10_000, np.random.default_rng(0)))
    gaps = np.abs(model.exceedance(SITES, THRESHOLDS, B=10_000, scheme="joint") - expected)
    assert gaps.mean() < 0.003
    assert gaps.max() < 0.035
