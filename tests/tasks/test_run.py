"""`riskmap run` from end to end: its files agree with each other, and a refusal touches none."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from pyproj import Transformer

from tests.results import checksums, read_map, read_rows, read_summary

ALL_LAYERS = "--set output.layers=[conditional,unconditional,trend,variance,median,quantiles,classes]"


def write_boxes(path, **boxes):
    """Save boxes in longitude and latitude. They are given in metres from the survey's corner."""
    to_degrees = Transformer.from_crs(25832, 4326, always_xy=True).transform
    features = []
    for name, (west, south, east, north) in boxes.items():
        corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
        ring = [to_degrees(500_000 + x, 5_700_000 + y) for x, y in corners]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def test_flags_alone_give_the_default_outputs(riskmap):
    result = riskmap(
        "run --data survey.csv --value lead --crs EPSG:25832 -t 40 --set grid.shape=[30,30] --json"
    )
    summary = read_summary()
    files = checksums()
    maps = {"conditional_40.tif", "unconditional_40.tif", "trend.tif", "variance.tif"}
    styles = {"conditional_40.qml", "unconditional_40.qml"}
    assert set(files) == maps | styles | {"report.html", "summary.json", "model.npz"}
    del files["summary.json"]
    assert summary["files"] == files
    assert json.loads(result.stdout) == summary
    assert summary["input"]["sha256"] == checksums(".")["survey.csv"]
    assert "\x1b" not in result.stderr
    with rasterio.open("out/conditional_40.tif") as raster:
        assert (raster.crs.to_epsg(), raster.tags()["threshold"], raster.tags()["B"]) == (25832, "40", "1000")


def test_layers_agree_with_each_other_and_with_the_summary(riskmap):
    riskmap(f"run job.yaml {ALL_LAYERS}")
    low = read_map("out/conditional_30.tif")
    high = read_map("out/conditional_50.tif")
    median = read_map("out/median.tif")
    assert (low >= high).all()
    assert high[:, :5].max() < 0.1 < 0.9 < low[:, -5:].min()
    assert (median[high > 0.55] >= 50).all() and (median[high < 0.45] < 50).all()
    assert (read_map("out/quantile_0.05.tif") < median).all()
    assert (median < read_map("out/quantile_0.95.tif")).all()
    assert ((read_map("out/classes_50.tif") == 3) == (high >= np.float32(0.9))).all()
    area = read_summary()["area_at_risk"][1]
    assert area["expected_area"] == pytest.approx(high.mean(), rel=2e-3)  # the map is one km²
    assert area["likely_fraction"] == pytest.approx((high >= 0.5).mean(), rel=1e-4)


@pytest.mark.parametrize("scheme", ["pointwise", "joint"])
def test_a_cell_agrees_with_a_target_at_its_centre_and_below_is_the_complement(riskmap, scheme):
    line = f"run job.yaml -t 26 -t 50 --set targets=wells.csv --set bootstrap.scheme={scheme}"
    riskmap(line)
    riskmap(f"{line} --set direction=below --out below")
    above = read_rows("out/targets.csv")
    below = read_rows("below/targets.csv")
    assert [row["id"] for row in above] == ["0042", "w2"]
    assert float(above[1]["p_ge_50"]) == pytest.approx(read_map("out/conditional_50.tif")[14, 14], abs=1e-6)
    assert float(below[0]["p_lt_26"]) == pytest.approx(1 - float(above[0]["p_ge_26"]))
    assert read_map("below/conditional_below_50.tif") == pytest.approx(
        1 - read_map("out/conditional_50.tif"), abs=1e-6
    )
    assert ("p_any" in read_summary()["area_at_risk"][0]) == (scheme == "joint")


def test_blocks_and_threads_leave_no_trace(riskmap):
    riskmap("run job.yaml --set grid.resolution=null --set grid.shape=[20,540] --threads 1 --out fine")
    riskmap("run job.yaml --set grid.resolution=null --set grid.shape=[20,540] --threads 3 --out threaded")
    riskmap("run job.yaml")
    assert checksums("fine")["conditional_50.tif"] == checksums("threaded")["conditional_50.tif"]
    same_centres = read_map("fine/conditional_50.tif")[:, 13::27]
    assert same_centres == pytest.approx(read_map("out/conditional_50.tif"), abs=0.011)


@pytest.mark.parametrize("scheme", ["pointwise", "joint"])
def test_zones_follow_the_map(riskmap, scheme):
    write_boxes("zones.geojson", west=(0, 0, 500, 1000), east=(500, 0, 1000, 1000), far=(5000, 0, 6000, 900))
    result = riskmap(
        f"run job.yaml --set zones=zones.geojson --set output.report=yes --set bootstrap.scheme={scheme}"
    )
    rows = {row["zone"]: row for row in read_rows("out/zones.csv") if row["threshold"] == "50"}
    risk = read_map("out/conditional_50.tif")
    tolerance = 1e-4 if scheme == "joint" else 0.04
    assert float(rows["east"]["fraction_mean"]) == pytest.approx(risk[:, 10:].mean(), abs=tolerance)
    assert float(rows["west"]["fraction_q95"]) < float(rows["east"]["fraction_q05"])
    assert rows["far"]["fraction_mean"] == ""
    assert "get no result: far" in result.stderr
    assert read_summary()["area_at_risk"][1]["fraction_mean"] == pytest.approx(risk.mean(), abs=tolerance)


def test_no_layers_means_no_maps_but_zones_still_work(riskmap):
    write_boxes("zones.geojson", east=(500, 0, 1000, 1000))
    result = riskmap("run job.yaml --set output.layers=[] --set zones=zones.geojson --set output.report=true")
    assert "Of area" in result.stderr
    assert set(checksums()) == {"model.npz", "summary.json", "report.html", "zones.csv", "zones.gpkg"}


def test_the_closing_table_puts_the_share_of_exposure_beside_its_interval(riskmap):
    write_boxes("zones.geojson", east=(500, 0, 1000, 1000))
    riskmap("run job.yaml -t 50 --out people")
    result = riskmap(
        "run job.yaml -t 50 --set zones=zones.geojson --set zones.weights=people/conditional_50.tif"
    )
    area = read_summary()["area_at_risk"][0]
    assert area["fraction_q05"] > area["expected_fraction"]
    assert "Of exposure 90% interval" in (said := " ".join(result.stderr.split()))
    assert f"{area['fraction_mean']:.1%} {area['fraction_q05']:.1%} to" in said


def test_a_mask_in_another_crs_leaves_no_data_outside(riskmap):
    write_boxes("mask.geojson", west=(0, 0, 500, 1000))
    riskmap("run job.yaml --set grid.mask=mask.geojson")
    assert np.isnan(read_map("out/conditional_30.tif")).mean(axis=0).tolist() == [0] * 10 + [1] * 10


def test_cautions_reach_stderr_the_summary_and_the_report(riskmap):
    with Path("survey.csv").open("a") as file:
        file.write("a,500010,5700010,,1,A\nb,500020,5700020,<25,1,A\n")
    wide = "--set grid.bounds=[499000,5700000,501000,5701000]"
    result = riskmap(
        f"run job.yaml -t 20 -t 500 {wide} --set output.report=true --set data.non_detects=half --quiet"
    )
    assert all(line.startswith("Warning: ") for line in result.stderr.splitlines())
    report = Path("out/report.html").read_text()
    warnings = " ".join(read_summary()["warnings"])
    for caution in (
        "500 lies beyond the data",
        "detection",
        "extrapolated",
    ):
        assert caution in result.stderr and caution in warnings and caution in report
    notes = " ".join(read_summary()["notes"])
    assert "1 row dropped" in notes and "1 row substituted" in notes and "1 row" not in result.stderr


def test_noise_is_said_to_give_little_skill(riskmap):
    table = np.random.default_rng(0).uniform(0, 100, (150, 3))
    np.savetxt("noise.csv", table, delimiter=",", header="x,y,v", comments="")
    result = riskmap("run --data noise.csv --value v --crs local -t 50 --set output.layers=[]")
    assert "little skill at 50" in result.stderr


def test_thresholds_are_read_back_and_idle_settings_named(riskmap):
    said = riskmap("run job.yaml --set thresholds=[1,5] --set output.quantiles=0.9").stderr
    assert "2 thresholds: 1 and 5 " in said
    assert "output.quantiles has no effect" in said


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--value lad", "lead"),
        ("--data missing.csv", "missing.csv"),
        ("--set thresholds=null", "No thresholds"),
        ("--set grid.resolution=0.001", "the limit is"),
        ("--set grid.resolution=0.2 --set bootstrap.scheme=joint", "at most"),
        ("--set grid.crs=local", "grid.crs"),
        ("--set grid.mask=far.geojson --set grid.bounds=null", "misses the data"),
        ("--set zones=far.geojson", "No zone overlaps"),
        ("--set targets=missing.csv", "missing.csv"),
        ("--set output.report=yes --set output.context=missing.gpkg", "missing.gpkg"),
        ("--set output.report=yes --set output.context=far.geojson --crs local", "no place on Earth"),
        (
            "--set grid.resolution=null --set grid.bounds=null --set grid.like=out/conditional_30.tif",
            "an input",
        ),
        ("--out=", "output.directory is empty"),
        ("--log-file survey.csv", "an input"),
    ],
)
def test_a_refusal_comes_before_the_fit_and_touches_nothing(riskmap, monkeypatch, flags, cause):
    write_boxes("far.geojson", far=(50_000, 0, 51_000, 1000))
    if "out/" in flags:
        riskmap("run job.yaml")
    before = checksums(".")
    monkeypatch.delattr("riskmap.fitting.procedure.fit_model")
    assert cause in riskmap(f"run job.yaml {flags}", code=2).stderr
    assert checksums(".") == before
    assert Path("out").exists() == ("out/" in flags)


def test_maps_of_earlier_thresholds_go_and_other_files_stay(riskmap):
    riskmap("run job.yaml")
    Path("out/conditional_notes.tif").write_text("mine")
    riskmap("run job.yaml -t 35")
    assert {path.name for path in Path("out").glob("*.tif")} == {
        "conditional_35.tif",
        "conditional_notes.tif",
    }
