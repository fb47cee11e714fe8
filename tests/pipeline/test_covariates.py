"""Lead depends on a rough raster and on two soils, so that position alone cannot tell it."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import shapely

import riskmap as api
from riskmap.config.loading import load_config
from riskmap.formats.reading import read_records
from riskmap.inputs.covariates.rasters import RasterSource
from riskmap.pipeline.job import job_from_records
from riskmap.pipeline.journal import Journal
from riskmap.tasks.run import RunTask
from tests.builders import save_raster
from tests.results import read_map, read_rows, read_summary

UTM, LEFT, TOP = "EPSG:25832", 500_000, 5_701_000
HEIGHTS = np.random.default_rng(0).uniform(0, 100, (20, 20)).round()
SOILS = np.random.default_rng(1).integers(1, 3, (20, 20), np.uint8)
TRUTH = 10 + 0.4 * HEIGHTS + 10 * (SOILS == 2)
RASTERS = (
    "covariates: {height: height.tif, soil: {path: soil.tif, classes: true}}\nmodel: {transform: none}\n"
)


def save(name, pixels):
    save_raster(name, pixels, UTM, LEFT, TOP, 50)


def write_table(name, count, seed):
    random = np.random.default_rng(seed)
    x, y = random.uniform(1, 999, (2, count)).round(1)
    pixel = (y // 50).astype(int), (x // 50).astype(int)
    columns = LEFT + x, TOP - y, TRUTH[pixel] + random.normal(0, 1, count), HEIGHTS[pixel], SOILS[pixel]
    np.savetxt(
        name,
        np.column_stack([*columns, np.arange(count) % 2]),
        "%.1f",
        ",",
        header="x,y,lead,h,s,lab",
        comments="",
    )


@pytest.fixture(autouse=True)
def survey(project):
    save("height.tif", HEIGHTS)
    save("soil.tif", SOILS)
    write_table("survey.csv", 70, 2)
    write_table("wells.csv", 15, 3)
    Path("job.yaml").write_text(Path("job.yaml").read_text() + RASTERS)


def risks(folder):
    return np.array([float(row["p_ge_30"] or "nan") for row in read_rows(f"{folder}/targets.csv")])


def test_rasters_give_the_truth_and_the_result_of_the_same_values_as_columns(riskmap):
    riskmap("run job.yaml --set targets=wells.csv --set output.report=true")
    clear = np.abs(TRUTH - 30) > 4
    np.testing.assert_allclose(read_map("out/conditional_30.tif")[clear], TRUTH[clear] > 30, atol=0.1)
    page = Path("out/report.html").read_text()
    assert "The effect of height" in page and "<strong>soil</strong> adds" in page
    config = load_config(Path("job.yaml")).model_dump(mode="json", exclude_unset=True) | {
        "covariates": {"height": {"column": "h"}, "soil": {"column": "s", "classes": True}},
        "targets": "wells.csv",
        "output": {"directory": "columns", "layers": [], "report": False},
    }
    api.run(config)
    np.testing.assert_array_equal(risks("columns"), risks("out"))


def test_places_that_are_left_empty_count_in_no_area(riskmap, vector):
    save("height.tif", HEIGHTS[:, :12])  # which reaches three pixels further, to x = 725
    vector("zones.gpkg", [shapely.box(LEFT + 500, TOP - 1000, LEFT + 1000, TOP)], {"name": ["east"]}, UTM)
    Path("job.yaml").write_text(
        Path("job.yaml").read_text().replace("height.tif", "{path: height.tif, missing: empty}")
    )
    riskmap("run job.yaml --set targets=wells.csv --set zones=zones.gpkg --set bootstrap.scheme=joint")
    wells = np.loadtxt("wells.csv", delimiter=",", skiprows=1)
    summary, chances = read_summary(), read_map("out/conditional_30.tif")
    assert summary["rows"]["dropped"] == {}
    assert (np.isnan(risks("out")) == (wells[:, 0] > LEFT + 725)).all()
    clear = (wells[:, 0] < LEFT + 600) & (np.abs(wells[:, 2] - 30) > 8)
    assert ((risks("out") > 0.5) == (wells[:, 2] > 30))[clear].all()
    assert np.isnan(chances[:, 15:]).all() and not np.isnan(chances[:, :15]).any()
    assert summary["grid"]["area"] == pytest.approx(0.75, rel=0.002)
    assert float(read_rows("out/zones.csv")[0]["fraction_mean"]) == pytest.approx(
        chances[:, 10:15].mean(), abs=1e-3
    )
    assert any("100 of the map's 400 cells" in note for note in summary["notes"])


def test_gaps_that_hold_samples_are_mapped_by_every_command(riskmap, vector):
    save("height.tif", HEIGHTS[:, :12])
    save("soil.tif", SOILS[:12])
    vector("zones.gpkg", [shapely.box(LEFT + 750, TOP - 1000, LEFT + 1000, TOP)], {"name": ["east"]}, UTM)
    riskmap("run job.yaml --set targets=wells.csv --set zones=zones.gpkg --set output.report=true")
    chances, doubt = read_map("out/conditional_30.tif"), np.s_[:, 15:]
    assert np.isfinite(risks("out")).all() and read_summary()["warnings"] == []
    assert ((chances[doubt] > 0.1) & (chances[doubt] < 0.95)).mean() > 0.9
    share = float(read_rows("out/zones.csv")[0]["fraction_mean"])
    assert share == pytest.approx(chances[doubt].mean(), abs=0.03)
    assert share == pytest.approx(np.mean(TRUTH[doubt] > 30), abs=0.15)
    assert "changed" not in riskmap("run job.yaml --model out/model.npz --out again").stderr
    np.testing.assert_array_equal(read_map("again/conditional_30.tif"), chances)
    riskmap(
        "plan job.yaml --model out/model.npz --out plan --set plan.candidates=wells.csv --set plan.samples=3"
    )
    riskmap("validate job.yaml --set validation.folds=2 -t 35 --out scores")
    scores = read_summary("scores/validation.json")["validation"]["forecasters"]
    assert min(scores[name]["skill"][0] for name in ("riskmap", "ordinary_kriging")) > 0.2


def test_gaps_that_hold_no_sample_are_mapped_only_on_request(riskmap):
    save("height.tif", HEIGHTS[:, :12])
    header, *rows = Path("survey.csv").read_text().splitlines()
    Path("survey.csv").write_text("\n".join([header, *(row for row in rows if float(row[:8]) < LEFT + 700)]))
    Path("job.yaml").write_text(Path("job.yaml").read_text().replace("height.tif", "{path: height.tif}"))
    whole = "--set targets=wells.csv"
    riskmap(f"run job.yaml {whole}")
    assert np.isnan(risks("out")).any()
    assert any("set `missing: unknown` for height" in warning for warning in read_summary()["warnings"])
    again = riskmap(f"run job.yaml {whole} --model out/model.npz --set covariates.height.missing=unknown")
    assert np.isfinite(risks("out")).all() and "changed" not in again.stderr


def test_a_date_is_mapped_for_one_day_and_shown_as_a_date(riskmap):
    header, *rows = Path("survey.csv").read_text().splitlines()
    days = np.random.default_rng(4).integers(0, 1500, len(rows))
    lines = [f"{header},day"]
    for row, day in zip(rows, days, strict=True):
        x, y, lead, *others = row.split(",")
        lead = float(lead) + day / 100 + 8 * np.cos(2 * np.pi * day / 365.25)
        lines.append(",".join([x, y, f"{lead:.1f}", *others, str(np.datetime64("2020-01-01") + day)]))
    Path("survey.csv").write_text("\n".join(lines))
    job = Path("job.yaml").read_text()
    Path("job.yaml").write_text(job.replace("{height:", "{day: {column: day, at: 2022-01-01}, height:"))
    riskmap("run job.yaml --set output.report=true --set targets=wells.csv")
    clear = np.abs(TRUTH + 15.3 - 50) > 4
    np.testing.assert_allclose(read_map("out/conditional_50.tif")[clear], TRUTH[clear] + 15.3 > 50, atol=0.15)
    page = Path("out/report.html").read_text()
    assert "are for day = 2022-01-01" in page and "The season of day" in page and ">2023<" in page
    assert read_summary()["model"]["covariates"]["day"]["levels"][0].startswith("2020-")
    again = "run job.yaml --model out/model.npz --out later --set covariates.day.at="
    assert "at is 2030-01-01, but the samples run from 2020-" in " ".join(
        riskmap(again + "2030-01-01").stderr.split()
    )
    assert "Set it to a date" in " ".join(riskmap(again + "5", code=2).stderr.split())


def test_a_saved_model_asks_for_its_covariates_and_notices_a_change(riskmap):
    riskmap("fit job.yaml --out fitted")
    again = "run job.yaml --model fitted/model.npz"
    assert "changed" not in riskmap(again).stderr
    assert read_summary()["grid"]["extrapolated_area"] < 0.2
    riskmap("simulate job.yaml --model fitted/model.npz --replicates 20")
    assert np.abs(read_map("out/replicates_conditional.tif").mean(axis=0) - TRUTH).mean() < 1.5
    assert "soil (classes)" in riskmap(f"{again} --set covariates.soil=null", code=2).stderr
    assert "as classes" in riskmap(f"{again} --set covariates.soil.classes=false", code=2).stderr
    save("soil.tif", np.where(np.arange(20) < 10, SOILS, 7).astype(np.uint8))
    riskmap(again)
    warnings = " ".join(read_summary()["warnings"])
    assert "covariates.soil has changed" in warnings and "covariates.height" not in warnings
    assert "effect is unknown: '7'" in warnings
    assert read_summary()["grid"]["extrapolated_area"] > 0.5


def test_a_column_is_mapped_at_its_stated_value_which_a_saved_model_may_change(riskmap):
    Path("job.yaml").write_text(Path("job.yaml").read_text().replace("height.tif", "{column: h, at: 10}"))
    riskmap("run job.yaml --out low")
    riskmap("run job.yaml --model low/model.npz --set covariates.height.at=90 --set output.report=true")
    assert read_map("low/conditional_30.tif").max() < 0.05 < 0.95 < read_map("out/conditional_30.tif").min()
    assert read_summary()["warnings"] == []
    assert "are for height = 90" in Path("out/report.html").read_text()
    riskmap("run job.yaml --model low/model.npz --set covariates.height.at=900")
    assert "covariates.height.at is 900, but the samples run" in read_summary()["warnings"][0]


@pytest.mark.parametrize("test", ["--set validation.folds=2", "--set validation.test=wells.csv"])
def test_validation_uses_them(riskmap, test):
    riskmap(f"validate job.yaml {test} -t 35")
    assert read_summary("out/validation.json")["validation"]["forecasters"]["riskmap"]["skill"][0] > 0.7


def test_a_batch_reads_the_cells_once(riskmap, monkeypatch):
    asked, at = [], RasterSource.at
    monkeypatch.setattr(RasterSource, "at", lambda self, xy, crs: asked.append(len(xy)) or at(self, xy, crs))
    riskmap("run job.yaml --set data.group_by=lab --set covariates.soil=null")
    assert [entry["status"] for entry in read_summary()["batch"]] == ["ok", "ok"]
    assert asked.count(400) == 1


def test_work_needs_none_of_the_files(project):
    config, journal = load_config(Path("job.yaml")), Journal()
    job = job_from_records(config, read_records(config.data), (), "lead", journal)
    packed = pickle.dumps(RunTask().prepare(job, journal))
    for path in project.iterdir():
        path.unlink()
    pickle.loads(packed).produce(project, journal, map)
    assert np.mean((read_map("conditional_30.tif") > 0.5) == (TRUTH > 30)) > 0.95


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("covariates.height=far.tif", "far.tif has no value at or near any sample"),
        ("covariates.height=none.tif", "covariates.height: there is no file"),
        ("covariates.depth.column=depth", "has no column 'depth'"),
        ("covariates.depth.column=h", "Set covariates.depth.at"),
        ("covariates.own.column=lead", "what is being mapped"),
        ("model.preset=paper", "takes no covariates"),
    ],
)
def test_refusals_come_before_the_fit(riskmap, monkeypatch, setting, message):
    monkeypatch.delattr("riskmap.fitting.procedure.fit_readings")
    save_raster("far.tif", HEIGHTS, UTM, LEFT + 5000, TOP, 50)
    assert message in " ".join(riskmap(f"run job.yaml --set {setting}", code=2).stderr.split())
