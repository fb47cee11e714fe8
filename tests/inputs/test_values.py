import pytest

from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import DataSource
from riskmap.inputs.angles import parse_angle
from riskmap.inputs.measured.values import check_detection_limits, read_values
from tests.reading import said_by


@pytest.fixture
def measure(table):
    def measure(*cells, separator=";", lon="8", **settings):
        path = table([["lon", "lat", "lead"]] + [[lon, "50", f'"{cell}"'] for cell in cells], separator)
        source = DataSource(path=path, value="lead", **settings)
        return said_by(read_values, read_records(source), source, "lead")

    return measure


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("<0,5", 0.25),
        ("≤ 1e-3", 0.0005),
        ("ND (0.5)", 0.25),
        ("ND<0.5", 0.25),
        ("0.5 U", 0.25),
        ("2 UJ", 1),
        ("<0.5 U", 0.25),
        ("3,5 J", 3.5),
        ("12 E", 12),
        ("E0.4", 0.4),
        ("<0.0", 0),
        ("< BG (0,5)", 0.25),
        ("\u22123,5", -3.5),
        ("1 234,5", 1234.5),
        ("1.5D+02", 150),
        ("\uff11\uff0e\uff15", 1.5),
    ],
)
def test_spellings_of_a_number(cell, value, measure):
    assert measure(cell).entries.substituted("half").tolist() == [value]


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "NaN", "NULL", "<Null>", "-", "#N/A", "#DIV/0!"])
def test_spellings_of_no_value(cell, measure):
    assert measure(cell).unusable["no value"].all()


@pytest.mark.parametrize("cell", ["21 mg/kg", "5%", "1.2.3", "10²", "3-5", "1e999", "<-1", "21. Mai", "TRUE"])
def test_other_text_is_refused_unless_listed(cell, measure):
    with pytest.raises(InputError, match="line 2, column 'lead'"):
        measure(cell)
    assert measure(cell, nodata=[-1, cell]).unusable["value listed in data.nodata"].all()


@pytest.mark.parametrize(("rule", "values"), [("half", [2, 1]), ("limit", [4, 2]), ("zero", [0, 0])])
def test_non_detect_rules(rule, values, measure):
    measured = measure("<4", "n.d.", non_detects=rule, detection_limit={"lead": 2})
    assert measured.entries.substituted(rule).tolist() == values
    assert measured.entries.detection_limits() == (2, 4)


def test_non_detects_can_be_dropped(files, read):
    assert read(files / "same_non_detects.csv", non_detects="drop").counts.dropped == {"non-detect": 6}


@pytest.mark.parametrize("cell", ["ND", "<LOD", "bdl", "not detected"])
def test_a_bare_non_detect_needs_a_limit(cell, measure):
    with pytest.raises(InputError, match=r"line 3.*data.detection_limit"):
        measure("1", cell, detection_limit={"zinc": 1})


def test_a_threshold_below_a_detection_limit_is_warned_of(files, read):
    limits = read(files / "same_non_detects.csv", non_detects="half").detection_limits
    (warning,) = said_by(check_detection_limits, limits, [8, 10, 20]).warnings
    assert "threshold 8 is below the detection limit 10" in warning


def test_a_value_over_the_range_is_warned_of(rows, table, read):
    rows[1][3] = ">2420"
    survey = read(table(rows), non_detects="half")
    assert survey.values.max() == 2420 and "understated" in survey.warnings[0]


@pytest.mark.parametrize(
    ("cells", "settings", "value", "warned"),
    [
        (["1.234", "21.5"], {}, 1.234, False),
        (["1,234", "21,5"], {}, 1.234, False),
        (["1.234", "21,5"], {}, 1234, True),
        (["1.234", "1.234.567"], {"separator": "\t"}, 1234, True),
        (["1,234", "987"], {"lon": "8,5"}, 1.234, False),
        (["1.234", "987"], {"separator": ","}, 1.234, False),
        (["1,234", "987"], {"separator": ",", "lon": "8.5"}, 1234, True),
        (["1.234", "987"], {"decimal": ","}, 1234, False),
    ],
)
def test_three_digits_after_a_mark_are_settled_by_evidence(cells, settings, value, warned, measure):
    measured = measure(*cells, **settings)
    assert (measured.entries.numbers[0], bool(measured.warnings)) == (value, warned)


@pytest.mark.parametrize(
    ("cell", "lon"), [("1.234", "8"), ("1,234", "8"), ("1.234", "8,5"), ("<1,234", "8.5"), ("1,234 J", "8")]
)
def test_without_evidence_they_are_refused(cell, lon, measure):
    with pytest.raises(InputError, match=r"line 3.*ambiguous.*data.decimal"):
        measure("987", cell, lon=lon)


@pytest.mark.parametrize(
    ("code", "warned"), [("-999.9", True), ("-1", True), ("9999", True), ("1e31", True), ("99", False)]
)
def test_likely_sentinels(code, warned, rows, table, read):
    rows[7][3] = code
    assert any("data.nodata" in warning for warning in read(table(rows)).warnings) == warned


@pytest.mark.parametrize(
    ("text", "degrees"), [("8.5 W", -8.5), ("N49°30,6'", 49.51), ("-0°30'", -0.5), ("8°30'00''s", -8.5)]
)
def test_angles(text, degrees):
    assert parse_angle(text).degrees == pytest.approx(degrees)


@pytest.mark.parametrize(
    "text", ["8°75'", "8.5°30'", "-8°30'E", "8°30'O", "8 30 15s", "1.2.3", "2024-03-15 1"]
)
def test_doubtful_angles_are_not_read(text):
    assert parse_angle(text) is None


def test_a_code_listed_under_above_marks_a_value_over_the_range(table):
    path = table(["x,y,lead,remark", "1,1,50,3", "2,2,0.5,2", "3,3,7,1", "4,4,9,R"])
    flags = {"column": "remark", "below": [2], "above": [3], "drop": ["R"]}
    source = DataSource(path=path, value="lead", flags=flags)
    measured = read_values(read_records(source), source, "lead")
    assert measured.is_usable.tolist() == [True, True, True, False]
    assert measured.entries.bounds("censored", 0)[:, :3].T.tolist() == [[50, float("inf")], [0, 0.5], [7, 7]]
