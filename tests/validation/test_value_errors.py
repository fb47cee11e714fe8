"""The errors in the data's unit and the area under the ROC curve, against closed forms and literal counts."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from riskmap.model.readings import Readings
from riskmap.validation.baselines import ClassicalKriging, base_rate
from riskmap.validation.prediction import LEVELS, Moments, Prediction, standard_deviation
from riskmap.validation.scores import compare
from riskmap.validation.value_errors import error_scores, reading_errors
from tests.surveys import gaussian_survey


def in_line(low, high=None):
    """Readings that keep their order."""
    rows = np.arange(len(low))
    return Readings(np.column_stack([rows, rows]), rows, low, low if high is None else high, {}, rows)


def normal_scores(mean, sd, readings):
    moments = Moments(mean, np.full(len(mean), float(sd)))
    return error_scores(reading_errors(moments, mean[:, None] + sd * ndtri(LEVELS), readings))


def test_the_errors_of_three_values_worked_out_by_hand():
    moments = Moments(np.array([3.0, 1, 7]), np.array([2.0, 1, 0]))
    quantiles = moments.mean[:, None] + moments.sd[:, None] * ndtri(LEVELS)
    scores = error_scores(reading_errors(moments, quantiles, in_line(np.array([1.0, 4, 5]))))
    assert (scores.mean_error, scores.rmse) == pytest.approx((1 / 3, (17 / 3) ** 0.5))
    assert (scores.mean_standardised, scores.rms_standardised) == pytest.approx((-1, 5**0.5))
    assert scores.without_spread == 1


def test_forecasts_without_any_spread_have_no_standardised_errors():
    scores = normal_scores(np.array([1.0, 2]), 0, in_line(np.array([1.0, 2])))
    assert (scores.rmse, scores.mean_standardised, scores.rms_standardised) == (0, None, None)


def test_a_non_detect_has_the_errors_of_the_truncated_normal_or_of_its_nearest_bound():
    below_the_mean = normal_scores(np.array([10.0]), 1, in_line(np.array([0.0]), np.array([10.0])))
    assert below_the_mean.mean_error == pytest.approx((2 / np.pi) ** 0.5, abs=0.04)
    far_below = normal_scores(np.array([10.0]), 1, in_line(np.array([0.0]), np.array([4.0])))
    over_range = normal_scores(np.array([10.0]), 1, in_line(np.array([15.0]), np.array([np.inf])))
    assert (far_below.mean_error, far_below.rmse, over_range.mean_error) == pytest.approx((6, 6, -5))


def test_censoring_gives_an_ideal_forecaster_no_bias_and_does_not_hide_a_poor_one():
    generator = np.random.default_rng(0)
    means = generator.normal(20, 2, 20_000)
    values = generator.normal(means, 2)
    is_non_detect = values < 19
    readings = in_line(np.where(is_non_detect, 0, values), np.where(is_non_detect, 19, values))
    ideal = normal_scores(means, 2, readings)
    assert (ideal.mean_error, ideal.mean_standardised) == pytest.approx((0, 0), abs=0.04)
    assert (ideal.rmse, ideal.rms_standardised) == pytest.approx((2, 1), rel=0.03)
    assert normal_scores(means + 1, 2, readings).mean_error > 0.75
    assert normal_scores(means, 1, readings).rms_standardised > 1.6


def test_the_standard_deviation_reaches_into_a_long_tail():
    spreads = np.array([[0.2], [1.0]])
    found = standard_deviation(lambda levels: np.exp(spreads * ndtri(levels)))
    variances = np.expm1(spreads**2) * np.exp(spreads**2)
    np.testing.assert_allclose(found, np.sqrt(variances[:, 0]), rtol=0.02)


@pytest.mark.parametrize("below", [False, True])
def test_the_roc_area_is_the_literal_share_of_pairs_with_ties_and_non_detects(below):
    generator = np.random.default_rng(1)
    centres = generator.normal(5, 1, 120)
    values = generator.normal(centres, 1)
    is_non_detect = (values < 5.5) & (np.arange(120) % 3 == 0)
    low, high = np.where(is_non_detect, 0, values), np.where(is_non_detect, 5.5, values)
    thresholds = np.array([4.5, 6, 99])
    chances = ndtr(centres[:, None] - thresholds).round(1)
    forecast = Prediction(chances, centres[:, None] + ndtri(LEVELS))
    result = compare(
        "test", {"a": forecast, "base_rate": forecast}, in_line(low, high), thresholds, below=below
    )
    expected = []
    for column, threshold in zip(chances.T, thresholds[:2], strict=False):
        pairs = [(a > b) + (a == b) / 2 for a in column[low >= threshold] for b in column[high <= threshold]]
        expected.append(np.mean(pairs))
    assert result.forecasters["a"].auc == pytest.approx([*expected, None])
    assert result.forecasters["base_rate"].auc == [None] * 3
    assert result.censored == is_non_detect.sum()


def test_the_baselines_state_the_mean_and_spread_of_their_own_forecasts():
    places, field = gaussian_survey(700, 2)
    values = np.exp(field / 2)
    known, test = slice(400), slice(400, None)
    classical = ClassicalKriging(places[known], places[test])
    flat = base_rate(in_line(values[known]), 300, np.ones(1))
    assert flat.moments.mean == pytest.approx(values[known].mean())
    for forecast in (
        classical.ordinary(values[known], np.ones(1)),
        classical.indicator(values[known], np.ones(1)),
    ):
        scores = error_scores(reading_errors(forecast.moments, forecast.quantiles, in_line(values[test])))
        assert abs(scores.mean_error) < 0.05 and scores.rmse < 0.8 * flat.moments.sd[0]
        assert 0.75 < scores.rms_standardised < 1.25
