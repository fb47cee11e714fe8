from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import riskmap
from riskmap.model.basis import Basis, Part
from riskmap.model.effects import Effects
from riskmap.model.left_out import from_other_sites
from riskmap.model.readings import Readings
from tests.surveys import (
    brier,
    exponential,
    held,
    known_model,
    lognormal_survey,
    normal_exceedance,
    square_grid,
)

PLACES, VALUES, SITES, TRUTH = lognormal_survey(120, 1)
VALUES = np.log(VALUES)
TRUTH = np.log(TRUTH)
GENERATOR = np.random.default_rng(0)
HERE, THERE = (
    {"height": GENERATOR.uniform(0, 100, count), "rock": GENERATOR.choice(["clay", "sand", "lime"], count)}
    for count in (120, 400)
)
THRESHOLDS = np.array([0.0, 1.5, 3.0])


def effect(covariates):
    return 2 * np.sin(covariates["height"] / 25) + 2 * (covariates["rock"] == "sand")


@pytest.fixture(scope="module")
def model():
    return riskmap.fit(PLACES, VALUES + effect(HERE), covariates=HERE)


@pytest.fixture(scope="module")
def plain():
    return riskmap.fit(PLACES, VALUES)


def test_effects_are_found_so_well_that_little_is_lost_by_not_knowing_them(model, plain):
    truth = TRUTH + effect(THERE)
    known = plain.quantiles(SITES, (np.arange(200) + 0.5) / 200) + effect(THERE)[:, None]
    best = np.mean(((known[..., None] >= THRESHOLDS).mean(axis=1) - (truth[:, None] >= THRESHOLDS)) ** 2)
    assert brier(model, SITES, truth, THRESHOLDS, covariates=THERE) < 1.12 * best
    assert held(model, SITES, truth, covariates=THERE) > held(plain, SITES, TRUTH) - 0.02
    height, rock = model.describe()["covariates"].values()
    assert min(height["skill_gain"], rock["skill_gain"]) > 0.1
    assert np.corrcoef(height["value"], np.sin(np.array(height["levels"]) / 25))[0, 1] > 0.95
    assert rock["value"][2] - rock["value"][0] == pytest.approx(2, abs=0.5)


def test_useless_constant_collinear_and_lonely_covariates_do_no_harm(plain):
    def columns(count):
        noise = {str(number): GENERATOR.normal(size=count) for number in range(6)}
        return noise | {"twice": 2 * noise["0"], "same": np.ones(count), "lone": np.arange(count) == 0}

    model = riskmap.fit(PLACES, VALUES, covariates=columns(120))
    assert brier(model, SITES, TRUTH, [-0.5, 0.5], covariates=columns(400)) < 1.03 * brier(
        plain, SITES, TRUTH, [-0.5, 0.5]
    )


def test_beyond_the_samples_the_effect_goes_on_ever_slower_and_the_spread_grows(model):
    sites = np.full((4, 2), 0.5)
    there = {
        "height": [HERE["height"].max(), 150, 1000, HERE["height"].max()],
        "rock": ["clay"] * 3 + ["peat"],
    }
    trend = model.trend(sites, covariates=there)
    variance = model.variance(sites, covariates=there)
    slopes = np.diff(trend[:3]) / np.diff(there["height"][:3])
    assert slopes[0] < 2 * slopes[1] < 0
    assert variance[0] < variance[1] < variance[2] and variance[3] > 1.2 * variance[0]


def linear_model(prior=2.0):
    """Known but for one slope, whose posterior is exact."""
    readings = Readings.of(PLACES[:30], VALUES[:30], covariates={"height": HERE["height"][:30]})
    at = readings.places
    basis = Basis.of(readings.places, readings.covariates).with_parts([Part("height", "linear")])
    drift = basis.at(at, readings.covariates)[:, 0]
    whitened = np.linalg.solve(exponential(at, at), drift)
    variance = 1 / (drift @ whitened + 1 / prior)
    weights = np.array([[variance * whitened @ readings.low, variance**0.5], [0, 0], [0, 0], [0, 0]])
    fit = known_model(PLACES[:30], VALUES[:30])
    return replace(
        fit, readings=readings, process=replace(fit.process, effects=Effects(basis, weights))
    ), drift


def test_the_effects_uncertainty_is_that_of_a_gaussian_process_with_a_linear_term():
    (fit, drift) = linear_model()
    sites = square_grid(4)
    at = fit.readings.places
    there = {"height": np.linspace(20, 90, 16)}
    new = fit.process.effects.basis.at(sites, there)[:, 0]
    among = exponential(at, at) + 2 * np.outer(drift, drift)
    across = exponential(at, sites) + 2 * np.outer(drift, new)
    weights = np.linalg.solve(among, across)
    mean = fit.readings.low @ weights
    covariance = exponential(sites, sites) + 2 * np.outer(new, new) - across.T @ weights
    model = riskmap.Model(fit)
    expected = normal_exceedance(mean, np.diag(covariance), [0.0])
    assert model.exceedance(sites, [0], 20_000, covariates=there) == pytest.approx(expected, abs=0.001)
    assert np.cov(model.simulate(sites, 60_000, covariates=there)) == pytest.approx(covariance, abs=0.012)

    precision = np.linalg.inv(among)
    left_out = from_other_sites(fit.process, fit.readings, fit.evidence, np.arange(30))
    assert left_out.mean == pytest.approx(
        fit.readings.low - precision @ fit.readings.low / np.diag(precision), abs=1e-4
    )
    assert left_out.variance == pytest.approx(1 / np.diag(precision), abs=1e-4)


def test_depths_at_one_site_stay_apart():
    depth = np.tile([10.0, 40, 90], 40)
    values = VALUES[:40].repeat(3) - depth / 30 + GENERATOR.normal(0, 0.2, 120)
    model = riskmap.fit(PLACES[:40].repeat(3, axis=0), values, covariates={"depth": depth})
    top, bottom = model.quantiles(PLACES[[0, 0]], [0.5], covariates={"depth": [10, 90]})[:, 0]
    assert top - bottom == pytest.approx(80 / 30, abs=0.4) and top == pytest.approx(values[0], abs=0.5)


def test_strong_effects_leave_forecasts_as_sharp_as_the_noise_allows():
    values = 0.4 * HERE["height"] + 10 * (HERE["rock"] == "sand") + np.random.default_rng(1).normal(size=120)
    model = riskmap.fit(PLACES, values, covariates=HERE)
    assert model.describe()["transform"] == "none"
    assert np.diff(model.quantiles(SITES, [0.05, 0.95], covariates=THERE)).mean() == pytest.approx(
        3.4, abs=0.6
    )


def test_a_class_can_widen_the_forecasts():
    noisy = HERE["rock"] == "sand"
    model = riskmap.fit(PLACES, VALUES / 4 + noisy * GENERATOR.normal(size=120), covariates={"noisy": noisy})
    low, high = model.quantiles([[0.5, 0.5]] * 2, [0.05, 0.95], covariates={"noisy": [False, True]}).T
    assert high[1] - low[1] > 2 * (high[0] - low[0])


def test_columns_are_checked_against_the_models(model):
    frame = pd.DataFrame(THERE).astype({"rock": "category"})
    assert (model.trend(SITES, covariates=frame) == model.trend(SITES, covariates=THERE)).all()
    for wrong in (
        None,
        {"height": THERE["height"]},
        THERE | {"height": [1.0]},
        THERE | {"height": [np.inf] * 400},
    ):
        with pytest.raises(riskmap.InputError, match="covariate"):
            model.exceedance(SITES, [0], covariates=wrong)
    with pytest.raises(riskmap.InputError, match="as published takes no covariates"):
        riskmap.fit(PLACES, VALUES, covariates=HERE, preset="paper")
