"""Both schemes on models that are known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import ks_2samp, skew

from riskmap import Model
from riskmap.fitting.pool import smoothed, standardised
from riskmap.model.process import TrendError
from riskmap.model.transform import fit_transform
from riskmap.risk import joint
from riskmap.risk.conditioning import Conditioning
from riskmap.risk.tally import Counter, ZoneAverager
from riskmap.risk.zone_risk import ZoneTally
from tests.surveys import (
    conditional_moments,
    exponential,
    gaussian_survey,
    known_model,
    normal_exceedance,
    square_grid,
)

PLACES, VALUES = gaussian_survey(60, 0)
THRESHOLDS = [-1.0, 0.0, 0.8]
SKEWED_POOL = standardised(-np.log((np.arange(4000) + 0.5) / 4000))


@pytest.fixture(params=["dense", "sparse"])
def factor(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setitem(joint.MOST_DENSE, "default", 0)
        monkeypatch.setattr("riskmap.kriging.vecchia.COARSE_POINTS", 50)


@pytest.mark.parametrize(("scheme", "tolerance"), [("pointwise", 0.001), ("joint", 0.015)])
def test_both_schemes_converge_to_the_closed_form(scheme, tolerance):
    model, sites = Model(known_model(PLACES, 5 + 2 * VALUES, mean=5, variance=4)), square_grid(6)
    mean, covariance = conditional_moments(PLACES, VALUES, sites)
    thresholds = 5 + 2 * np.array(THRESHOLDS)
    found = model.exceedance(sites, thresholds, B=20_000, scheme=scheme)
    assert found == pytest.approx(normal_exceedance(mean, np.diag(covariance), THRESHOLDS), abs=tolerance)
    found = model.exceedance(sites, thresholds, B=20_000, scheme=scheme, conditional=False)
    assert found == pytest.approx(normal_exceedance(np.zeros(36), np.ones(36), THRESHOLDS), abs=tolerance)


def test_joint_replicates_have_the_models_covariance(factor):
    model, sites = Model(known_model(PLACES, VALUES, SKEWED_POOL)), square_grid(20)
    mean, covariance = conditional_moments(PLACES, VALUES, sites)
    conditional = model.simulate(sites, 20_000)
    assert conditional.mean(axis=1) == pytest.approx(mean, abs=0.025)
    assert np.abs(np.cov(conditional) - covariance).max() < 0.05
    assert conditional.mean(axis=0).var() == pytest.approx(covariance.mean(), rel=0.06)
    unconditional = model.simulate(sites, 20_000, conditional=False)
    assert np.abs(np.cov(unconditional) - exponential(sites, sites)).max() < 0.07


def test_the_pointwise_scheme_follows_the_skew():
    model, sites = Model(known_model(PLACES, VALUES, SKEWED_POOL)), square_grid(6)
    mean, covariance = conditional_moments(PLACES, VALUES, sites)
    standard = (THRESHOLDS - mean[:, None]) / np.sqrt(np.diag(covariance))[:, None]
    assert model.exceedance(sites, THRESHOLDS) == pytest.approx(
        np.minimum(np.exp(-1 - standard), 1), abs=0.005
    )


def test_the_smoothed_pool_keeps_most_of_the_skew_and_reaches_past_its_errors():
    errors = np.random.default_rng(0).exponential(size=1000)
    pool = smoothed(errors)
    assert 0.8 * skew(errors) < skew(pool) < skew(errors)
    assert pool.min() < standardised(errors).min()


def test_sparse_replicates_match_the_dense_algorithm(monkeypatch):
    model, sites = Model(known_model(PLACES, VALUES)), square_grid(48)
    monkeypatch.setitem(joint.MOST_DENSE, "default", 3000)
    dense = model.simulate(sites, 2000)
    monkeypatch.setitem(joint.MOST_DENSE, "default", 0)
    sparse = model.simulate(sites, 2000, seed=1)
    assert np.abs((sparse >= 0).mean(axis=1) - (dense >= 0).mean(axis=1)).max() < 0.07
    for lag in (1, 2, 3, 8, 30):
        # By position along the axis, so that a seam would show.
        halves = [
            ((maps[lag:] - maps[:-lag]) ** 2).mean(axis=(1, 2))
            for maps in (r.reshape(48, 48, -1) for r in (sparse, dense))
        ]
        assert halves[0] == pytest.approx(halves[1], rel=0.04)
    areas = [(replicates >= 0.5).mean(axis=0) for replicates in (sparse, dense)]
    assert ks_2samp(*areas).pvalue > 0.01
    assert areas[0].std() == pytest.approx(areas[1].std(), rel=0.07)


def test_a_fine_grid_keeps_the_variogram():
    replicates = Model(known_model(PLACES, VALUES)).simulate(square_grid(120), 200, conditional=False)
    maps, lags = replicates.reshape(120, 120, -1), np.array([1, 2, 3, 5, 8, 20])
    halves = [np.mean((maps[lag:] - maps[:-lag]) ** 2) / 2 for lag in lags]
    assert halves == pytest.approx(1 - 0.9 * np.exp(-lags / 120 / 0.2), rel=0.035)


def test_single_precision_undoes_the_transform_as_double_does():
    transform = fit_transform("normal_score", np.round(np.exp(VALUES), 1))
    scores = np.random.default_rng(0).normal(0, 3, 10_000).astype(np.float32)
    assert transform.inverse(scores) == pytest.approx(
        transform.inverse(scores.astype(float)), rel=1e-4, abs=5e-3
    )


def test_the_fits_uncertainty_widens_both_schemes_alike():
    plain = known_model(PLACES, VALUES)
    process = replace(plain.process, trend_error=TrendError(0.5, 0.4))
    unsure = Model(
        replace(plain, process=process, calibration=replace(plain.calibration, optimism=0.2, pool_error=0.05))
    )
    sites = 2 * square_grid(5)
    pointwise, together = (
        unsure.exceedance(sites, THRESHOLDS, 20_000, scheme=s) for s in ("pointwise", "joint")
    )
    assert together == pytest.approx(pointwise, abs=0.015)
    assert unsure.simulate([[9.0, 9.0]], 20_000).var() == pytest.approx(1.5 * 1.2, rel=0.04)


@pytest.mark.parametrize("below", [False, True])
def test_zone_statistics_follow_their_definitions(below):
    generator, fit = np.random.default_rng(0), known_model(PLACES, VALUES)
    simulation = joint.Simulation(fit, square_grid(50), {}, 0, Conditioning(fit))
    weights = generator.random((3, 2400)) * (generator.random((3, 2400)) < [[0.5], [0.003], [0]])
    counter = Counter([0.1], 2500, [ZoneAverager(csr_array(weights), [0.1], origin=0.3, below=below)])
    tally = ZoneTally(weights.any(axis=1), [0.1], 250, below=below)
    batches = [slice(0, 100), slice(100, 201), slice(201, 250)]
    counts = [counter.count(simulation, batch) for batch in batches]
    for count in counts:
        tally.add(*count.zones)
    replicates = np.hstack([simulation.values(batch) for batch in batches])
    assert (sum(count.exceedances[:, 0] for count in counts) == (replicates >= 0.1).sum(axis=1)).all()
    replicates = replicates[:2400]
    risk, beyond = tally.result(), (replicates >= 0.1) != below
    for zone, areas in enumerate(weights[:2]):
        shares = np.average(beyond, axis=0, weights=areas)
        mean_beyond = (np.average(replicates, axis=0, weights=areas) >= 0.1) != below
        expected = [
            shares.mean(),
            *np.quantile(shares, [0.05, 0.95]),
            beyond[areas > 0].any(axis=0).mean(),
            mean_beyond.mean(),
        ]
        assert [column[zone, 0] for column in vars(risk).values()] == pytest.approx(expected, abs=1e-6)
    assert all(np.isnan(column[2, 0]) for column in vars(risk).values())
