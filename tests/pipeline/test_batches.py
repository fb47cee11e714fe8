from pathlib import Path
from unittest.mock import Mock

from geopandas import GeoSeries
from shapely import box

from riskmap.pipeline import layout, zoning
from tests.results import checksums, read_summary

BY_LAB = "run job.yaml --set data.group_by=lab"


def test_each_column_gets_the_results_of_a_single_run(riskmap):
    riskmap("run job.yaml --value lead --value zinc --set", "thresholds={lead: [30], zinc: [150]}")
    riskmap("run job.yaml --value zinc -t 150 --out single")
    assert checksums()["zinc/conditional_150.tif"] == checksums("single")["conditional_150.tif"]
    assert "lead/conditional_30.tif" in read_summary()["files"]
    assert "zinc/summary.json" in Path("out/index.html").read_text()


def test_a_group_equals_a_row_filter_and_groups_that_are_gone_go(riskmap):
    riskmap(BY_LAB)
    riskmap("run job.yaml --set data.where.lab=B --out single")
    assert read_summary("out/B/summary.json")["model"] == read_summary("single/summary.json")["model"]
    riskmap(f"{BY_LAB} --set data.where.lab=B")
    assert not Path("out/A").exists()


def test_a_failed_group_stops_no_other_and_keeps_its_earlier_results(riskmap):
    riskmap(BY_LAB)
    before, survey = checksums("out/A"), Path("survey.csv")
    survey.write_text(survey.read_text().replace(",A\n", ",../<b>\n", 25))
    result = riskmap(f"{BY_LAB} -t 35", code=2)
    entries = {entry["group"]: entry for entry in read_summary()["batch"]}
    assert {group: entry["status"] for group, entry in entries.items()} == {
        "../<b>": "ok",
        "A": "refused",
        "B": "ok",
    }
    assert "A: Too few points" in result.stderr
    assert checksums("out/A") == before and entries["A"]["holds_earlier_results"]
    assert (
        Path("out", entries["../<b>"]["folder"], "conditional_35.tif").resolve().parents[1]
        == Path("out").resolve()
    )
    assert "../<b>" not in Path("out/index.html").read_text()


def test_the_model_of_one_group_is_mapped_elsewhere_and_leaves_the_batch_whole(riskmap):
    riskmap(BY_LAB)
    before, line = checksums(), f"{BY_LAB} --model out/A/model.npz -t 35"
    assert "the earlier set that it is part of" in riskmap(line, code=2).stderr
    riskmap(f"{line} --out out/A", code=2)
    riskmap(f"{line} --out again")
    assert checksums() == before and "conditional_35.tif" in checksums("again")


def test_a_batch_that_fails_throughout_writes_nothing(riskmap):
    assert "Every part" in riskmap(f"{BY_LAB} --set targets=missing.csv", code=2).stderr
    assert not Path("out").exists()


def test_fit_and_validate_take_batches_but_simulate_does_not(riskmap):
    riskmap("fit job.yaml --set data.group_by=lab")
    riskmap("validate job.yaml --set data.group_by=lab --set validation.folds=3")
    assert {"A/model.npz", "B/validation.json", "index.html", "validation.html"} < set(checksums())
    assert "one variable at a time" in riskmap("simulate job.yaml --set data.group_by=lab", code=2).stderr


def level_lab_a(value):
    rows = [line.split(",") for line in Path("survey.csv").read_text().splitlines()]
    lines = [",".join([*row[:3], value, *row[4:]] if row[-1] == "A" else row) for row in rows]
    Path("survey.csv").write_text("\n".join(lines))


def test_a_constant_group_is_no_failure_and_loses_its_earlier_maps(riskmap):
    riskmap(BY_LAB)
    level_lab_a("0")
    said = " ".join(riskmap(BY_LAB).stderr.split())
    constant, mapped = read_summary()["batch"]
    assert (constant["status"], constant["value"], constant["rows"]["used"]) == ("constant", 0, 40)
    assert mapped["status"] == "ok" and not Path("out/A").exists()
    assert "2 of 2 done" in said and "constant: all 0" in said
    index = Path("out/index.html").read_text()
    assert "All values are 0, so" in index and "./A/" not in index
    assert "constant" in riskmap("run job.yaml --set data.where.lab=A", code=2).stderr


def test_a_constant_group_keeps_its_messages_and_needs_enough_points(riskmap):
    level_lab_a("<4")
    only_a = f"{BY_LAB} --set data.where.lab=A --set data.non_detects=half"
    riskmap(only_a)
    (entry,) = read_summary()["batch"]
    assert entry["value"] == entry["at_most"] == 2 and "40 rows substituted" in " ".join(entry["notes"])
    riskmap(f"{BY_LAB} --set data.where.lab=A")
    assert read_summary()["batch"][0]["at_most"] == 4
    assert "Too few" in riskmap(f"{only_a} --set data.bounds=[500000,5700000,500200,5701000]", code=2).stderr


def test_dates_keep_the_file_s_spelling_and_are_plotted_over_time(riskmap):
    survey = Path("survey.csv")
    survey.write_text(survey.read_text().replace(",A\n", ",04.03.2024\n").replace(",B\n", ",28.02.2024\n"))
    riskmap(f"{BY_LAB} --set", "thresholds={04.03.2024: [30], 28.02.2024: [35]}")
    assert [entry["group"] for entry in read_summary()["batch"]] == ["04.03.2024", "28.02.2024"]
    assert {"04.03.2024/conditional_30.tif", "28.02.2024/conditional_35.tif"} < set(checksums())
    assert "area at risk over time" in Path("out/index.html").read_text()


def test_the_mask_and_zones_are_prepared_once(riskmap, monkeypatch):
    halves = [box(500_000 + left, 5_700_000, 500_400 + left, 5_701_000) for left in (0, 500)]
    GeoSeries(halves, crs=25832).to_file("halves.gpkg")
    monkeypatch.setattr(layout, "read_polygons", Mock(wraps=layout.read_polygons))
    monkeypatch.setattr(zoning, "weigh_zones", Mock(wraps=zoning.weigh_zones))
    areas = "--set grid.mask=halves.gpkg --set zones=halves.gpkg --threads 1"
    riskmap(f"{BY_LAB} {areas}")
    assert (layout.read_polygons.call_count, zoning.weigh_zones.call_count) == (2, 1)
    riskmap(f"run job.yaml --set data.where.lab=B --out single {areas}")
    assert checksums("out/B")["zones.csv"] == checksums("single")["zones.csv"]


def test_groups_in_different_units_that_share_thresholds_are_warned_of(riskmap):
    survey = Path("survey.csv")
    text = survey.read_text().replace(",lab\n", ",lab,lead_unit\n")
    survey.write_text(text.replace(",A\n", ",A,mg/kg\n").replace(",B\n", ",B,ug/kg\n"))
    riskmap(BY_LAB)
    assert "'mg/kg', 'ug/kg' share their thresholds" in read_summary()["warnings"][0]
