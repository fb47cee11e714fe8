"""`data.combine`, from the config to the results."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.combining import METHODS, Case, score, simulate
from riskmap import InputError, run
from riskmap.config.loading import load_config
from riskmap.outputs.model_file import read_model
from riskmap.pipeline.recipe import recipe
from riskmap.report.drivers import describe_drivers

LIMITS = {"lead": 50, "zinc": 180}
WIDE = {"value": ["lead", "zinc"], "combine": "max", "relative_to": LIMITS}
LONG = {"value": "result", "group_by": "analyte", "combine": "max", "relative_to": LIMITS}


def config(data, out="out", **more):
    output = {"directory": out, "layers": [], "report": False}
    return {"data": {"crs": "EPSG:25832"} | data, "targets": "wells.csv", "output": output, **more}


def risk(out="out"):
    return pd.read_csv(Path(out, "targets.csv")).iloc[:, -1].tolist()


def melted(frame):
    return frame.melt(["site", "x", "y"], ["lead", "zinc"], "analyte", "result")


@pytest.fixture
def frame(project):
    frame = pd.read_csv("survey.csv")
    sites = frame[["x", "y"]].iloc[::4] + 17
    sites.to_csv("wells.csv", index=False)
    return frame


def test_the_map_equals_that_of_a_column_worked_out_beforehand(frame):
    frame["worst"] = np.maximum(frame["lead"] / 50, frame["zinc"] / 180)
    run(config({"value": "worst"}, "plain", thresholds=[1]), frame)
    assert any(0.05 < chance < 0.95 for chance in risk("plain"))
    summary = run(config(WIDE), frame)
    assert (summary["thresholds"], risk()) == ([1], risk("plain"))
    run(config(LONG, direction="below"), melted(frame))
    np.testing.assert_allclose(risk(), 1 - np.array(risk("plain")), atol=1e-6)


def test_a_saved_model_keeps_its_substances_and_its_threshold(frame, riskmap):
    frame["zinc"] = frame["zinc"].astype(object)
    frame.loc[:9, "zinc"] = ["", "<170"] * 5
    run(config(WIDE, "first"), frame)
    run(config(LONG), melted(frame).iloc[::-1])
    assert risk() == risk("first")
    riskmap("run --model first/model.npz --out again --set targets=wells.csv --set output.layers=[]")
    assert risk("again") == risk("first")
    assert json.loads(Path("again/summary.json").read_text())["thresholds"] == [1]
    (table,) = describe_drivers(read_model(Path("first/model.npz")).survey, [1])["drivers"]
    facts = {one["substance"]: (one["standard"], one["not_measured_in"]) for one in table["drivers"]}
    assert facts == {"lead": (50, 0), "zinc": (180, 5)}
    assert "data.combine is not set" in riskmap("run job.yaml --model first/model.npz -t 1").stderr
    with pytest.raises(InputError, match="lacks a substance"):
        run(config(WIDE, model={"preset": "paper"}), frame)


def test_groups_of_a_wide_table_are_a_batch_of_combined_maps(frame):
    summary = run(config(WIDE | {"group_by": "lab"}), frame)
    assert [(one["folder"], one["status"], one["thresholds"]) for one in summary["batch"]] == [
        ("A", "ok", [1]),
        ("B", "ok", [1]),
    ]


def test_a_covariate_of_a_long_table_is_taken_once_for_each_sample(frame):
    rows = melted(frame)
    rows["clay"] = np.where(rows["analyte"] == "lead", rows["site"] % 7 * 1.5, np.nan)
    run(config(LONG, covariates={"clay": {"column": "clay", "at": 3}}), rows)
    sampled = read_model(Path("out/model.npz")).fit.readings.covariates["clay"]
    assert sorted(sampled) == sorted(frame["site"] % 7 * 1.5)


def test_init_writes_a_config_that_combines(riskmap):
    flags = ["--set", "data.combine=max", "--set", "data.relative_to={lead: 50, zinc: 180}"]
    riskmap("init survey.csv --value lead --value zinc --crs EPSG:25832", *flags)
    written = load_config(Path("survey.yaml"))
    assert (written.data.combine, written.data.relative_to, written.thresholds) == ("max", LIMITS, [1])


def test_a_recipe_without_combining_has_none_of_its_keys():
    keys = recipe(load_config({"data": {"path": "a.csv", "value": "lead"}}), "")
    assert not {"data.combine", "data.relative_to", "data.pair_by"} & set(keys)


def test_twenty_non_detects_do_not_add_up_to_an_exceedance(project):
    """Their limits add up to twice the threshold. A quarter of the area is truly past it."""
    survey = simulate(Case("sum", 20, shared=0.6, limit=0.1), seed=11, samples=100)
    low, high = survey.parts
    names = [f"PFAS {letter}" for letter in "abcdefghijklmnopqrst"]
    frame = pd.DataFrame(np.where(low < high, "<", "").astype(object) + high.astype(str), columns=names)
    frame[["x", "y"]] = survey.places
    pd.DataFrame(survey.cells, columns=["x", "y"]).to_csv("wells.csv", index=False)
    is_past = survey.truth >= survey.threshold
    areas = {}
    briers = {}
    for rule in ("censored", "zero", "half"):
        data = {"value": names, "combine": "sum", "non_detects": rule, "crs": "local"}
        run(config(data, thresholds=[survey.threshold]), frame)
        areas[rule] = np.mean(risk())
        briers[rule] = np.mean((np.array(risk()) - is_past) ** 2)
    with_all_known, _ = score(survey, "All known")
    assert abs(areas["censored"] - with_all_known) < 0.06
    assert areas["zero"] < with_all_known - 0.08 and areas["half"] > with_all_known + 0.2
    assert briers["censored"] < min(briers["zero"], briers["half"])


def test_the_likely_bounds_of_a_gap_hold_the_truth_and_stay_within_the_certain_ones():
    survey = simulate(Case("max", 4, shared=0.3, limit=0.1, missing=0.2), seed=11)
    low, high = METHODS["riskmap"](survey)
    least, greatest = survey.case.combine(survey.parts)
    has_gap = np.isinf(greatest)
    assert (least <= low).all() and (high <= greatest).all() and np.isfinite(high).all()
    assert ((low <= survey.sampled_truth) & (survey.sampled_truth <= high))[has_gap].mean() > 0.9
