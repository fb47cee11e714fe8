"""Closing the empty stretches of a workbook's sheets before calamine sees them.

It sets aside memory for every place up to the last cell, so one stray cell far away would cost gigabytes.
"""

import re
import zipfile
from bisect import bisect_left
from collections.abc import Iterator
from html import unescape
from io import BytesIO
from pathlib import Path, PurePosixPath

from riskmap.formats.files import CHUNK_BYTES

RowNumbers = dict[str, list[int]]
"""For each sheet, these are the numbers that the user sees for the rows that are left."""

# A sheet is rewritten only if that more than halves its places, and saves this many besides.
PLACES_TOLERATED = 500_000
LETTERS = 26
_FILLED_CELL = re.compile(rb"""c (?:[^<>]*? )??r=["']([A-Z]{1,3})(\d+)["'][^<>]*+(?<!/)>""")
_ADDRESS = re.compile(rb"""(<(?:\w+:)?(?:c|row) (?:[^<>]*? )??r=["'])([A-Z]{0,3})(\d+)""")
_ODS_PART = re.compile(rb"<table:table [^>]*>|<table:table-row\b[^>]*?(?:/>|>.*?</table:table-row>)", re.S)
_ODS_ROW_COUNT = re.compile(rb"""table:number-rows-repeated=["'](\d+)["']""")


def without_gaps(path: Path) -> tuple[BytesIO, RowNumbers]:
    """Return the workbook's content, and the original row numbers of the sheets whose gaps were closed."""
    content = BytesIO(path.read_bytes())
    if not content.getvalue().startswith(b"PK"):  # This is the old .xls, whose sheets are small.
        return content, {}
    with zipfile.ZipFile(content) as archive:
        is_ods = "content.xml" in archive.namelist()
        new_parts, row_numbers = _close_ods(archive) if is_ods else _close_xlsx(archive)
        if new_parts:
            content = BytesIO()
            with zipfile.ZipFile(content, "w") as copy:
                for name in archive.namelist():
                    copy.writestr(name, new_parts.get(name) or archive.read(name))
    content.seek(0)
    return content, row_numbers


def _close_xlsx(archive: zipfile.ZipFile) -> tuple[dict[str, bytes], RowNumbers]:
    """Return the new XML of each part that is worth rewriting, and the row numbers of those sheets."""
    new_parts = {}
    row_numbers = {}
    for name, part in _xlsx_sheets(archive):
        rows, columns = _filled_rows_and_columns(archive, part)
        if not rows:
            continue
        places_with_gaps = rows[-1] * columns[-1]
        places_without = len(rows) * len(columns)
        if places_with_gaps > 2 * places_without + PLACES_TOLERATED:
            new_parts[part] = _renumbered(archive.read(part), rows, columns)
            row_numbers[name] = rows
    return new_parts, row_numbers


def _filled_rows_and_columns(archive: zipfile.ZipFile, part: str) -> tuple[list[int], list[int]]:
    """Return the sorted numbers, counted from 1, of a sheet's rows and columns that hold anything."""
    column_letters = set()
    row_digits = set()
    with archive.open(part) as sheet:
        # A chunk may end inside a tag, which then waits for the next chunk.
        unfinished = b""
        while chunk := sheet.read(CHUNK_BYTES):
            finished, _, unfinished = (unfinished + chunk).rpartition(b"<")
            cells = _FILLED_CELL.findall(finished)
            column_letters |= {column for column, _ in cells}
            row_digits |= {row for _, row in cells}
    return sorted(map(int, row_digits)), sorted(map(_column_number, column_letters))


def _xlsx_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Yield the name of each sheet, with that of the part of the zip that holds it."""
    parts = {PurePosixPath(part).name: part for part in archive.namelist() if "worksheets/" in part}

    def tags(part: str, tag: bytes) -> list[dict[str, str]]:
        text = archive.read(part) if part in archive.namelist() else b""
        return list(map(_attributes, re.findall(rb"<(?:\w+:)?%b\s[^>]*>" % tag, text)))

    links = {link.get("Id"): link for link in tags("xl/_rels/workbook.xml.rels", b"Relationship")}
    for sheet in tags("xl/workbook.xml", b"sheet"):
        target = links.get(sheet.get("id"), {}).get("Target", "")
        if part := parts.get(PurePosixPath(target).name):
            yield sheet.get("name", ""), part


def _renumbered(sheet: bytes, rows: list[int], columns: list[int]) -> bytes:
    """Return a sheet's XML with new addresses, at which these rows and columns follow each other."""
    columns = sorted({1, *columns})  # An indented table stays so, since its first column tells of notes.

    def new_address(found: re.Match[bytes]) -> bytes:
        tag_start, letters, digits = found.groups()
        new_row = bisect_left(rows, int(digits)) + 1
        # The address of a whole row has no letters.
        new_letters = _column_letters(bisect_left(columns, _column_number(letters)) + 1) if letters else b""
        return b"%b%b%d" % (tag_start, new_letters, new_row)

    without_dimension = re.sub(rb"<(\w+:)?dimension [^>]*/>", b"", sheet, count=1)
    return _ADDRESS.sub(new_address, without_dimension)


def _close_ods(archive: zipfile.ZipFile) -> tuple[dict[str, bytes], RowNumbers]:
    """Do as `_close_xlsx` for OpenDocument, which writes a gap as one empty row and its number of repeats."""
    row_numbers: RowNumbers = {}
    sheet_rows: list[int] = []
    last_row = 0

    def unless_empty(found: re.Match[bytes]) -> bytes:
        nonlocal sheet_rows, last_row
        xml = found[0]
        if xml.startswith(b"<table:table "):  # A new sheet starts.
            sheet_rows = row_numbers.setdefault(_attributes(xml).get("name", ""), [])
            last_row = 0
            return xml
        repeats = _ODS_ROW_COUNT.search(xml)
        first_row = last_row + 1
        last_row += int(repeats[1]) if repeats else 1
        if b"value-type" not in xml and b"<text:p" not in xml:
            return b""
        sheet_rows.extend(range(first_row, last_row + 1))
        return xml

    content = _ODS_PART.sub(unless_empty, archive.read("content.xml"))
    return {"content.xml": content}, row_numbers


def _attributes(tag: bytes) -> dict[str, str]:
    pairs = re.findall(r"""(\w+)=(["'])(.*?)\2""", tag.decode(errors="replace"))
    return {name: unescape(value) for name, _, value in pairs}


def _column_number(letters: bytes) -> int:
    """Return 1 for A, 2 for B, and 27 for AA."""
    return sum((letter - ord("A") + 1) * LETTERS**place for place, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> bytes:
    """Do the reverse of `_column_number`."""
    if not number:
        return b""
    leading, last = divmod(number - 1, LETTERS)
    return _column_letters(leading) + bytes([ord("A") + last])
