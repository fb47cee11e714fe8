"""What tells a reader where a map is."""

import re
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from shapely import LineString, Point, box

from riskmap.config.schema import ContextSource
from riskmap.errors import InputError
from riskmap.geo.lines import place_lines
from riskmap.inputs.wanted.context import read_context
from riskmap.report.canvas import Canvas
from riskmap.report.coordinates import centre_in_degrees, frame_ticks
from tests.builders import crs, full_grid
from tests.reading import said_by


def test_the_centre_is_given_in_degrees():
    amersfoort = full_grid(28992, 154_000, 464_000, 100, 20, 20).lattice  # around the grid's published origin
    assert centre_in_degrees(amersfoort) == "52.1552°N, 5.3872°E"
    assert centre_in_degrees(full_grid(4326, 175, -10, 1, 20, 20).lattice) == "20.0000°S, 175.0000°W"
    assert centre_in_degrees(full_grid(None, 0, 0, 1, 20, 20).lattice) is None


def test_ticks_run_on_across_the_180th_meridian():
    across, down = frame_ticks(Canvas(full_grid(4326, 172, 7, 1, 10, 20).lattice))
    assert across == [(0.15, "175°E"), (0.4, "180°E"), (0.65, "175°W"), (0.9, "170°W")]
    assert down == [(0.7, "0°N"), (0.2, "5°N")]


@pytest.mark.parametrize(
    ("west", "south", "rows", "columns", "first_easting", "first_northing"),
    [
        (500_000, 5_700_000, 100, 100, "500000", "5700200"),  # The corner is on round coordinates.
        (499_980, 5_699_980, 100, 100, "500000", "5700200"),  # It is nearly so.
        (500_000, 5_699_850, 100, 100, "500000", "5700000"),  # Only one label reaches the corner.
        (499_850, 5_700_000, 100, 100, "500000", "5700000"),
        (500_000, 5_700_000, 10, 100, "500200", "5700000"),  # The short side has no label to spare.
    ],
)
def test_no_two_labels_meet_at_the_corner(west, south, rows, columns, first_easting, first_northing):
    lattice = full_grid(25832, west, south + 10 * rows, 10, rows, columns).lattice
    across, down = frame_ticks(Canvas(lattice))
    assert (across[0][1], down[0][1]) == (first_easting, first_northing)


@pytest.mark.parametrize("code", [25832, 4326, 3857])
def test_context_lines_and_polygons_land_in_place_from_any_crs(tmp_path, code):
    lattice = full_grid(25832, 500_000, 5_701_000, 10, 100, 100).lattice
    road, field = (
        LineString([(499_000, 5_700_300), (502_000, 5_700_300)]),
        box(500_100, 5_700_500, 500_400, 5_700_900),
    )
    shapes = [
        shapely.GeometryCollection([shapely.MultiPolygon([field])]),
        None,
        road,
        Point(500_000, 5_700_000),
    ]
    geopandas.GeoSeries(shapes, crs=25832).to_crs(code).to_file(tmp_path / "roads.gpkg")
    context = said_by(read_context, ContextSource(path=tmp_path / "roads.gpkg"), lattice.crs, lattice)
    expected = shapely.union(LineString([(0, 70), (100, 70)]), box(10, 10, 40, 50).boundary)
    assert shapely.hausdorff_distance(shapely.union_all(context.lines), expected, 0.1) < 0.05
    assert not context.warnings

    elsewhere = full_grid(25832, 600_000, 5_701_000, 10, 100, 100).lattice
    context = said_by(read_context, ContextSource(path=tmp_path / "roads.gpkg"), lattice.crs, elsewhere)
    assert "crosses the map" in context.notes[0]
    assert Canvas(elsewhere).lines(context.lines) == ("", True)


def test_points_are_no_context(tmp_path):
    geopandas.GeoSeries([Point(9, 51)], crs=4326).to_file(tmp_path / "towns.gpkg")
    with pytest.raises(InputError, match=r"no lines or polygons\. Check output\.context"):
        read_context(
            ContextSource(path=tmp_path / "towns.gpkg"), crs(4326), full_grid(4326, 8, 52, 1, 2, 2).lattice
        )


@pytest.mark.parametrize(("west", "length"), [(170, 10), (-10, 0)])
def test_a_line_over_the_180th_meridian_is_drawn_there_and_only_there(west, length):
    line = np.array([LineString([(175.01, 0), (-174.99, 0)])])
    placed = place_lines(line, crs(4326), full_grid(4326, west, 5, 1, 10, 20).lattice)
    assert shapely.length(placed).sum() == pytest.approx(length)


def test_of_too_many_lines_the_longest_are_drawn():
    starts = np.random.default_rng(0).uniform(0, 99, (25_000, 1, 2))
    lines = np.append(
        shapely.linestrings(starts + np.array([[0, 0], [1, 1]])), LineString([(0, 5), (100, 5)])
    )
    path, is_whole = Canvas(full_grid(None, 0, 100, 1, 100, 100).lattice).lines(lines)
    assert not is_whole and path.count("M") == 20_000 and "M0 500 10000 500" in path


@pytest.mark.parametrize("layers", ["[conditional]", "[] --set targets=wells.csv"])
def test_the_context_reaches_the_report(riskmap, layers):
    road = LineString([(499_000, 5_700_500), (502_000, 5_700_500)])
    geopandas.GeoSeries([road], crs=25832).to_crs(4326).to_file("roads.gpkg")
    riskmap(
        f"run job.yaml --set output.report=yes --set output.context=roads.gpkg --set output.layers={layers}"
    )
    path = re.search(r'id="context"[^>]* d="M([^"]*)"', Path("out/report.html").read_text("utf-8"))[1]
    assert [int(number) for number in path.split()] == pytest.approx([0, 5000, 10_000, 5000], abs=250)


def test_a_parallel_may_be_one_edge_round_the_world():
    equator = np.array([LineString([(-180, 0), (180, 0)])])
    placed = place_lines(equator, crs(4326), full_grid(4326, 10, 5, 1, 10, 20).lattice)
    assert shapely.length(placed).sum() == pytest.approx(20, abs=0.05)
