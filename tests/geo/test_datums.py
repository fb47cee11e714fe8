import geopandas
import numpy as np
import pytest
import shapely

from riskmap.geo.crs import WGS84, transform
from riskmap.geo.datums import datum_warnings
from riskmap.geo.projection import choose_frame
from tests.builders import crs, save_raster
from tests.results import read_summary

# Nearly UTM zone 32, which GDAL would take for ED50 as it writes a file.
HAYFORD = "+proj=tmerc +lon_0=9 +k=0.9996 +x_0=500001 +ellps=intl"


@pytest.mark.parametrize(
    ("first", "second", "place", "named"),
    [
        (HAYFORD, 4326, (9, 51), "International 1924"),
        (4326, HAYFORD, (9, 51), "International 1924"),
        (4267, 4326, (9, 51), "North American Datum 1927"),  # whose shifts hold for America only
        (2100, "+proj=longlat +ellps=GRS80", (23, 38), "Greek"),
        (4267, 4326, (-100, 40), None),
        (27700, 4326, (-1, 52), None),
        (f"{HAYFORD} +towgs84=-87,-98,-121", 25832, (9, 51), None),
        (HAYFORD, "+proj=longlat +ellps=intl", (9, 51), None),
        (5070, 4326, (-100, 40), None),
        (4269, 6318, (-100, 40), None),
        (4269, 25832, (9, 51), None),
        (4490, 4326, (110, 30), None),
        ("+proj=utm +zone=32 +ellps=GRS80", 4326, (9, 51), None),
    ],
)
def test_only_a_missing_shift_that_matters_is_warned_of(first, second, place, named):
    places = transform(np.array([place]), WGS84, crs(second))
    warnings = datum_warnings("targets", crs(first), places, crs(second))
    assert [named in warning for warning in warnings] == ([True] if named else [])


@pytest.mark.parametrize("code", [4230, 4807, "+proj=longlat +ellps=intl +towgs84=-87,-98,-121"])
def test_the_automatic_projection_keeps_the_shift_of_the_datum(code):
    true = np.array([[2.0, 48.0], [3.0, 49.0]])
    xy = transform(true, WGS84, crs(code))
    frame = choose_frame(xy, crs(code))
    np.testing.assert_allclose(frame.project(true, WGS84), frame.project(xy, frame.data_crs), atol=0.05)
    assert not datum_warnings("model.crs", frame.model_crs, xy, frame.data_crs)
    assert not datum_warnings("targets", WGS84, frame.project(true, WGS84), frame.model_crs)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        (
            f"targets: {{path: wells.csv, crs: {HAYFORD}}}\nzones: {{path: area.gpkg, weights: cells.tif}}\n"
            "grid: {mask: area.gpkg, resolution: 100}",
            {"targets", "zones", "zones.weights", "grid.mask"},
        ),
        (f"grid: {{crs: {HAYFORD}, resolution: 100}}", {"grid.crs"}),
        ("grid: {like: cells.tif}", {"grid.like"}),
        (f"model: {{crs: {HAYFORD}}}\ngrid: {{resolution: 100}}", {"model.crs", "grid.crs"}),
    ],
)
def test_every_source_of_coordinates_is_checked(riskmap, project, settings, named):
    area = shapely.box(500_000, 5_700_000, 501_000, 5_701_000)
    geopandas.GeoSeries([area], crs=HAYFORD).to_file("area.gpkg")
    save_raster("cells.tif", np.ones((10, 10)), HAYFORD, 500_000, 5_701_000, 100)
    job = (project / "job.yaml").read_text().splitlines()
    (project / "job.yaml").write_text("\n".join([*(line for line in job if "grid" not in line), settings]))
    said = riskmap("run job.yaml").stderr
    warnings = [warning for warning in read_summary()["warnings"] if "International 1924" in warning]
    assert {warning.partition(":")[0] for warning in warnings} == named
    assert all(f"Warning: {warning}" in said for warning in warnings)
