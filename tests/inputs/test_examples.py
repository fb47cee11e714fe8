"""The example files: one survey saved in many ways."""

import hashlib
import subprocess
import sys
from pathlib import Path

import pytest

from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import DataSource
from riskmap.inputs.measured.description import describe_file
from riskmap.inputs.measured.survey import read_survey

SAME = sorted(path.name for path in (Path(__file__).parents[1] / "files").glob("same_*"))


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_reads_as_the_clean_one(name, files, read, assert_clean):
    survey = read(files / name)
    assert_clean(survey)
    counts = survey.counts
    assert counts.read == counts.used + sum(counts.dropped.values()) + sum(counts.merged.values())
    assert not survey.warnings and ("encoding is in doubt" in " ".join(survey.notes)) == ("cp1252" in name)


@pytest.mark.parametrize(
    ("name", "sentences"),
    [
        ("clean.csv", []),
        ("same_missing_values.csv", ["1 row dropped: no coordinates", "3 rows dropped: no value"]),
        ("same_non_detects.csv", ["6 rows substituted: non-detect, taken as half its limit"]),
        (
            "same_repeated_rows.csv",
            ["5 rows merged: duplicate, with the same location and value as another row"],
        ),
    ],
)
def test_changed_rows_are_counted(name, sentences, files, read):
    assert read(files / name, non_detects="half").counts.sentences() == [f"{one}." for one in sentences]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("refuse_constant.csv", "constant"),
        ("refuse_metres_as_degrees.csv", "metres.*not degrees.*data.crs"),
        ("refuse_one_line.csv", "one line"),
        ("refuse_text_in_value.csv", "line 18, column 'lead': 'see note'.*data.nodata"),
        ("refuse_too_few.csv", "Too few points.* 4 "),
        ("warn_stray_point.csv", r"line 92.*0, 0.*data.drop_bad_coordinates: true"),
    ],
)
def test_a_refusal_names_the_cause(name, message, files, read):
    with pytest.raises(InputError, match=message):
        read(files / name)


def test_bounds_remove_the_stray_point(files, read, assert_clean):
    survey = read(files / "warn_stray_point.csv", bounds=[7.9, 49.7, 8.7, 50.3])
    assert_clean(survey)
    assert survey.counts.dropped == {"outside data.bounds": 1}


def test_sentinels_are_named_with_the_setting_that_removes_them(files, read, assert_clean):
    (warning,) = read(files / "warn_sentinel.csv").warnings
    assert "lines 92, 93" in warning and "data.nodata: -9999" in warning
    survey = read(files / "warn_sentinel.csv", nodata=-9999)
    assert_clean(survey)
    assert survey.counts.dropped == {"value listed in data.nodata": 2}


@pytest.mark.parametrize("count", [1, 4])
def test_points_that_are_not_fitted_may_be_few(count, rows, table):
    source = DataSource(path=table(rows[: count + 1]), value="lead")
    assert read_survey(read_records(source), source, to_fit=False).counts.used == count


def test_the_checksum_is_that_of_the_file(files, clean):
    assert clean.checksum == hashlib.sha256((files / "clean.csv").read_bytes()).hexdigest()


@pytest.mark.parametrize("name", SAME)
def test_a_description_finds_the_measurement_and_the_crs(name, files):
    description = describe_file(files / name)
    assert [column.name.lower() for column in description.columns if column.is_measurement] == ["lead"]
    assert description.crs in ("EPSG:4326", "OGC:CRS84")
    assert description.has_geometry == description.crs_in_file == (description.x is None)


def test_a_description_says_what_would_stop_a_run(files):
    description = describe_file(files / "refuse_metres_as_degrees.csv")
    assert (description.x, description.y, description.crs) == ("lon", "lat", None)
    assert "metres" in description.messages[0].text


def test_plain_csv_needs_no_heavy_package(files):
    script = (
        "import sys; from riskmap.formats import reading, sources;"
        "from riskmap.inputs.measured import survey; from riskmap.inputs.wanted import targets;"
        "source = sources.DataSource(path=sys.argv[1], value='lead');"
        "survey.read_survey(reading.read_records(source), source);"
        "print({'pandas', 'pyogrio', 'python_calamine'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, files / "clean.csv"]).strip() == b"set()"
