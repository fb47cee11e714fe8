"""A fit that is clearly worse than the base rate is never given out."""

from pathlib import Path

import numpy as np
import pytest

import riskmap as library
from riskmap.validation.safety_net import failing_thresholds
from riskmap.validation.self_check import map_errors
from tests.results import read_map, read_summary
from tests.surveys import lognormal_survey, model_of

PLACES, VALUES, SITES, _ = lognormal_survey(120, 0)
# A logarithm takes the tie for exact values, and so puts half of it below the threshold 1.
PRESENT = 1.0 * (np.argsort(np.argsort(VALUES)) >= 12)
JOB = "--data present.csv --value v --crs local --set grid.shape=[15,15] --set model.transform=log"


@pytest.fixture
def present(project):
    np.savetxt("present.csv", np.column_stack([PLACES, PRESENT]), delimiter=",", header="x,y,v", comments="")


def test_the_base_rate_stands_in_for_a_failed_fit():
    assert model_of(PLACES, PRESENT, transform="log").exceedance(SITES, [1]).mean() < 0.7
    model = library.fit(PLACES, PRESENT, transform="log")
    assert model.describe()["fallback"] and "clearly worse" in model.describe()["warnings"][-1]
    assert model.exceedance(SITES, [1]) == pytest.approx(0.9, abs=0.003)
    assert model.exceedance(SITES, [1], scheme="joint").mean() == pytest.approx(0.9, abs=0.01)
    assert (model.exceedance(PLACES, [1])[:, 0] == PRESENT).all()


def test_every_command_falls_back_and_says_so(riskmap, present):
    assert "clearly worse" in riskmap(f"run {JOB} -t 1 --quiet").stderr
    assert read_summary()["map_skill"][0] > -0.05 and "clearly worse" in Path("out/report.html").read_text()
    assert np.nanmax(np.abs(read_map("out/conditional_1.tif") - 0.9)) < 0.003
    assert (
        "clearly worse" in riskmap("run -t 1 --model out/model.npz --set grid.shape=[9,9] --out saved").stderr
    )
    assert "clearly worse" in riskmap(f"simulate {JOB} --replicates 5").stderr
    assert "clearly worse" in riskmap(f"plan {JOB} -t 1 --samples 2").stderr


def test_the_papers_preset_is_refused_instead(riskmap, present):
    assert "Use the default preset" in riskmap(f"run {JOB} -t 1 --set model.preset=paper", code=2).stderr
    assert not Path("out/conditional_1.tif").exists()


@pytest.mark.parametrize(("count", "nugget", "shift"), [(20, 0.1, 0), (100, 0.99, 0), (300, 0.05, 3)])
def test_few_samples_pure_noise_and_far_cells_are_no_failure(count, nugget, shift):
    for seed in range(6):
        places, values, sites, _ = lognormal_survey(count, seed, nugget=nugget)
        fit, thresholds = (
            model_of(places, values)._fit,
            [*np.quantile(values, [0.02, 0.5, 0.98]), values.max()],
        )
        assert not failing_thresholds(fit, sites + shift, map_errors(fit, sites + shift, thresholds, 1000, 0))
