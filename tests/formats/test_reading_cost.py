import errno
import gzip
import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
from python_calamine import CalamineWorkbook

from riskmap.errors import InputError
from riskmap.formats import encoding, text_table
from riskmap.formats.cells import Column, StoredNumber
from riskmap.formats.reading import read_records
from riskmap.formats.sheet_gaps import without_gaps
from riskmap.formats.sources import TargetSource


@pytest.mark.parametrize("distinct", [3, 256, 1000])
def test_a_column_gives_back_its_cells(distinct):
    cells = [(StoredNumber if row % 3 else str)(f"{row % distinct}é") for row in range(2000)] + [""]
    column = Column.of(cells)
    rows = np.array([2000, 7, 6, 7])
    assert [(cell, type(cell)) for cell in column] == [(cell, type(cell)) for cell in cells]
    assert (column[-2], column[3:9:2]) == (cells[-2], cells[3:9:2])
    assert list(column.take(rows)) == [cells[row] for row in rows]
    assert sorted(column.take(rows).counts()) == [1, 1, 2]


def test_a_long_table_takes_little_more_than_its_size(table, monkeypatch):
    # What is held at any size is scaled down with the file.
    monkeypatch.setattr(text_table, "LINES_SEARCHED_FOR_KIND", 500)
    monkeypatch.setattr(encoding, "CHUNK_BYTES", 10_000)
    line = "ACT-{0:09},8.{0},50.{0}," + ",".join(["Sample-Routine in the laboratory" * 2] * 12)
    path = table(["id,lon,lat," + ",".join("abcdefghijkl"), *map(line.format, range(4_000))])
    tracemalloc.start()
    records = read_records(TargetSource(path=path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert records.cells[0][3_999] == "ACT-000003999" and peak < 2 * path.stat().st_size


def test_a_text_table_needs_no_heavy_library(files):
    code = (
        "import sys; from riskmap.formats import reading, sources;"
        "reading.read_records(sources.DataSource(path=sys.argv[1], value='lead'));"
        "print({'pandas', 'geopandas', 'pyarrow', 'pyogrio'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, files / "clean.csv"], text=True) == "set()\n"


def test_stray_cells_do_not_stretch_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Soil & water"
    for row in ([], [None, "lon", "lat"], [None, 8, 50], [], [None, 9, 51]):
        book.active.append(row)
    book.active["A9000"] = "checked"
    book.active["ZZ3"] = "x"
    book.active["B800"].number_format = "0.0"
    book.save(path := tmp_path / "a.xlsx")
    assert CalamineWorkbook.from_filelike(without_gaps(path)[0]).get_sheet_by_index(0).end == (3, 3)
    records = read_records(TargetSource(path=path))
    assert list(map(list, records.cells)) == [["8", "9"], ["50", "51"], ["x", ""]]
    assert records.lines.tolist() == [3, 5] and records.skipped == {"total or note below the table": 1}


def test_a_gap_does_not_stretch_an_opendocument_sheet(tmp_path):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    row = f'<table:table-row table:number-rows-repeated="{{}}">{cell}{cell}</table:table-row>'
    gap = '<table:table-row table:number-rows-repeated="9000"><table:table-cell/></table:table-row>'
    rows = row.format(1, "lon", "lat") + row.format(2, 8, 50) + gap + row.format(1, 9, 51)
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<a><table:table table:name="Soil">{rows}</table:table></a>')
    assert CalamineWorkbook.from_filelike(without_gaps(path)[0]).get_sheet_by_index(0).height == 4
    assert read_records(TargetSource(path=path)).lines.tolist() == [2, 3, 9004]


def test_a_full_temporary_folder_is_named(files, tmp_path, monkeypatch):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (packed := tmp_path / "a.gz").write_bytes(gzip.compress((files / "clean.csv").read_bytes()))
    archive = shutil.make_archive(tmp_path / "b", "zip", files, "clean.csv")
    for path, module, name in ((archive, shutil, "copyfileobj"), (packed, tempfile, "mkdtemp")):
        monkeypatch.setattr(module, name, no_room)
        with pytest.raises(OSError, match=r"temporary folder.*No space left.*TMPDIR") as caught:
            read_records(TargetSource(path=path))
        assert not isinstance(caught.value, InputError)
