import os
from pathlib import Path

import pytest

from riskmap.config.loading import load_config
from riskmap.formats.reading import read_records
from riskmap.inputs.measured.survey import read_survey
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
