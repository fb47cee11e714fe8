"""The variogram, the bias matrix and the likelihood, against literal formulas and known truths."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.distance import cdist, pdist
from scipy.stats import multivariate_normal

import riskmap
from riskmap.fitting.bias import Bias
from riskmap.fitting.smoother import hat_matrix
from riskmap.fitting.variogram import BANDWIDTH_SHARES, Pairs, Pilot, shapiro_botha
from riskmap.fitting.vecchia_likelihood import FREE_MEAN, TREND_RANGES, vecchia_blocks
from riskmap.kriging.correlation import CorrelationTerms
from riskmap.model.process import Residuals
from tests.surveys import exponential, gaussian_survey, mixture, square_grid


def local_line(lags, halves, at, bandwidth):
    weights = np.clip(1 - ((lags - at) / bandwidth) ** 2, 0, 1) ** 3
    return np.polyfit(lags - at, halves, 1, w=np.sqrt(weights))[1]


def test_pilot_variogram_follows_the_formula():
    places, errors = gaussian_survey(150, 0)
    lags = pdist(places)
    halves = pdist(errors[:, None]) ** 2 / 2
    pilot = Pairs(places).pilot(errors, 0.1)
    for index in (15, 40, 60):
        assert pilot.semivariances[index] == pytest.approx(
            local_line(lags, halves, pilot.lags[index], 0.1), rel=0.01
        )


def test_the_variogram_bandwidth_minimises_the_literal_criterion():
    places, errors = gaussian_survey(50, 1)
    pairs = Pairs(places)
    lags = pdist(places)
    halves = pdist(errors[:, None]) ** 2 / 2
    lags, halves = lags[lags < pairs.longest], halves[lags < pairs.longest]

    def criterion(bandwidth):
        others = ~np.eye(len(lags), dtype=bool)
        without = [
            local_line(lags[rest], halves[rest], at, bandwidth) for at, rest in zip(lags, others, strict=True)
        ]
        return np.sum((halves / np.array(without) - 1) ** 2)

    chosen = pairs.cross_validated_bandwidth(errors)
    assert criterion(chosen) <= 1.02 * min(criterion(share * pairs.longest) for share in BANDWIDTH_SHARES[2:])


def test_shapiro_botha_recovers_a_valid_variogram_and_mends_an_invalid_one():
    lags = np.linspace(0.01, 0.6, 60)
    counts = np.full(60, 50)
    truth = 0.7 * np.exp(-lags / 0.1)
    assert shapiro_botha(Pilot(lags, counts, 1 - truth)).exactly_at(lags) == pytest.approx(truth, abs=0.01)
    mended = shapiro_botha(Pilot(lags, counts, 1 + np.sin(30 * lags - 1.5)))
    assert np.linalg.eigvalsh(mended.matrix(square_grid(20))).min() > 0


def test_the_table_matches_the_terms():
    correlation = mixture((1, 0.002, 0.3), (2, 0.01, 0.3), (1, 0.5, 0.3))
    lags = np.geomspace(1e-6, 50, 5000)
    expected = 0.3 * (np.exp(-lags / 0.002) + np.exp(-((lags / 0.01) ** 2)) + np.exp(-lags / 0.5))
    assert correlation.exactly_at(lags) == pytest.approx(expected, abs=1e-14)
    assert correlation.at(lags) == pytest.approx(expected, abs=2e-6)


def test_bias_matrix_follows_the_formula():
    places, _ = gaussian_survey(80, 2)
    hat = hat_matrix(places, 0.5 * np.eye(2))
    spread = 1 + places[:, 0]
    correlation = exponential(places, places)
    sigma = correlation * np.outer(spread, spread)
    b = (hat @ sigma @ hat.T - sigma @ hat.T - hat @ sigma) / np.outer(spread, spread)
    pairs = Pairs(places)
    bias = Bias.of(hat, spread, correlation, pairs)
    assert bias.variance_kept == pytest.approx(1 + np.diag(b))
    halves = (np.diag(b)[:, None] + np.diag(b) - 2 * b) / 2
    within = np.triu(cdist(places, places) < pairs.longest, 1)
    assert bias.semivariances @ pairs.counts == pytest.approx(halves[within].sum())


def test_likelihood_is_exact_for_a_small_survey_and_its_gradient_is_right():
    places, values = gaussian_survey(57, 3)
    spread = 1 + places[:, 1]
    terms = CorrelationTerms(np.array([1, 2]), np.array([0.2, 0.1]))
    theta = np.array([0.2, 0.5, 0.3, 0.1, 0.2, 0.3, 0.2, -0.1])
    noise = np.arange(57) % 3 / 2
    (blocks,) = vecchia_blocks(places, terms, extent=1.0)

    def literal(theta):
        a, b = theta[6:]
        centred = places - places.mean(axis=0)
        stretched = centred @ expm(np.array([[a, b], [b, -a]]))
        lags = cdist(places, places)
        turned = cdist(stretched, stretched)
        errors = (
            theta[0] * np.eye(57)
            + theta[1] * np.exp(-turned / 0.2)
            + theta[2] * np.exp(-((turned / 0.1) ** 2))
        )
        smooth = sum(w * np.exp(-3 * (lags / r) ** 2) for w, r in zip(theta[4:6], TREND_RANGES, strict=True))
        covariance = (
            errors * np.outer(spread, spread) + 6 * theta[3] * centred @ centred.T + smooth + FREE_MEAN
        )
        return multivariate_normal(cov=covariance + np.diag(noise)).logpdf(values) + 57 / 2 * np.log(
            2 * np.pi
        )

    state = blocks.whiten(Residuals(values[:, None], noise), spread, theta[:6], theta[6:])
    assert state.log_likelihood == pytest.approx(literal(theta), abs=1e-3)
    slopes = [(literal(theta + step) - literal(theta - step)) / 2e-5 for step in 1e-5 * np.eye(8)]
    assert blocks.score(state, theta[:6], anisotropic=True)[0] == pytest.approx(slopes, abs=2e-3)


def test_anisotropy_is_found_where_it_is_and_seldom_elsewhere():
    places, values = gaussian_survey(400, 4, scale=0.08)
    turn = np.radians(30)
    axes = np.array([[np.cos(turn), -np.sin(turn)], [3 * np.sin(turn), 3 * np.cos(turn)]])
    found = riskmap.fit(places @ axes, values).describe()["anisotropy"]
    assert found["azimuth"] == pytest.approx(30, abs=12)
    assert 1.8 < found["ratio"] < 4.5
    plain = [riskmap.fit(*gaussian_survey(150, seed), transform="none").describe() for seed in range(8)]
    assert sum(model["anisotropy"] is not None for model in plain) <= 2


def test_variance_follows_the_truth_and_is_mostly_constant_where_the_truth_is():
    places, errors = gaussian_survey(500, 5, scale=0.05)
    model = riskmap.fit(places, errors * np.exp(1.5 * places[:, 0]), transform="none")
    sites = square_grid(10)
    assert np.abs(np.log(model.variance(sites)) - 3 * sites[:, 0]).mean() < 0.4
    plain = [riskmap.fit(*gaussian_survey(150, seed), transform="none").describe() for seed in range(8)]
    assert sum(model["bandwidths"]["variance"] is None for model in plain) >= 5


def test_the_published_variance_stays_positive_where_a_local_line_is_not():
    places, errors = gaussian_survey(200, 6, scale=0.02)
    values = errors * np.where(places[:, 0] < 0.8, 3, 0.01)
    model = riskmap.fit(places, values, preset="paper", trend_bandwidth=1, variance_bandwidth=0.5)
    assert (hat_matrix(places, 0.5 * np.eye(2)) @ (values - model.trend(places)) ** 2).min() < 0
    assert model.variance(3 * square_grid(60) - 1).min() > 0
