import geopandas
import numpy as np
import pytest
import shapely

from riskmap.geo.crs import WGS84, transform
from riskmap.geo.datums import check_datum
from riskmap.geo.projection import choose_frame
from tests.builders import crs, save_raster
from tests.reading import said_by
from tests.results import read_summary

# Nearly UTM zone 32, which GDAL would take for ED50 as it writes a file.
HAYFORD = "+proj=tmerc +lon_0=9 +k=0.9996 +x_0=500001 +ellps=intl"


@pytest.mark.parametrize(
    ("first", "second", "place", "named"),
    [
        (HAYFORD, 4326, (9, 51), "International 1924"),
        (4326, HAYFORD, (9, 51), "International 1924"),
        (4267, 4326, (9, 51), "North American Datum 1927"),  # Its shifts hold for America only.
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
    warnings = said_by(check_datum, "targets", crs(first), places, crs(second)).warnings
    assert [named in warning for warning in warnings] == ([True] if named else [])


@pytest.mark.parametrize(("step", "is_warned_of"), [(0.01, True), (0.1, False)])
def test_a_missing_shift_is_judged_against_the_spacing_of_the_samples(step, is_warned_of):
    samples = np.array([(9 + step * x, 51 + step * y) for x in range(5) for y in range(5)])
    assert (
        bool(said_by(check_datum, "targets", crs(HAYFORD), samples, WGS84, samples).warnings) == is_warned_of
    )


@pytest.mark.parametrize(
    ("names", "step", "warned", "noted"),
    [
        (["NAD83", "WGS84"], 1e-4, None, "a few metres at most"),
        (["wgs 84", "EPSG:4269", "D_WGS_1984", "NAD83", "unknown"], 1e-4, None, "a few metres at most"),
        (["NAD27", "NAD83"], 1e-3, "up to 87 m", None),
        (["NAD27", "NAD83"], 0.1, None, "up to 87 m, which is too little"),
        (["NAD27"], 1e-3, "up to 87 m. Check data.crs", None),
        (["NAD83"], 1e-3, None, None),
        (["NAVD88"], 1e-3, None, None),
        (["NAD83", "NAD27", "OLDHI"], 1e-3, "No shift is known", None),
        (["NAD83", "ED50"], 1e-3, "No shift is known", None),
    ],
)
def test_a_column_of_datums_is_judged_by_their_shift(names, step, warned, noted, table, read):
    rows = [[-120 - step * (n % 6), 38 + step * (n // 6), n, names[n % len(names)]] for n in range(36)]
    survey = read(table([["lon", "lat", "lead", "coord_datum_cd"], *rows]))
    for messages, expected in ((survey.warnings, warned), (survey.notes, noted)):
        said = [message for message in messages if "coord_datum_cd" in message]
        assert [expected in message for message in said] == ([True] if expected else [])


@pytest.mark.parametrize("code", [4230, 4807, "+proj=longlat +ellps=intl +towgs84=-87,-98,-121"])
def test_the_automatic_projection_keeps_the_shift_of_the_datum(code):
    true = np.array([[2.0, 48.0], [3.0, 49.0]])
    xy = transform(true, WGS84, crs(code))
    frame = choose_frame(xy, crs(code))
    np.testing.assert_allclose(frame.project(true, WGS84), frame.project(xy, frame.data_crs), atol=0.05)
    assert not said_by(check_datum, "model.crs", frame.model_crs, xy, frame.data_crs).warnings
    assert not said_by(check_datum, "targets", WGS84, frame.project(true, WGS84), frame.model_crs).warnings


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
