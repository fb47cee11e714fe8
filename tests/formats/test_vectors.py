import json
import zipfile

import numpy as np
import pytest
import shapely

from riskmap.config.schema import ContextSource
from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import PolygonSource, ZoneSource
from riskmap.geo.crs import crs_name, parse_crs, transform
from riskmap.inputs.wanted.polygons import read_polygons
from tests.reading import said_by

WGS84 = parse_crs("EPSG:4326")
UTM = parse_crs("EPSG:32632")
BOX = shapely.box(8, 49, 9, 51)

pytestmark = pytest.mark.filterwarnings("ignore:Normalized/laundered field name")


@pytest.fixture
def points(clean):
    return list(shapely.points(clean.coordinates))


@pytest.mark.parametrize(
    "name",
    ["a.shp", "a.gpkg", "a.geojson", "a.fgb", "a.gdb", "Mühle #1; ok?.shp", "now! ok.gpkg", "a!b.geojson"],
)
def test_formats_and_file_names(name, points, clean, vector, read, assert_clean):
    suffix = "." + name.split(".")[-1]
    driver = "OpenFileGDB" if suffix == ".gdb" else None
    path = vector("plain" + suffix, points, {"lead": clean.values}, driver=driver)
    for part in list(path.parent.iterdir()):
        part.rename(part.with_name(name.removesuffix(suffix) + part.suffix))
    survey = read(path.with_name(name), crs=None)
    assert_clean(survey)
    assert not survey.warnings


def test_a_shapefile_without_its_companions(points, clean, vector, read, assert_clean):
    path = vector("a.shp", points, {"lead": clean.values})
    path.with_suffix(".shx").unlink()
    path.with_suffix(".prj").unlink()
    assert_clean(read(path))
    assert not path.with_suffix(".shx").exists()
    with pytest.raises(InputError, match=r"\.prj.*data.crs"):
        read(path, crs=None)
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"\.dbf"):
        read(path)


def test_field_names_cut_to_ten_characters(points, clean, vector, read, assert_clean):
    fields = dict.fromkeys(("lead_mg_per_kg", "concentration_a", "concentration_b"), clean.values)
    path = vector("a.shp", points, fields)
    assert_clean(read(path, value="Lead_mg_per_kg"))
    with pytest.raises(InputError, match="could be any of: 'concentrat', 'concentr_1'"):
        read(path, value="concentration_b")


def test_a_zip_with_folders_and_several_shapefiles(points, clean, vector, tmp_path, read, assert_clean):
    vector("soil.shp", points, {"lead": clean.values})
    vector("border.shp", [BOX], {"name": ["all"]})
    parts = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("__MACOSX/export/._soil.shp", "")
        for part in parts:
            archive.write(part, f"export/{part.name}")
    with pytest.raises(InputError, match=r"'export/border.shp', 'export/soil.shp'. Set data.layer"):
        read(tmp_path / "a.zip")
    assert_clean(read(tmp_path / "a.zip", layer="soil"))
    assert read_polygons(ZoneSource(path=tmp_path / "a.zip", layer="border.shp"), WGS84).names == ("all",)


def test_layers_are_chosen_by_kind_or_by_name(points, clean, vector, read, assert_clean):
    vector("a.gpkg", [BOX], {"name": ["all"]}, layer="border")
    path = vector("a.gpkg", points, {"lead": clean.values}, layer="spring")
    assert_clean(read(path))
    assert read_polygons(PolygonSource(path=path), WGS84).geometries[0].equals(BOX)
    vector("a.gpkg", points, {"lead": clean.values + 1}, layer="autumn")
    with pytest.raises(InputError, match=r"data.layer to one of: .*'autumn'"):
        read(path)
    assert_clean(read(path, layer="Spring"))
    with pytest.raises(InputError, match="Polygon, not a point"):
        read(path, layer="border", value="name", nodata="all")


def test_empty_geometries_nulls_and_multi_points(points, clean, vector, read):
    extra = [
        None,
        shapely.Point(),
        shapely.MultiPoint(),
        points[0],
        shapely.MultiPoint([(8.2, 50), (8.3, 50)]),
    ]
    survey = read(vector("a.gpkg", points + extra, {"lead": [*clean.values, 1, 1, 1, np.nan, 77]}))
    assert survey.counts.dropped == {"no coordinates": 3, "no value": 1}
    assert (survey.values == 77).sum() == 2 and "feature 95" in survey.notes[0]


def test_single_precision_keeps_a_value_on_its_threshold(points, clean, vector, read, assert_clean):
    assert_clean(read(vector("a.gpkg", points, {"lead": clean.values.astype(np.float32)})))


def test_the_files_own_crs_wins_unless_its_numbers_belie_it(clean, vector, read):
    points = list(shapely.points(transform(clean.coordinates, WGS84, UTM)))
    survey = read(vector("a.gpkg", points, {"lead": clean.values}, crs="EPSG:32632+5703"))
    assert survey.frame.data_crs.to_epsg() == 32632 and "data.crs says EPSG:4326" in survey.warnings[0]
    path = vector("a.geojson", points, {"lead": clean.values})
    with pytest.raises(InputError, match="metres"):
        read(path, crs=None)
    assert crs_name(read(path, crs="EPSG:32632").frame.data_crs) == "EPSG:32632"


@pytest.fixture
def geojson(files):
    return json.loads((files / "same_numbers_as_text.geojson").read_text())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_in_any_encoding_with_mixed_types(encoding, geojson, table, read, assert_clean):
    for feature in geojson["features"]:
        lead = float(feature["properties"]["lead"])
        feature["properties"] = {"Blei µg": "<10" if lead == 5 else lead}
    path = table([json.dumps(geojson, ensure_ascii=False)], encoding=encoding, name="a.json")
    assert_clean(read(path, value="Blei µg"))


def test_geojson_with_a_bad_feature_or_a_linked_crs_is_refused(geojson, table, read):
    geojson["features"][4]["type"] = "feature"
    with pytest.raises(InputError, match="feature 5"):
        read(table([json.dumps(geojson)], name="a.geojson"))
    geojson["crs"] = {"type": "link", "properties": {"href": "a.prj"}}
    with pytest.raises(InputError, match="link"):
        read(table([json.dumps(geojson)], name="a.geojson"))


@pytest.mark.parametrize(
    "name",
    ["same_multipoint_z.gpkg", "same_numbers_as_text.geojson", "same_zipped.shp.zip", "same_workbook.xlsx"],
)
def test_a_file_cut_short_is_refused(name, files, tmp_path, read):
    content = (files / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(InputError, match=name):
        read(tmp_path / name)


@pytest.mark.parametrize("suffix", [".shp", ".dbf", ".shx"])
def test_a_shapefile_cut_short_is_refused(suffix, points, clean, vector, read):
    path = vector("a.shp", points, {"lead": clean.values})
    content = path.with_suffix(suffix).read_bytes()
    path.with_suffix(suffix).write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(InputError, match="cannot be read"):
        read(path)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_zone_names_in_a_shapefile_without_a_code_page(encoding, vector):
    path = vector("a.shp", [BOX], {"NAME": ["Cœur-Mühle"]}, encoding=encoding)
    path.with_suffix(".cpg").unlink()
    zones = said_by(read_polygons, ZoneSource(path=path), WGS84)
    assert zones.names == ("Cœur-Mühle",) and len(zones.notes) == (encoding == "cp1252")


def test_a_named_encoding_overrides_that_of_a_shapefile(vector):
    path = vector("a.shp", [BOX], {"name": ["Łódź"]}, encoding="ISO-8859-2")
    path.with_suffix(".cpg").write_text("1252")
    assert read_polygons(ZoneSource(path=path, encoding="latin2"), WGS84).names == ("Łódź",)


def test_polygons_are_repaired_and_empty_ones_left_out(vector):
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    overlapping = shapely.MultiPolygon([shapely.box(0, 0, 2, 1), shapely.box(1, 0, 3, 1)])
    mixed = shapely.GeometryCollection([BOX, shapely.Point(0, 0)])
    path = vector("a.gpkg", [bow_tie, None, overlapping, mixed], {"code": ["0042", "b", "", "d"]})
    zones = said_by(read_polygons, ZoneSource(path=path, name="Code"), WGS84)
    assert shapely.is_valid(zones.geometries).all() and shapely.area(zones.geometries).tolist() == [2, 3, 2]
    assert zones.names == ("0042", "3", "d")
    assert "features 1, 3: invalid" in zones.notes[0] and "feature 2: left out" in zones.notes[1]


def test_a_polygon_with_an_infinite_vertex_is_refused(vector):
    path = vector("a.gpkg", [BOX, shapely.Polygon([(0, 0), (np.inf, 0), (0, 1)])], {"id": [1, 2]})
    with pytest.raises(InputError, match="feature 2: a vertex"):
        read_polygons(PolygonSource(path=path), WGS84)


def test_a_mask_without_a_crs_takes_that_of_the_data(vector):
    path = vector("a.shp", [shapely.box(4e5, 55e5, 5e5, 56e5)], {"id": [1]}, crs="EPSG:32632")
    path.with_suffix(".prj").unlink()
    mask = said_by(read_polygons, PolygonSource(path=path), UTM)
    assert mask.crs == UTM and "grid.mask.crs" in mask.warnings[0]
    with pytest.raises(InputError, match=r"metres.*grid.mask.crs"):
        read_polygons(PolygonSource(path=path), WGS84)
    assert not said_by(read_polygons, PolygonSource(path=path, crs="EPSG:32632"), WGS84).warnings


@pytest.mark.parametrize(
    ("name", "message"), [("clean.csv", "not a vector file"), ("same_zipped.shp.zip", "no polygons")]
)
def test_a_mask_needs_polygons(name, message, files):
    with pytest.raises(InputError, match=message):
        read_polygons(PolygonSource(path=files / name), WGS84)


def test_context_is_lines_as_much_as_polygons(points, vector):
    vector("a.gpkg", points, {}, layer="wells")
    source = ContextSource(
        path=vector("a.gpkg", [shapely.LineString(BOX.exterior.coords)], {}, layer="roads")
    )
    assert "'roads' is read" in said_by(read_records, source).notes[0]
    vector("a.gpkg", [BOX], {}, layer="towns")
    with pytest.raises(InputError, match=r"output.context.layer.*'roads', 'towns'"):
        read_records(source)
