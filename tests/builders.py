"""Small grids, polygons and rasters for the tests."""

import numpy as np
import rasterio
import shapely
from pyproj import CRS, Geod

from riskmap.decisions.verdicts import Rule, Verdicts
from riskmap.decisions.zone_samples import ZoneSamples
from riskmap.geo.grid import Grid, Lattice
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.outputs.zone_files import ZoneTable

STATISTICS = ("fraction_mean", "fraction_q05", "fraction_q95", "p_any", "p_mean")


def crs(code):
    return None if code is None else CRS.from_user_input(code)


def full_grid(code, left, top, size, rows, columns):
    return Grid(Lattice(crs(code), left, top, size, size, rows, columns), np.ones((rows, columns), bool))


def polygons(shapes, code=None, names=None):
    names = names or [f"zone {index}" for index in range(len(shapes))]
    return Polygons(np.array(shapes, dtype=object), tuple(names), crs(code))


def geodesic_km2(shape_in_degrees):
    dense = shapely.segmentize(shape_in_degrees, 0.01)
    return abs(Geod(ellps="WGS84").geometry_area_perimeter(dense)[0]) / 1e6


def save_raster(path, values, code, left, top, width, height=None, **profile):
    transform = rasterio.Affine(width, 0, left, 0, -(height or width), top)
    rows, columns = values.shape
    with rasterio.open(
        path, "w", "GTiff", columns, rows, 1, code, transform, values.dtype, **profile
    ) as raster:
        raster.write(values, 1)
    return path


def zone_table(weights, thresholds, statistics):
    """Each zone's chance of failing is its `p_mean`, and it has two samples."""
    p_fail = statistics["p_mean"]
    mean = 10 * p_fail[:, 0]
    verdicts = Verdicts(Rule(), mean, mean - 1, mean + 2, p_fail)
    samples = ZoneSamples(np.full(len(mean), 2), mean + 3, mean + 4)
    return ZoneTable(weights, thresholds, statistics, verdicts, verdicts.verdict, samples)
