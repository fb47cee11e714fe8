import pickle

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Geod, Transformer

from riskmap.config.covariates import Covariate
from riskmap.errors import InputError
from riskmap.geo.grid import Grid
from riskmap.inputs.covariates.rasters import RasterSource
from riskmap.inputs.covariates.sources import Sources
from tests.builders import crs, full_grid, save_raster
from tests.reading import said_by

UTM = "EPSG:25832"
LEFT = 500_000
TOP = 5_701_000


def read(points, code=UTM, **settings):
    """Return a covariate's values at points in the CRS `code`, and the warnings on opening it."""
    sources = Sources({"it": Covariate(**settings)})
    points = np.array(points, float)
    warnings = list(said_by(sources.open, points, crs(code)).warnings)
    return sources.at(points, crs(code))["it"], warnings


def in_pixels(*places):
    """Return the coordinates of (column, row) places on the tests' rasters of 10 m pixels."""
    return [(LEFT + 10 * column, TOP - 10 * row) for column, row in places]


@pytest.mark.parametrize("layout", [{}, {"tiled": True, "blockxsize": 128, "blockysize": 128}])
def test_a_raster_in_another_crs_gives_the_pixel_under_each_point(tmp_path, layout):
    random = np.random.default_rng(0)
    pixels = random.integers(0, 9000, (900, 1100), np.int16)
    path = save_raster(tmp_path / "r.tif", pixels, "EPSG:4326", 8.9, 51.6, 0.0003, 0.0002, **layout)
    with rasterio.open(path, "r+") as raster:
        raster.scales = [0.1]
        raster.offsets = [-50]
    degrees = random.uniform((8.9, 51.43), (9.22, 51.6), (300, 2))
    points = np.column_stack(Transformer.from_crs(4326, UTM, always_xy=True).transform(*degrees.T))
    with rasterio.open(path) as raster:
        expected = np.ravel(list(raster.sample(degrees))) * 0.1 - 50
    np.testing.assert_array_equal(read(points, path=path)[0].numbers, expected)


def test_gaps_and_edges_take_the_nearest_pixel_within_three(tmp_path):
    pixels = np.tile(np.arange(20, dtype=np.float32), (20, 1))
    pixels[:, 5:15] = -1
    path = save_raster(tmp_path / "r.tif", pixels, UTM, LEFT, TOP, 10, nodata=-1)
    columns = [5.2, 7.4, 7.6, 12.4, 12.6, -2.4, -2.6, 22.4, 22.6, 1e5]
    found, _ = read(in_pixels(*((column, 9.5) for column in columns)), path=path)
    np.testing.assert_array_equal(found.numbers, [4, 4, np.nan, np.nan, 15, 0, np.nan, 19, np.nan, np.nan])


def test_a_code_that_the_raster_does_not_declare_is_named_and_can_be_listed(tmp_path):
    path = save_raster(tmp_path / "r.tif", np.array([[7, -9999, -3.4e38]], np.float32), UTM, LEFT, TOP, 10)
    points = in_pixels((1.5, 0.5), (2.5, 0.5))
    found, _ = read(points, path=path)
    assert (
        "covariates.it.nodata: -9999"
        in said_by(Sources({"it": Covariate(path=path)}).check_codes, {"it": found}).warnings[0]
    )
    assert read(points, path=path, nodata=-9999)[0].numbers.tolist() == [7, 7]


def test_bands_and_a_missing_crs(tmp_path):
    path = tmp_path / "r.tif"
    transform = rasterio.Affine(10, 0, LEFT, 0, -10, TOP)
    with rasterio.open(path, "w", "GTiff", 1, 1, 2, None, transform, "float32") as raster:
        raster.write(np.array([[[3]], [[4.5]]], np.float32))
    point = in_pixels((0.5, 0.5))
    found, warnings = read(point, path=path, classes=True)
    assert found.column().tolist() == ["3"]
    assert "covariates.it.band" in warnings[0] and "covariates.it.crs" in warnings[1]
    found, warnings = read(point, path=path, band=2, crs=UTM)
    assert (found.numbers.tolist(), warnings) == ([4.5], [])
    with pytest.raises(InputError, match=r"has only 2\.$"):
        read(point, path=path, band=3)
    with pytest.raises(InputError, match=r"holds 4\.5, but classes are whole"):
        read(point, path=path, band=2, classes=True)
    with pytest.raises(InputError, match="local coordinates have no place"):
        read(point, None, path=path, crs=UTM)


def test_only_a_file_that_is_no_raster_draws_the_hint_at_polygons(tmp_path):
    # Even a path with the words of the other error must not be mistaken for it.
    with pytest.raises(InputError, match="there is no file") as caught:
        read([(0, 0)], path=tmp_path / "cannot be read as a raster.tif")
    assert "polygons" not in str(caught.value).replace(str(tmp_path), "")


def test_polygons_give_the_smallest_that_holds_a_point_or_else_a_near_one(vector):
    shapes = [
        shapely.box(400, 400, 600, 600),
        shapely.box(0, 0, 1000, 1000),
        shapely.box(1004, 0, 2000, 1000),
    ]
    shapes = shapely.transform(shapes, lambda xy: xy + np.array([LEFT, TOP]))
    path = vector("units.gpkg", shapes, {"rock": ["peat", "3.0", " clay"], "ph": [4.5, 6, 7]}, UTM)
    points = np.array([(500, 500), (100, 100), (1003, 500), (2010, 500), (2013, 500)]) + np.array([LEFT, TOP])
    found, _ = read(points, path=path, field="rock")
    assert found.missing.tolist() == [False] * 4 + [True]
    assert found[:4].column().tolist() == ["peat", "3", "clay", "clay"]
    assert read(points, path=path, field="ph", classes=False)[0].numbers[:3].tolist() == [4.5, 6, 7]
    with pytest.raises(InputError, match=r"no column 'rok'.*covariates\.it\.field"):
        read(points, path=path, field="rok")
    with pytest.raises(InputError, match=r"If it holds polygons, set covariates\.it\.field"):
        read(points, path=path)


def test_polygons_across_the_180th_meridian(vector):
    path = vector(
        "a.gpkg", [shapely.box(179, -18, -179, -16), shapely.box(170, -18, 175, -16)], {"k": ["a", "b"]}
    )
    found, _ = read([(179.5, -17), (-179.5, -17), (172, -17), (0, -17)], "EPSG:4326", path=path, field="k")
    assert (found[:3].column().tolist(), found.missing[3]) == (["a", "a", "b"], True)


def test_distances_are_those_to_the_nearest_point_line_or_area(vector):
    random = np.random.default_rng(1)
    origin = np.array([LEFT, TOP])
    shapes = [shapely.LineString(origin + random.uniform(0, 3000, (8, 2))), shapely.Point(origin + 3500)]
    shapes.append(shapely.Point(origin).buffer(900).difference(shapely.Point(origin).buffer(400)))
    points = origin + random.uniform(-1000, 4000, (2000, 2))
    found, _ = read(points, distance_to=vector("f.gpkg", shapes, {"n": [1, 2, 3]}, UTM))
    expected = shapely.distance(shapely.points(points), shapely.GeometryCollection(shapes)) / 0.9996
    assert (expected == 0).any()
    np.testing.assert_allclose(found.numbers, expected, rtol=1e-4, atol=0.5)


def test_distances_are_true_metres_in_any_crs(table):
    path = table([["lon", "lat"], [179.9, 70], [20, 60]])
    degrees = np.array([(-179.8, 70.1), (25, 66)])
    points = np.column_stack(Transformer.from_crs(4326, 3857, always_xy=True).transform(*degrees.T))
    expected = Geod(ellps="WGS84").inv([179.9, 20], [70, 60], *degrees.T)[2]
    np.testing.assert_allclose(read(points, "EPSG:3857", distance_to=path)[0].numbers, expected, rtol=1e-5)


def test_a_shape_without_length_is_a_point(vector):
    here, there = in_pixels((0, 0), (100, 0))
    line = vector("line.gpkg", [shapely.LineString([here] * 2)], {"n": [1]}, UTM)
    assert read([there], distance_to=line)[0].numbers == pytest.approx([1000 / 0.9996], rel=1e-5)
    shapes = [shapely.Polygon([here] * 4), shapely.Point(there).buffer(100)]
    found, _ = read(in_pixels((110.2, 0)), path=vector("a.gpkg", shapes, {"k": ["a", "b"]}, UTM), field="k")
    assert found.column().tolist() == ["b"]


def test_features_without_a_place_are_named(table, vector):
    points = in_pixels((0, 0))
    _, (warning,) = read(points, distance_to=table(["x,y", f"{LEFT},{TOP}", f",{TOP}"]))
    assert "line 3: left out of covariates.it" in warning
    _, (warning,) = read(points, distance_to=vector("a.gpkg", [None, shapely.Point(9, 51)], {"n": [1, 2]}))
    assert "feature 1: left out of covariates.it" in warning
    with_zone_prefix = vector("b.gpkg", [shapely.Point(32e6 + LEFT, TOP).buffer(9)], {"n": [1]}, UTM)
    for settings in ({"distance_to": with_zone_prefix}, {"path": with_zone_prefix, "field": "n"}):
        with pytest.raises(InputError, match=r"b\.gpkg are no place on Earth in EPSG:25832"):
            read(points, **settings)


def test_cells_take_the_pixel_at_their_centre_and_are_read_once(tmp_path, monkeypatch):
    pixels = np.random.default_rng(2).random((50, 50))
    path = save_raster(tmp_path / "r.tif", pixels, UTM, LEFT, TOP, 10)
    sources = Sources({"r": Covariate(path=path), "depth": Covariate(column="depth", at=2.1)})
    grid = full_grid(UTM, LEFT, TOP, 50, 10, 10)
    sources.open(grid.centres(), grid.crs)
    sources.at_cells(Grid(grid.lattice, np.tri(10, dtype=bool)))
    asked = []
    at = RasterSource.at
    monkeypatch.setattr(RasterSource, "at", lambda self, xy, crs: asked.append(len(xy)) or at(self, xy, crs))
    found = [sources.at_cells(grid) for _ in range(2)][-1]
    assert asked == [45]
    np.testing.assert_array_equal(found["r"].numbers, pixels[2::5, 2::5])
    assert (found["depth"].numbers == 2.1).all()
    assert len(pickle.dumps(sources)) < pixels[::5, ::5].nbytes


@pytest.mark.parametrize("code", [-9999, -999.9])
def test_the_code_of_a_scaled_raster_is_given_as_stored_or_as_shown(tmp_path, code):
    path = save_raster(tmp_path / "r.tif", np.array([[70, -9999]], np.int16), UTM, LEFT, TOP, 10)
    with rasterio.open(path, "r+") as raster:
        raster.scales = [0.1]
    assert read(in_pixels((1.5, 0.5)), path=path, nodata=code)[0].numbers.tolist() == [7]


@pytest.mark.parametrize(("scale", "offset", "shown"), [(0.1, 0, "-999.9"), (0.5, 273, "-4726.5")])
def test_an_undeclared_code_is_named_through_the_scale_at_points_and_cells(tmp_path, scale, offset, shown):
    path = save_raster(tmp_path / "r.tif", np.array([[70, -9999]], np.int16), UTM, LEFT, TOP, 10)
    with rasterio.open(path, "r+") as raster:
        raster.scales = [scale]
        raster.offsets = [offset]
    sources = Sources({"it": Covariate(path=path)})
    points = np.array(in_pixels((0.5, 0.5), (1.5, 0.5)))
    sources.open(points, crs(UTM))
    assert not said_by(sources.check_codes, sources.at(points[:1], crs(UTM))).warnings
    for found in (sources.at(points, crs(UTM)), sources.at_cells(full_grid(UTM, LEFT, TOP, 10, 2, 2))):
        (warning,) = said_by(sources.check_codes, found).warnings
        assert f"the value {shown} looks" in warning
        assert warning.endswith("nodata: -9999.")


def test_the_settings_that_a_refusal_advises_exist_and_work(table, vector, tmp_path):
    points = in_pixels((3, 4))
    chimneys = table(["a;b", f"{LEFT};{TOP}"])
    with pytest.raises(InputError, match=r"Set covariates\.it\.x .* covariates\.it\.y"):
        read(points, distance_to=chimneys)
    assert read(points, distance_to=chimneys, x="a", y="b")[0].numbers == pytest.approx([50], rel=1e-3)

    with pytest.raises(InputError, match=r"Set covariates\.it\.distance_to to a local file"):
        read(points, distance_to=tmp_path / "absent.csv")

    area = vector("a.gpkg", [shapely.Point(LEFT, TOP).buffer(99)], {"clay": ["1,234"]}, UTM)
    for mark, number in ((",", 1.234), (".", 1234)):
        assert read(points, path=area, field="clay", classes=False, decimal=mark)[0].numbers == [number]
