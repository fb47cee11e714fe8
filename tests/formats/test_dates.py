import pytest

from riskmap.errors import InputError
from riskmap.formats.date_columns import require_fitting_period
from riskmap.formats.dates import holds_dates, iso_date
from riskmap.formats.reading import read_records
from riskmap.formats.sources import DataSource
from tests.reading import said_by

IDENTIFIERS = [str(number) for number in range(20240101, 20240201)]


@pytest.fixture
def dated(table):
    """Give a function that reads a table with these dates, whose values count the rows from 0."""

    def dated(dates, **settings):
        path = table([["day", "lon", "lat", "lead"], *([day, 8, 50, n] for n, day in enumerate(dates))], ";")
        source = DataSource(path=path, value="lead", **settings)
        if len(dates) > 20:
            return said_by(lambda: require_fitting_period(read_records(source), source))
        return said_by(read_records, source)

    return dated


def kept(records):
    """Return the numbers of the rows that are left."""
    return [int(cell) for cell in records.cells[-1]]


def groups(records):
    """Return the numbers of the rows in each group of dates."""
    return {name: kept(part) for name, part in records.split("day").items()}


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-04", "2024/3/4", "2024.03.04.", "20240304", "4/3/2024", "04-03-24", "4. 3. 2024"),
        *("4 March 2024", "March 4th, 2024", "Mon, 04 Mar 2024", "04-MAR-24", "04MAR2024", "2024-Mar-04"),
        *("4. März 2024", "lundi 4 mars 2024", "4 de marzo de 2024", "4 de março de 2024", "4 maart 2024"),
        *("2024年3月4日", "2024-03-04T00:00:00.000Z", "04/03/2024 12:00:00 AM"),
    ],
)
def test_spellings_of_a_day(text):
    assert iso_date(text, "dmy") == "2024-03-04"


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-04T23:30:00-08:00", "2024-03-04 23:30:00.000+0100", "3/4/2024 11:30 PM", "202403042330"),
        *("04MAR2024:23:30:00", "Mar 4, 2024 at 11:30 pm EST", "2024-03-04 23:30 UTC+1", "2024030423:30"),
    ],
)
def test_spellings_of_a_time(text):
    assert iso_date(text, "mdy") == "2024-03-04 23:30"


@pytest.mark.parametrize(
    "cells",
    [
        ["31/02/2024"],
        ["MW 1-2-10"],
        ["12.2024"],
        ["10:30"],
        ["7439-92-1"],
        ["2024"],
        [""],
        ["May"],
        IDENTIFIERS,
    ],
)
def test_what_is_not_a_column_of_dates(cells):
    assert not holds_dates(cells)


@pytest.mark.parametrize(
    ("dates", "wanted", "rows"),
    [
        (["03/04/2024", "25/03/2024"], "2024-03", [1]),
        (["03/04/2024", "03/25/2024"], "2024-03", [0, 1]),
        (["03/04/2024", "03/25/2024"], "4 March 2024", [0]),
        (["03.04.24", "04.03.24"], "2024-03", [1]),
        (["03/04/2024", "03/04/99"], "1999", [1]),
        (["03/04/2024", "04/03/2024"], "03/04/2024", [0]),
        (["2024-03-20", "25/03/2024 10:00", "02/04/2024", ""], "2024-03", [0, 1]),
        (["20240304", "20250304", "20240404"], "*-03-*", [0, 1]),
        (["2024-03-04T00:00:00", "2024-03-04T01:00:00"], "2024-03-04 00:00", [0]),
    ],
)
def test_rows_are_selected_by_date(dates, wanted, rows, dated):
    records = dated(dates, where={"day": wanted})
    assert kept(records) == rows and not records.warnings
    if others := sorted({*range(len(dates))} - {*rows}):
        records = dated(dates, where_not={"day": wanted})
        assert kept(records) == others and records.skipped == {"left out by data.where_not": len(rows)}


def test_the_order_is_asked_for_where_it_matters(dated):
    dates = ["03/04/2024", "04/03/2024"]
    for settings in ({"where": {"day": "2024-03"}}, {"group_by": "day", "period": "day"}):
        with pytest.raises(InputError, match=r"line 2, column 'day'.*both ways.*data\.date_order"):
            dated(dates, **settings)
    assert kept(dated(dates, where={"day": "2024-03"}, date_order="mdy")) == [0]
    assert kept(dated(dates, where={"day": "2024-03"}, date_order="dmy")) == [1]
    with pytest.raises(InputError, match="'25/03/2024' is no date in the order mdy"):
        dated([*dates, "25/03/2024"], group_by="day", date_order="mdy")


def test_rows_that_are_left_out_still_show_the_order(dated):
    records = dated(["03/04/2024", "25/03/2024"], where={"lead": 0}, group_by="day")
    assert records.group_dates == {"03/04/2024": "2024-04-03"}


@pytest.mark.parametrize(
    ("dates", "known"),
    [
        (["04.03.2024", "05.03.2024"], ["2024-03-04", "2024-03-05"]),
        (["03/04/2024", "04/03/2024"], []),
        (["25/03/2024", "4 March 2024"], ["2024-03-25", "2024-03-04"]),
    ],
)
def test_days_with_one_spelling_keep_it_and_need_no_order(dates, known, dated):
    records = dated([*dates, f"{dates[0]} "], group_by="day")
    assert groups(records) == {dates[0]: [0, 2], dates[1]: [1]}
    assert records.group_dates == dict(zip(dates, known, strict=False))
    assert all(name[:5] == "2024-" for name in groups(dated(dates, group_by="day", date_order="dmy")))


def test_a_day_with_two_spellings_is_one_group(dated):
    assert groups(dated(["04.03.2024", "4.3.2024"], group_by="day")) == {"2024-03-04": [0, 1]}
    with pytest.raises(InputError, match="both ways"):
        dated(["03/04/2024", "2024-03-04"], group_by="day")


@pytest.mark.parametrize(
    ("dates", "warning"),
    [
        (["25/03/2024", "26/03/2024", "31/02/2024"], "line 4, column 'day': '31/02/2024' is not a date"),
        (["25/03/2024", "03/26/2024", "03/04/2024"], "has the day first, but '03/26/2024' the month"),
        (["2024-01-03", "2024-02-03", "25/03/2024"], "may have swapped day and month"),
    ],
)
def test_doubtful_dates_are_named(dates, warning, dated):
    assert warning in dated(dates, where={"day": 2024}).warnings[0]


def test_groups_of_dates_have_iso_names(dated):
    dates = ["25/3/2024 9:00", "1 Feb 2025", "2024-03-25T23:00-05:00", "2/3/2024", ""]
    assert groups(dated(dates, group_by="day", period="day")) == {
        "(blank)": [4], "2024-03-02": [3], "2024-03-25": [0, 2], "2025-02-01": [1]
    }  # fmt: skip
    assert list(groups(dated(dates, group_by="day", period="month"))) == ["(blank)", "2024-03", "2025-02"]
    assert list(groups(dated(dates, group_by="day", period="year"))) == ["(blank)", "2024", "2025"]
    with pytest.raises(InputError, match="'spring' is not a date"):
        dated(["spring"], group_by="day", period="day")


def test_times_need_a_period_unless_each_makes_a_map(dated):
    with pytest.raises(InputError, match=r"30 groups.*data\.period to day or month or year"):
        dated([f"2024-03-05T08:{minute:02}:00" for minute in range(30)], group_by="day")
    hours = ["2024-10-27T02:00+01:00", "2024-10-27T02:00+02:00"]
    assert list(groups(dated(hours * 20, group_by="day"))) == hours


@pytest.mark.parametrize(
    "settings",
    [
        {"group_by": "day", "period": "month"},
        {"group_by": "day"},
        {"where": {"day": "2024-04-01"}},
        {"where": {"day": 2024}},
        {"where_not": {"day": "2024-04"}},
    ],
)
@pytest.mark.parametrize("first", ["45383", "45383,75"])
def test_serial_numbers_are_refused_where_a_date_is_needed(first, settings, dated):
    with pytest.raises(InputError, match=r"line 2.*serial number for 2024-04-01.*format the whole column"):
        dated([first, "45384", "2024-04-03"], **settings)


def test_serial_numbers_that_can_serve_are_used(dated):
    assert kept(records := dated(["45383", "45384"], where={"day": 45384})) == [1] and not records.warnings
    assert "serial number" in dated(["45383"] * 25, group_by="day").warnings[0]
    assert "serial number" in dated(["2024-04-02", "2024-04-03", "45383"], where={"day": 2024}).warnings[0]


def test_postcodes_are_not_serial_numbers(table):
    source = DataSource(path=table(["zip,lon,lat,lead", "45383,8,50,1"]), value="lead", group_by="zip")
    assert not said_by(read_records, source).warnings
