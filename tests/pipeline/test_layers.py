"""One table says what each layer is, and `extrapolated` says why a cell rests on no sample."""

import html
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio

from riskmap.config.layers import LAYERS, Form, LayerKind, quantity_of
from riskmap.config.schema import Output
from tests.pipeline.test_covariates import HEIGHTS, SOILS, save, survey  # noqa: F401
from tests.results import read_summary


def test_every_layer_has_a_source_and_a_real_setting():
    for name, kind in LAYERS.items():
        assert LAYERS[quantity_of(name)].compute or kind.form is Form.REASONS
        assert kind.setting is None or kind.setting in Output.model_fields


@pytest.mark.parametrize("name", LAYERS)
def test_each_layer_can_stand_alone(riskmap, name):
    riskmap(f"run job.yaml --set output.layers=[{name}] --set output.report=true")
    stem = LAYERS[name].file_stem.partition("{")[0]
    maps = set(read_summary()["files"]) - {"model.npz", "report.html"}
    assert maps and all(file.startswith(stem) for file in maps)


def test_a_row_of_the_table_is_all_that_a_layer_needs(riskmap, monkeypatch):
    def sevens(forecast, _):
        return np.full_like(forecast.trend, 7)

    kind = LayerKind(Form.VALUE, "sevens", "Sevens of {measured}", compute=sevens, caption="All sevens")
    monkeypatch.setitem(LAYERS, "median", kind)
    riskmap("run job.yaml --set output.layers=[median] --set output.report=true")
    with rasterio.open("out/sevens.tif") as raster:
        assert raster.descriptions == ("Sevens of lead",) and (raster.read() == 7).all()
    assert "All sevens" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_raster_the_warning_and_the_report_give_the_reasons(riskmap):
    riskmap("fit job.yaml --out fitted")
    heights = HEIGHTS.copy()
    soils = SOILS.copy()
    heights[6:14, 6:14] = 200
    heights[:6, :6] = np.nan
    soils[12:14, 6:15] = 7
    save("height.tif", heights)
    save("soil.tif", soils)
    layers = "--set output.layers=[conditional,extrapolated] --set output.report=true"
    riskmap(f"run job.yaml -t 50 --model fitted/model.npz {layers}")

    with rasterio.open("out/extrapolated.tif") as raster:
        codes = raster.read(1)
        tags = raster.tags()
        assert codes[0, 0] == raster.nodata == 255
    assert codes[[4, 8, 12, 12], [10, 10, 14, 10]].tolist() == [0, 2, 4, 6]
    entries = [entry.attrib for entry in ElementTree.parse("out/extrapolated.qml").iter("paletteEntry")]
    both = "a covariate beyond the samples' range; a covariate in a class that no sample has"
    assert entries[6]["value"] == "6" and entries[6]["label"] == tags["class_6"] == both
    assert len({entry["color"] for entry in entries}) == 8

    summary = read_summary()
    marked = np.isin(codes, range(1, 8)).sum() / (codes != 255).sum()
    assert summary["grid"]["extrapolated_area"] / summary["grid"]["area"] == pytest.approx(marked, rel=1e-3)
    assert marked < 0.25
    (warning,) = (message for message in summary["messages"] if message["code"] == "extrapolated")
    assert warning["level"] == "warning"
    assert "at the threshold 50. The reasons: height beyond the samples' range; soil in" in warning["text"]
    page = html.unescape(Path("out/report.html").read_text(encoding="utf-8"))
    assert f"</svg>{both}</li>" in page and "<th>soil in a class that no sample has</th>" in page
