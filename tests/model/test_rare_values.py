"""Small probabilities, extremes that are findings, and effects at the edge of the samples."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import riskmap
from riskmap.fitting.pool import with_uncertain_spread
from riskmap.fitting.screening import near_copies
from riskmap.fitting.variance import relative_variance
from riskmap.fitting.wild import wild_values
from riskmap.model.pool_ranks import SHARES
from riskmap.model.readings import Readings
from riskmap.model.transform import Transform
from tests.surveys import NORMAL_POOL, held, known_model, lognormal_survey, model_of, square_grid

PLACES, VALUES, SITES, TRUTH = lognormal_survey(150, 0, nugget=0.2)
BACKGROUND = 10 * VALUES**0.4


def test_an_uncertain_spread_makes_a_normal_pool_students():
    pool = with_uncertain_spread(NORMAL_POOL, 10)
    levels = np.array([0.001, 0.01, 0.1, 0.7, 0.99, 0.999])
    students = stats.t(10)
    assert np.interp(levels, SHARES, pool) == pytest.approx(students.ppf(levels) / students.std(), rel=0.02)


def test_an_errors_self_inflation_in_the_local_variance_is_that_of_leaving_it_out():
    squares = np.random.default_rng(0).chisquare(1, 150)
    worst = squares.argmax()
    bandwidth = 0.25 * np.eye(2)
    found = relative_variance(PLACES, squares, bandwidth)
    without = relative_variance(np.delete(PLACES, worst, 0), np.delete(squares, worst), bandwidth)
    with_it, without_it = (np.exp(one.log_relative.at(PLACES[[worst]])[0]) for one in (found, without))
    literal = with_it * squares.mean() / (without_it * np.delete(squares, worst).mean())
    assert literal > 1.3 and found.self_inflation[worst] == pytest.approx(literal, rel=0.05)


def test_extreme_quantiles_are_passed_as_often_as_they_say_where_the_spread_varies():
    passed = []
    for seed in range(12):
        _, patches, _, more_patches = lognormal_survey(150, 100 + seed, PLACES, square_grid(30), scale=0.05)
        _, values, sites, truth = lognormal_survey(150, seed, PLACES, square_grid(30), nugget=0.3)
        model = riskmap.fit(PLACES, np.log(values) * patches**0.25)
        quantiles = model.quantiles(sites, [0.001, 0.01, 0.99, 0.999])
        above = ((np.log(truth) * more_patches**0.25)[:, None] > quantiles).mean(axis=0)
        passed.append([1 - above[1] + above[2], 1 - above[0] + above[3]])
    at_a_hundredth, at_a_thousandth = np.mean(passed, axis=0) / [0.02, 0.002]
    assert 0.6 < at_a_hundredth < 1.4 and at_a_thousandth < 2.5


@pytest.mark.parametrize("conditional", [True, False])
def test_joint_replicates_have_the_pointwise_tails(conditional):
    fit = known_model(PLACES[:30], np.log(VALUES[:30]), with_uncertain_spread(NORMAL_POOL, 10))
    calibration = replace(fit.calibration, optimism=0.2, pool_error=0.08, is_resampled=False)
    model = riskmap.Model(replace(fit, calibration=calibration))
    sites = square_grid(5)
    pointwise, joint = (
        model.exceedance(sites, [-3.5, 0, 2.5, 3.5], 40_000, scheme=scheme, conditional=conditional).mean(0)
        for scheme in ("pointwise", "joint")
    )
    assert np.minimum(joint, 1 - joint) == pytest.approx(np.minimum(pointwise, 1 - pointwise), rel=0.25)


def test_a_thousand_draws_give_the_quantile_of_one_in_a_thousand():
    fit = known_model(PLACES[:30], np.log(VALUES[:30]))
    model = riskmap.Model(replace(fit, calibration=replace(fit.calibration, is_resampled=False)))
    found = [model.quantiles([[50.0, 50.0]], [0.999], seed=seed).item() for seed in range(40)]
    assert stats.norm.sf(found).mean() == pytest.approx(0.001, rel=0.2)


def test_past_the_data_a_logarithm_goes_on_along_its_tangent():
    transform = Transform("log", floor=0, straight_from=10.0)
    values = np.array([1.0, 10, 30])
    assert transform.forward(values) == pytest.approx([0, np.log(10), np.log(10) + 2])
    assert transform.inverse(transform.forward(values)) == pytest.approx(values)


@pytest.mark.parametrize("transform", ["log", "normal_score"])
def test_long_tails_leave_the_mean_of_very_skewed_values_sound(transform):
    ratios = []
    for seed in range(6):
        places, values, sites, truth = lognormal_survey(150, seed, nugget=0.3)
        replicates = riskmap.fit(places, values**2, transform=transform).simulate(sites, 500)
        ratios.append(replicates.mean() / np.mean(truth**2))
        assert replicates.max() < 40 * values.max() ** 2
    assert 0.7 < np.exp(np.log(ratios).mean()) < 1.5


@pytest.mark.parametrize("has_stuck_sensor", [False, True])
def test_a_covariate_confirms_an_ore_unit_but_not_a_stuck_sensor(has_stuck_sensor):
    is_ore = np.arange(150) < 4
    values = BACKGROUND * np.where(is_ore, 25, 1)
    values[-1] = 19999.9 if has_stuck_sensor else values[-1]
    model = riskmap.fit(PLACES, values, covariates={"ore": is_ore})
    assert model._fit.readings.low[model._fit.wild].tolist() == [19999.9] * has_stuck_sensor
    inside, outside = (
        model.exceedance(SITES, [70], covariates={"ore": np.full(400, ore)}).mean() for ore in (True, False)
    )
    assert inside > 0.9 and outside < 0.01


def test_neighbours_confirm_each_other_and_scattered_extremes_do_not():
    together = np.argsort(np.hypot(*(PLACES - 0.5).T))[:3]
    apart = [np.hypot(*(PLACES - corner).T).argmin() for corner in ([0.1, 0.1], [0.9, 0.1], [0.5, 0.9])]
    for rows, wild in ((together, 0), (apart, 3)):
        values = BACKGROUND * np.where(np.isin(np.arange(150), rows), 40, 1)
        assert wild_values(Readings.of(PLACES, values)).sum() == wild


def test_no_effect_is_bent_to_confirm_a_lone_fault():
    for seed in range(5):
        noise = {str(number): np.random.default_rng([seed, number]).lognormal(size=30) for number in range(5)}
        values = np.where(noise["0"] == noise["0"].max(), 1999.9, BACKGROUND[:30])
        assert wild_values(Readings.of(PLACES[:30], values, covariates=noise)).sum() == 1


def test_scattered_extremes_have_one_chance_in_every_kind_of_result():
    values = BACKGROUND.copy()
    values[:5] = 1000 + 100 * np.arange(5)
    values[5:9] = -1000 - 100 * np.arange(4)
    model = model_of(PLACES, values)
    thresholds = [-1150, -500, 500, 1250]
    far = SITES[np.linalg.norm(SITES[:, None] - PLACES[:9], axis=2).min(axis=1) > 0.2]
    chances = model.exceedance(far, thresholds).mean(axis=0)
    assert 0.01 < 1 - chances[1] < 4 / 150 and 0.015 < chances[2] < 5 / 150
    assert model.exceedance(far, thresholds, 4000, scheme="joint").mean(0) == pytest.approx(
        chances, abs=0.002
    )
    quantiles = model.quantiles(far, (np.arange(2000) + 0.5) / 2000)
    assert (quantiles[..., None] >= thresholds).mean(axis=(0, 1)) == pytest.approx(chances, abs=0.001)
    # They may all be faults, and then a replicate has none.
    assert 0.05 < np.mean(model.simulate(np.vstack([far, far + 5, far + 9]), 500).max(axis=0) < 500) < 0.3


def test_follow_up_samples_that_all_find_something_are_no_copies():
    for seed in range(5):
        around = 0.5 + np.random.default_rng(seed).uniform(0, 0.02, (4, 2))
        assert not near_copies(Readings.of(np.vstack([PLACES, around]), 1.0 * (np.arange(154) >= 150))).any()


def test_a_clear_effect_goes_on_above_the_highest_station():
    generator = np.random.default_rng(0)
    height = generator.uniform(200, 1000, 150)
    higher = generator.uniform(1300, 1700, 400)
    model = riskmap.fit(PLACES, 12 - 0.0065 * height + np.log(VALUES) / 2, covariates={"height": height})
    truth = 12 - 0.0065 * higher + np.log(TRUTH) / 2
    there = {"height": higher}
    assert np.mean(model.quantiles(SITES, [0.5], covariates=there)[:, 0] - truth) == pytest.approx(0, abs=1)
    assert held(model, SITES, truth, covariates=there) > 0.85


@pytest.mark.parametrize("sign", [1, -1])
def test_an_effect_can_be_steep_at_either_end(sign):
    generator = np.random.default_rng(0)
    distance = np.append([120, 250, 380], 5000 * generator.uniform(0.01, 1, 147) ** 0.5)
    values = (25 + 2500 * np.exp(-distance / 200)) * VALUES**0.3
    model = riskmap.fit(PLACES, values, covariates={"distance": sign * distance})
    near, far = (
        model.exceedance(SITES, [200], covariates={"distance": np.full(400, sign * metres)}).mean()
        for metres in (300.0, 900.0)
    )
    assert near > 0.95 and far < 0.03
