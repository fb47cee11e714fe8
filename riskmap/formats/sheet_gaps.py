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
"""By sheet, the number that the user sees for each row that is left."""

PLACES_TOLERATED = 500_000
_FILLED_CELL = re.compile(rb"""c (?:[^<>]*? )??r=["']([A-Z]{1,3})(\d+)["'][^<>]*+(?<!/)>""")
_ADDRESS = re.compile(rb"""(<(?:\w+:)?(?:c|row) (?:[^<>]*? )??r=["'])([A-Z]{0,3})(\d+)""")
_ODS_PART = re.compile(rb"<table:table [^>]*>|<table:table-row\b[^>]*?(?:/>|>.*?</table:table-row>)", re.S)
_ODS_ROW_COUNT = re.compile(rb"""table:number-rows-repeated=["'](\d+)["']""")


def without_gaps(path: Path) -> tuple[BytesIO, RowNumbers]:
    """The workbook, rewritten if that is worth it."""
    content = BytesIO(path.read_bytes())
    if not content.getvalue().startswith(b"PK"):  # The old .xls, whose sheets are small.
        return content, {}
    with zipfile.ZipFile(content) as archive:
        parts, numbers = (_close_ods if "content.xml" in archive.namelist() else _close_xlsx)(archive)
        if parts:
            content = BytesIO()
            with zipfile.ZipFile(content, "w") as copy:
                for name in archive.namelist():
                    copy.writestr(name, parts.get(name) or archive.read(name))
    content.seek(0)
    return content, numbers


def _close_xlsx(archive: zipfile.ZipFile) -> tuple[dict[str, bytes], RowNumbers]:
    parts, numbers = {}, {}
    for name, part in _xlsx_sheets(archive):
        letters, digits = set(), set()
        with archive.open(part) as sheet:
            rest = b""
            while chunk := sheet.read(CHUNK_BYTES):
                whole, _, rest = (rest + chunk).rpartition(b"<")
                cells = _FILLED_CELL.findall(whole)
                letters |= {column for column, _ in cells}
                digits |= {row for _, row in cells}
        rows, columns = sorted(map(int, digits)), sorted(map(_column_number, letters))
        if rows and rows[-1] * columns[-1] > 2 * len(rows) * len(columns) + PLACES_TOLERATED:
            parts[part], numbers[name] = _renumbered(archive.read(part), rows, columns), rows
    return parts, numbers


def _xlsx_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """The name of each sheet, and of the part that holds it."""
    parts = {PurePosixPath(part).name: part for part in archive.namelist() if "worksheets/" in part}

    def tags(part: str, tag: bytes) -> list[dict[str, str]]:
        text = archive.read(part) if part in archive.namelist() else b""
        return list(map(_attributes, re.findall(rb"<(?:\w+:)?%b\s[^>]*>" % tag, text)))

    links = {link.get("Id"): link for link in tags("xl/_rels/workbook.xml.rels", b"Relationship")}
    for sheet in tags("xl/workbook.xml", b"sheet"):
        if part := parts.get(PurePosixPath(links.get(sheet.get("id"), {}).get("Target", "")).name):
            yield sheet.get("name", ""), part


def _renumbered(sheet: bytes, rows: list[int], columns: list[int]) -> bytes:
    columns = sorted({1, *columns})  # An indented table stays so, since its first column tells of notes.

    def address(found: re.Match[bytes]) -> bytes:
        letters = found[2] and _column_letters(bisect_left(columns, _column_number(found[2])) + 1)
        return b"%b%b%d" % (found[1], letters, bisect_left(rows, int(found[3])) + 1)

    return _ADDRESS.sub(address, re.sub(rb"<(\w+:)?dimension [^>]*/>", b"", sheet, count=1))


def _close_ods(archive: zipfile.ZipFile) -> tuple[dict[str, bytes], RowNumbers]:
    """OpenDocument writes a gap as one empty row, with the number of its repeats."""
    numbers: RowNumbers = {}
    rows: list[int] = []
    done = 0

    def closed(found: re.Match[bytes]) -> bytes:
        nonlocal rows, done
        if found[0].startswith(b"<table:table "):
            rows, done = numbers.setdefault(_attributes(found[0]).get("name", ""), []), 0
            return found[0]
        repeats = _ODS_ROW_COUNT.search(found[0])
        first, done = done + 1, done + (int(repeats[1]) if repeats else 1)
        if b"value-type" not in found[0] and b"<text:p" not in found[0]:
            return b""
        rows.extend(range(first, done + 1))
        return found[0]

    return {"content.xml": _ODS_PART.sub(closed, archive.read("content.xml"))}, numbers


def _attributes(tag: bytes) -> dict[str, str]:
    pairs = re.findall(r"""(\w+)=(["'])(.*?)\2""", tag.decode(errors="replace"))
    return {name: unescape(value) for name, _, value in pairs}


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> bytes:
    return _column_letters((number - 1) // 26) + bytes([ord("A") + (number - 1) % 26]) if number else b""
