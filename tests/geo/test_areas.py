import numpy as np
import pytest
import shapely
from pyproj import Geod

from riskmap.geo.areas import CellAreas
from riskmap.geo.crs import transform
from tests.builders import crs, full_grid


def total_area(grid):
    areas = CellAreas(grid.lattice)
    return sum(areas.of(block).sum() for block in grid.blocks())


@pytest.mark.parametrize(
    "grid",
    [
        pytest.param(full_grid(4326, -120, 70, 0.1, 500, 600), id="degrees"),
        pytest.param(full_grid(4326, 170, -10, 0.1, 100, 200), id="180th meridian"),
        pytest.param(full_grid(3857, 0, 1.1e7, 1e4, 400, 300), id="Mercator"),
        pytest.param(full_grid(2263, 9e5, 2.7e5, 500, 300, 300), id="feet"),
        pytest.param(full_grid(3031, -5e5, 5e5, 1e4, 100, 100), id="pole"),
        pytest.param(full_grid(28992, 1.8e5, 3.3e5, 0.05, 1, 1000), id="one row of tiny cells"),
    ],
)
def test_cells_add_up_to_the_true_area(grid):
    outline = shapely.box(*grid.lattice.bounds)
    outline = shapely.segmentize(outline, outline.length / 4000)
    longitudes, latitudes = transform(shapely.get_coordinates(outline), grid.crs, crs(4326)).T
    expected = abs(Geod(ellps="WGS84").polygon_area_perimeter(longitudes, latitudes)[0]) / 1e6
    assert total_area(grid) == pytest.approx(expected, rel=1e-3)


def test_the_globe():
    assert total_area(full_grid(4326, -180, 90, 1, 180, 360)) == pytest.approx(510_065_622, rel=1e-3)


def test_local_areas_are_in_squared_units():
    grid = full_grid(None, 0, 0, 3, 4, 5)
    np.testing.assert_allclose(CellAreas(grid.lattice).of(grid.blocks()[0]), 9)
