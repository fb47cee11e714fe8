"""Excel and OpenDocument workbooks."""

from dataclasses import replace
from datetime import datetime, time
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from riskmap.errors import InputError
from riskmap.formats.cells import StoredNumber
from riskmap.formats.columns import fold, listing
from riskmap.formats.files import require_row_limit
from riskmap.formats.records import Records
from riskmap.formats.sources import PointSource
from riskmap.formats.tabulation import Row, find_header, tabulate


def read_workbook(path: Path, source: PointSource) -> Records:
    """The sheet that the source names, or else the only visible one with coordinates."""
    file = source.path.name
    try:
        with path.open("rb") as content, CalamineWorkbook.from_filelike(content) as workbook:
            sheets = {name: _rows(workbook, name, file) for name in _sheet_names(workbook, source)}
    except CalamineError as error:
        raise InputError(
            f"{file} cannot be read as a workbook ({error}). Save it again without a password, or as CSV."
        ) from None
    headers = {name: header for name, rows in sheets.items() if (header := find_header(rows, source))}
    candidates = [name for name, header in headers.items() if header.axes] or list(headers)
    if len(candidates) > 1:
        raise InputError(
            f"{file} has several sheets with tables: {listing(candidates)}. "
            f"Set {source.section}.sheet to one of them."
        )
    name = next(iter(candidates or sheets), "")
    rows = sheets.get(name, [])
    records = tabulate(f"{file} (sheet {name!r})", rows, range(1, len(rows) + 1), source, "row")
    return replace(records, notes=(f"{file}: the sheet {name!r} is read.",) if len(sheets) > 1 else ())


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


def _rows(workbook: CalamineWorkbook, name: str, file: str) -> list[Row]:
    sheet = workbook.get_sheet_by_name(name)
    require_row_limit(sheet.height - 1, file)
    return [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]


def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, int | float):
        return StoredNumber.of(cell)
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell)
