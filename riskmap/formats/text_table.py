"""CSV and its kin, with any usual separator, and GeoEAS files."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from riskmap.errors import InputError
from riskmap.formats.encoding import decode
from riskmap.formats.files import chunks, require_row_limit
from riskmap.formats.records import Records
from riskmap.formats.sources import PointSource
from riskmap.formats.tabulation import ROWS_SEARCHED_FOR_HEADER, Row, find_header, looks_like_data, tabulate

if TYPE_CHECKING:
    from _csv import Reader

# In order of preference: a comma may be a decimal mark, and a space may be anything.
SEPARATORS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}


def read_text_table(path: Path, source: PointSource) -> Records:
    file = source.path.name
    require_row_limit(sum(chunk.count(b"\n") or chunk.count(b"\r") for chunk in chunks(path)) - 1, file)
    text, warnings = decode(path.read_bytes(), source)
    text = text.rstrip("\x00\x1a")
    if "\x00" in text or re.match(r"\s*<[?!a-zA-Z]", text):
        content = "NUL bytes" if "\x00" in text else "HTML or XML"
        raise InputError(
            f"{file} holds {content}, so it is damaged or in a format that is not read. Set "
            f"{source.section}.path to a text table, a workbook, a GeoPackage, GeoJSON or a .shp file."
        )
    lines = io.StringIO(text, newline="").readlines()
    if names := _geoeas_names(lines):
        separator = " "
        lines[: len(names) + 2] = ["\n"] * (len(names) + 2)
    else:
        separator = SEPARATORS[source.separator] if source.separator else _find_separator(lines, source)
    rows, numbers = _split(lines, separator, file)
    if names:
        rows[0] = names
    records = tabulate(file, rows, numbers, source)
    if separator == " ":
        _require_full_rows(records)
    return replace(records, separator=separator).warn(*warnings)


def _geoeas_names(lines: list[str]) -> Row | None:
    """GeoEAS (GSLIB) has a title, the number of columns, a line for each name, and then the numbers."""
    count = re.fullmatch(r"\s*(\d{1,4})(\s+[\d.eE+-]+)*\s*", lines[1]) if len(lines) > 1 else None
    if not count:
        return None
    # A unit may follow a name, after a gap.
    names = [re.split(r"\s{2,}|\t", line.strip())[0] for line in lines[2 : 2 + int(count[1])]]
    first = next((line.split() for line in lines[2 + len(names) :] if line.strip()), [])
    are_names = all(name and not looks_like_data(name.split()[:2]) for name in names)
    return names if are_names and len(first) == len(names) and looks_like_data(first) else None


def _find_separator(lines: list[str], source: PointSource) -> str:
    """The one that brings out the coordinates' names, and most rows as wide as the header."""

    def merit(separator: str) -> tuple[bool, bool, int]:
        try:
            rows = list(_reader(lines[:ROWS_SEARCHED_FOR_HEADER], separator))
        except csv.Error:
            rows = []
        header = find_header(rows, source)
        if header is None:
            return False, False, 0
        widths = Counter(len(row) for row in rows[header.row + 1 :] if looks_like_data(row))
        fitting = widths[len(rows[header.row])] if separator == " " else widths.total()
        return bool(header.axes and fitting), bool(header.axes) and separator != " ", fitting

    return max(SEPARATORS.values(), key=merit)


def _reader(lines: list[str], separator: str) -> "Reader":
    if separator == " ":
        lines = [re.sub(r"^# +", "#", line.replace("\t", " ").strip()) for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(lines: list[str], separator: str, file: str) -> tuple[list[Row], list[int]]:
    """The rows, and the line on which each starts."""
    reader = _reader(lines, separator)
    rows: list[Row] = []
    numbers, done = [], 0
    try:
        for row in reader:
            # A quoted cell may span lines, but one that swallows rows of data lacks its closing quote.
            if reader.line_num > done + 1 and _holds_rows(lines[done : reader.line_num], separator, rows):
                raise csv.Error
            rows.append(tuple(row))  # The garbage collector would keep scanning lists.
            numbers.append(done + 1)
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"{file}, line {done + 1}: a cell runs on, as when a quotation mark is not closed. "
            "Close or remove the mark."
        ) from None
    return rows, numbers


def _holds_rows(lines: list[str], separator: str, earlier: list[Row]) -> bool:
    width = len(earlier[-1]) if earlier else 0
    rows = [line.split(None if separator == " " else separator) for line in lines]
    return sum(looks_like_data(row) and len(row) >= width for row in rows) > 1


def _require_full_rows(records: Records) -> None:
    """Between spaces an empty cell leaves no trace, so the cells after it would shift."""
    if "" in records.cells[-1]:
        line = records.lines[records.cells[-1].index("")]
        raise InputError(
            f"{records.file}, line {line} has fewer cells than the header, and spaces do not show which is "
            "missing. Write NA in empty cells, and put quotes around names that hold a space."
        )
