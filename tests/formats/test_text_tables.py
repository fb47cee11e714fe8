import gzip
import zipfile

import pytest

from riskmap import limits
from riskmap.errors import InputError
from riskmap.formats.encoding import guess_code_page
from riskmap.formats.reading import read_records
from riskmap.formats.sources import DataSource, TargetSource
from tests.reading import said_by


@pytest.mark.parametrize(
    "above",
    [
        ["sep=,"],
        ["Survey of lead; spring; all sites; final"],
        ["Year,2020,Month,4,Depth,10", "Latitude,49.8,Longitude,8.3", ""],
        ["# columns: site,lon,lat,lead"],
        ['"A ""quoted"" title, on', 'two lines"'],
        ["Survey", "2"],
    ],
)
def test_rows_above_the_header_are_passed_over(above, rows, table, read, assert_clean):
    survey = read(table(above + rows))
    assert_clean(survey)
    assert not survey.warnings


def test_other_rows_among_the_data_are_counted(rows, table, read, assert_clean):
    units = "-,deg,deg,mg/kg"
    total = "Total,753.1,4500.2,3065.8"
    survey = read(table([rows[0], units, *rows[1:9], "# again", rows[0], *rows[9:], total, "", "Source: us"]))
    assert_clean(survey)
    assert survey.counts.dropped == {
        "comment, starting with #": 1,
        "repeat of the header": 1,
        "units below the header": 1,
        "total or note below the table": 2,
    }


def test_a_hash_may_start_the_header_or_every_identifier(rows, table, read, assert_clean):
    assert_clean(read(table(["# lon lat lead"] + [row[1:] for row in rows[1:]], separator="   ")))
    assert_clean(read(table([["#", *rows[0][1:]]] + [["#" + row[0], *row[1:]] for row in rows[1:]])))


def test_geoeas_with_a_grid_size_and_units(rows, table, read, assert_clean):
    header = ["Lead, by site", "3 90 1 1", "Xlocation", "Ylocation", "lead      mg/kg"]
    assert_clean(read(table(header + [row[1:] for row in rows[1:]], separator="  ")))


def test_a_commented_row_of_data_is_named(rows, table, read):
    rows[3][0] = "#3"
    survey = read(table(rows))
    assert survey.counts.used == 89 and "line 4: looks like data" in survey.warnings[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0004,8.1801,49.92887,18,6", "line 6 has 5 cells"),
        ('"0004,8.1801,49.92887,18.6', "line 6.*quotation mark"),
        ("0004,8.1801,north,18.6", "line 6, column 'lat': 'north'"),
        ("0004,8.1801,49.92887,inf", "line 6, column 'lead': 'inf'"),
        ("0004,8.1801,49.92887,1_8", "line 6, column 'lead'"),
        ("0004,8.1801,49.92887,18\x00.6", "NUL"),
    ],
)
def test_a_bad_row_is_named(line, message, rows, table, read):
    rows[5] = line
    with pytest.raises(InputError, match=message):
        read(table(rows))


def test_line_numbers_allow_for_cells_with_line_breaks(rows, table, read):
    rows[1][0] = '"two\nlines"'
    rows[5][3] = "oops"
    with pytest.raises(InputError, match="line 7, column 'lead'"):
        read(table(rows))


def test_a_short_row_is_named_and_between_spaces_refused(rows, table, read):
    del rows[5][3]
    assert "line 6: fewer cells" in read(table(rows)).warnings[0]
    with pytest.raises(InputError, match="line 6 has fewer cells"):
        read(table(rows, separator=" "))


@pytest.mark.parametrize(
    ("header", "settings"),
    [
        ("id,Longitude (°E),Latitude (°N),LEAD", {}),
        ("id,decimalLongitude,decimalLatitude,lead", {}),
        ("id,POINT_X,POINT_Y,lead", {}),
        ("id,a,b,Pb  total", {"x": "A", "y": "B", "value": "pb_total"}),
        ("Co,lon,lat,CO", {"value": "CO"}),
        ("id,lon,lat,2019", {"value": 2019}),
    ],
)
def test_columns_are_found_however_they_are_spelled(header, settings, rows, table, read, assert_clean):
    assert_clean(read(table([header, *rows[1:]]), **settings))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("id,lon,lat,Lead (mg/kg)", r"Did you mean 'Lead \(mg/kg\)'"),
        ("lead,lon,lat,lead", "2 columns called 'lead'"),
        ("id,a,b,lead", "data.x.*'a', 'b'"),
        ("longitude,lon,lat,lead", "not clear which columns"),
        ("id,Longitude (W),lat,lead", "not clear which columns"),
        ("", "row of column names"),
    ],
)
def test_a_doubtful_header_is_refused(header, message, rows, table, read):
    with pytest.raises(InputError, match=message):
        read(table([header, *rows[1:]]))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Mühle", "cp1252"), ("Новая скважина возле реки", "cp1251"), ("東京都の観測所", "cp932")],
)
def test_a_guessed_code_page_is_reported(name, encoding, rows, table):
    path = table([rows[0]] + [[name, *row[1:]] for row in rows[1:]], encoding=encoding)
    records = said_by(read_records, TargetSource(path=path))
    assert records.cells[0][0] == name and "targets.encoding" in records.notes[0]


def test_a_named_encoding_is_obeyed(rows, table):
    rows[4][0] = "Łódź"
    path = table(rows, encoding="cp1250")
    records = said_by(read_records, TargetSource(path=path, encoding="cp1250"))
    assert records.cells[0][3] == "Łódź" and not records.messages
    with pytest.raises(InputError, match="line 5: the text is not valid utf-8"):
        read_records(TargetSource(path=path, encoding="utf8"))


def test_one_damaged_byte_does_not_spoil_utf8(rows, table):
    path = table([rows[0]] + [["Mühle", *row[1:]] for row in rows[1:]])
    path.write_bytes(b"\xe9\n" + path.read_bytes())
    records = said_by(read_records, TargetSource(path=path))
    assert set(records.cells[0]) == {"Mühle"} and "line 1" in records.notes[0]


def test_archives_are_opened_within_the_size_limit(files, tmp_path, read, assert_clean, monkeypatch):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress((files / "clean.csv").read_bytes()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(files / "clean.csv", "folder/clean.csv")
    for name in ("a.csv.gz", "a.zip"):
        assert_clean(read(tmp_path / name))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2000)
    for path in (tmp_path / "a.csv.gz", tmp_path / "a.zip", files / "clean.csv"):
        with pytest.raises(InputError, match="over the limit of 2,000 bytes"):
            read(path)


@pytest.mark.parametrize("name", ["clean.csv", "same_workbook.xlsx", "same_multipoint_z.gpkg"])
def test_too_many_rows_are_refused(name, files, read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_POINTS", 89)
    with pytest.raises(InputError, match="90 rows, over the limit of 89"):
        read(files / name)


def test_only_a_local_file_is_read(tmp_path, table, read):
    for path in (tmp_path, tmp_path / "absent.csv", f"/vsizip/{tmp_path}/a.zip"):
        with pytest.raises(InputError, match="to a local file"):
            read(path)
    with pytest.raises(InputError, match="XML"):
        read(table(["<OGRVRTDataSource></OGRVRTDataSource>"], name="a.geojson"))


@pytest.fixture
def long_table(rows, table):
    """Give a file that holds the survey three times, each with its own date, month and substance."""
    kinds = [("2024-03-15", "03", "CO"), ("2024-04-01", "04", "Co"), ("2025-03-01", "3", "")]
    return table(
        [["date", "month", "what", *rows[0]]] + [[*kind, *row] for kind in kinds for row in rows[1:]]
    )


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ({"date": "2024-03"}, 90),
        ({"date": 2024}, 180),
        ({"date": "*-03-*"}, 180),
        ({"Month": 3}, 180),
        ({"what": "CO"}, 90),
        ({"what": ["CO", "Co"], "month": 3}, 90),
    ],
)
def test_the_row_filter(where, count, long_table, read):
    counts = read(long_table, where=where).counts
    assert (counts.read, counts.dropped) == (270, {"not selected by data.where": 270 - count})


def test_a_filter_that_passes_nothing_lists_what_there_is(long_table, read):
    with pytest.raises(InputError, match="holds: '03', '04', '3'"):
        read(long_table, where={"month": 5})


def test_groups_keep_their_line_numbers(long_table):
    groups = read_records(DataSource(path=long_table, value="lead")).split("what")
    assert {name: (len(group), group.lines[0]) for name, group in groups.items()} == {
        "(blank)": (90, 182),
        "CO": (90, 2),
        "Co": (90, 92),
    }


def test_a_cell_may_be_of_any_length(rows, table):
    rows[2][0] = '"' + "a long, long remark\n" * 10_000 + '"'
    records = said_by(read_records, TargetSource(path=table(rows)))
    assert len(records.cells[0][1]) == 200_000 and records.lines[2] == 10_004


@pytest.mark.parametrize("later", ["C,Arsenic,3", 'C,"Arsenic",3'])
def test_an_unclosed_quote_is_caught_without_coordinates(later, table):
    with pytest.raises(InputError, match="line 3: a cell runs on"):
        read_records(
            DataSource(path=table(["site,what,lead", "A,Arsenic,1", 'B,"Arsenic,2', later]), value="lead")
        )


@pytest.mark.parametrize("separator", [";", "\t", "|", ","])
def test_the_header_of_a_table_without_coordinates(separator, table):
    number = "2.5" if separator == "," else "2,5"
    rows = [["Export of", "4 March"], ["fraction", "site", "a", "b", "lead"]] + [
        ["Total", "Old mill", "X", "Y", number]
    ] * 12
    for source in (
        DataSource(path=table(rows, separator), value="lead"),
        TargetSource(path=table(rows, separator)),
    ):
        records = read_records(source)
        assert (records.columns, len(records), records.cells[4][0]) == (rows[1], 12, number)


def test_rdb(rows, table, read, assert_clean):
    rows[5][0] = '"Deep well'
    start = [*['# a "station", lat lon'] * 600, rows[0], ["15s", "16n", "16n", "8s"]]
    survey = read(table([*start, *rows[1:40], *start, *rows[40:]], "\t"))
    assert_clean(survey)
    assert not survey.counts.dropped and not survey.warnings
    with pytest.raises(InputError, match="line 642 starts a table with other columns"):
        read(table([*start, *rows[1:40], [*rows[0][:3], "zinc"], start[-1], *rows[40:]], "\t"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Długość;Wskaźnik", "cp1250"),
        ("Zeměpisná šířka", "cp1250"),
        ("Paramètre;µg/m³;Sør;mg/m³n;¿qué?", "cp1252"),
    ],
)
def test_a_central_european_code_page_is_told_from_the_western(text, encoding):
    assert guess_code_page(text.encode(encoding)) == encoding
