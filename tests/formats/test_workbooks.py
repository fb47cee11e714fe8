from datetime import datetime

import openpyxl
import pytest

from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import TargetSource


@pytest.fixture
def workbook(tmp_path):
    """Give a function that saves a workbook, with a sheet of rows for each keyword."""

    def workbook(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_the_only_sheet_with_coordinates_is_read(rows, workbook, read, assert_clean):
    indented = [[], ["Title"], *([None, *row] for row in rows)]
    survey = read(workbook(Notes=[["key", "meaning"], ["lead", "mg/kg"]], Soil=indented))
    assert_clean(survey)
    assert "'Soil'" in survey.notes[0]


def test_several_sheets_need_a_choice(rows, workbook, read, assert_clean):
    path = workbook(Spring=rows[:30], Autumn=rows)
    for sheet in (None, "Winter"):
        with pytest.raises(InputError, match="'Spring', 'Autumn'"):
            read(path, sheet=sheet)
    assert_clean(read(path, sheet="autumn"))


def test_a_stored_number_is_never_taken_for_thousands(rows, workbook, read):
    typed = [rows[0]] + [[*row[:3], 1.234] for row in rows[1:]]
    typed[1][3] = "<0,5"
    assert set(read(workbook(Soil=typed)).values) == {0.25, 1.234}


def test_cells_become_the_text_that_a_user_would_type(workbook):
    path = workbook(Sites=[["id", "n", "day", "lon", "lat"], ["0042", 7, datetime(2024, 3, 1), 8.5, 50]])
    assert [cells[0] for cells in read_records(TargetSource(path=path)).cells] == [
        *("0042", "7", "2024-03-01", "8.5", "50")
    ]


def test_a_value_turned_into_a_date_is_named(rows, workbook, read):
    rows[4][3] = datetime(2024, 5, 21)
    with pytest.raises(InputError, match="row 6, column 'lead': '2024-05-21'"):
        read(workbook(Soil=[[], *rows]))


def test_the_content_decides_the_format(files, rows, table, tmp_path, read, assert_clean):
    assert_clean(read(table(rows, "\t", name="export.xls")))
    (tmp_path / "book.csv").write_bytes((files / "same_workbook.xlsx").read_bytes())
    assert_clean(read(tmp_path / "book.csv"))
