from pathlib import Path

import pytest

from riskmap.config.keys import input_paths
from riskmap.config.loading import Override, load_config
from riskmap.errors import InputError

CONFIG = """covariates:
  elevation: dem.tif
  geology: {path: units.gpkg, field: rock}
  river: {distance_to: rivers.gpkg}
  depth: {column: depth_m, at: 30}
  aquifer: {column: unit, classes: true, at: 1e3}
"""


def test_each_kind_is_told_and_its_file_is_an_input_beside_the_config(tmp_path):
    (tmp_path / "job.yaml").write_text(CONFIG)
    config = load_config(tmp_path / "job.yaml")
    given = config.covariates.values()
    assert [one.kind for one in given] == ["raster", "polygons", "distance", "column", "column"]
    assert [one.holds_classes for one in given] == [False, True, False, False, True]
    assert [one.at for one in given][3:] == [30, "1e3"]
    assert input_paths(config) == [tmp_path / name for name in ("dem.tif", "units.gpkg", "rivers.gpkg")]


def test_set_changes_adds_and_removes_covariates(tmp_path):
    (tmp_path / "job.yaml").write_text(CONFIG)
    changes = ["elevation.band=2", "depth.at=5", "river=null", "slope=s.tif"]
    found = load_config(
        tmp_path / "job.yaml", [Override.parse(f"covariates.{one}") for one in changes]
    ).covariates
    assert (found["elevation"].path, found["elevation"].band, found["depth"].at) == (
        tmp_path / "dem.tif",
        2,
        5,
    )
    assert found["slope"].path == Path.cwd() / "s.tif"
    assert "river" not in found


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"a": {"colum": "x"}}, "Did you mean covariates.a.column?"),
        ({"a": {"path": "a.tif", "column": "x"}}, "covariates.a: column and path cannot be given together"),
        ({"a": {}}, "covariates.a: say where it comes from"),
        ({"a": {"path": "a.tif", "at": 3}}, "at has no meaning for a raster"),
        ({"a": {"column": "x", "at": "deep"}}, "covariates.a.at: 'deep' is not a number"),
        ({"a": {"path": "a.tif", "band": 0}}, "covariates.a.band cannot be '0'"),
        ({"a": ["a.tif"]}, "covariates.a is a section, with keys below it: path, band"),
        (["a.tif"], "such as {elevation: dem.tif}"),
    ],
)
def test_slips_are_explained(given, message):
    with pytest.raises(InputError) as refusal:
        load_config({"covariates": given})
    assert message in str(refusal.value)


def test_the_paper_preset_refuses_covariates():
    with pytest.raises(InputError, match="takes no covariates"):
        load_config({"covariates": {"a": Path("a.tif")}, "model": {"preset": "paper"}})
