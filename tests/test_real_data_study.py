"""The study beside gstat must be fair: no method sees a test value, and gstat is set up to do well."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.peer_programs import has_gstat
from benchmarks.real_data import METHODS, HoldOutCase, TrainTestSplit, forecasts, splits_of
from benchmarks.scenarios import THRESHOLDS, Scenario


@pytest.mark.parametrize(("test_table", "held_out"), [(None, range(20)), ("full", range(20, 50))])
def test_each_site_is_held_out_once_and_never_trained_on(tmp_path, test_table, held_out):
    full = pd.DataFrame({"x": np.arange(50) % 7, "y": np.arange(50) // 7, "zinc": range(50)})
    full.to_csv(tmp_path / "full.csv")
    full[:20].to_csv(tmp_path / "samples.csv")
    splits = splits_of(HoldOutCase("zinc", "samples", test_table), tmp_path)
    assert sorted(pd.concat(split.test for split in splits)["value"]) == list(held_out)
    for split in splits:
        assert set(split.training["value"]) == set(range(20)) - set(split.test["value"])


def test_every_method_comes_near_the_true_probabilities_of_a_gaussian_field(tmp_path):
    if not has_gstat():
        pytest.skip("needs R with gstat")
    generator = np.random.default_rng(0)
    design = Scenario(trend=3, variance=3, scale=0.3, irregular=True).design(generator)
    values, truth = design.draw(generator)
    training = pd.DataFrame(design.samples, columns=["x", "y"]).assign(value=values)
    split = TrainTestSplit(training, pd.DataFrame(design.sites, columns=["x", "y"]))
    found = forecasts(split, THRESHOLDS, tmp_path)
    base_rates = (values[:, None] >= THRESHOLDS).mean(axis=0)
    for method in METHODS:
        assert np.mean((found[method] - truth) ** 2) < np.mean((base_rates - truth) ** 2) / 3, method
        assert (np.diff(found[method], axis=1) <= 0).all(), method
