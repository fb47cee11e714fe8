"""Zones' means and verdicts, and cells' expected values, against closed forms and literal replicates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_array
from scipy.special import ndtr

from riskmap.decisions.objectives import SLOPE_LEVELS, SettledZones, settling
from riskmap.decisions.planning import Planner
from riskmap.decisions.verdicts import Rule, VerdictTally
from riskmap.decisions.zone_samples import describe_samples
from riskmap.model.transform import Transform
from riskmap.risk.conditioning import Conditioning
from riskmap.risk.joint import Simulation
from riskmap.risk.places import Places
from riskmap.risk.pointwise import Pointwise
from riskmap.risk.tally import Counter, ZoneAverager
from tests.surveys import (
    conditional_moments,
    gaussian_survey,
    known_model,
    lognormal_survey,
    model_of,
    square_grid,
)

PLACES, VALUES = gaussian_survey(60, 0)
CELLS = square_grid(20)
WEIGHTS = np.array([CELLS[:, 0] < 0.3, (CELLS[:, 1] > 0.5) * (1 + CELLS[:, 0]), np.zeros(400)])
THRESHOLDS = [-0.3, 0.1]


def judged(rule, batches):
    fit = known_model(PLACES, VALUES)
    simulation = Simulation(fit, CELLS, {}, 0, Conditioning(fit))
    counter = Counter((), 0, [ZoneAverager(csr_array(WEIGHTS), THRESHOLDS, origin=0.5, below=rule.below)])
    tally = VerdictTally(WEIGHTS.any(axis=1), THRESHOLDS, batches[-1].stop, rule)
    for batch in batches:
        tally.add(*counter.count(simulation, batch).zones)
    return tally.result(), simulation


@pytest.mark.parametrize("below", [False, True])
def test_a_zones_mean_and_its_limits_are_those_of_block_kriging(below):
    found, _ = judged(Rule(confidence=0.9, below=below), [slice(0, 5000), slice(5000, 10_000)])
    weights = WEIGHTS[:2] / WEIGHTS[:2].sum(axis=1, keepdims=True)
    means, covariance = conditional_moments(PLACES, VALUES, CELLS)
    truth = stats.norm(weights @ means, np.sqrt(np.diag(weights @ covariance @ weights.T)))
    assert found.mean[:2] == pytest.approx(truth.mean(), abs=0.005)
    assert found.mean_lcl[:2] == pytest.approx(truth.ppf(0.1), abs=0.008)
    assert found.mean_ucl[:2] == pytest.approx(truth.ppf(0.9), abs=0.008)
    falls_below = truth.cdf(np.array(THRESHOLDS)[:, None]).T
    assert found.p_fail[:2] == pytest.approx(falls_below if below else 1 - falls_below, abs=0.015)
    assert np.isnan([found.mean[2], found.mean_ucl[2], *found.p_fail[2]]).all()
    assert found.verdict[2].tolist() == ["", ""]


@pytest.mark.parametrize("below", [False, True])
def test_the_share_rule_and_the_limits_follow_their_definitions(below):
    batches = [slice(0, 70), slice(70, 200)]
    found, simulation = judged(Rule(share=0.45, confidence=0.95, below=below), batches)
    replicates = np.hstack([simulation.values(batch) for batch in batches])
    for zone in range(2):
        means = np.sort(np.average(replicates, axis=0, weights=WEIGHTS[zone]))
        assert (found.mean_lcl[zone], found.mean_ucl[zone]) == pytest.approx(
            (means[10], means[-11]), abs=1e-5
        )
        for index, threshold in enumerate(THRESHOLDS):
            shares = np.average((replicates >= threshold) != below, axis=0, weights=WEIGHTS[zone])
            assert found.p_fail[zone, index] == np.mean(shares >= 0.45)
    assert ((found.p_fail > 0.05) & (found.p_fail < 0.95)).any()


@pytest.mark.parametrize("below", [False, True])
def test_students_limit_is_that_of_a_one_sided_t_test(below):
    values = np.array([3.0, 9, 4, 1, 12, 2.5])
    detected = np.where(values > 2.5, values, np.nan)
    members = [np.arange(5), np.array([5]), np.array([], int)]
    found = describe_samples(members, values, detected, Rule(confidence=0.9, below=below))
    test = stats.ttest_1samp(values[:5], 0, alternative="greater" if below else "less")
    assert found.student_limit[0] == pytest.approx(test.confidence_interval(0.9)[0 if below else 1])
    assert found.count.tolist() == [5, 1, 0]
    np.testing.assert_array_equal(found.highest, [12, np.nan, np.nan])
    assert np.isnan(found.student_limit[1:]).all()


def test_the_expected_value_is_the_lognormal_mean():
    fit = known_model(PLACES, VALUES)
    fit = replace(
        fit, transform=Transform("log"), readings=replace(fit.readings, low=np.exp(fit.readings.low))
    )
    means, covariance = conditional_moments(PLACES, VALUES, CELLS)
    found = Pointwise(fit, 1000, 0).at(CELLS).mean()
    assert found == pytest.approx(np.exp(means + np.diag(covariance) / 2), rel=0.004)


def test_the_expected_value_is_the_mean_of_the_replicates_at_non_detects_and_wild_values():
    places, values, sites, _ = lognormal_survey(120, 3, sites=square_grid(6), nugget=0.3)
    values[:4] = 300, 400, 500, 700
    is_low = values < 0.5
    model = model_of(places, np.where(is_low, 0, values), np.where(is_low, 0.5, values))
    fit = model._fit
    assert fit.wild.sum() == 4 and fit.calibration.wild_tails
    wanted = np.vstack([sites, places[:4] + 0.01, places[is_low][:5], places[~is_low][4:8]])
    found = Pointwise(fit, 1000, 0).at(wanted).mean()
    replicates = model.simulate(wanted, 40_000)
    errors = replicates.std(axis=1) / np.sqrt(40_000)
    assert (np.abs(found - replicates.mean(axis=1)) <= 4 * errors + 0.02 * found).all()
    assert found[-4:] == pytest.approx(values[~is_low][4:8])


def test_the_chance_of_settling_a_verdict_is_that_of_simulated_readings():
    p_fail, explained = np.array([0.1, 0.5, 0.8]), np.array([0.2, 0.7, 0.5])
    surprises = np.random.default_rng(0).normal(size=(100_000, 1))
    after = ndtr((stats.norm.ppf(p_fail) + np.sqrt(explained) * surprises) / np.sqrt(1 - explained))
    settled = ((after <= 0.05) | (after >= 0.95)).mean(axis=0)
    assert SettledZones(csr_array((3, 1)), p_fail, 0.95).at(explained) == pytest.approx(settled, abs=0.005)


@pytest.mark.parametrize("share", [None, 0.5])
def test_a_plan_promises_what_block_kriging_says_of_its_sites(share):
    """Half of a Gaussian zone is past a threshold about when its mean is, so one reference serves."""
    weights = WEIGHTS[0] / WEIGHTS[0].sum()
    means, covariance = conditional_moments(PLACES, VALUES, CELLS)
    spread = np.sqrt(weights @ covariance @ weights)
    threshold = weights @ means + 0.9 * spread
    model = Pointwise(known_model(PLACES, VALUES), 1000, 0)
    replicates = Simulation(model.fit, CELLS, {}, 0, model.conditioning).values(slice(0, 4000))
    zone_means, shares = weights @ replicates, weights @ (replicates >= threshold)
    found, _ = judged(Rule(share), [slice(0, 4000)])
    p_fail = np.mean(zone_means >= threshold)
    found = replace(found, p_fail=np.array([[p_fail], [0.0], [np.nan]]))
    widths = np.full((3, 1), np.ptp(np.quantile(shares, [0.05, 0.95])))
    forecast = model.at(CELLS)
    objective = settling(
        found, widths, csr_array(WEIGHTS), forecast.quantiles(SLOPE_LEVELS), forecast.exceedance([threshold])
    )
    candidates = CELLS + 0.013
    plan = Planner(model, Places(CELLS, {}), objective).plan(Places(candidates, {}), 10)
    assert (candidates[plan.chosen, 0] < 0.35).all()
    _, both = conditional_moments(PLACES, VALUES, np.vstack([candidates[plan.chosen], CELLS]))
    with_zone = both[:10, 10:] @ weights
    explained = with_zone @ np.linalg.solve(both[:10, :10], with_zone) / spread**2
    of_the_mean = objective.at(np.array([explained])).item()
    # A share has some variance that no reading explains.
    assert (0.7 if share else 0.93) * of_the_mean < plan.gains.sum() < 1.07 * of_the_mean
