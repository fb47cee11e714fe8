"""Small seeded versions of the studies in benchmarks/."""

import numpy as np
import pytest

from benchmarks import coverage, defaults, paper
from benchmarks.scenarios import Scenario, mean_and_error


def test_the_published_method_reaches_the_published_errors():
    errors = paper.squared_errors(Scenario(side=15), samples=40)["riskmap"]
    mean, error = mean_and_error(errors.mean(axis=1))
    assert (mean <= np.array(paper.BY_SIDE[15]) + 2 * error).all()


def test_the_published_method_beats_indicator_kriging():
    errors = paper.squared_errors(Scenario(side=15, trend=3, variance=3), samples=12)
    assert errors["riskmap"].mean() < errors["indicator"].mean() / 2


def test_the_defaults_reach_the_published_errors():
    mean, error = mean_and_error(defaults.squared_errors(Scenario(), range(12)))
    assert (mean <= np.array(paper.BY_SIDE[20]) + 2 * error).all()


def test_the_corrected_variance_is_near_the_truth_and_the_raw_one_is_not():
    raw, corrected = defaults.variance_ratios(Scenario(), samples=16).mean(axis=0)
    assert corrected == pytest.approx(1, abs=0.2)
    assert raw < 0.75


def test_zone_intervals_hold_the_truth():
    held = coverage.hits(coverage.Case("noisy", skewed=True, clustered=True), surveys=16)
    assert 0.78 < held[:, 0].mean() < 0.98
