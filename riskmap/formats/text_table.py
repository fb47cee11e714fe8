"""CSV and its kin, with any usual separator, and GeoEAS and USGS RDB files."""

import csv
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice, pairwise, tee
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from riskmap.errors import InputError
from riskmap.formats.encoding import find_encoding, text_blocks
from riskmap.formats.files import chunks, count_line_ends, require_row_limit
from riskmap.formats.header import ROWS_SEARCHED_FOR_HEADER, Row, find_header, looks_like_data
from riskmap.formats.records import Records
from riskmap.formats.sources import PointSource
from riskmap.formats.tabulation import NumberedRow, tabulate

if TYPE_CHECKING:
    from _csv import Reader

# They are in order of preference: a comma may be a decimal mark, and a space may be anything.
SEPARATORS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
LINES_SEARCHED_FOR_KIND = 20_000  # The comments of an RDB file list every station.
LONGEST_CELL = 2**31 - 1
# A GeoEAS file has a title and the number of columns before its names.
GEOEAS_LINES_BEFORE_NAMES = 2
# Old programs pad a file with NULs, or end it with Ctrl-Z.
_END_OF_FILE_MARKS = "\x00\x1a"
# In an RDB file, a line such as "5s 15s 20d" gives each column's width and type.
_RDB_WIDTHS = re.compile(r"(?i)\d*[sdn](\t\d*[sdn])+\s*")


def read_text_table(path: Path, source: PointSource) -> Records:
    """Return the rows of a text table, whose encoding, separator and header are found if not given."""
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
    """Yield the file's lines, and refuse a file that is not a text table."""
    for number, lines in enumerate(text_blocks(path, encoding)):
        lines[-1] = lines[-1].rstrip(_END_OF_FILE_MARKS)
        text = "".join(lines)
        if "\x00" in text or (number == 0 and re.match(r"\s*<[?!a-zA-Z]", text)):
            content = "NUL bytes" if "\x00" in text else "HTML or XML"
            raise InputError(
                f"{source.path.name} holds {content}, so it is damaged or in a format that is not read. Set "
                f"{source.path_setting} to a text table, a workbook, Parquet, or a vector file."
            )
        yield from lines


def _rows(lines: Iterator[str], source: PointSource) -> tuple[Iterator[NumberedRow], str]:
    """Return the rows, and the character that separates their cells."""
    file = source.path.name
    top = list(islice(lines, LINES_SEARCHED_FOR_KIND))
    if _is_rdb(top):
        return _rdb_rows(chain(top, lines), file), "\t"
    if names := _geoeas_names(top):
        return _geoeas_rows(names, chain(top, lines), file), " "
    separator = SEPARATORS[source.separator] if source.separator else _find_separator(top, source)
    return _split(chain(top, lines), separator, file), separator


def _is_rdb_content(line: str) -> bool:
    return bool(line.strip()) and not line.startswith("#")


def _is_rdb(lines: list[str]) -> bool:
    """Tell whether the line below the column names gives their widths, as in the USGS's RDB files."""
    content = list(filter(_is_rdb_content, lines))
    if len(content) < 2:
        return False
    return bool(_RDB_WIDTHS.fullmatch(content[1]) and re.search(r"\d", content[1]))


def _rdb_rows(lines: Iterable[str], file: str) -> Iterator[NumberedRow]:
    """RDB has comments, names, a line of widths, and cells without quotes. Each station may start anew."""
    content = ((number, line) for number, line in enumerate(lines, start=1) if _is_rdb_content(line))
    end_of_file = (0, "")
    names = None
    for (number, line), (_, next_line) in pairwise(chain(content, [end_of_file])):
        row = line.rstrip("\r\n").split("\t")
        is_header = _RDB_WIDTHS.fullmatch(next_line)
        if not is_header:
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
    """Return the column names of a GeoEAS (GSLIB) file, or None for any other file.

    It has a title, the number of columns, a line for each name, and then the numbers.
    """
    count = re.fullmatch(r"\s*(\d{1,4})(\s+[\d.eE+-]+)*\s*", lines[1]) if len(lines) > 1 else None
    if not count:
        return None
    names_end = GEOEAS_LINES_BEFORE_NAMES + int(count[1])
    # A unit may follow a name, after a gap.
    names = [re.split(r"\s{2,}|\t", line.strip())[0] for line in lines[GEOEAS_LINES_BEFORE_NAMES:names_end]]
    first_row = next((line.split() for line in lines[names_end:] if line.strip()), [])
    are_names = all(name and not looks_like_data(name.split()[:2]) for name in names)
    return names if are_names and len(first_row) == len(names) and looks_like_data(first_row) else None


def _geoeas_rows(names: Row, lines: Iterable[str], file: str) -> Iterator[NumberedRow]:
    """Return the names as a header, followed by the rows of numbers."""
    preamble = GEOEAS_LINES_BEFORE_NAMES + len(names)
    # Blank lines stand in for the preamble, so that the rows keep their line numbers.
    blanked = chain(["\n"] * preamble, islice(lines, preamble, None))
    numbers = islice(_split(blanked, " ", file), preamble, None)
    return chain([(1, names)], numbers)


class _Merit(NamedTuple):
    """How well a separator splits a file. Merits are compared field by field, in this order."""

    finds_coordinates: bool
    is_named_and_not_space: bool
    """Almost any line splits at spaces, so a header that is found in that way proves less."""
    fitting_rows: int


def _find_separator(lines: list[str], source: PointSource) -> str:
    """Return the separator that brings out the coordinates' names, and most rows as wide as the header."""
    top = lines[:ROWS_SEARCHED_FOR_HEADER]
    return max(SEPARATORS.values(), key=lambda separator: _merit(separator, top, source))


def _merit(separator: str, lines: list[str], source: PointSource) -> _Merit:
    rows = list(_reader(lines, separator))
    header = find_header(rows, source)
    if header is None:
        return _Merit(finds_coordinates=False, is_named_and_not_space=False, fitting_rows=-1)
    width = len(rows[header.row])
    below = rows[header.row + 1 :]
    if not header.axes:
        fitting_rows = sum(len(row) == width for row in below)
    elif separator == " ":
        fitting_rows = sum(len(row) == width and looks_like_data(row) for row in below)
    else:
        fitting_rows = sum(map(looks_like_data, below))
    return _Merit(
        finds_coordinates=bool(header.axes and fitting_rows),
        is_named_and_not_space=header.is_named and separator != " ",
        fitting_rows=fitting_rows,
    )


def _reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> "Reader":
    if separator == " ":
        lines = (re.sub(r"^# +", "#", line.replace("\t", " ").strip()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(lines: Iterable[str], separator: str, file: str) -> Iterator[NumberedRow]:
    """Yield each row, with the line on which it starts."""
    # The copies keep step with the reader, so that a row of several lines can be looked at as written.
    lines, copies = tee(lines)
    reader = _reader(lines, separator)
    lines_done = 0
    last_width = 0
    for row in reader:
        line_count = reader.line_num - lines_done
        if line_count == 1:
            next(copies)
        elif _runs_on(list(islice(copies, line_count)), separator, last_width):
            raise InputError(
                f"{file}, line {lines_done + 1}: a cell runs on, as when a quotation mark is not closed. "
                "Close or remove the mark."
            )
        yield lines_done + 1, row
        lines_done += line_count
        last_width = len(row) or last_width


def _runs_on(lines: list[str], separator: str, width: int) -> bool:
    """Tell whether a row that spans these lines has swallowed other rows, which are `width` cells wide.

    A quoted cell may rightly span lines, but one that holds rows of the table lacks its closing quote.
    """
    rows = (line.split(None if separator == " " else separator) for line in lines)
    rows_of_data = (row for row in rows if len(row) >= width and looks_like_data(row))
    # The row itself may account for one such line, but not for two.
    if len(list(islice(rows_of_data, 2))) == 2:
        return True
    try:
        list(_reader(lines, separator, strict=True))
    except csv.Error:  # The file ends inside the quotes, or the opening mark of a later cell closes them.
        cell_counts = (line.count(separator) + 1 for line in lines[1:] if line.strip())
        return any(count > width / 2 for count in cell_counts)
    return False


def _require_full_rows(records: Records) -> None:
    """Between spaces an empty cell leaves no trace, so the cells after it would shift."""
    if "" in records.cells[-1]:
        line = records.lines[list(records.cells[-1]).index("")]
        raise InputError(
            f"{records.file}, line {line} has fewer cells than the header, and spaces do not show which is "
            "missing. Write NA in empty cells, and put quotes around names that hold a space."
        )
