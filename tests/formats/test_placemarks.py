import zipfile

import pytest
import shapely

from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import PolygonSource, TargetSource
from riskmap.formats.xml_stream import XmlStream
from tests.reading import said_by

POINT = "<Point><coordinates> 8.5, 50.25,0 </coordinates></Point>"
LINK = "<NetworkLink><Link><href>other.kml</href></Link></NetworkLink>"
ARCGIS = (
    "<html><body><table><tr><td>A title</td></tr><tr><td><table><tr><td>site</td><td>0042</td></tr>"
    "<tr bgcolor='#D4E4F3'>\n<td>lead</td>\n<td>{}</td></tr></table></td></tr></table></body></html>"
)


@pytest.fixture
def kml(table):
    """Give a function that saves a KML document around `body`, with a prefix that is not declared."""

    def kml(body, encoding="utf-8", name="a.kml"):
        start = f'<?xml version="1.0" encoding="{encoding}"?><kml xmlns="http://www.opengis.net/kml/2.2">'
        return table(
            [start, '<Document xsi:schemaLocation="a">', body, "</Document></kml>"], "", encoding, name
        )

    return kml


def fields(path, **settings):
    """Return the cells of each column of a file, by name."""
    records = read_records(TargetSource(path=path, **settings))
    return dict(zip(records.columns, map(list, records.cells), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        '<ExtendedData><Data name="site"><value>0042</value></Data>'
        '<Data name="lead"><displayName>Pb</displayName><value>&lt;LOD</value></Data></ExtendedData>',
        '<ExtendedData><SchemaData schemaUrl="#s"><SimpleData name="site">0042</SimpleData>'
        '<SimpleData name="lead">&lt;LOD</SimpleData></SchemaData></ExtendedData>',
        f"<description><![CDATA[{ARCGIS.format('&lt;LOD')}]]></description>",
        f"<description><![CDATA[{ARCGIS.format('<LOD')}]]></description>",
        f"<description>{ARCGIS.format('&lt;LOD')}</description>",
    ],
)
def test_the_ways_to_write_attributes(content, kml):
    path = kml(f"<Placemark>{content}{POINT}</Placemark>")
    assert fields(path) == {"site": ["0042"], "lead": ["<LOD"]}
    records = read_records(TargetSource(path=path))
    assert records.geometries[0] == shapely.Point(8.5, 50.25) and records.crs.to_epsg() == 4326


def test_a_non_detect_survives_a_schema_that_declares_a_number(kml):
    schema = '<Schema name="s" id="s"><SimpleField name="lead" type="double"/></Schema>'
    data = '<SchemaData schemaUrl="#s"><SimpleData name="lead">&lt;LOD</SimpleData></SchemaData>'
    path = kml(f"{schema}<Placemark><ExtendedData>{data}</ExtendedData>{POINT}</Placemark>")
    assert fields(path) == {"lead": ["<LOD"]}


def test_gpx_extensions_keep_leading_zeros_and_may_be_nested(table):
    extensions = "<extensions><o:site>0042</o:site><o:lab><o:lead>5</o:lead></o:lab></extensions>"
    path = table(['<gpx xmlns:o="o">', f'<wpt lon="8" lat="50">{extensions}</wpt>', "</gpx>"])
    assert fields(path) == {"site": ["0042"], "lead": ["5"]}


@pytest.mark.parametrize("encoding", ["windows-1250", "utf-16"])
def test_folders_are_read_together_or_chosen(encoding, kml):
    folder = "<Folder><name>{}</name><Placemark><name>{}</name>" + POINT + "</Placemark></Folder>"
    path = kml(folder.format("Soil", "Łódź") + folder.format("Water", "B"), encoding)
    assert fields(path) == {"name": ["Łódź", "B"], "folder": ["Soil", "Water"]}
    assert fields(path, layer="water")["name"] == ["B"]
    with pytest.raises(InputError, match="one of: 'Soil', 'Water'"):
        fields(path, layer="Air")


def test_points_and_polygons_in_one_file(kml):
    ring = "<{0}BoundaryIs><LinearRing><coordinates>{1}</coordinates></LinearRing></{0}BoundaryIs>"
    rings = ring.format("outer", "0,0 4,0 4,4 0,4 0,0") + ring.format("inner", "1,1 2,1 2,2 1,2")
    area = f"<MultiGeometry>{POINT}<Polygon>{rings}</Polygon></MultiGeometry>"
    path = kml(f"<Placemark>{POINT}</Placemark><Placemark>{area}</Placemark>")
    assert shapely.area(read_records(PolygonSource(path=path)).geometries).tolist() == [15]
    assert read_records(TargetSource(path=path)).skipped == {"placemark that is not a point": 1}


def test_links_are_not_followed(kml):
    kml(f"<Placemark>{POINT}</Placemark>", name="other.kml")
    with pytest.raises(InputError, match="only network links"):
        fields(kml(LINK))
    records = said_by(read_records, TargetSource(path=kml(f"{LINK}<Placemark>{POINT}</Placemark>")))
    assert len(records) == 1 and "not followed" in records.warnings[0]


@pytest.mark.parametrize(
    ("body", "cause"),
    [("<Placemark>", "not valid XML"), (f"<Placemark>{POINT.replace('.', ',')}</Placemark>", "line 3: '8,5")],
)
def test_damaged_kml_is_refused(body, cause, kml):
    with pytest.raises(InputError, match=cause):
        fields(kml(body))


@pytest.mark.parametrize("tag", ["wpt", "trkpt", "rtept"])
@pytest.mark.parametrize(
    ("position", "cause"),
    [
        ('lon="8,5" lat="50"', "lon is '8,5'"),
        ('lon="8" lat="50,25"', "lat is '50,25'"),
        ('lon="8,5" lat="50,25"', "lon is '8,5'"),
        ('lon="8,5 9" lat="50"', "lon is '8,5 9'"),
        ('lon="8_5" lat="50"', "lon is '8_5'"),
        ('lon="" lat="50"', "lon is ''"),
        ('lon="8.5"', "has no lat"),
    ],
)
def test_a_gpx_position_that_is_not_two_plain_numbers_is_refused(tag, position, cause, table):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        fields(table(["<gpx>", f"<{tag} {position}/>", "</gpx>"]))


def test_a_gpx_position_may_have_signs_and_spaces(table):
    path = table(["<gpx>", '<wpt lon=" -8.5 " lat="+50"/>', "</gpx>"])
    assert shapely.get_coordinates(read_records(TargetSource(path=path)).geometries).tolist() == [[-8.5, 50]]


@pytest.mark.parametrize("position", ["8,5 50,25", "8,5 50,25,0", "8,5,50.25N", "8_5,50"])
def test_a_kml_point_is_not_read_as_part_of_its_text(position, kml):
    with pytest.raises(InputError, match=f"line 3: '{position}' is not a longitude and latitude"):
        fields(kml(f"<Placemark><Point><coordinates>{position}</coordinates></Point></Placemark>"))


def test_a_kmz_in_a_zip(kml, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as kmz:
        kmz.write(kml(LINK), "doc.kml")
        kmz.write(kml(f"<Placemark><name>A</name>{POINT}</Placemark>"), "layers/other.kml")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.kmz", "a.kmz")
        archive.writestr("README.txt", "Samples")
    assert fields(tmp_path / "a.kmz") == fields(tmp_path / "a.zip") == {"name": ["A"]}


def test_gpx_waypoints_come_before_tracks(rows, table, read, assert_clean):
    point = '<wpt lon="{1}" lat="{2}"><name>{0}</name><extensions><o:lead>{3}</o:lead></extensions></wpt>'
    track = '<trk><trkseg><trkpt lat="50" lon="8"><ele>120</ele></trkpt></trkseg></trk>'
    path = table(['<gpx xmlns:o="o">', *(point.format(*row) for row in rows[1:]), track, "</gpx>"])
    assert_clean(read(path, crs=None))
    assert fields(path, layer="track_points") == {"ele": ["120"]}


def described(kml, markup):
    """Return the fields of a placemark that has this markup as its description."""
    return fields(kml(f"<Placemark><description>{markup}</description>{POINT}</Placemark>"))


@pytest.mark.parametrize(
    "text",
    ["<LoQ", "<lod", "<5", "<LOD>", "<Null>", "<b.d.l.", "a<b", "a<b and c>d", "dates&notes", "<s>5</s>"],
)
def test_a_cell_keeps_what_only_looks_like_markup(text, kml):
    assert described(kml, f"<![CDATA[{ARCGIS.format(text)}]]>") == {"site": ["0042"], "lead": [text]}


@pytest.mark.parametrize("wrapping", ["<![CDATA[{}]]>", "{}"])
@pytest.mark.parametrize(
    ("markup", "text"),
    [
        ("1<br/>234", "1\n234"),
        ("<p>1</p> <p>2</p>", "1\n2"),
        ("10<sup>3</sup>", "10^3"),
        ("10<sup><i>-3</i></sup>", "10^-3"),
        ("<sup>1</sup>5", "^1\n5"),
        ("NO<sub>3</sub> in g/m<sup>3</sup>", "NO3 in g/m3"),
        ("<sup>137</sup>Cs", "137Cs"),
        ("<b>1</b>2.5<!-- 7 -->", "12.5"),
        ('<font title="a>b">&#60;5</font><o:p></o:p>', "<5"),
        ("&amp;lt;5 &lt;b&gt;", "&lt;5 <b>"),
        ("<table><tr><td>1</td></tr></table>2", "1\n2"),
        ("1</td></tr><tr><td>lead</td><td>2", "1\n2"),
    ],
)
def test_markup_neither_removes_nor_joins(markup, text, wrapping, kml):
    assert described(kml, wrapping.format(ARCGIS.format(markup))) == {"site": ["0042"], "lead": [text]}


def test_careless_html(kml):
    markup = '<TABLE><TR><TD nowrap>a<TD align="left>&le;5&nbsp<TR><TD class="x">b<TD>&lt5</TABLE>'
    assert described(kml, f"<![CDATA[{markup}]]>") == {"a": ["≤5"], "b": ["<5"]}
    assert described(kml, "10<sup>3</sup>") == {"description": ["10^3"]}


@pytest.mark.parametrize("cell", ["1<br>234", "10<sup>3</sup>", "<s>5</s>"])
def test_a_number_with_markup_is_not_taken_for_another(cell, rows, kml, read):
    rows[1][3] = cell
    mark = "<Placemark><description><![CDATA[{}]]></description><Point><coordinates>{},{}</coordinates>"
    marks = (mark.format(ARCGIS.format(lead), x, y) + "</Point></Placemark>" for _, x, y, lead in rows[1:])
    with pytest.raises(InputError, match="feature 1, column 'lead'"):
        read(kml("".join(marks)))


def test_styles_and_finished_folders_are_not_held(kml):
    path = kml('<Style id="a"/><Folder/>' * 50 + f"<name>Wells</name><Placemark>{POINT}</Placemark>")
    ((_, parents, placemark),) = XmlStream(path, TargetSource(path=path)).elements({"Placemark"})
    assert [child.tag for child in parents[-1]] == ["name"]
    assert placemark.findtext("Point/coordinates")
