"""Coordinates that cannot be right, and those that lie far from the rest."""

import json
import re

import numpy as np
import pytest
import shapely

from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import DataSource

INDIA = (70, 10, 89, 32)
GERMANY = (6, 47, 15, 55)
USA = (-120, 30, -75, 48)
DISTRICT = (77.5, 17.5, 78, 18)
UTM = (4e5, 55e5, 5e5, 56e5)


def sites_in(box, count=200):
    return np.random.default_rng(count).uniform(box[:2], box[2:], (count, 2)).round(5)


@pytest.fixture
def survey_of(table, read):
    """Give a function that reads a survey of these points. The value of each row is its number, from 0."""

    def survey_of(xy, **settings):
        return read(table([["x", "y", "lead"], *([*point, n] for n, point in enumerate(xy))]), **settings)

    return survey_of


def advised_bounds(message):
    """Return each list of bounds that a message suggests."""
    return [json.loads(bounds) for bounds in re.findall(r"\[.*?\]", message)]


def kept(survey):
    """Return the numbers of the rows that are left."""
    return sorted(survey.values.astype(int).tolist())


@pytest.mark.parametrize("count", [2, 30, 90])
@pytest.mark.parametrize(
    ("box", "crs", "slip", "cause"),
    [
        (INDIA, 4326, np.fliplr, "x and y look swapped"),
        (GERMANY, 4326, np.fliplr, "x and y look swapped"),
        (UTM, 32632, np.fliplr, "x and y look swapped"),
        (UTM, "local", np.fliplr, "x and y look swapped"),
        (USA, 4326, np.abs, "x looks to have lost or gained a minus sign"),
        ((140, -38, 150, -30), 4326, np.abs, "y looks to have lost or gained a minus sign"),
    ],
)
def test_slipped_rows_are_named_and_the_advice_drops_them(box, crs, slip, cause, count, survey_of):
    xy = sites_in(box)
    xy[:count] = slip(xy[:count])
    (warning,) = [warning for warning in survey_of(xy, crs=crs).warnings if cause in warning]
    assert warning.startswith("table.csv, lines 2, 3")
    survey = survey_of(xy, crs=crs, bounds=advised_bounds(warning)[0])
    assert kept(survey) == list(range(count, 200)) and not survey.warnings


@pytest.mark.parametrize(("box", "crs", "choice"), [(INDIA, 4326, 0), (UTM, 32632, 0), (GERMANY, 4326, 1)])
def test_where_most_rows_are_swapped_the_others_can_be_kept(box, crs, choice, survey_of):
    xy = sites_in(box)
    xy[:140] = xy[:140, ::-1]
    (warning,) = [warning for warning in survey_of(xy, crs=crs).warnings if "data.bounds" in warning]
    assert kept(survey_of(xy, crs=crs, bounds=advised_bounds(warning)[choice])) == list(range(140, 200))


@pytest.mark.parametrize(
    "errors",
    [[(1.5, 1.5), (4, 4), (12, 12)] * 3, [(0, degrees) for degrees in range(2, 50)], [(9, 9)] * 8],
    ids=["each hides the last", "many wrong digits", "a shared mistake"],
)
def test_strays_do_not_hide_each_other(errors, survey_of):
    xy = sites_in(DISTRICT)
    xy[: len(errors)] += errors
    (warning,) = [warning for warning in survey_of(xy).warnings if "stray" in warning]
    assert f"lines {', '.join(map(str, range(2, len(errors) + 2)))}:" in warning
    assert kept(survey_of(xy, bounds=advised_bounds(warning)[0])) == list(range(len(errors), 200))


def test_swapped_rows_and_a_mistyped_latitude_are_named_together(survey_of):
    xy = sites_in(INDIA)
    xy[:3] = xy[:3, ::-1]
    xy[3, 1] = 52.3
    warning = survey_of(xy).warnings[0]
    assert "lines 2, 3, 4: x and y look swapped" in warning and "line 5: a stray" in warning


@pytest.mark.parametrize(
    ("parts", "is_noted"),
    [
        ([((-8, 37, 0, 43), 300), ((2.4, 39.3, 3.4, 39.9), 12), ((-17, 27.8, -14, 29), 15)], True),
        ([((7, 49, 8, 50), 100), ((20, 49, 21, 50), 30)], True),
        ([((-0.21, 51, -0.19, 51.02), 180), ((-0.5, 50.5, 0.5, 51.5), 120)], False),
        ([((3, 4, 14, 13), 200)], False),
    ],
    ids=["islands", "two regions", "a dense site and its background", "longitudes like latitudes"],
)
def test_a_sound_survey_gets_no_warning(parts, is_noted, survey_of):
    survey = survey_of(np.vstack([sites_in(box, count) for box, count in parts]))
    assert not survey.warnings and any("outlying" in note for note in survey.notes) == is_noted


def test_all_bad_coordinates_are_named_at_once_and_can_be_dropped(survey_of):
    xy = sites_in(GERMANY).tolist()
    xy[:7] = [[f"8/{n}", 50] for n in range(7)]
    xy[7:12] = [8, "50..1"], [8, 95], [0, 0], ["50N", "8E"], [8, 50123]
    with pytest.raises(InputError) as refusal:
        survey_of(xy)
    for text in ("line 2,", "lines 3, 4, 5, 6, 7, 8, 12.", "line 9,", "line 10:", "line 11: a stray"):
        assert text in str(refusal.value)
    assert re.search(r"line 13: .* decimal mark.*12 rows.*drop_bad_coordinates: true", str(refusal.value))
    survey = survey_of(xy, **refusal.value.fix.settings)
    assert kept(survey) == list(range(12, 200)) and not survey.warnings
    assert survey.counts.dropped == {"bad coordinates": 12}


def test_a_place_that_the_crs_cannot_hold_is_bad(survey_of):
    xy = np.vstack([sites_in(UTM), [45e7, 55e5]])
    with pytest.raises(InputError, match=r"line 202.*impossible in EPSG:32632.*drop_bad"):
        survey_of(xy, crs=32632)
    assert survey_of(xy, crs=32632, drop_bad_coordinates=True).counts.used == 200


def test_swapped_rows_are_named_on_both_sides_of_90_degrees(survey_of):
    xy = np.vstack([[(40, -100), (40, -80)], sites_in(USA)])
    with pytest.raises(InputError, match=r"line 3: x and y look swapped.*line 2: .*look swapped there"):
        survey_of(xy)


def test_dropping_is_no_way_out_of_a_file_that_is_swapped_throughout(survey_of):
    with pytest.raises(InputError, match="Exchange the two in the file"):
        survey_of(sites_in(USA)[:, ::-1], drop_bad_coordinates=True)


def test_bad_stations_are_named_in_their_own_file(rows, table, read):
    data = table([["site", "lead"], *([row[0], row[3]] for row in rows[:0:-1] * 2)])
    rows[1][1] = "8/1"
    rows[2][2] = "495"
    stations = table([row[:3] for row in rows], name="stations.csv")
    with pytest.raises(InputError, match=r"stations.csv, line 2,.*stations.csv, line 3:.*the 4 rows"):
        read(data, stations=stations)
    assert read(data, stations=stations, drop_bad_coordinates=True).counts.dropped == {"bad coordinates": 4}


@pytest.mark.parametrize(
    "code", ["-1.7976931348623157e308", "-1.79769313486232E+308", "-3.4e38", f"{-1.797e308:f}", "-inf"]
)
def test_a_code_for_an_empty_point_is_no_coordinate(code, rows, table, read, assert_clean):
    assert_clean(survey := read(table([*rows, ["a", code, code, 3]])))
    assert survey.counts.dropped == {"no coordinates": 1} and not survey.warnings


@pytest.mark.parametrize("code", [-1.7976931348623157e308, -3.4e38])
def test_a_shapefile_may_have_such_a_code(code, vector, read):
    path = vector("a.shp", shapely.points([*sites_in(GERMANY), (code, code)]), {"lead": np.arange(201.0)})
    assert read(path).counts.dropped == {"no coordinates": 1}
    assert read_records(DataSource(path=path, value="lead")).geometries[-1] is None


@pytest.mark.parametrize("mark", [".", ""])
def test_degrees_turned_into_thousands_are_named(mark, survey_of):
    xy = [[f"{round(angle * 1e6):,}".replace(",", mark) for angle in point] for point in sites_in(USA)]
    with pytest.raises(InputError, match=r"spreadsheet.*decimal mark.*as text") as refusal:
        survey_of(xy)
    assert "drop_bad" not in str(refusal.value)
