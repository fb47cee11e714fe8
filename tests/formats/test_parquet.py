import json
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from pyproj import CRS

from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import TargetSource
from tests.reading import said_by

LAST = datetime(9999, 12, 31, 23, 59, 59)
POINT = shapely.Point(8, 50)
needs_geometry_type = pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="new in pyarrow 21")


@pytest.fixture
def saved(tmp_path):
    """Give a function that saves a table as Parquet and reads it back, with what was said."""

    def saved(table, settings=None, **options):
        pq.write_table(table, tmp_path / "a.parquet", **options)
        return said_by(read_records, TargetSource(path=tmp_path / "a.parquet", **settings or {}))

    return saved


TYPES = {
    "far in a zone": (
        pa.array([datetime(2024, 3, 4, 23, 30), LAST], pa.timestamp("ms", "Europe/Berlin")),
        ["2024-03-05T00:30:00+01:00", "9999-12-31T23:59:59.000Z"],
    ),
    "unknown zone": (pa.array([0], pa.timestamp("ms", "Mars/Tharsis")), ["1970-01-01T00:00:00.000Z"]),
    "open moment": (
        pa.array([2**63 - 1, 1 - 2**63, None], pa.timestamp("us")),
        ["infinity", "-infinity", ""],
    ),
    "open day": (pa.array([2**31 - 1, 0, 2932897], pa.date32()), ["infinity", "1970-01-01", "10000-01-01"]),
    "nested": (
        pa.array([[{"to": 2**31 - 1}, {"to": 0}]], pa.list_(pa.struct({"to": pa.date32()}))),
        ['[{"to": "infinity"}, {"to": "1970-01-01"}]'],
    ),
    "map": (pa.array([[("a", b"x")]], pa.map_(pa.string(), pa.binary())), ['[["a", "x"]]']),
    "duration": (pa.array([90, 2**62], pa.duration("s")), ["0:01:30", f"{2**62} s"]),
    "decimal": (pa.array([Decimal(0), Decimal("1e-8")], pa.decimal128(20, 8)), ["0.00000000", "0.00000001"]),
    "half": (pa.array(np.float16([0.1, 1001, np.nan])), ["0.1", "1001", ""]),
    "zeros": (pa.array([-0.0, 0.0]), ["0", "0"]),
    "large": (pa.array(["007", None], pa.large_string()), ["007", ""]),
    "dictionary of days": (pa.array([date(2024, 3, 4), None]).dictionary_encode(), ["2024-03-04", ""]),
}


@pytest.mark.parametrize("kind", TYPES)
def test_a_type_is_spelled_as_what_it_means(kind, saved):
    array, texts = TYPES[kind]
    assert list(saved(pa.table({"a": array})).cells[0]) == texts


@needs_geometry_type
def test_the_newer_types(saved):
    table = pa.table({"a": pa.array(["007"], pa.string_view()), "b": pa.array([b"a" * 16], pa.uuid())})
    assert list(map(list, saved(table).cells)) == [["007"], ["61616161-6161-6161-6161-616161616161"]]


def test_a_far_timestamp_of_spark_does_not_wrap_around(saved):
    records = saved(pa.table({"a": [LAST]}), use_deprecated_int96_timestamps=True, store_schema=False)
    assert list(records.cells[0]) == ["9999-12-31T23:59:59"]


def test_periods_and_a_counting_index_of_pandas(saved, tmp_path):
    frame = pd.DataFrame({"month": pd.PeriodIndex(["2024-03", None], freq="M")}, pd.RangeIndex(5, 9, 2))
    frame.index.name = "site"
    for records in (
        saved(pa.Table.from_pandas(frame)),
        said_by(read_records, TargetSource(path="frame"), frame),
    ):
        assert records.columns == ["site", "month"]
        assert list(map(list, records.cells)) == [["5", "7"], ["2024-03", ""]]
    # In a fresh process, pandas has not yet taught Arrow its types.
    code = (
        "import sys; from riskmap.formats import reading, sources;"
        "print(reading.read_records(sources.TargetSource(path=sys.argv[1])).cells[1][0])"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.parquet"], text=True)
        == "2024-03\n"
    )
    assert saved(pa.Table.from_pandas(frame).slice(1)).columns == ["month"]


class Wkb(pa.ExtensionType):
    """GeoArrow's extension type, whose `details` may state a CRS."""

    def __init__(self, details):
        self.details = details
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps(self.details).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, _, details):
        return cls(json.loads(details))


def typed_points(**details):
    """Return a point and a null, as GeoArrow with these details."""
    return pa.ExtensionArray.from_storage(Wkb(details), pa.array([POINT.wkb, None]))


@needs_geometry_type
@pytest.mark.parametrize(
    ("details", "expected"),
    [
        ({"crs": CRS(3763).to_json_dict()}, "EPSG:3763"),
        ({"crs": "EPSG:3763"}, "EPSG:3763"),
        ({"crs": "srid:3763"}, "EPSG:3763"),
        ({"crs": "projjson:key"}, "EPSG:3035"),
        ({"crs": "EPSG:4269", "edges": "spherical"}, "EPSG:4269"),
        ({"crs": "srid:0"}, None),
        # Parquet's type leaves this one out, since it is the default.
        ({"crs": "OGC:CRS84"}, "OGC:CRS84"),
    ],
)
def test_the_geometry_type_brings_its_crs(details, expected, tmp_path):
    table = pa.table({"place": typed_points(**details)})
    with pq.ParquetWriter(tmp_path / "a.parquet", table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"key": CRS(3035).to_json()})
    records = said_by(read_records, TargetSource(path=tmp_path / "a.parquet"))
    assert (records.columns, records.geometries.tolist()) == ([], [POINT, None])
    assert records.crs == (expected and CRS(expected))


def test_a_crs_that_is_not_known_is_never_taken_for_the_default(saved):
    assert saved(pa.table({"place": typed_points()})).crs is None
    geo = {"primary_column": "place", "columns": {"place": {"encoding": "WKB", "crs": None}}}
    assert saved(pa.table({"place": typed_points()}, metadata={"geo": json.dumps(geo)})).crs is None
    table = pa.table({"place": typed_points(crs="srid:999999")})
    with pytest.raises(InputError, match=r"not known: srid:999999\. Set targets\.crs"):
        saved(table)
    assert saved(table, {"crs": "EPSG:3763"}).crs is None


def test_of_several_geometries_the_usual_one_is_read_and_named(saved):
    records = saved(
        pa.table({"centre": typed_points(crs="EPSG:3035"), "geom": typed_points(crs="EPSG:3763")})
    )
    assert records.crs.to_epsg() == 3763 and "'geom' is read" in records.notes[0]


def test_the_geometries_of_postgis_bring_their_crs(saved):
    def table(*numbers):
        return pa.table(
            {"geom": shapely.to_wkb(shapely.set_srid(POINT, np.intc(numbers)), include_srid=True)}
        )

    assert saved(table(3763, 3763)).crs.to_epsg() == 3763
    with pytest.raises(InputError, match="several CRSs"):
        saved(table(3763, 4326))


def test_an_old_pyarrow_is_named_as_the_cause(saved, monkeypatch):
    def refuse(*_, **__):
        raise OSError("Metadata contains Thrift LogicalType that is not recognized")

    monkeypatch.setattr(pq, "ParquetFile", refuse)
    with pytest.raises(InputError, match="Install pyarrow 21"):
        saved(pa.table({"a": [1]}))
