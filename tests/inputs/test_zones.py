import csv

import numpy as np
import pyogrio
import pytest
import shapely
from shapely import box

from riskmap.errors import InputError
from riskmap.geo.crs import WGS84, transform
from riskmap.geo.grid import Grid
from riskmap.inputs.wanted.zone_weights import weigh_zones
from riskmap.outputs.zone_files import write_zone_files
from tests.builders import STATISTICS, full_grid, geodesic_km2, polygons, save_raster, zone_table
from tests.reading import said_by

TEN_BY_TEN = full_grid(None, 0, 10, 1, 10, 10)


def read_exposure(path, grid):
    """Return a raster's count in each mapped cell."""
    return weigh_zones(grid, None, path).matrix.toarray()[0]


@pytest.mark.parametrize("seed", range(10))
def test_weights_are_the_exact_overlaps(seed):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(-4, 14, (4, 12, 2)).round(seed % 3)  # Whole numbers put edges on cell borders.
    shapes = shapely.make_valid(shapely.polygons(corners), method="structure", keep_collapsed=False)
    shapes[0] = shapes[0].difference(shapely.Point(5, 5).buffer(2))
    grid = Grid(TEN_BY_TEN.lattice, rng.random((10, 10)) < 0.8)
    cells = box(*(grid.centres() - 0.5).T, *(grid.centres() + 0.5).T)
    expected = shapely.area(shapely.intersection(shapes[:, None], cells))
    weights = said_by(weigh_zones, grid, polygons(shapes)).matrix.toarray()
    np.testing.assert_allclose(weights, [*expected, np.ones(len(cells))], atol=1e-8)
    np.testing.assert_array_equal(weights[:-1] > 0, expected > 1e-9)


def test_small_partial_and_absent_zones_are_named():
    shapes = [box(0, 0, 5, 5), box(2.1, 2.1, 2.2, 2.2), box(8, 0, 16, 5), box(20, 20, 30, 30)]
    weights = said_by(weigh_zones, TEN_BY_TEN, polygons(shapes, names=["whole", "tiny", "edge", "away"]))
    np.testing.assert_allclose(weights.area, [25, 0.01, 10, 0, 100])
    np.testing.assert_allclose(weights.mapped_share, [1, 1, 0.25, 0, 1])
    assert [warning.split(": ")[1] for warning in weights.warnings] == ["away.", "edge.", "tiny."]


def test_zones_that_all_miss_the_map_are_refused():
    with pytest.raises(InputError, match="No zone overlaps"):
        weigh_zones(TEN_BY_TEN, polygons([box(20, 20, 30, 30)]))


def test_without_zones_there_is_the_whole_map():
    assert weigh_zones(TEN_BY_TEN, None).area == pytest.approx([100])


FIJI = shapely.MultiPolygon([box(177, -19, 180, -16), box(-180, -19, -178, -17)])


@pytest.mark.parametrize(
    ("grid", "zone"),
    [
        (full_grid(4326, 0, 70, 0.25, 80, 80), box(3.1, 55.2, 17.3, 68.9)),
        (full_grid(3857, 0, 1.1e7, 2e4, 200, 120), box(3.1, 55.2, 17.3, 68.9)),
        (full_grid(2263, 9e5, 2.7e5, 1000, 150, 150), box(-74.1, 40.6, -73.9, 40.8)),
        (full_grid(4326, 175, -15, 0.1, 50, 100), FIJI),
        (full_grid(3832, 2.5e6, -1.5e6, 1e4, 100, 150), FIJI),
        (full_grid(3031, -5e5, 5e5, 1e4, 100, 100), box(-180, -90, 180, -87)),
    ],
)
def test_zone_areas_are_true_areas(grid, zone):
    weights = said_by(weigh_zones, grid, polygons([zone], 4326))
    assert weights.area[0] == pytest.approx(geodesic_km2(zone), rel=1e-3)
    assert weights.mapped_share[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "grid", [full_grid(4326, -180, -85, 0.25, 20, 1440), full_grid(3976, -5e5, 5e5, 1e4, 100, 100)]
)
def test_a_projected_zone_around_the_pole(grid):
    # This projection keeps areas.
    weights = said_by(weigh_zones, grid, polygons([box(-2e5, -1e5, 1e5, 2e5)], 6932))
    assert weights.area[0] == pytest.approx(90_000, rel=5e-3)
    assert not weights.warnings


@pytest.mark.parametrize(
    ("grid", "left", "top", "pixel", "shape"),
    [
        pytest.param(full_grid(5070, -5e5, 2.3e6, 2e4, 50, 50), -100, 42, 0.004, (1100, 1100), id="finer"),
        pytest.param(full_grid(5070, -5e5, 2.3e6, 4e3, 250, 250), -100, 42, 1, (5, 5), id="coarser"),
        pytest.param(full_grid(3413, -5e5, 5e5, 1e4, 100, 100), -180, 90, 0.5, (6, 720), id="pole"),
        pytest.param(full_grid(4326, -105, 45, 0.3, 50, 50), 260, 42, 0.25, (20, 20), id="0 to 360"),
    ],
)
def test_exposure_keeps_its_total(tmp_path, grid, left, top, pixel, shape):
    people = np.random.default_rng(0).exponential(size=shape) ** 3
    path = save_raster(tmp_path / "people.tif", people, 4326, left, top, pixel)
    assert read_exposure(path, grid).sum() == pytest.approx(people.sum(), rel=1e-9)


def test_exposure_on_both_sides_of_the_180th_meridian(tmp_path):
    path = save_raster(tmp_path / "people.tif", np.ones((30, 360)), 4326, -180, 10, 1)
    np.testing.assert_allclose(read_exposure(path, full_grid(4326, 175, 0, 0.5, 10, 20)), 0.25)


def test_south_up_exposure_lands_where_it_belongs(tmp_path):
    people = np.arange(100.0).reshape(10, 10)
    path = save_raster(tmp_path / "people.tif", people[::-1], None, 5, 2, 1, -1)
    exposure = read_exposure(path, TEN_BY_TEN).reshape(10, 10)
    np.testing.assert_allclose(exposure, np.pad(people[2:, :5], [(0, 2), (5, 0)]))


@pytest.mark.parametrize("middle", [0, 180])
def test_zones_on_a_grid_with_a_rotated_pole(middle):
    code = f"+proj=ob_tran +o_proj=longlat +o_lon_p={middle} +o_lat_p=130 +lon_0=175 +datum=WGS84"
    grid = full_grid(code, middle - 10, 10, 0.5, 40, 40)
    longitude, latitude = transform(np.array([[middle, 0]]), grid.crs, WGS84)[0]
    zone = box(longitude - 3, latitude - 3, longitude + 3, latitude + 3)
    assert weigh_zones(grid, polygons([zone], 4326)).area[0] == pytest.approx(geodesic_km2(zone), rel=2e-3)


def test_exposure_replaces_area_as_the_weight(tmp_path):
    people = np.zeros((20, 20), "i2")
    people[:2, :2] = 5
    people[0, 2] = 7
    people[-1] = -99
    path = save_raster(tmp_path / "people.tif", people, None, 0, 10, 0.5, nodata=-99)
    weights = said_by(weigh_zones, TEN_BY_TEN, polygons([box(0, 5, 5, 10), box(0, 0, 5, 5)]), path)
    np.testing.assert_allclose(weights.matrix.toarray()[0, :3], [20, 7, 0])
    np.testing.assert_allclose(weights.exposure, [27, 0, 27])
    np.testing.assert_allclose(weights.area, [25, 25, 100])
    assert weights.warnings == ("Zones where zones.weights is zero throughout get no result: zone 1.",)


@pytest.mark.parametrize(
    ("value", "left", "message"), [(-9999.0, 0, "no-data"), (1.0, 500, "extent and CRS")]
)
def test_unusable_weights_are_refused(tmp_path, value, left, message):
    with pytest.raises(InputError, match=message):
        read_exposure(save_raster(tmp_path / "w.tif", np.full((5, 5), value), None, left, 10, 2), TEN_BY_TEN)


@pytest.mark.parametrize("code", [None, 28992])
def test_zone_files(tmp_path, code):
    zones = polygons([box(0, 0, 5, 5), box(20, 20, 30, 30)], code, ["=Ávila", "0042"])
    statistics = dict.fromkeys(STATISTICS, np.array([[0.5, 0.25], [np.nan, np.nan], [0.1, 0.1]]))
    weights = said_by(weigh_zones, full_grid(code, 0, 10, 1, 10, 10), zones)
    table_path, layer_path = write_zone_files(tmp_path, zone_table(weights, [1.5, 100.0], statistics))

    header, *rows = csv.reader(table_path.read_text("utf-8-sig").splitlines())
    assert ",".join(header) == (
        "zone,threshold,area,fraction_mean,fraction_q05,fraction_q95,p_any,p_mean,"
        "samples,sample_max,student_limit,mean,mean_lcl,mean_ucl,p_fail,verdict,verdict_without_wild"
    )
    assert [(row[0], row[1], row[3]) for row in rows] == [
        ("'=Ávila", "1.5", "0.5"),
        ("'=Ávila", "100", "0.25"),
        ("0042", "1.5", ""),
        ("0042", "100", ""),
    ]
    layer = pyogrio.read_dataframe(layer_path)
    assert layer["zone"].tolist() == ["=Ávila", "0042"]
    np.testing.assert_array_equal(layer["p_any_1.5"], [0.5, np.nan])
    assert layer.crs == zones.crs
    assert shapely.equals(layer.geometry.to_numpy(), zones.geometries).all()
