"""Made-up values in the layouts of real databases. Each folder has its right reading in clean.csv."""

import json
from pathlib import Path

import numpy as np
import pytest

from riskmap.config.loading import Override, load_config
from riskmap.errors import InputError
from riskmap.formats.date_columns import require_fitting_period
from riskmap.formats.reading import read_records
from riskmap.inputs.measured.description import describe_file
from riskmap.inputs.measured.survey import read_survey
from tests.reading import said_by

EXPORTS = Path(__file__).parents[1] / "files" / "exports"
CASES = json.loads((EXPORTS / "expected.json").read_text())


def read_job(name, **settings):
    overrides = [Override(("data", key), value, key) for key, value in settings.items()]
    data = load_config(EXPORTS / name / "job.yaml", overrides).data

    def read():
        records = require_fitting_period(read_records(data), data)
        (records,) = records.split(data.group_by).values() if data.group_by else [records]
        return read_survey(records, data)

    return said_by(read)


def assert_same(survey, clean):
    np.testing.assert_allclose(survey.coordinates, clean.coordinates, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(survey.values, clean.values)
    assert survey.detection_limits == clean.detection_limits


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case["outcome"] != "init"])
def test_an_export_is_read_rightly_or_the_cause_is_named(name, read, monkeypatch):
    monkeypatch.chdir(EXPORTS / name)
    case, clean = CASES[name], read(EXPORTS / name / "clean.csv", value="value")
    if case["outcome"] == "same":
        survey = read_job(name)
        assert_same(survey, clean)
        assert survey.warnings == ()
        return
    try:
        said = " ".join(read_job(name).warnings)
        assert case["outcome"] == "named"
    except InputError as error:
        said = str(error)
    assert [word for word in case["names"] if word not in said] == []
    if "then" in case:
        survey = read_job(name, **case["then"])
        assert_same(survey, clean)
        assert survey.warnings == ()


@pytest.mark.parametrize("name", sorted(CASES.keys() - {"ags_groups"}))
def test_the_value_column_of_an_export_is_plain(name):
    data = load_config(EXPORTS / name / "job.yaml").data
    found = describe_file(data.path)
    offered = [column.name for column in found.columns if column.is_measurement]
    is_left_to_the_user = not found.value and len(offered) > 1 and data.value in offered
    assert found.value == [data.value] or is_left_to_the_user
