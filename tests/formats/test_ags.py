import shutil

import pytest

from riskmap.errors import InputError

VERSION_4 = ['"GROUP","PROJ"', '"HEADING","PROJ_ID"', '"DATA","P1"']
VERSION_3 = ['"**PROJ"', '"*PROJ_ID","*PROJ_NAME"', '"P1","Site"']


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("lines", [VERSION_4, VERSION_3, ["", "GROUP,PROJ,,", "HEADING,PROJ_ID,,"]])
def test_an_ags_file_is_named_with_a_way_out(lines, encoding, table, read):
    with pytest.raises(InputError, match=r"is an AGS file.*data\.stations"):
        read(table(lines, encoding=encoding))


def test_also_in_a_zip(files, tmp_path, read):
    shutil.make_archive(tmp_path / "site", "zip", files / "exports" / "ags_groups", "site.ags")
    with pytest.raises(InputError, match="is an AGS file"):
        read(tmp_path / "site.zip")


def test_the_way_out_works(files, table, read):
    folder = files / "exports" / "ags_groups"
    saved = {}
    for group in (folder / "site.ags").read_text().split("\n\n"):
        title, *lines = group.splitlines()
        rows = [line.partition(",")[2] for line in lines if line.startswith(("HEADING", "DATA"))]
        saved[title[-4:]] = table(rows, name=f"{title[-4:]}.csv")
    survey = read(saved["ERES"], value="ERES_RVAL", stations=saved["LOCA"])
    assert survey.values.tolist() == read(folder / "clean.csv", value="value").values.tolist()


def test_a_table_may_start_with_a_column_called_group(rows, table, read, assert_clean):
    rows[0][0] = "GROUP"
    assert_clean(read(table(rows)))
