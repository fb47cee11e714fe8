import resource
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import shapely

from riskmap.geo.grid import Grid
from riskmap.inputs.wanted.zone_weights import weigh_zones
from riskmap.outputs.rasters import Layer, RasterWriter, _checked, write_bands
from riskmap.outputs.style import RiskClasses
from riskmap.outputs.zone_files import write_zone_files
from riskmap.parallel.threads import use_threads
from tests.builders import STATISTICS, full_grid, polygons, zone_table


def noisy_map(code=5070, rows=600, columns=700):
    rng = np.random.default_rng(0)
    mapped = rng.random((rows, columns)) < 0.9
    mapped[:256, :256] = False
    grid = Grid(full_grid(code, 1000.25, 2e6, 30, rows, columns).lattice, mapped)
    return grid, rng.random(grid.mapped_count, np.float32)


def filled_writer(directory, grid, layers, values):
    writer = RasterWriter(directory, grid, layers)
    for block in reversed(grid.blocks()):
        for layer in layers:
            writer.write(block, layer.name, values[grid.positions(block)])
    return writer


@contextmanager
def files_no_larger_than(size):
    """Python ignores SIGXFSZ, so a longer write fails as it would on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("code", [5070, 4326, None])
def test_maps_are_cogs_that_say_what_they_hold(tmp_path, code):
    grid, values = noisy_map(code)
    tags = {"threshold": 1.5, "variable": "<µg\x01>"}
    layers = [Layer("conditional_1.5", "P[NO₂ >= 1.5]", tags, is_probability=True), Layer("trend", "Trend")]
    with use_threads(2):
        paths = filled_writer(tmp_path, grid, layers, values).finish()
    assert [path.name for path in paths] == ["conditional_1.5.tif", "conditional_1.5.qml", "trend.tif"]
    assert set(tmp_path.iterdir()) == set(paths)
    with rasterio.open(paths[0]) as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and raster.overviews(1)
        assert (raster.crs and raster.crs.to_epsg()) == code
        assert raster.transform.to_gdal() == grid.lattice.geotransform
        assert raster.descriptions == ("P[NO₂ >= 1.5]",)
        assert raster.tags()["threshold"] == "1.5" and raster.tags()["variable"].startswith("<µg")
        cells = raster.read(1, masked=True)
    np.testing.assert_array_equal(~cells.mask, grid.mapped)
    np.testing.assert_array_equal(cells.compressed(), values, strict=True)
    items = ElementTree.parse(paths[1]).findall("pipe/rasterrenderer/rastershader/colorrampshader/item")
    assert (items[0].get("value"), items[-1].get("value")) == ("0", "1")


@pytest.mark.parametrize(("below", "third"), [(False, "likely above"), (True, "likely below")])
def test_class_map(tmp_path, below, third):
    grid = Grid(full_grid(None, 0, 5, 2, 1, 7).lattice, np.arange(7)[None] > 0)
    layer = Layer("classes_5", "Classes", classes=RiskClasses(0.1, 0.9, below))
    path, style = filled_writer(tmp_path, grid, [layer], np.array([0, 0.1, 0.11, 0.89, 0.9, 1])).finish()
    with rasterio.open(path) as raster:
        assert (raster.dtypes, raster.nodata) == (("uint8",), 0)
        assert raster.read(1).tolist() == [[0, 1, 1, 2, 2, 3, 3]]
        assert raster.tags()["class_3"].startswith(third)
    entry = ElementTree.parse(style).find("pipe/rasterrenderer/colorPalette/paletteEntry[@value='3']")
    assert entry.get("label").startswith(third)


@pytest.mark.parametrize("rows", [300, 100])
def test_bands_arrive_in_batches(tmp_path, rows):
    grid, values = noisy_map(rows=rows, columns=300)
    bands = values[:, None] + np.arange(5, dtype="f4")
    names = tuple(f"replicate {index}" for index in range(5))
    write_bands(tmp_path / "bands.tif", grid, [bands[:, :2], bands[:, 2:]], names, {"seed": 3}, "µg/l")
    with rasterio.open(tmp_path / "bands.tif") as raster:
        assert (raster.descriptions, raster.tags()["seed"]) == (names, "3")
        assert raster.units == ("µg/l",) * 5
        np.testing.assert_array_equal(raster.read()[:, grid.mapped].T, bands)
        np.testing.assert_array_equal(raster.read_masks(5) > 0, grid.mapped)


def test_a_band_that_does_not_decode_is_not_kept(tmp_path):
    grid, values = noisy_map(rows=300, columns=300)
    write_bands(path := tmp_path / "bands.tif", grid, [values[:, None]] * 3, ["1", "2", "3"], {})
    with rasterio.open(path) as raster:
        start = int(raster.get_tag_item("BLOCK_OFFSET_1_1", "TIFF", bidx=2))
    with pytest.raises(OSError, match="in full"), _checked(path), path.open("r+b") as file:
        file.seek(start)
        file.write(bytes(100))
    assert not path.exists()


@pytest.mark.parametrize("part", [0, 0.1, 0.5, 0.95, 0.9999])
@pytest.mark.parametrize("kind", ["map", "bands"])
def test_a_full_disk_raises_and_leaves_no_geotiff(tmp_path, kind, part):
    grid, values = noisy_map()
    path = tmp_path / "map.tif"

    def prepared():
        if kind == "map":
            return filled_writer(tmp_path, grid, [Layer("map", "")], values).finish
        return lambda: write_bands(path, grid, [values[:, None]] * 2, ["1", "2"], {})

    prepared()()
    size = path.stat().st_size
    path.unlink()
    finish = prepared()
    with pytest.raises(OSError, match=r"disk full|too large"), files_no_larger_than(int(part * size)):
        finish()
    assert not path.exists()


@pytest.mark.parametrize("part", [0.01, 0.5, 0.97])
def test_a_full_disk_is_noticed_in_the_zone_files(tmp_path, part):
    zones = polygons(shapely.buffer(shapely.points(np.full((100, 2), 5.0)), 3))
    weights = weigh_zones(full_grid(None, 0, 10, 1, 10, 10), zones)
    table = zone_table(weights, [1], dict.fromkeys(STATISTICS, np.zeros((101, 1))))
    _, path = write_zone_files(tmp_path, table)
    size = path.stat().st_size
    path.unlink()
    with pytest.raises(OSError, match=r"disk full|too large"), files_no_larger_than(int(part * size)):
        write_zone_files(tmp_path, table)
