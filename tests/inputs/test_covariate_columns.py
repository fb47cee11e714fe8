import numpy as np
import pytest

from riskmap.config.covariates import Covariate
from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import DataSource, TargetSource
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.measured.survey import read_survey
from riskmap.inputs.wanted.targets import read_targets
from tests.reading import said_by

DEPTH = {"column": "depth"}
UNIT = {"column": "unit", "classes": True}


def read(path, covariates, **settings):
    """Return the survey in a file, with what was said, and its opened covariates."""
    source = DataSource(path=path, value="lead", crs="local", **settings)
    sources = Sources({name: Covariate(**given) for name, given in covariates.items()})
    return said_by(read_survey, read_records(source), source, to_fit=False, sources=sources), sources


@pytest.mark.parametrize("order", [1, -1])
def test_rows_at_one_site_stay_apart_by_their_columns(table, order):
    rows = [
        "0;0;1;0,5;3",
        "0;0;3;0,50;3.0",
        "0;0;7;2,5;03",
        "0;0;8;2,5;mg",
        "9;9;4;1;none",
        "5;1;5;-99;3",
        "5;1;5;;3",
        "1;5;6;1;",
    ]
    path = table(["x;y;lead;depth;unit", *rows[::order]])
    survey, _ = read(path, {"d": DEPTH, "u": UNIT}, nodata=-99)
    np.testing.assert_equal(
        list(zip(survey.values, *survey.covariates.values(), strict=True)),
        [(2, 0.5, "3"), (7, 2.5, "3"), (8, 2.5, "mg"), (6, 1, ""), (5, np.nan, "3"), (4, 1, "none")],
    )
    assert survey.counts.dropped == {} and sum(survey.counts.merged.values()) == 2
    assert not any(one.is_warning for one in survey.messages) and survey.unit is None
    kept, _ = read(path, {"d": DEPTH, "u": UNIT}, nodata=-99, repeats="keep")
    depths = dict(zip(kept.values, kept.covariates["d"], strict=True))
    np.testing.assert_equal(depths, {1: 0.5, 3: 0.5, 7: 2.5, 8: 2.5, 4: 1, 5: np.nan, 6: 1})


def days_read(table, cells, covariate=None, **settings):
    """Return the ISO days that a covariate reads from a column with these cells."""
    path = table(
        ["x,y,lead,day", *(f"{row + 5},{row + 5},{row + 1},{cell}" for row, cell in enumerate(cells))]
    )
    survey, _ = read(path, {"d": {"column": "day"} | (covariate or {})}, **settings)
    return survey.covariates["d"].astype(str).tolist()


def test_dates_are_read_as_people_write_them(table):
    cells = ["03/04/2024 10:30", "25/04/2024", "", "May 2024", "-99"]
    assert days_read(table, cells, nodata=-99) == ["2024-04-03", "2024-04-25", "NaT", "2024-05-01", "NaT"]
    assert days_read(table, ["03/04/2024"], date_order="mdy") == ["2024-03-04"]
    assert days_read(table, ["20240403"], {"at": "2024-04-01"}) == ["2024-04-03"]
    assert days_read(table, ["20240403"]) == ["20240403.0"]


@pytest.mark.parametrize(
    ("cells", "at", "message"),
    [
        (["03/04/2024", "05/04/2024"], None, "Set data.date_order"),
        (["2024-04-03", "2024-04-05", "spring"], None, "line 4.*'spring' is not a date"),
        (["2024-04-03", "2024-04-05"], 2024, r"set covariates\.d\.at to a date"),
        (["45383", "45390"], "2024-04-01", "serial number"),
        (["3", "4"], "2024-04-01", r"set covariates\.d\.at to a number"),
        (["2024-04-03"], "03/04/2024", "nor a date such as"),
    ],
)
def test_doubtful_dates_are_refused(table, cells, at, message):
    with pytest.raises((InputError, ValueError), match=message):
        days_read(table, cells, {"at": at})


def test_text_among_numbers_is_refused_with_its_place(table):
    with pytest.raises(InputError, match=r"line 3, column 'depth': 'deep' is not.*covariates\.d\.classes"):
        read(table(["x,y,lead,depth", "3,3,1,2", "1,1,2,deep"]), {"d": DEPTH})


def test_a_column_may_be_in_the_station_file(table):
    data = table(["well,lead", "B,2", "A,1", "C,3"])
    stations = ["well,x,y,depth", "A,3,3,10", "B,5,5,20"]
    survey, _ = read(data, {"d": DEPTH}, stations=table(stations, name="s.csv"))
    assert (survey.values.tolist(), survey.covariates["d"].tolist()) == ([1, 2], [10, 20])
    with pytest.raises(InputError, match="'11' differs from line 2"):
        read(data, {"d": DEPTH}, stations=table([*stations, "A,3,3,11"], name="s.csv"))


def test_features_far_from_all_samples_draw_a_warning(table):
    data = table(["x,y,lead", *(f"{5000 + n},{n % 7},{n}" for n in range(30))])

    def warnings(place):
        return read(data, {"d": {"distance_to": table(["x,y", place], name="f.csv")}})[0].warnings

    assert warnings("5200,0") == ()
    assert "f.csv is far from the samples, 7,071 units or more" in warnings("0,5000")[0]


def test_targets_take_their_own_column_and_else_at(table):
    data = table(["x,y,lead,depth,unit", "3,3,1,2,a", "9,9,2,3,b"])

    def targets(lines, **covariates):
        survey, sources = read(data, covariates)
        source = TargetSource(path=table(lines, name="t.csv"))
        return said_by(read_targets, source, survey.frame, survey.planar, sources=sources)

    found = targets(["x,y,unit", "1,1,b", ",,b", "2,2,"], d=DEPTH | {"at": 30}, u=UNIT | {"at": "a"})
    assert [column.tolist() for column in found.covariates.values()] == [[30, 30], ["b", "a"]]
    found = targets(["x,y,depth", "1,1,", "2,2,5"], d=DEPTH)
    assert (found.usable.tolist(), found.covariates["d"].tolist()) == ([False, True], [5])
    np.testing.assert_array_equal(found.planar, [[2, 2]])
    assert "line 2: covariates.d has no value" in found.warnings[0]
    found = targets(["x,y,depth", "1,1,", "2,2,5"], d=DEPTH | {"at": 30, "missing": "unknown"})
    np.testing.assert_equal(found.covariates["d"], [np.nan, 5])
    assert found.warnings == ()
    with pytest.raises(InputError, match=r"t\.csv has no column 'depth'.*set covariates\.d\.at"):
        targets(["x,y", "1,1"], d=DEPTH)


def test_the_datas_no_data_codes_hold_for_targets_too(table):
    data = table(["x,y,lead,depth", "3,3,1,2", "9,9,2,3"])
    survey, sources = read(data, {"d": DEPTH})
    source = TargetSource(path=table(["x,y,depth", "1,1,-1", "2,2,5"], name="t.csv"))
    given = DataSource(path=data, value="lead", nodata=-1)
    assert said_by(read_targets, source, survey.frame, survey.planar, given, sources).usable.tolist() == [
        False,
        True,
    ]
