import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.risk.support import Support
from riskmap.validation.baselines import ClassicalKriging
from riskmap.validation.folds import assign_folds
from riskmap.validation.holdout import Holdout
from riskmap.validation.prediction import LEVELS, Prediction
from riskmap.validation.scores import compare
from riskmap.validation.self_check import forecast_left_out, leave_one_out
from tests.surveys import conditional_moments, gaussian_survey, known_model, normal_exceedance, square_grid


def test_scores_of_an_ideal_forecast_match_theory():
    generator = np.random.default_rng(0)
    centres = generator.normal(size=(20_000, 1))
    values = centres[:, 0] + generator.normal(size=20_000)
    ideal = Prediction(ndtr(centres), centres + ndtri(LEVELS))
    climate = Prediction(np.full((20_000, 1), 0.5), np.tile(2**0.5 * ndtri(LEVELS), (20_000, 1)))
    for below in (False, True):
        result = compare(
            "test",
            {"riskmap": ideal, "base_rate": climate},
            Readings.of(np.arange(40_000.0).reshape(-1, 2), values),
            np.zeros(1),
            below=below,
        )
        scores = result.forecasters["riskmap"]
        assert scores.brier == pytest.approx([1 / 6], abs=0.004)
        assert scores.skill == pytest.approx([1 / 3], abs=0.016)
        # The probabilities are uniform, so their entropy is 1/2 on average.
        assert scores.log_score == pytest.approx([0.5], abs=0.01)
        rare = scores.under_1_percent
        assert (rare.count, rare.expected) == pytest.approx((200, 1), rel=0.2) and rare.observed <= 4
        assert scores.crps == pytest.approx(np.pi**-0.5, abs=0.01)
        assert scores.coverage == pytest.approx({"50": 0.5, "80": 0.8, "90": 0.9}, abs=0.01)
        assert all(abs(row["forecast"] - row["observed"]) < 0.04 for row in scores.reliability)


def test_a_sure_forecast_that_fails_is_counted_and_costs_a_finite_score():
    sure = Prediction(np.array([[0.0], [0.005], [0.01], [0.5]]), np.zeros((4, len(LEVELS))))
    readings = Readings.of(np.arange(8.0).reshape(4, 2), np.array([9.0, 1, 9, 9]))
    scores = compare("test", {"base_rate": sure}, readings, np.array([5.0]), below=False).forecasters[
        "base_rate"
    ]
    assert vars(scores.under_1_percent) == {"count": 2, "expected": 0.005, "observed": 1}
    assert scores.log_score == pytest.approx([-np.log([0.0005, 0.995, 0.01, 0.5]).mean()])


def test_leave_one_out_is_the_literal_thing():
    places, values = gaussian_survey(30, 1)
    chances = []
    for row in range(30):
        mean, covariance = conditional_moments(
            np.delete(places, row, 0), np.delete(values, row), places[[row]]
        )
        chances.append(normal_exceedance(mean, covariance[0], [0.2])[0, 0])
    fit = known_model(places, values)
    found = leave_one_out(fit, forecast_left_out(fit, 4000, 0), [0.2]).forecasters["riskmap"]
    assert found.brier[0] == pytest.approx(np.mean((np.array(chances) - (values >= 0.2)) ** 2), abs=3e-4)


def test_the_baselines_come_near_the_true_probabilities():
    (places, values), sites = gaussian_survey(400, 2), square_grid(15)
    mean, covariance = conditional_moments(places, values, sites)
    truth, classical = normal_exceedance(mean, np.diag(covariance), [0.0]), ClassicalKriging(places, sites)
    assert np.abs(classical.ordinary(values, np.zeros(1)).exceedance - truth).mean() < 0.03
    assert np.abs(classical.indicator(values, np.zeros(1)).exceedance - truth).mean() < 0.1


def test_blocks_keep_test_points_farther_from_training_points_than_folds_do():
    places, gaps = gaussian_survey(300, 3)[0], {}
    for method in ("kfold", "blocks"):
        folds = assign_folds(places, method, 5, 0)
        assert sorted(np.concatenate(folds)) == list(range(300))
        gaps[method] = np.mean([cdist(places[f], np.delete(places, f, 0)).min(axis=1).mean() for f in folds])
    assert gaps["blocks"] > 1.8 * gaps["kfold"]


def test_cross_validation_finds_skill_in_a_field_and_none_in_noise():
    places, field = gaussian_survey(150, 4)
    noise = np.random.default_rng(5).normal(size=150)
    skill = [
        Holdout([np.median(values)], Settings())
        .cross_validate(Readings.of(places, values))
        .validation.forecasters["riskmap"]
        .skill[0]
        for values in (field, noise)
    ]
    assert skill[0] > 0.2
    assert abs(skill[1]) < 0.08


def test_gaps_and_the_outside_count_as_extrapolated():
    places = square_grid(40)
    support = Support(places[cdist(places, [[0.5, 0.5]])[:, 0] > 0.2])
    sites = np.array([[0.1, 0.1], [0.5, 0.5], [1.0, 0.5], [1.2, 0.5]])
    assert support.extrapolated(sites).tolist() == [False, True, False, True]
    assert support.far_outside(sites).tolist() == [False, False, False, True]
