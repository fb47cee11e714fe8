"""Excel and OpenDocument workbooks."""

from collections.abc import Iterator
from datetime import datetime, time
from itertools import chain, islice
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import StoredNumber
from riskmap.formats.columns import fold, listing
from riskmap.formats.files import require_row_limit
from riskmap.formats.header import ROWS_SEARCHED_FOR_HEADER, find_header, names_values
from riskmap.formats.records import Records
from riskmap.formats.sheet_gaps import without_gaps
from riskmap.formats.sources import PointSource
from riskmap.formats.tabulation import NumberedRow, tabulate
from riskmap.messages import say


def read_workbook(path: Path, source: PointSource) -> Records:
    """Return the table on the sheet that the source names, or else on the only visible one that fits."""
    file = source.path.name
    try:
        content, row_numbers = without_gaps(path)
        with CalamineWorkbook.from_filelike(content) as workbook:
            sheets = {name: _rows(workbook, name, file) for name in _sheet_names(workbook, source)}
            tops = {name: list(islice(rows, ROWS_SEARCHED_FOR_HEADER)) for name, rows in sheets.items()}
    except CalamineError as error:
        raise InputError(
            f"{file} cannot be read as a workbook ({error}). Save it again without a password, or as CSV."
        ) from None
    name = _choose_sheet(tops, source)
    rows: Iterator[NumberedRow] = chain(tops.get(name, ()), sheets.get(name, ()))
    if original_numbers := row_numbers.get(name):
        rows = ((original_numbers[number - 1], row) for number, row in rows)
    if len(sheets) > 1:
        say(Code.READ_AS, f"{file}: the sheet {name!r} is read.")
    return tabulate(f"{file} (sheet {name!r})", rows, source, in_workbook=True)


def _choose_sheet(tops: dict[str, list[NumberedRow]], source: PointSource) -> str:
    """Return the name of the sheet to read. `tops` holds the first rows of each."""
    with_table = []
    with_coordinates = []
    with_values = []
    for name, top in tops.items():
        rows = [row for _, row in top]
        if header := find_header(rows, source):
            with_table.append(name)
            if header.axes:
                with_coordinates.append(name)
            if names_values(rows[header.row], source):
                with_values.append(name)
    if set(with_coordinates) & set(with_values):
        candidates = with_coordinates
    else:
        # The sheet of results goes before that of stations, though only the second has coordinates.
        candidates = with_values or with_coordinates or with_table
    if len(candidates) > 1:
        raise InputError(
            f"{source.path.name} has several sheets with tables: {listing(candidates)}. "
            f"Set {source.section}.sheet to one of them."
        )
    # If no sheet has a table, `tabulate` says so of the first.
    return next(iter(candidates or tops), "")


def _sheet_names(workbook: CalamineWorkbook, source: PointSource) -> list[str]:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if source.sheet is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if named := [sheet.name for sheet in sheets if fold(sheet.name) == fold(source.sheet)]:
        return named
    raise InputError(
        f"{source.path.name} has no sheet {source.sheet!r}. Set {source.section}.sheet to one of: "
        f"{listing([sheet.name for sheet in sheets])}."
    )


def _rows(workbook: CalamineWorkbook, name: str, file: str) -> Iterator[NumberedRow]:
    sheet = workbook.get_sheet_by_name(name)
    require_row_limit(sheet.height - 1, file)
    if sheet.start is None:
        return
    _, empty_columns = sheet.start
    indent = [""] * empty_columns
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if row.count("") < len(row):
            yield number, [*indent, *map(_text, row)]


def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, int | float):
        return StoredNumber.of(cell)
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell).replace("\0", "")
