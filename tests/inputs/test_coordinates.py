import json
import pickle

import numpy as np
import pytest
from pyproj import Geod, network
from scipy.spatial.distance import pdist

from riskmap.errors import InputError
from riskmap.geo.crs import Frame, crs_name, parse_crs, transform
from riskmap.geo.projection import choose_frame
from riskmap.inputs.measured.repeats import find_sites
from riskmap.inputs.measured.strays import within_bounds

WGS84 = parse_crs("EPSG:4326")
GEOD = Geod(ellps="WGS84")


@pytest.fixture
def survey_around(table, read):
    """Give a function that reads sixty points within 50 km of a place, each with its number as its value."""

    def survey_around(longitude, latitude, crs="EPSG:4326", **settings):
        azimuth, distance = np.random.default_rng(0).uniform(0, [360, 50e3], (60, 2)).T
        degrees = np.column_stack(GEOD.fwd([longitude] * 60, [latitude] * 60, azimuth, distance)[:2])
        xy = transform(degrees, WGS84, parse_crs(crs))
        path = table([["x", "y", "lead"]] + [[*point, number] for number, point in enumerate(xy.tolist())])
        return read(path, crs=crs, **settings), degrees

    return survey_around


@pytest.mark.parametrize(
    ("place", "crs", "is_kept"),
    [
        ((8, 50), "EPSG:4326", False),
        ((180, -17), "EPSG:4326", False),
        ((0, 90), "EPSG:4326", False),
        ((120, -89.8), "EPSG:4326", False),
        ((0, 0), "EPSG:4326", False),
        ((2, 47), "EPSG:4807", False),
        ((10, 60), "EPSG:3857", False),
        ((9, 50), "EPSG:32632", True),
        ((-73.5, 40.8), "EPSG:2263", True),
        ((5, 52), "EPSG:28992", True),
    ],
)
def test_planar_distances_are_true(place, crs, is_kept, survey_around):
    survey, degrees = survey_around(*place, crs)
    frame = survey.frame
    first, second = np.triu_indices(60, 1)
    metres = pdist(survey.planar[np.argsort(survey.values)]) * (0.3048006 if "foot" in frame.unit else 1)
    true = GEOD.inv(*degrees[first].T, *degrees[second].T)[2]
    np.testing.assert_allclose(metres, true, rtol=5e-4 if is_kept else 5e-5)
    assert (frame.model_crs == frame.data_crs) == is_kept
    assert not survey.warnings


def test_degrees_can_be_taken_as_planar(files, read, survey_around):
    survey = read(files / "clean.csv", model_crs="EPSG:4326")
    assert survey.frame.unit == "degree" and np.array_equal(survey.planar, survey.coordinates)
    assert "cuts this survey in two" in survey_around(180, -17, model_crs="EPSG:4326")[0].warnings[0]


def test_a_distorting_model_crs_is_warned_of(files, read):
    assert "wrong by up to 5" in read(files / "clean.csv", model_crs="EPSG:3857").warnings[0]


def test_bounds_may_cross_the_180th_meridian(survey_around):
    for bounds in ([179, -18, -179, -16], [179, -18, 181, -16]):
        assert survey_around(180, -17, bounds=bounds)[0].counts.used == 60


def test_row_order_changes_nothing(rows, table, read, clean):
    survey = read(table([rows[0], *rows[:0:-1]]))
    assert survey.frame == clean.frame and np.array_equal(survey.planar, clean.planar)


def test_a_stored_frame_projects_to_the_same_points(clean):
    frame = clean.frame
    for copy in (pickle.loads(pickle.dumps(frame)), Frame.from_json(json.loads(json.dumps(frame.to_json())))):
        np.testing.assert_array_equal(copy.project(clean.coordinates, copy.data_crs), clean.planar)
    np.testing.assert_array_equal(frame.project(clean.coordinates[:1], WGS84), clean.planar[:1])
    assert Frame.from_json(Frame(None, None).to_json()) == Frame(None, None)
    assert not network.is_network_enabled()


def test_only_longitude_and_latitude_go_without_a_crs(rows, table, read, assert_clean):
    survey = read(table(rows), crs=None)
    assert_clean(survey)
    assert "EPSG:4326" in survey.notes[0]
    path = table(["site,x,y,lead", *rows[1:]])
    with pytest.raises(InputError, match=r"no CRS.*data.crs.*local"):
        read(path, crs=None)
    local = read(path, crs="local")
    assert local.frame == Frame(None, None) and np.array_equal(local.planar, local.coordinates)


@pytest.mark.parametrize("text", ["EPSG:999999", "EPSG:4978", "EPSG:5703", "metres please", ""])
def test_an_unusable_crs_is_refused(text):
    with pytest.raises(InputError, match="not a known"):
        parse_crs(text)


def test_the_pair_of_columns_that_suits_the_crs_is_used(rows, table, read):
    utm = transform(np.array([row[1:3] for row in rows[1:]], float), WGS84, parse_crs("EPSG:32632"))
    path = table(
        [[*row, *xy] for row, xy in zip(rows, [["Easting", "Northing"], *utm.tolist()], strict=True)]
    )
    assert read(path, crs=None).coordinates.max() < 90
    survey = read(path, crs=32632)
    assert crs_name(survey.frame.model_crs) == "EPSG:32632" and "'Easting'" in survey.notes[0]


def test_swapped_axes_are_named(files, rows, table, read):
    with pytest.raises(InputError, match="look swapped"):
        read(table([rows[0]] + [[site, lat, -100 - float(lon), lead] for site, lon, lat, lead in rows[1:]]))
    with pytest.raises(InputError, match="swapped"):
        read(files / "same_degrees_minutes_seconds.csv", x="lat", y="lon")
    assert "swapped" in read(files / "clean.csv", x="lat", y="lon").warnings[0]
    metres = (files / "refuse_metres_as_degrees.csv").read_text().splitlines()[1:]
    assert "swapped" in read(table(["site,y,x,lead", *metres]), crs="EPSG:32632").warnings[0]


def test_degrees_given_as_metres_are_named(rows, table, read):
    with pytest.raises(InputError, match=r"in degrees, but data\.crs is EPSG:32632"):
        read(table(rows), crs="EPSG:32632")
    for crs in ("EPSG:32632", "EPSG:3857"):
        assert "look like degrees" in read(table(["site,x,y,lead", *rows[1:]]), crs=crs).warnings[0]


def test_one_impossible_point_is_named_and_can_be_dropped(rows, table, read, assert_clean):
    path = table([*rows, "0090,-9999,-9999,3"])
    with pytest.raises(InputError, match=r"line 92.*impossible.*data.drop_bad_coordinates"):
        read(path)
    assert_clean(read(path, bounds=[7, 49, 9, 51]))
    assert_clean(read(path, nodata=-9999))


def test_a_stray_point_is_named_when_it_makes_the_rest_a_line(files, table, read):
    lines = (files / "refuse_metres_as_degrees.csv").read_text().splitlines()
    with pytest.raises(InputError, match="line 92: a stray point"):
        read(table([*lines, "0090,455041,551827400,3"]), crs="local")


def test_a_local_origin_is_no_stray(table, read):
    path = table([["x", "y", "lead"]] + [[x, y, x * y] for x in range(6) for y in range(6)])
    survey = read(path, crs="local")
    assert survey.counts.used == 36 and not survey.warnings


def test_a_parallel_across_the_180th_meridian_is_one_line(table, read):
    points = [[(lon + 180) % 360 - 180, 60, lon] for lon in range(165, 195)]
    with pytest.raises(InputError, match="one line"):
        read(table([["lon", "lat", "lead"], *points]))


@pytest.mark.parametrize(("rule", "value"), [("mean", 41), ("median", 31), ("min", 21), ("max", 71)])
def test_repeated_and_nearly_repeated_sites_are_merged(rule, value, rows, table, read):
    survey = read(table([*rows, "a,8.37506,49.81522,31", "b,8.3750601,49.8152201,71"]), repeats=rule)
    assert survey.values[(survey.coordinates == [8.37506, 49.81522]).all(axis=1)].tolist() == [value]
    assert survey.counts.used == 90 and list(survey.counts.merged.values()) == [1, 1]


def test_merging_ignores_order_origin_and_unit():
    random = np.random.default_rng(1)
    points = np.repeat(random.uniform(0, 1000, (40, 2)), 25, axis=0) + random.normal(0, 1e-4, (1000, 2))
    values = random.normal(size=1000)
    order = random.permutation(1000)
    sites = find_sites(points)
    moved = find_sites((points[order] + 5e6) * 3.28)
    assert len(sites.rows) == 40
    np.testing.assert_array_equal(order[moved.rows], sites.rows)
    np.testing.assert_array_equal(moved.merge(values[order], "mean"), sites.merge(values, "mean"))


def test_a_dense_transect_is_not_chained_into_one_site():
    wide = np.random.default_rng(2).uniform(0, 1e6, (300, 2))
    transect = 5e5 + np.column_stack([np.arange(100.0), np.zeros(100)])
    points = np.vstack([wide, transect, transect[:1] + 1e-4])
    assert len(find_sites(points).rows) == 400


def test_the_mean_of_equal_values_is_exact():
    points = np.array([[0, 0], [0, 0], [0, 0], [1, 1], [2, 0.0]])
    assert find_sites(points).merge(np.full(5, 0.1), "mean").tolist() == [0.1] * 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", ["local", "EPSG:4326"])
@pytest.mark.parametrize(
    ("west", "east", "kept"),
    [(-1e308, 1e308, [1, 1, 1]), (-1e308, 10, [1, 1, 0]), (0, 1e308, [0, 1, 1])],
)
def test_bounds_of_1e308_leave_a_side_open(code, west, east, kept):
    xy = np.array([[-100.0, 5], [5, 5], [170, 5]])
    assert within_bounds(xy, parse_crs(code), (west, -1e308, east, 1e308)).tolist() == kept


def test_distances_around_a_rotated_pole_are_true():
    rotated = parse_crs("+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +datum=WGS84")
    xy = transform(np.array([[8.0, 50], [9, 51]]), WGS84, rotated)
    first, second = choose_frame(xy, rotated).project(xy, rotated)
    assert np.linalg.norm(first - second) == pytest.approx(GEOD.inv(8, 50, 9, 51)[2], rel=1e-4)


@pytest.mark.parametrize("percent", [0, 10, 50, 90, 99.8, 100])
def test_a_percentile_at_each_site_is_that_of_numpy(percent):
    random = np.random.default_rng(3)
    places = random.integers(0, 12, 60)
    values = random.lognormal(size=60)
    merged = find_sites(np.column_stack([places, places**2.0])).merge(values, f"p{percent}")
    np.testing.assert_allclose(
        merged, [np.percentile(values[places == x], percent) for x in np.unique(places)]
    )
