from dataclasses import replace
from pathlib import Path

import rasterio

from riskmap.pipeline import job
from tests.results import read_summary


def test_the_unit_and_the_title_reach_the_rasters_and_the_report(riskmap, monkeypatch):
    read_survey = job.read_survey
    monkeypatch.setattr(
        job, "read_survey", lambda *given, **named: replace(read_survey(*given, **named), unit="µg/l")
    )
    layers = "--set output.layers=[conditional,trend,variance,median,quantiles] --set model.transform=none"
    riskmap(f"run job.yaml {layers} --set output.report=true --set", "output.title=Lead in wells")
    for name, unit, words in [
        ("conditional_50", None, "lead >= 50 µg/l"),
        ("median", "µg/l", "lead in µg/l"),
        ("quantile_0.05", "µg/l", "lead in µg/l"),
        ("trend", "µg/l", "lead in µg/l"),
        ("variance", "(µg/l)^2", "lead in µg/l"),
    ]:
        with rasterio.open(f"out/{name}.tif") as raster:
            assert (raster.units[0], raster.tags()["unit"]) == (unit, "µg/l")
            assert words in raster.descriptions[0]
    page = Path("out/report.html").read_text("utf-8")
    assert "<h1>Lead in wells</h1>" in page and "Lead in wells: expected to be 50 µg/l or more" in page
    assert read_summary()["unit"] == "µg/l"

    riskmap("run job.yaml --set output.layers=[trend] --set model.transform=log")
    with rasterio.open("out/trend.tif") as raster:
        assert raster.units == (None,)
