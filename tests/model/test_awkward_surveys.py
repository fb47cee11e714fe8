"""Surveys as they are really made, each with a known truth."""

import numpy as np
import pytest
from scipy.special import ndtri

from riskmap.fitting.anisotropy import strong_stretch
from riskmap.fitting.marginal import typical_values
from riskmap.fitting.screening import near_copies
from riskmap.fitting.wild import wild_values
from riskmap.model.readings import Readings
from riskmap.validation.self_check import forecast_left_out, leave_one_out, map_errors, preference, surprises
from tests.surveys import brier, held, lognormal_survey, model_of, square_grid

PLACES, VALUES, SITES, TRUTH = lognormal_survey(120, 0, nugget=0.2)
QUARTILES = np.quantile(VALUES, [0.25, 0.5, 0.75])


@pytest.fixture(scope="module")
def clean():
    return model_of(PLACES, VALUES)


def test_censoring_beats_half_the_limit_and_maps_below_it():
    limits = np.where(np.arange(120) % 5 < 2, *np.quantile(VALUES, [0.85, 0.15]))
    below = limits > VALUES
    censored = model_of(PLACES, np.where(below, 0, VALUES), np.maximum(VALUES, limits), possible=(0, np.inf))
    halved = model_of(PLACES, np.where(below, limits / 2, VALUES))
    assert brier(censored, SITES, TRUTH, QUARTILES) < 0.95 * brier(halved, SITES, TRUTH, QUARTILES)
    under_all = 0.7 * limits.min()
    assert censored.exceedance(SITES, [under_all]).mean() == pytest.approx(
        np.mean(under_all <= TRUTH), abs=0.06
    )
    at_samples = censored.exceedance(PLACES[below & (limits > 1)], [QUARTILES[0], limits.max()])
    assert (at_samples[:, 0] > 0).all() and (at_samples[:, 0] < 1).all() and not at_samples[:, 1].any()
    assert censored.simulate(SITES, 50).min() >= 0


def lognormal_quantiles(count):
    return np.exp(ndtri((np.arange(count) + 0.5) / count))


@pytest.mark.parametrize("case", ["a few values under the limit", "a limit for each", "means of three"])
def test_non_detects_keep_their_spread_below_the_limit(case):
    generator = np.random.default_rng(0)
    values = lognormal_quantiles(300)
    limits = generator.lognormal(1, 0.5, 300) if case == "a limit for each" else np.full(300, 1.5)
    if case == "a few values under the limit":
        limits[188:191] = 0.01
    if case == "means of three":
        values = values[:, None] * generator.lognormal(0, 0.3, (300, 3))
        limits = 1.5
    bounds = np.where(values < limits, 0, values), np.maximum(values, limits)
    values, low, high = (part.reshape(300, -1).mean(axis=1) for part in (values, *bounds))
    assert np.mean(typical_values(low, high) < 0.5) == pytest.approx(np.mean(values < 0.5), abs=0.1)


def test_one_detection_does_not_put_all_values_just_under_the_limit():
    typical = typical_values(np.append(np.zeros(99), 10.2), np.append(np.full(99, 10), 10.2))
    assert np.median(typical) < 5


def test_values_over_the_range_leave_a_chance_beyond_it():
    top = QUARTILES[2]
    model = model_of(PLACES, np.minimum(VALUES, top), np.where(top < VALUES, np.inf, VALUES))
    assert model.exceedance(SITES, [1.5 * top]).mean() == pytest.approx(np.mean(1.5 * top <= TRUTH), abs=0.06)
    assert model.simulate(PLACES[top < VALUES], 20).min() >= top


def test_kept_visits_map_single_readings():
    generator = np.random.default_rng(0)
    readings, truth = (
        values * generator.lognormal(0, 0.8, len(values)) for values in (VALUES.repeat(8), TRUTH)
    )
    model = model_of(PLACES.repeat(8, axis=0), readings)
    assert 0.86 < held(model, SITES, truth) < 0.95
    assert 0.86 < held(model, PLACES, VALUES * generator.lognormal(0, 0.8, 120)) < 0.96


def test_near_copies_leave_the_map_as_it_was(clean):
    copied = model_of(np.vstack([PLACES, PLACES[:60].round(3)]), np.append(VALUES, VALUES[:60]))
    assert "60 samples repeat" in copied.describe()["warnings"][0]
    assert np.abs(copied.exceedance(SITES, QUARTILES) - clean.exceedance(SITES, QUARTILES)).mean() < 0.01


def test_a_few_wells_with_daily_readings_do_not_stand_for_the_area(clean):
    generator = np.random.default_rng(0)
    wells = np.argsort(VALUES)[-3:].repeat(364)
    model = model_of(
        np.vstack([PLACES, PLACES[wells]]),
        np.append(VALUES, VALUES[wells] * generator.lognormal(0, 0.3, 1092)),
    )
    own, plain = (map_errors(one._fit, SITES, QUARTILES, 1000, 0).skill for one in (model, clean))
    assert own == pytest.approx(plain, abs=0.08)
    assert brier(model, SITES, TRUTH, QUARTILES) < 1.03 * brier(clean, SITES, TRUTH, QUARTILES)


@pytest.mark.parametrize("step", [0.01, 0.025, 0.05])
def test_copies_are_found_however_coarsely_they_were_rounded(step):
    places = np.vstack([PLACES, (PLACES[:60] / step).round() * step])
    values = np.append(VALUES, VALUES[:60])
    assert 55 <= near_copies(Readings.of(places, values)).sum() <= 60


@pytest.mark.parametrize("seed", range(3))
def test_non_detects_and_rounded_values_in_a_cluster_are_no_copies(seed):
    generator = np.random.default_rng(seed)
    places = (generator.random((30, 1, 2)) + generator.uniform(0, 0.005, (30, 5, 2))).reshape(-1, 2)
    values = 20 * lognormal_quantiles(30).repeat(5) * generator.lognormal(0, 0.05, 150)
    for bounds in ((np.where(values < 25, 0, values), np.maximum(values, 25)), (values.round(),)):
        assert not near_copies(Readings.of(places, *bounds)).any()


def test_split_samples_leave_the_map_nearly_as_it_was(clean):
    generator = np.random.default_rng(0)
    beside = PLACES[:60] + generator.normal(0, 1e-3, (60, 2))
    again = VALUES[:60] * generator.lognormal(0, 0.03, 60)
    split = model_of(np.vstack([PLACES, beside]), np.append(VALUES, again))
    assert brier(split, SITES, TRUTH, QUARTILES) < 1.03 * brier(clean, SITES, TRUTH, QUARTILES)
    assert held(split, SITES, TRUTH) > held(clean, SITES, TRUTH) - 0.04


@pytest.mark.parametrize("seed", range(10))
def test_plain_surveys_have_neither_copies_nor_wild_values(seed):
    places, values, _, _ = lognormal_survey(300, seed, sites=SITES[:1])
    for rounded in (values, values.round(1), values.round(), np.log(values)):
        readings = Readings.of(places, rounded)
        assert not near_copies(readings).any() and not wild_values(readings).any()


@pytest.mark.parametrize(("wild", "beyond"), [(19999.9, 1000), (-9999.0, -100)])
def test_a_wild_value_shapes_the_map_only_near_itself(clean, wild, beyond):
    place = np.array([[0.31, 0.29]])
    model = model_of(np.vstack([PLACES, place]), np.append(VALUES, wild))
    far = SITES[np.hypot(*(SITES - place).T) > 0.25]
    assert np.abs(model.exceedance(far, QUARTILES) - clean.exceedance(far, QUARTILES)).max() < 0.02
    assert np.abs(model.simulate(far, 200)).max() < 500
    beside = np.vstack([place, place + 0.01])
    chances = [
        model.exceedance(beside, [beyond], 4000, scheme=scheme)[:, 0] for scheme in ("pointwise", "joint")
    ]
    at_it, near_it = chances[0] if wild > 0 else 1 - chances[0]
    assert at_it == 1 and 0.1 < near_it < 0.9 and chances[1] == pytest.approx(chances[0], abs=0.03)
    levels = (np.arange(200) + 0.5) / 200
    assert (model.quantiles(beside, levels) >= beyond).mean(axis=1) == pytest.approx(chances[0], abs=0.01)


@pytest.mark.parametrize(("stuck", "dry_share"), [(9, 0), (1, 0.92)])
def test_several_stuck_sensors_are_wild_and_so_is_one_on_a_dry_day(stuck, dry_share):
    values = (VALUES - np.quantile(VALUES, dry_share)).clip(0)
    readings = Readings.of(PLACES, np.append(np.full(stuck, 19999.9), values[stuck:]))
    assert readings.low[wild_values(readings)].tolist() == [19999.9] * stuck


def test_a_sensor_that_is_stuck_all_year_counts_as_one_wild_value():
    once, daily = (
        model_of(np.vstack([PLACES, [[0.31, 0.29]] * days]), np.append(VALUES, [19999.9] * days))
        for days in (1, 365)
    )
    assert daily._fit.wild.sum() == 365
    assert daily.exceedance(SITES, QUARTILES) == pytest.approx(once.exceedance(SITES, QUARTILES), abs=0.003)
    assert [
        daily._fit.wild[one.reading] for one in surprises(daily._fit, forecast_left_out(daily._fit, 200, 0))
    ] == [True] + [False] * 4


@pytest.mark.parametrize("degrees", [0, 35, 110])
def test_a_road_is_mapped_alike_at_any_angle(clean, degrees):
    turn = np.radians(degrees)
    road = np.diag([50.0, 1.0]) @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    model = model_of(PLACES @ road, VALUES)
    found = model.describe()["anisotropy"]
    assert 25 < found["ratio"] < 100 and (found["azimuth"] + degrees) % 180 == pytest.approx(90, abs=1)
    assert brier(model, SITES @ road, TRUTH, QUARTILES) < 1.04 * brier(clean, SITES, TRUTH, QUARTILES)


def test_a_stretch_that_small_steps_reach_still_sets_the_frame():
    places, values, _, _ = lognormal_survey(150, 0, scale=0.5, nugget=0.02)
    found = strong_stretch(Readings.of(places * [20, 1], values), np.array([-1.4, 0]))
    assert found == pytest.approx([-np.log(20) / 2, 0], abs=0.3)


def test_far_clusters_report_little_skill_and_keep_their_intervals():
    found = []
    for seed in range(5):
        generator = np.random.default_rng(seed)
        places = (generator.random((12, 1, 2)) + generator.uniform(0, 0.002, (12, 15, 2))).reshape(-1, 2)
        _, values, sites, truth = lognormal_survey(180, seed, places, scale=0.1, nugget=0.01)
        model = model_of(places, values)
        middle = [np.median(values)]
        at_samples = (
            leave_one_out(model._fit, forecast_left_out(model._fit, 200, 0), middle)
            .forecasters["riskmap"]
            .skill[0]
        )
        found.append(
            [at_samples, map_errors(model._fit, sites, middle, 200, 0).skill[0], held(model, sites, truth)]
        )
    at_samples, of_map, coverage = np.mean(found, axis=0)
    assert at_samples > 0.6 and of_map < 0.25 and coverage > 0.82


def test_the_maps_skill_is_near_the_real_one(clean):
    gaps = []
    for places, values, sites, truth in (lognormal_survey(120, seed) for seed in range(4)):
        model = model_of(places, values)
        middle = np.median(values, keepdims=True)
        gaps.append(
            map_errors(model._fit, sites, middle, 1000, 0).skill[0]
            - (1 - brier(model, sites, truth, middle) / 0.25)
        )
    assert abs(np.mean(gaps)) < 0.08
    assert max(map_errors(clean._fit, SITES + 5, QUARTILES, 1000, 0).skill) < 0.03


def test_sampling_that_follows_high_values_is_seen(clean):
    town = 0.5 + 0.03 * (square_grid(8) - 0.5)
    crowded = model_of(np.vstack([PLACES, town]), np.append(VALUES, 10 + VALUES[:64]))
    assert preference(crowded._fit) > 0.1 > 3 * abs(preference(clean._fit))


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_possible_values_bound_every_result(preset):
    model = model_of(PLACES, 100 * VALUES**3 / (1 + VALUES**3), possible=(0, 100), preset=preset)
    for values in (model.quantiles(SITES, [0.001, 0.999]), model.simulate(SITES, 50, conditional=False)):
        assert values.min() >= 0 and values.max() <= 100
    assert model.exceedance(SITES, [0, 100.01]).mean(axis=0).tolist() == [1, 0]
