"""CSV and its kin, with any usual separator, and GeoEAS and USGS RDB files."""

import csv
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice, pairwise, tee
from pathlib import Path
from typing import TYPE_CHECKING

from riskmap.errors import InputError
from riskmap.formats.encoding import find_encoding, text_blocks
from riskmap.formats.files import chunks, count_line_ends, require_row_limit
from riskmap.formats.header import ROWS_SEARCHED_FOR_HEADER, Row, find_header, looks_like_data
from riskmap.formats.records import Records
from riskmap.formats.sources import PointSource
from riskmap.formats.tabulation import NumberedRow, tabulate

if TYPE_CHECKING:
    from _csv import Reader

# In order of preference: a comma may be a decimal mark, and a space may be anything.
SEPARATORS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
LINES_SEARCHED_FOR_KIND = 20_000  # The comments of an RDB file list every station.
LONGEST_CELL = 2**31 - 1
_RDB_WIDTHS = re.compile(r"(?i)\d*[sdn](\t\d*[sdn])+\s*")


def read_text_table(path: Path, source: PointSource) -> Records:
    file = source.path.name
    require_row_limit(sum(map(count_line_ends, chunks(path))) - 1, file)
    encoding = find_encoding(path, source)
    usual_limit = csv.field_size_limit(LONGEST_CELL)
    try:
        with closing(_lines(path, encoding, source)) as lines:
            rows, separator = _rows(lines, source)
            records = tabulate(file, rows, source)
    finally:
        csv.field_size_limit(usual_limit)
    if separator == " ":
        _require_full_rows(records)
    return replace(records, separator=separator)


def _lines(path: Path, encoding: str, source: PointSource) -> Generator[str, None, None]:
    for number, lines in enumerate(text_blocks(path, encoding)):
        lines[-1] = lines[-1].rstrip("\x00\x1a")
        text = "".join(lines)
        if "\x00" in text or (number == 0 and re.match(r"\s*<[?!a-zA-Z]", text)):
            content = "NUL bytes" if "\x00" in text else "HTML or XML"
            raise InputError(
                f"{source.path.name} holds {content}, so it is damaged or in a format that is not read. Set "
                f"{source.path_setting} to a text table, a workbook, Parquet, or a vector file."
            )
        yield from lines


def _rows(lines: Iterator[str], source: PointSource) -> tuple[Iterator[NumberedRow], str]:
    """The rows, and what separates their cells."""
    file = source.path.name
    top = list(islice(lines, LINES_SEARCHED_FOR_KIND))
    uncommented = [line for line in top if line.strip() and not line.startswith("#")]
    if len(uncommented) > 1 and _RDB_WIDTHS.fullmatch(uncommented[1]) and re.search(r"\d", uncommented[1]):
        return _rdb_rows(chain(top, lines), file), "\t"
    if names := _geoeas_names(top):
        top[: len(names) + 2] = ["\n"] * (len(names) + 2)
        return chain([(1, names)], islice(_split(chain(top, lines), " ", file), len(names) + 2, None)), " "
    separator = SEPARATORS[source.separator] if source.separator else _find_separator(top, source)
    return _split(chain(top, lines), separator, file), separator


def _rdb_rows(lines: Iterable[str], file: str) -> Iterator[NumberedRow]:
    """RDB has comments, names, a line of widths, and cells without quotes. Each station may start anew."""
    filled = (item for item in enumerate(lines, start=1) if item[1].strip() and not item[1].startswith("#"))
    names = None
    for (number, line), (_, following) in pairwise(chain(filled, [(0, "")])):
        row = line.rstrip("\r\n").split("\t")
        if not _RDB_WIDTHS.fullmatch(following):
            if not _RDB_WIDTHS.fullmatch(line):
                yield number, row
        elif names is None:
            names = row
            yield number, row
        elif row != names:
            raise InputError(
                f"{file}, line {number} starts a table with other columns than the first. Give the tables "
                "the same columns, or export them as one."
            )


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
        rows = list(_reader(lines[:ROWS_SEARCHED_FOR_HEADER], separator))
        header = find_header(rows, source)
        if header is None:
            return False, False, -1
        names, below = rows[header.row], rows[header.row + 1 :]
        if not header.axes:
            return False, header.is_named and separator != " ", sum(len(row) == len(names) for row in below)
        widths = Counter(len(row) for row in below if looks_like_data(row))
        fitting = widths[len(names)] if separator == " " else widths.total()
        return bool(fitting), separator != " ", fitting

    return max(SEPARATORS.values(), key=merit)


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> "Reader":
    if separator == " ":
        lines = (re.sub(r"^# +", "#", line.replace("\t", " ").strip()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(lines: Iterable[str], separator: str, file: str) -> Iterator[NumberedRow]:
    """Each row, with the line on which it starts."""
    lines, copies = tee(lines)
    reader = _reader(lines, separator)
    done = width = 0
    for row in reader:
        if reader.line_num == done + 1:
            next(copies)
        elif _runs_on(list(islice(copies, reader.line_num - done)), separator, width):
            raise InputError(
                f"{file}, line {done + 1}: a cell runs on, as when a quotation mark is not closed. "
                "Close or remove the mark."
            )
        yield done + 1, row
        done, width = reader.line_num, len(row) or width


def _runs_on(lines: list[str], separator: str, width: int) -> bool:
    """A quoted cell may span lines, but one that swallows rows of the table lacks its closing quote."""
    rows = (line.split(None if separator == " " else separator) for line in lines)
    if any(islice((row for row in rows if len(row) >= width and looks_like_data(row)), 1, 2)):
        return True
    try:
        list(_reader(lines, separator, strict=True))
    except csv.Error:  # The file ends inside the quotes, or the opening mark of a later cell closes them.
        return any(line.strip() and 2 * (line.count(separator) + 1) > width for line in lines[1:])
    return False


def _require_full_rows(records: Records) -> None:
    """Between spaces an empty cell leaves no trace, so the cells after it would shift."""
    if "" in records.cells[-1]:
        line = records.lines[list(records.cells[-1]).index("")]
        raise InputError(
            f"{records.file}, line {line} has fewer cells than the header, and spaces do not show which is "
            "missing. Write NA in empty cells, and put quotes around names that hold a space."
        )
