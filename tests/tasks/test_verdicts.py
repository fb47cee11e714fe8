"""Verdicts, the clean-up and a plan for verdicts, as a user runs them."""

import html
import json
import re
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely

from riskmap.risk.joint import Simulation
from tests.builders import save_raster
from tests.results import read_map, read_rows, read_summary

# Lead rises from 20 in the west to 60 in the east. The borders cut through cells and blocks.
BORDERS = (500_000, 500_330, 500_610, 501_000)
NAMES = ["west", "<b>middle", "east"]
ZONES = "job.yaml --set zones.path=zones.gpkg --set bootstrap.B=1000 --set grid.resolution=25"


@pytest.fixture
def zones(project):
    shapes = [shapely.box(BORDERS[n], 5_700_000, BORDERS[n + 1], 5_701_000) for n in range(3)]
    geopandas.GeoDataFrame({"name": NAMES}, geometry=shapes, crs=25832).to_file("zones.gpkg")
    return shapes


def numbers(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def shares_of_cells(shapes):
    """(shapes, cells) of the 25 m grid."""
    north, east = np.indices((40, 40)).reshape(2, -1) * 25
    cells = shapely.box(500_000 + east, 5_700_975 - north, 500_025 + east, 5_701_000 - north)
    return shapely.area(shapely.intersection(np.array(shapes)[:, None], cells)) / 625


def change_survey(column, change):
    rows = read_rows("survey.csv")
    for index, row in enumerate(rows):
        row[column] = change(index, row)
    lines = [",".join(rows[0]), *(",".join(row.values()) for row in rows)]
    Path("survey.csv").write_text("\n".join(lines))


def test_zones_get_their_samples_means_and_verdicts(riskmap, zones):
    result = riskmap(f"run {ZONES} -t 40 --set output.layers=[mean] --set output.report=true")
    rows, survey = read_rows("out/zones.csv"), read_rows("survey.csv")
    assert [row["verdict"] for row in rows] == ["pass", "undecided", "fail"]
    shares = shares_of_cells(zones)
    on_the_map = shares @ read_map("out/mean.tif").ravel() / shares.sum(axis=1)
    assert numbers(rows, "mean") == pytest.approx(on_the_map, abs=0.06)
    for row, zone in zip(rows, zones, strict=True):
        own = numbers(survey, "lead")[shapely.intersects_xy(zone, numbers(survey, "x"), numbers(survey, "y"))]
        assert (int(row["samples"]), float(row["sample_max"])) == (len(own), own.max())
        assert float(row["mean_lcl"]) < float(row["mean"]) < float(row["mean_ucl"])
        assert row["p_fail"] == row["p_mean"]
    (whole,) = read_summary()["area_at_risk"]
    assert (whole["samples"], whole["zone_verdicts"]) == (80, {"pass": 1, "fail": 1, "undecided": 1})
    assert geopandas.read_file("out/zones.gpkg")["verdict_40"].tolist() == ["pass", "undecided", "fail"]
    assert "Verdicts at 95% confidence" in result.stderr
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.index("of 3 zones, 1 fails, 1 passes and 1 is undecided") < page.index('id="verdicts"')
    assert page.index('id="verdicts"') < page.index('id="area"')
    assert "Student's upper limit" in page and "<b>middle" not in page
    labels = re.findall(r'class="mark" data-key="zone-.*?--x: ([\d.]+).*?>(.*?)</b>', page)
    places = {html.unescape(name): float(x) for x, name in labels}
    assert places == pytest.approx({"west": 0.165, "<b>middle": 0.47, "east": 0.805}, abs=1e-3)

    riskmap(f"run {ZONES} -t 40 --model out/model.npz --set direction=below --out below")
    below = read_rows("below/zones.csv")
    assert [row["verdict"] for row in below] == ["fail", "undecided", "pass"]
    assert [row["mean_ucl"] for row in below] == [row["mean_ucl"] for row in rows]
    assert (numbers(below, "student_limit") < numbers(rows, "student_limit")).all()

    by_share = "--set zones.rule.share=0.2 --set output.report=true --out share"
    riskmap(f"run {ZONES} -t 40 --model out/model.npz {by_share}")
    assert [row["verdict"] for row in read_rows("share/zones.csv")] == ["pass", "fail", "fail"]
    assert "Failing: east, &lt;b&gt;middle." in Path("share/report.html").read_text(encoding="utf-8")


def test_a_threshold_far_from_the_data_leaves_the_means_their_digits(riskmap, zones):
    riskmap(f"run {ZONES} -t 40")
    riskmap(f"run {ZONES} -t 1e9 --model out/model.npz --out far")
    near, far = (numbers(read_rows(f"{folder}/zones.csv"), "mean_ucl") for folder in ("out", "far"))
    assert far == pytest.approx(near, rel=1e-5)


def test_without_polygons_the_rule_judges_the_whole_map(riskmap):
    riskmap("run job.yaml --set zones.confidence=0.9 --set output.report=true")
    assert [area["verdict"] for area in read_summary()["area_at_risk"]] == ["fail", "pass"]
    assert "At 30, the mapped area fails." in Path("out/report.html").read_text(encoding="utf-8")
    assert not Path("out/zones.csv").exists()
    assert "add zones.path" in riskmap("run job.yaml --set zones.name=id", code=2).stderr
    assert "few-replicates" in riskmap("run job.yaml --set zones.confidence=0.999").stderr


@pytest.mark.parametrize(
    "setting", ["rule=max", "rule={share: 20}", "rule={}", "confidence=95", "confidence=0.5"]
)
def test_a_rule_that_makes_no_sense_is_refused(riskmap, setting):
    assert (
        f"zones.{setting.partition('=')[0]}"
        in riskmap("run job.yaml --set", f"zones.{setting}", code=2).stderr
    )


def test_a_zone_of_non_detects_has_no_highest_sample_but_has_a_verdict(riskmap, zones):
    change_survey("lead", lambda _, row: "<42" if float(row["lead"]) < 42 else row["lead"])
    riskmap(f"run {ZONES} -t 45")
    west, _, east = read_rows("out/zones.csv")
    assert (west["sample_max"], west["verdict"], east["verdict"]) == ("", "pass", "fail")


def test_a_verdict_that_a_wild_value_decides_is_named(riskmap, zones):
    survey = read_rows("survey.csv")
    wild = int(np.argmin(np.hypot(numbers(survey, "x") - 500_120, numbers(survey, "y") - 5_700_500)))
    change_survey("lead", lambda index, row: "9000" if index == wild else row["lead"])
    result = riskmap(f"run {ZONES} -t 40 --set output.report=true")
    west, _, east = read_rows("out/zones.csv")
    assert west["verdict"] != "pass" and west["verdict_without_wild"] == "pass"
    assert east["verdict"] == east["verdict_without_wild"] == "fail"
    assert "A wild value decides the verdict of 'west'" in " ".join(result.stderr.split())
    assert "pass without the wild value" in Path("out/report.html").read_text(encoding="utf-8")
    digging = riskmap(f"cleanup {ZONES} -t 40 --model out/model.npz").stderr
    assert "Only a wild value calls for the digging in 'west':" in " ".join(digging.split())


def test_the_published_method_is_not_trusted_with_verdicts(riskmap, zones):
    assert "oversure-verdicts" not in riskmap("run job.yaml --set model.preset=paper").stderr
    for command in ("run", "cleanup", "plan"):
        line = f"{command} job.yaml --set zones.rule=mean --model out/model.npz --out {command}"
        assert "oversure-verdicts" in riskmap(line).stderr


@pytest.mark.parametrize(
    ("settings", "threshold", "replacement"),
    [
        ("", 40, 5),
        ("--set direction=below", 40, 80),
        ("--set zones.rule.share=0.2", 40, 0),
        ("--set zones.weights=people.tif", 40, 0),
    ],
)
def test_the_footprint_has_its_stated_confidence_on_other_replicates(
    riskmap, zones, settings, threshold, replacement
):
    people = np.random.default_rng(0).uniform(0, 9, (40, 40))
    save_raster("people.tif", people, "EPSG:25832", 500_000, 5_701_000, 25)
    job = f"{ZONES} {settings} -t {threshold} -t 45 --set cleanup.replacement={replacement}"
    riskmap(f"run {job}")
    job += " --model out/model.npz --set cleanup.block=20 --set cleanup.depth=0.5 --set output.report=true"
    riskmap(f"cleanup {job}")
    riskmap(f"simulate {job} --set bootstrap.seed=7 --replicates 2000")
    replicates = read_map("out/replicates_conditional.tif").reshape(2000, -1).T
    verdicts = {(row["zone"], row["threshold"]): row for row in read_rows("out/zones.csv")}
    pits = geopandas.read_file("out/cleanup.gpkg", layer="cleanup").set_index(["zone", "threshold"]).geometry
    assert len(pits) >= 3

    for row in read_rows("out/cleanup.csv"):
        before, limit = verdicts[row["zone"], row["threshold"]], float(row["threshold"])
        assert row["p_fail_before"] == before["p_fail"]
        assert float(row["mean_ucl_before"]) == pytest.approx(float(before["mean_ucl"]), rel=1e-5)
        assert ((row["zone"], limit) in pits.index) == (before["verdict"] != "pass")
        if before["verdict"] == "pass":
            assert (row["area_m2"], row["action_level"]) == ("0", "")
            continue
        pit, zone = pits[row["zone"], limit], zones[NAMES.index(row["zone"])]
        assert pit.is_valid and zone.buffer(1e-6).contains(pit)
        assert min(part.area for part in pit.geoms) >= 400 - 1e-6
        x, y = shapely.get_coordinates(pit).round(6).T
        assert ((x % 20 == 0) | np.isin(x, BORDERS)).all() and (y % 20 == 0).all()
        assert float(row["area_m2"]) == pytest.approx(pit.area, rel=0.001)
        assert float(row["volume_m3"]) == pytest.approx(pit.area / 2, rel=0.001)

        whole, dug = shares_of_cells([zone, pit]) * (people.ravel() if "weights" in settings else 1)
        means = ((whole - dug) @ replicates + dug.sum() * replacement) / whole.sum()
        shares = (whole - dug) @ (replicates >= limit) / whole.sum()
        fails = shares >= 0.2 if "share" in settings else (means >= limit) != ("below" in settings)
        assert fails.mean() < 0.075 and float(row["p_fail_after"]) <= 0.05
        # It is not much more than enough. A share can be certain, where every cell is far past the threshold.
        assert shares.max() > 0.195 if "share" in settings else fails.mean() > 0.015
        assert float(row["mean_after"]) == pytest.approx(means.mean(), abs=0.1)
        assert float(row["mean_ucl_after"]) == pytest.approx(np.quantile(means, 0.95), abs=0.2)

    page = Path("out/cleanup.html").read_text(encoding="utf-8")
    assert "What certainty costs" in page and "<b>middle" not in page
    at_first = read_summary("out/cleanup.json")["cleanup"]["by_threshold"][0]
    areas = {one["confidence"]: one["area_m2"] for one in at_first["area_by_confidence"]}
    assert areas[0.5] < areas[0.95] < areas[0.99]
    assert areas[0.95] == pytest.approx(at_first["area_m2"], rel=1e-4)


def test_no_replicate_both_shapes_and_judges_a_footprint(riskmap, zones, monkeypatch):
    simulated = []
    scan = Simulation.scan

    def recording(simulation, batch, *more):
        simulated.extend(range(batch.start, batch.stop))
        return scan(simulation, batch, *more)

    monkeypatch.setattr(Simulation, "scan", recording)
    riskmap(f"cleanup {ZONES} -t 40")
    assert len(set(simulated)) == len(simulated) > 1000


def test_without_zones_the_map_is_dug_from_its_action_level(riskmap):
    riskmap("run job.yaml --set output.layers=[mean]")
    riskmap("cleanup job.yaml -t 30 --model out/model.npz")
    (row,) = read_rows("out/cleanup.csv")
    assert (row["zone"], row["volume_m3"]) == ("whole map", "")
    (pit,) = geopandas.read_file("out/cleanup.gpkg").geometry
    with rasterio.open("out/mean.tif") as raster:
        x, y = raster.xy(*np.indices(raster.shape).reshape(2, -1))
        is_above = raster.read(1).ravel() >= float(row["action_level"])
    assert 0.1 < is_above.mean() < 0.3
    assert np.mean(shapely.contains_xy(pit, x, y) != is_above) < 0.02


def test_blocks_are_metres_on_a_grid_in_degrees_and_end_at_the_mask(riskmap):
    mask = shapely.Point(500_600, 5_700_500).buffer(380)
    geopandas.GeoSeries([mask], crs=25832).to_file("mask.gpkg")
    grid = json.dumps(
        {"crs": "EPSG:4326", "shape": [30, 30], "mask": "mask.gpkg", "bounds": None, "resolution": None}
    )
    riskmap("cleanup job.yaml -t 30 --set cleanup.block=50 --set", f"grid={grid}")
    (pit,) = geopandas.read_file("out/cleanup.gpkg").to_crs(25832).geometry
    assert mask.buffer(0.1).contains(pit) and pit.distance(mask.exterior) < 0.1
    assert float(read_rows("out/cleanup.csv")[0]["area_m2"]) == pytest.approx(pit.area, rel=0.002)
    corners = shapely.get_coordinates(pit)
    inner = corners[shapely.distance(shapely.points(corners), mask.exterior) > 1]
    steps = (inner - inner[0]) / 50
    assert len(inner) > 3 and np.abs(steps - steps.round()).max() < 0.02


def test_a_goal_that_the_fill_itself_breaks_gets_a_clear_message(riskmap):
    refusal = riskmap("cleanup job.yaml --set cleanup.replacement=50", code=2).stderr
    assert "No clean-up can reach 30, 50" in refusal and not Path("out/cleanup.csv").exists()
    assert "cleanup.replacement" in riskmap("cleanup job.yaml --set direction=below", code=2).stderr
    assert "unreachable-goal" in riskmap("cleanup job.yaml --set cleanup.replacement=35").stderr
    assert [(row["threshold"], row["area_m2"]) for row in read_rows("out/cleanup.csv")] == [("50", "0")]
    assert geopandas.read_file("out/cleanup.gpkg", layer="cleanup").empty
    assert (
        "Set cleanup.block to more than 1"
        in riskmap("cleanup job.yaml --set cleanup.block=0.1", code=2).stderr
    )


def test_a_fill_that_no_ground_can_be_is_refused(riskmap):
    line = "cleanup job.yaml --set cleanup.replacement=-5"
    assert "never to lie below 0." in " ".join(riskmap(line, code=2).stderr.split())
    assert "never to lie below -2." in " ".join(
        riskmap(f"{line} --set data.range=[-2,99]", code=2).stderr.split()
    )
    riskmap(f"{line} --set data.range=[-9,99]")


def test_ground_that_two_zones_dig_counts_once_in_the_totals_and_the_curve(riskmap):
    east = shapely.box(500_500, 5_700_000, 501_000, 5_700_700)
    apart = shapely.box(500_500, 5_700_700, 501_000, 5_701_000)
    totals = []
    for shapes in ([east, apart], [east, apart, east]):
        geopandas.GeoSeries(shapes, crs=25832).to_file("zones.gpkg")
        riskmap(f"cleanup {ZONES} -t 40")
        (total,) = json.loads(Path("out/cleanup.json").read_text())["cleanup"]["by_threshold"]
        pits = geopandas.read_file("out/cleanup.gpkg").union_all()
        assert total["area_m2"] == pytest.approx(pits.area, rel=0.002)
        totals.append([point["area_m2"] for point in total["area_by_confidence"]])
    assert totals[1] == pytest.approx(totals[0], rel=0.02)


def test_a_batch_with_a_covariate_is_judged_and_dug_member_by_member(riskmap, zones):
    save_raster(
        "north.tif", np.linspace(9, 0, 40).repeat(40).reshape(40, 40), "EPSG:25832", 500_000, 5_701_000, 25
    )
    job = f"{ZONES} --value lead --value zinc --set covariates.north=north.tif --threads 1"
    for command in ("run", "cleanup"):
        riskmap(f"{command} {job} --set", "thresholds={lead: [45], zinc: [120]}")
    for name, expected in (("lead", ["pass", "pass", "fail"]), ("zinc", ["fail"] * 3)):
        assert [row["verdict"] for row in read_rows(f"out/{name}/zones.csv")] == expected
        is_dug = numbers(read_rows(f"out/{name}/cleanup.csv"), "area_m2") > 0
        assert is_dug.tolist() == [verdict == "fail" for verdict in expected]
    assert Path("out/cleanup.html").exists()


def test_with_a_rule_the_plan_goes_for_the_undecided_zone(riskmap, zones):
    def share_in_the_middle():
        x = numbers(read_rows("out/next_samples.csv"), "x")
        return np.mean((x > BORDERS[1]) & (x < BORDERS[2]))

    job = f"plan {ZONES} -t 40 -t 68 --samples 12 --set output.report=true"
    assert "set zones.rule" in riskmap(job).stderr
    assert read_summary("out/plan.json")["plan"]["objective"] == "map"
    riskmap(f"{job} --set zones.rule=mean")
    plan = read_summary("out/plan.json")["plan"]
    assert (plan["objective"], plan["undecided_verdicts"]) == ("verdicts", 1)
    assert share_in_the_middle() == 1 and 0.02 < plan["expected_gain"] < 0.9
    assert "of 1 undecided verdict" in Path("out/plan.html").read_text(encoding="utf-8")
    assert "No verdict is undecided" in riskmap(f"plan {ZONES} -t 48 --set zones.rule=mean").stderr
    assert share_in_the_middle() < 1
