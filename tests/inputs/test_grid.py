import pickle

import numpy as np
import pytest
import rasterio
import shapely
from scipy.spatial import KDTree
from shapely import box

from riskmap.errors import InputError
from riskmap.geo.crs import transform
from riskmap.geo.grid import Grid
from riskmap.inputs.wanted.grid_plan import plan_grid
from tests.builders import crs, full_grid, polygons, save_raster
from tests.reading import said_by

WGS84 = crs(4326)


def scatter(west, south, east, north):
    return np.random.default_rng(0).uniform((west, south), (east, north), (200, 2))


def plan(samples, code=None, reach=np.inf, **settings):
    """Return the planned grid, with what was said. Cells beyond `reach` of all samples count as far."""

    def far_outside(points, points_crs):
        return KDTree(samples).query(transform(points, points_crs, crs(code)))[0] > reach

    return said_by(plan_grid, samples, crs(code), far_outside, **settings)


def test_default_grid_surrounds_the_samples_and_leaves_out_what_is_far():
    samples = np.vstack([scatter(0, 0, 30, 30), scatter(70, 40, 100, 60)])
    grid = plan(samples, reach=10)
    assert 225_000 < grid.mapped.size < 275_000
    assert shapely.contains_xy(box(*grid.lattice.bounds), *samples.T).all()
    assert KDTree(samples).query(grid.centres())[0].max() <= 10
    assert 0.3 < grid.mapped.mean() < 0.7


def test_a_shift_moves_the_default_grid_with_the_samples():
    samples = scatter(0, 0, 30, 20)
    first = plan(samples, reach=1)
    second = plan(samples + 12345.678, reach=1)
    np.testing.assert_allclose(second.centres() - 12345.678, first.centres(), atol=1e-8)


@pytest.mark.parametrize(
    ("settings", "shape", "bounds"),
    [
        ({"resolution": 0.1}, (300, 600), (0, 0, 60, 30)),
        ({"resolution": 7}, (5, 9), (0, -5, 63, 30)),
        ({"shape": (10, 15)}, (10, 15), (0, 0, 60, 30)),
        ({}, (353, 706), (0, 0, 60, 30)),
    ],
)
def test_with_bounds_every_cell_is_mapped(settings, shape, bounds):
    grid = plan(scatter(0, 0, 5, 5), reach=1, bounds=[0, 0, 60, 30], **settings)
    assert grid.lattice.shape == shape
    assert grid.lattice.bounds == pytest.approx(bounds)
    assert grid.mapped.all()


def test_like_copies_a_raster(tmp_path):
    path = save_raster(tmp_path / "like.tif", np.zeros((20, 30), "u1"), 5070, -1e5, 2e6, 9000, 8000)
    grid = plan(scatter(-97, 39, -95, 41), 4326, like=path)
    assert grid.lattice.geotransform == (-1e5, 9000, 0, 2e6, 0, -8000)
    assert (grid.crs.to_epsg(), grid.mapped_count) == (5070, 600)


def test_like_refuses_what_it_cannot_copy(tmp_path):
    (tmp_path / "text.tif").write_text("not a raster")
    with rasterio.open(save_raster(tmp_path / "turned.tif", np.zeros((2, 2)), None, 0, 9, 5), "r+") as raster:
        raster.transform = rasterio.Affine(4, 3, 0, 3, -4, 9)
    for name, cause in [("absent", "no file"), ("text", "cannot be read"), ("turned", "north-up")]:
        with pytest.raises(InputError, match=cause):
            plan(scatter(0, 0, 9, 9), like=tmp_path / f"{name}.tif")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", [None, 4326, 25832])
@pytest.mark.parametrize(
    "settings",
    [
        {"bounds": [-1e308, -1e308, 1e308, 1e308]},
        {"bounds": [0, 0, 1e308, 9], "shape": [5, 5]},
        {"bounds": [1e308, 0, -1e308, 9], "resolution": 1},
        {"bounds": [0, 0, 1e-200, 1e-200]},
        {"resolution": 1e-308},
    ],
)
def test_absurd_numbers_are_refused_by_their_setting(code, settings):
    with pytest.raises(InputError, match=f"grid.{next(iter(settings))}") as refusal:
        plan(scatter(0, 0, 9, 9), code, **settings)
    assert len(str(refusal.value)) < 250


@pytest.mark.parametrize("side", [9e11, 4e7])
def test_projected_bounds_wider_than_the_earth_are_refused(side):
    with pytest.raises(InputError, match="beyond the Earth"):
        plan(scatter(0, 0, 9, 9), 25832, bounds=[-side, -side, side, side], shape=[2, 2])


def test_samples_mask_and_grid_in_three_crss():
    shape = box(-101, 38, -95, 42).difference(box(-99, 39, -98, 40))
    mask = polygons([shapely.transform(shape, lambda xy: transform(xy, WGS84, crs(3857)))], 3857)
    grid = plan(scatter(-100, 39, -96, 41), 4326, crs=crs(5070), mask=mask, shape=(90, 120))
    every_cell = Grid(grid.lattice, np.ones_like(grid.mapped)).centres()
    expected = shapely.contains_xy(shape, *transform(every_cell, grid.crs, WGS84).T)
    assert (grid.mapped.ravel() != expected).sum() <= 1


@pytest.mark.parametrize(
    "mask",
    [
        None,
        polygons([box(176, -20, 180, -16), box(-180, -20, -176, -16)], 4326),
        polygons([box(176, -20, 184, -16)], 4326),
        polygons([shapely.Polygon([(176, -20), (-176, -20), (-176, -16), (176, -16)])], 4326),
    ],
)
def test_a_grid_across_the_180th_meridian_does_not_span_the_world(mask):
    samples = scatter(176, -20, 184, -16)
    samples[samples[:, 0] > 180, 0] -= 360
    grid = plan(samples, 4326, mask=mask, shape=(40, 80))
    assert grid.lattice.bounds == pytest.approx((176, -20, 184, -16), abs=0.5)
    assert grid.mapped.all()


def test_bounds_may_cross_the_180th_meridian():
    grid = plan(scatter(-179, -20, -177, -16), 4326, bounds=[176, -20, -176, -16], resolution=1)
    assert grid.lattice.bounds == (176, -20, 184, -16)
    assert not grid.warnings


def test_a_grid_in_degrees_around_a_pole_reaches_it():
    samples = transform(scatter(-3e5, -3e5, 3e5, 3e5), crs(3031), WGS84)
    west, south, east, north = plan(samples, 4326).lattice.bounds
    assert (west, south, east) == pytest.approx((-180, -90, 180), abs=1e-9)
    assert -87 < north < -85


def test_the_far_side_of_a_world_mask_does_not_fold_over_the_map():
    mask = polygons([box(8, 44, 9, 47), box(-179, -30, -150, 30), box(90, -10, 110, 10)], 4326)
    bounds = [450e3, 5000e3, 550e3, 5100e3]
    grid = plan(scatter(*bounds), 32632, mask=mask, bounds=bounds, shape=(10, 10))
    assert grid.mapped[:, :5].all() and not grid.mapped[:, 5:].any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"resolution": 1e-7}, r"limit is 200,000,000.*grid.resolution.*degree"),
        ({"resolution": 1e-320}, "limit is"),
        ({"resolution": 5000}, r"larger than the whole map.*degree"),
        ({"shape": (10**6, 10**6)}, "grid.shape"),
        ({"bounds": [50, 10, 51, 11]}, "grid.bounds misses the data"),
        ({"bounds": [5, 52, 6, 51]}, "enclose nothing"),
        ({"bounds": [1e5, 4e5, 2e5, 5e5]}, "not longitudes and latitudes"),
        ({"mask": polygons([box(51, 5, 52, 6)], 4326)}, "grid.mask misses the data"),
        ({"mask": polygons([box(51, 5, 52, 6)], 4326), "bounds": [5, 51, 6, 52]}, "centre in grid.mask"),
        ({"mask": polygons([box(5, 51, 6, 52)])}, "Local coordinates"),
    ],
)
def test_slips_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        plan(scatter(5, 51, 6, 52), 4326, reach=1, **settings)


def test_bounds_beside_the_samples_are_mapped_with_a_warning():
    (warning,) = plan(scatter(0, 0, 10, 10), reach=5, bounds=[11, 0, 12, 1]).warnings
    assert "No sample lies in" in warning


@pytest.mark.parametrize("size", [7, 256])
def test_blocks_hold_each_mapped_cell_once(size):
    grid = Grid(full_grid(None, 3, 50, 2, 40, 30).lattice, np.random.default_rng(0).random((40, 30)) < 0.6)
    centres = np.full((grid.mapped_count, 2), np.nan)
    for block in grid.blocks(size):
        centres[grid.positions(block)] = block.centres()
    np.testing.assert_array_equal(centres, grid.centres())


def test_a_block_pickles_without_the_grid():
    block = full_grid(5070, 0, 0, 1, 2000, 2000).blocks()[9]
    assert len(pickle.dumps(block)) < 80_000
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(block)).centres(), block.centres())
