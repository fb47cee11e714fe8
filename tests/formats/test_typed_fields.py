import json
from datetime import date, datetime, time
from decimal import Decimal

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely

from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import DataSource, PolygonSource, TargetSource

LONG = 123456789012345679
POINTS = shapely.to_wkb(shapely.points([8, 9, 10], 50))


def fields(path):
    """Return the cells of each column of a file, by name."""
    records = read_records(TargetSource(path=path))
    return dict(zip(records.columns, map(list, records.cells), strict=True))


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "fgb", "geojson", "parquet"])
def test_a_null_changes_no_other_cell(suffix, tmp_path):
    path = tmp_path / f"a.{suffix}"
    table = pa.table({"code": [LONG, None, -LONG], "ok": [True, None, False], "geometry": POINTS})
    if suffix == "parquet":
        pq.write_table(table, path)
    else:
        pyogrio.write_arrow(table, path, geometry_name="geometry", geometry_type="Point", crs="EPSG:4326")
    records = read_records(TargetSource(path=path))
    rows = sorted(zip(shapely.get_x(records.geometries), *records.cells, strict=True))
    assert rows == [(8, str(LONG), "True"), (9, "", ""), (10, str(-LONG), "False")]
    assert list(read_records(DataSource(path=path, value="code", where={"ok": "true"})).cells[0]) == [
        str(LONG)
    ]


def test_a_geopackage_keeps_its_times_and_offsets(tmp_path):
    times = ["2024-03-04T23:30:00-05:00", None, "2024-03-04T10:00:00"]
    field = pa.field("at", pa.string(), metadata={"GDAL:OGR:type": "DateTime"})
    table = pa.table({"geometry": POINTS}).append_column(field, [times])
    pyogrio.write_arrow(
        table, tmp_path / "a.gpkg", geometry_name="geometry", geometry_type="Point", crs="EPSG:4326"
    )
    assert fields(tmp_path / "a.gpkg") == {"at": [times[0], "", times[2]]}


def test_geojson_properties_stay_as_written(table):
    written = {"day": "2024/03/04", "at": "2024-03-04 10:00:00.5+01", "time": "10:30", "n": 10**21 + 1}
    features = [
        {"type": "Feature", "id": name, "properties": properties, "geometry": None}
        for name, properties in (("b", written), ("a", {"n": 0.5}))
    ]
    assert fields(table([json.dumps({"type": "FeatureCollection", "features": features})])) == {
        "id": ["b", "a"],
        **{name: [text, ""] for name, text in written.items()},
        "n": [str(10**21 + 1), "0.5"],
    }


def test_a_geojson_feature_may_be_of_any_size(table, monkeypatch):
    monkeypatch.setenv("OGR_GEOJSON_MAX_OBJ_SIZE", "0.01")  # A low limit, in MB, spares a huge file.
    circle = shapely.Point(8, 50).buffer(1, quad_segs=500)
    feature = {"type": "Feature", "properties": None, "geometry": circle.__geo_interface__}
    path = table([json.dumps({"type": "FeatureCollection", "features": [feature]})])
    assert read_records(PolygonSource(path=path)).geometries[0] == circle


def test_the_types_of_parquet(tmp_path):
    columns = {
        "single": (pa.array([0.1, None], pa.float32()), "0.1"),
        "exact": ([Decimal("1.250"), None], "1.250"),
        "day": ([date(2024, 3, 4), None], "2024-03-04"),
        "at": (pa.array([datetime(2024, 3, 4, 10), None], pa.timestamp("ns")), "2024-03-04T10:00:00"),
        "time": ([time(10, 30), None], "10:30:00"),
        "a.kind": (pa.array(["0042", None]).dictionary_encode(), "0042"),
        "list": ([[1, 2], None], "[1, 2]"),
        "nothing": ([None, None], ""),
    }
    pq.write_table(pa.table({name: cells for name, (cells, _) in columns.items()}), tmp_path / "a")
    assert fields(tmp_path / "a") == {name: [text, ""] for name, (_, text) in columns.items()}
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        fields(tmp_path / "a")


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_geoparquet_brings_its_crs(encoding, clean, tmp_path):
    frame = geopandas.GeoDataFrame(
        {"lead": clean.values}, geometry=shapely.points(clean.coordinates), crs=4326
    )
    frame.to_crs(32632).to_parquet(tmp_path / "a.parquet", geometry_encoding=encoding)
    records = read_records(TargetSource(path=tmp_path / "a.parquet"))
    assert records.crs.to_epsg() == 32632 and records.columns == ["lead"]
    np.testing.assert_array_equal(np.array(records.cells[0], float), clean.values)
    np.testing.assert_array_equal(records.geometries, frame.to_crs(32632).geometry.to_numpy())
