import os
import re
from pathlib import Path

import numpy as np
import pytest
import shapely

from riskmap.config.loading import load_config
from riskmap.formats.reading import read_records
from riskmap.inputs.measured.survey import read_survey
from tests.builders import save_raster
from tests.reading import said_by

EXPORTS = Path(__file__).parents[1] / "files" / "exports"
ROOT = Path(__file__).parents[2]


def survey_of(config):
    data = load_config(Path(config)).data
    return said_by(lambda: read_survey(read_records(data), data))


def test_the_readme_takes_the_sample_export_to_the_shipped_config(riskmap):
    export = ROOT / "sample_data" / "well_results.csv"
    said = riskmap("init --set data.where.Analyte=Arsenic --set data.unit=ug/l -t 10", export).stderr
    assert "flags of Result" in said and "identifier" in said
    survey, shipped = survey_of("well_results.yaml"), survey_of(ROOT / "configs" / "wells.yaml")
    assert (survey.values.tolist(), survey.unit, survey.warnings) == (shipped.values.tolist(), "ug/l", ())


def test_a_value_that_is_not_plain_is_left_to_the_user(riskmap):
    rows = [f"{7 * n % 40 + 100},{2000 + n % 9},{n},{n % 7},{n / 3:.1f},{n * n % 31}" for n in range(40)]
    Path("wide.csv").write_text("\n".join(["STATION_NO,sampled,x,y,lead,zinc", *rows]))
    assert "Choose its value" in riskmap("init wide.csv").stderr
    (line,) = (line for line in Path("wide.yaml").read_text().splitlines() if "value:" in line)
    assert line.startswith("  # value") and line.endswith("choose among lead, zinc")


@pytest.mark.parametrize(
    ("file", "flags", "line"),
    [
        ("mixed_units/results.csv", "", "  unit: ug/l"),
        ("mixed_units/results.csv", "-t 10", "  # unit: ug/l"),
        (
            "field_blanks/results.csv",
            "",
            '  where_not: {ActivityTypeCode: ["Quality Control Sample-Field Blank"]}',
        ),
        ("coded_remarks/analyses.csv", "", "  # flags: {column: code_remarque_analyse, below: [10]}"),
        ("several_analytes/air.csv", "", "  # where: {parameter: no2}"),
        ("trace_rainfall/daily.csv", "", "  # codes: {T: 0}"),
        ("station_file/result.csv", "", "  # stations: stations.csv"),
    ],
)
def test_sure_settings_are_written_and_choices_are_comments(file, flags, line, riskmap):
    riskmap(f"init --out new.yaml {flags}", EXPORTS / file)
    assert any(written.startswith(line) for written in Path("new.yaml").read_text().splitlines())
    load_config(Path("new.yaml"))


def test_a_file_on_another_drive_gets_its_whole_path(riskmap, monkeypatch, project):
    def refuse(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", refuse)
        riskmap("init survey.csv --value lead --out jobs/new.yaml")
    assert load_config(Path("jobs/new.yaml")).data.path == project.resolve() / "survey.csv"


def test_every_commented_example_works_once_it_is_uncommented(riskmap, vector):
    west, south = 500_000, 5_700_000
    halves = [shapely.box(left, south - 50, left + 550, south + 1050) for left in (west - 50, west + 500)]
    fields = {"district": ["West", "East"], "soil_type": ["clay", "sand"]}
    for name in ("border.gpkg", "districts.gpkg", "soil.gpkg"):
        vector(name, halves, fields, "EPSG:25832")
    vector(
        "rivers.gpkg",
        [shapely.LineString([(west, south), (west + 900, south + 700)])],
        {"id": [1]},
        "EPSG:25832",
    )
    save_raster(
        Path("dem.tif"),
        np.random.default_rng(0).normal(90, 9, (12, 12)),
        25832,
        west - 100,
        south + 1100,
        100,
    )
    riskmap("init survey.csv --value lead --crs EPSG:25832 -t 40")
    head, examples = Path("survey.yaml").read_text().split("to use it.")
    Path("survey.yaml").write_text(head + re.sub("(?m)^# ", "", examples))
    config = load_config(Path("survey.yaml"))
    assert (config.zones.confidence, config.cleanup.block, len(config.covariates)) == (0.95, 10, 3)
    assert "no effect" not in riskmap("run survey.yaml --set bootstrap.B=100").stderr
    assert {"hotspots.gpkg", "zones.csv", "targets.csv"} <= {path.name for path in Path("out").iterdir()}
