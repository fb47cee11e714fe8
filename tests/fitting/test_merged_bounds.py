"""Statistics of a site's rows, where some of those are non-detects."""

import numpy as np
import pytest

from riskmap.fitting.merged_bounds import likely_bounds

SITES = 150
VISITS = 8
GENERATOR = np.random.default_rng(0)
VALUES = np.exp(GENERATOR.normal(size=(SITES, 1)) + GENERATOR.normal(0, 0.4, (SITES, VISITS)))
SITE = np.arange(SITES).repeat(VISITS)
LIMITS = np.repeat([5, 0.5], VISITS // 2)
ROWS = np.array([np.where(VALUES < LIMITS, 0, VALUES), np.maximum(VALUES, LIMITS)]).reshape(2, -1)


def by_site(statistic):
    return lambda values: statistic(values.reshape(SITES, VISITS), axis=1)


@pytest.mark.parametrize("statistic", [np.mean, np.median, np.max])
@pytest.mark.parametrize("shift", [0, -3], ids=["amounts", "with negative values"])
def test_the_bounds_hold_the_truth_and_are_far_narrower_than_what_is_possible(statistic, shift):
    merge = by_site(statistic)
    rows = ROWS + shift
    (low, high) = likely_bounds(rows, SITE, merge)
    truth = merge(VALUES + shift)
    least = merge(rows[0])
    most = merge(rows[1])
    assert (least <= low).all() and (low <= high).all() and (high <= most).all()
    assert np.mean((low <= truth) & (truth <= high)) > 0.9
    assert np.mean(high - low) < (0.7 if shift else 0.45) * np.mean(most - least)


def test_a_site_without_a_measurement_keeps_its_open_side():
    rows = np.array([[0, 0, 1, 0, 9, 9, 2, 3], [0.5, 5, 1, 5, np.inf, np.inf, 2, 3]])
    low, high = likely_bounds(rows, np.arange(4).repeat(2), lambda values: values.reshape(4, 2).mean(axis=1))
    assert low[0] == 0 and low[1] > 0.5 and high[2] == np.inf and low[3] == high[3] == 2.5
