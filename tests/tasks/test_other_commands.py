from pathlib import Path

import numpy as np
import pytest

from riskmap.config.keys import input_paths
from riskmap.config.loading import load_config
from tests.results import checksums, read_map, read_summary

CONFIGS = sorted((Path(__file__).parents[2] / "configs").glob("*.yaml"))


def test_validate_scores_beside_the_baselines_and_leaves_the_maps(riskmap):
    riskmap("run job.yaml")
    before = checksums()
    result = riskmap(
        "validate job.yaml --set output.report=true --set", "validation={method: blocks, folds: 3}"
    )
    scores = read_summary("out/validation.json")["validation"]
    assert (scores["method"], scores["points"]) == ("blocks", 80)
    assert scores["forecasters"]["riskmap"]["brier"][0] < scores["forecasters"]["base_rate"]["brier"][0]
    assert "indicator kriging" in result.stderr and "CRPS" in result.stderr
    assert checksums().items() > before.items() and "validation.html" in checksums()

    riskmap("run job.yaml -t 40")
    assert "validation.json" in checksums()
    riskmap("run job.yaml --value zinc -t 150")
    assert "validation.json" not in checksums()


def test_validate_on_a_test_file(riskmap):
    header, *rows = Path("survey.csv").read_text().splitlines(keepends=True)
    Path("survey.csv").write_text("".join([header, *rows[:50]]))
    Path("test.csv").write_text("".join([header, *rows[49:]]))
    result = riskmap("validate job.yaml --set validation.test=test.csv")
    scores = read_summary("out/validation.json")["validation"]
    assert (scores["method"], scores["points"]) == ("test", 31)
    assert "also in the data" in result.stderr


def test_simulated_bands_are_the_replicates_behind_the_joint_maps(riskmap):
    riskmap("run job.yaml --set bootstrap.scheme=joint")
    said = riskmap("simulate job.yaml --model out/model.npz").stderr
    assert said.endswith("replicates_conditional.tif\n")
    bands = read_map("out/replicates_conditional.tif")
    assert bands.shape == (200, 20, 20)
    assert (bands >= 50).mean(axis=0) == pytest.approx(read_map("out/conditional_50.tif"), abs=0.0051)

    result = riskmap("simulate job.yaml --value zinc --unconditional --replicates 3 --set thresholds=null")
    assert "come from other data or settings" in result.stderr
    assert np.isfinite(read_map("out/replicates_unconditional.tif")).sum() == 3 * 20 * 20
    assert {"replicates_conditional.tif", "conditional_50.tif"} < set(checksums())


def test_init_describes_the_file_and_writes_a_config_that_runs(riskmap):
    result = riskmap("init survey.csv --value lead --crs EPSG:25832 --out jobs/first.yaml")
    assert "80 rows" in result.stderr and "zinc" in result.stderr
    riskmap("run jobs/first.yaml --set output.layers=[]")
    summary = read_summary("jobs/out/summary.json")
    assert (summary["input"]["variable"], summary["warnings"]) == ("lead", [])
    assert "already exists" in riskmap("init survey.csv --out jobs/first.yaml", code=2).stderr


def test_init_quotes_awkward_names_and_asks_for_a_missing_crs(riskmap):
    Path("survey.csv").write_text(Path("survey.csv").read_text().replace("lead", "Pb: #1 [µg]"))
    riskmap("init survey.csv -t 1e-3 --set data.nodata=-9999 --value", "Pb: #1 [µg]")
    config = load_config(Path("survey.yaml"))
    assert (config.data.value, config.thresholds, config.data.nodata) == ("Pb: #1 [µg]", [0.001], ["-9999"])
    assert "# crs:" in Path("survey.yaml").read_text()


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_the_shipped_configs_run(riskmap, path):
    assert all(file.exists() for file in input_paths(load_config(path)))
    coarse = "--set grid.resolution=null --set grid.shape=[30,40] --set bootstrap.B=100"
    riskmap(f"run {coarse} --out out", path)
    assert any(name.endswith("report.html") for name in checksums())


def test_version_and_usage(riskmap):
    assert riskmap("--version").stdout.startswith("riskmap 0.")
    assert "--data FILE --value COLUMN" in riskmap("run", code=2).stderr
