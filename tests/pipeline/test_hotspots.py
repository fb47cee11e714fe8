from pathlib import Path
from types import SimpleNamespace

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from scipy.ndimage import gaussian_filter

from riskmap.geo.areas import CellAreas
from riskmap.geo.crs import Frame
from riskmap.outputs.hotspot_tracing import HotspotTracer
from tests.builders import full_grid, geodesic_km2
from tests.results import read_rows, read_summary


def flood_fill(is_hot):
    """The connected areas of a whole array, each as a set of (row, column)."""
    left = set(map(tuple, np.argwhere(is_hot).tolist()))
    areas = []
    while left:
        area = [left.pop()]
        for row, column in area:
            beside = left & {(row + 1, column), (row - 1, column), (row, column + 1), (row, column - 1)}
            left -= beside
            area += beside
        areas.append(frozenset(area))
    return areas


def trace(grid, risk, blocks, places=(), values=(), level=0.5):
    survey = SimpleNamespace(
        coordinates=np.reshape(places, (-1, 2)),
        bounds=np.array([values] * 2),
        frame=Frame(grid.crs, grid.crs),
    )
    tracer = HotspotTracer(grid.lattice, survey, [7], below=False, level=level)
    areas = CellAreas(grid.lattice)
    for block in blocks:
        tracer.add(block, areas.of(block), risk[block.rows, block.columns][block.mapped][:, None])
    return tracer.result().ranked[0]


@pytest.mark.parametrize(("smoothing", "block_size"), [(0, 7), (0, 256), (1.5, 16)])
def test_hot_spots_are_the_connected_areas_of_the_whole_map(smoothing, block_size):
    random = np.random.default_rng(3)
    grid = full_grid(None, 1000.1, 77.7, 0.3, 50, 61)
    grid.mapped[14:21, :30] = False
    risk = gaussian_filter(random.random((50, 61)), smoothing).astype("f4") + np.float32(
        0.07 * (not smoothing)
    )
    cells = random.integers(-3, 63, (400, 2))
    values = random.integers(0, 14, 400)
    places = grid.lattice.coordinates(cells[:, 1] + 0.3, cells[:, 0] + 0.8)
    spots = trace(grid, risk, random.permutation(grid.blocks(block_size)), places, values)

    expected = flood_fill(grid.mapped & (risk >= 0.5))
    assert len(spots) == len(expected) > 10
    every_cell = np.argwhere(grid.mapped | True)
    centres = grid.lattice.coordinates(*(every_cell + 0.5).T[::-1])
    for spot, polygon in zip(spots, shapely.from_wkb(spots["wkb"]), strict=True):
        assert polygon.geom_type == "Polygon" and polygon.is_valid
        own = frozenset(map(tuple, every_cell[shapely.contains_xy(polygon, *centres.T)].tolist()))
        expected.remove(own)
        risks = [risk[cell] for cell in own]
        sampled = [tuple(cell) in own for cell in cells]
        assert [spot["area"], polygon.area] == pytest.approx([0.09 * len(own)] * 2)
        assert (spot["mean_probability"], spot["peak_probability"]) == pytest.approx(
            (np.mean(risks), max(risks))
        )
        assert (spot["samples"], spot["samples_past_limit"]) == (sum(sampled), sum(values[sampled] >= 7))
    assert (np.diff(spots["area"]) < 1e-6).all()


@pytest.mark.parametrize(("below", "expected"), [(True, [0, 2, 4]), (False, [3, 2, 0])])
def test_a_censored_sample_counts_only_where_it_is_surely_past_the_limit(below, expected):
    grid = full_grid(None, 0, 1, 1, 1, 1)
    bounds = np.array([(0, 10), (5, 5), (10, 10), (0, 20), (15, np.inf)])
    survey = SimpleNamespace(coordinates=np.full((5, 2), 0.5), bounds=bounds.T, frame=Frame(None, None))
    tracer = HotspotTracer(grid.lattice, survey, [5, 10, 20], below=below, level=0.5)
    tracer.add(grid.blocks()[0], np.ones(1), np.ones((1, 3)))
    assert [spots["samples_past_limit"][0] for spots in tracer.result().ranked] == expected


@pytest.mark.parametrize("west", [10, 175])
def test_a_hot_spot_in_degrees_has_its_true_area_and_no_trace_of_the_blocks(west):
    grid = full_grid(4326, west, 70, 0.25, 40, 40)
    (spot,) = trace(grid, np.full((40, 40), 0.7), grid.blocks(16), level=0.7)
    polygon = shapely.from_wkb(spot["wkb"])
    assert polygon.equals(shapely.box(west, 60, west + 10, 70)) and len(polygon.exterior.coords) == 5
    assert spot["area"] == pytest.approx(geodesic_km2(polygon), rel=1e-4)


@pytest.mark.parametrize("block_size", [40, 16, 1], ids=["one block", "uneven blocks", "only joins"])
def test_the_mean_probability_is_weighted_by_area(block_size):
    """From 80° to the equator, cells grow fivefold while the probability falls from 1 to 0.5."""
    grid = full_grid(4326, 10, 80, 2, 40, 2)
    row_risks = np.linspace(1, 0.5, 40)
    row_areas = [geodesic_km2(shapely.box(10, north - 2, 14, north)) for north in range(80, 0, -2)]
    (spot,) = trace(grid, np.column_stack([row_risks, row_risks]), grid.blocks(block_size))
    assert spot["mean_probability"] == pytest.approx(np.average(row_risks, weights=row_areas), rel=1e-4)
    assert spot["mean_probability"] < row_risks.mean() - 0.03


@pytest.mark.parametrize(
    ("flags", "prefix"),
    [
        ("--set grid.crs=EPSG:4326 --set grid.bounds=null --set grid.resolution=0.0005", "conditional"),
        ("--set bootstrap.scheme=joint --set direction=below", "conditional_below"),
        ("--crs local", "conditional"),
    ],
)
def test_the_file_agrees_with_the_rasters(riskmap, flags, prefix):
    riskmap(f"run job.yaml {flags} --set output.layers=[conditional,hotspots] --set output.hotspot_level=0.8")
    spots = geopandas.read_file("out/hotspots.gpkg", layer="hotspots")
    rows = read_rows("survey.csv")
    x, y, lead = (np.array([float(row[name]) for row in rows]) for name in ("x", "y", "lead"))
    samples = geopandas.GeoSeries.from_xy(x + 1e-3, y - 1e-3, crs=25832)  # off the cells' borders
    samples = samples.to_crs(spots.crs) if spots.crs else samples
    for threshold, entry in zip((30, 50), read_summary()["area_at_risk"], strict=True):
        own = spots[spots.threshold == threshold]
        with rasterio.open(f"out/{prefix}_{threshold}.tif") as raster:
            is_hot = raster.read(1) >= np.float32(0.8)
            assert (
                rasterio.features.rasterize(own.geometry, raster.shape, transform=raster.transform) == is_hot
            ).all()
            assert bool(raster.crs) == bool(spots.crs)
        assert own["rank"].tolist() == list(range(1, len(flood_fill(is_hot)) + 1))
        assert entry["hotspots"] == len(own)
        inside = shapely.contains(own.geometry.iloc[0], samples.values)
        past = lead < threshold if "below" in flags else lead >= threshold
        assert (own.samples.iloc[0], own.samples_past_limit.iloc[0]) == (inside.sum(), past[inside].sum())


def test_a_batch_with_no_hot_spot_gets_empty_layers(riskmap):
    riskmap(
        "run job.yaml -t 900 --set data.group_by=lab --set output.layers=hotspots --set output.report=yes"
    )
    spots = geopandas.read_file("out/B/hotspots.gpkg", layer="hotspots")
    assert spots.empty and {"threshold", "area", "samples"} < set(spots) and spots.crs.to_epsg() == 25832
    assert "There is no hot spot." in Path("out/B/report.html").read_text("utf-8")
    assert not list(Path("out").rglob("*.tif"))
