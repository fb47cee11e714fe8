import errno
import itertools
import json
import os
import signal
import sys
from pathlib import Path

import pytest

from riskmap.errors import InputError
from riskmap.outputs.folder_names import folder_names
from riskmap.outputs.output_folder import MANIFEST, STATE, FileSet, FolderBusyError, OutputFolder

RESULTS = FileSet("results", "summary.json", "basis", leads=True)
OLD = {"summary.json": "old", "both.tif": "old", "stale.tif": "old", "gone/a.tif": "old", "kept/a.tif": "old"}
NEW = {"summary.json": "new", "both.tif": "new", "added.tif": "new", "come/a.tif": "new", "kept/a.tif": "new"}
FOREIGN = {"notes.txt": "mine"}
CHANGES = {"os.rename", "os.symlink", "os.link", "os.remove", "os.rmdir"}


def publish(path, contents, files=RESULTS, inputs=()):
    with OutputFolder(path, files, inputs).locked() as folder:
        for name, text in contents.items():
            (folder.staging / name).parent.mkdir(exist_ok=True)
            (folder.staging / name).write_text(text)
        return folder.publish()


def visible(path):
    files = (file for file in path.rglob("*") if file.is_file() and STATE not in file.parts)
    return {file.relative_to(path).as_posix(): file.read_text() for file in files}


def publish_until(step, fault, path):
    """In a child process, which meets `fault` before its nth change to a folder. True if it got there."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] != 0
    steps, status = itertools.count(), 1
    try:
        sys.addaudithook(lambda event, _: event in CHANGES and next(steps) == step and fault())
        publish(path, NEW)
        status = int(next(steps) > step)
    finally:
        os._exit(status)


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def fill_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("fault", "links"), [(kill, True), (kill, False), (fill_disk, True)])
def test_a_fault_at_any_step_leaves_one_whole_set_and_the_next_run_tidies_up(
    tmp_path, monkeypatch, fault, links
):
    def unsupported(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not links:
        monkeypatch.setattr(Path, "symlink_to", unsupported)
    monkeypatch.setattr(os, "fsync", lambda _: None)  # hundreds of runs, and no power cut
    whole, seen = [OLD | FOREIGN, NEW | FOREIGN], []
    for step in itertools.count():
        path = tmp_path / str(step)
        publish(path, OLD)
        (path / "notes.txt").write_text("mine")
        interrupted = publish_until(step, fault, path)
        after = visible(path)
        assert after in whole or (not links and "summary.json" not in after)

        with OutputFolder(path, RESULTS, ()).locked():
            seen.append(whole.index(visible(path)))
        assert not any(file.is_symlink() for file in path.rglob("*"))
        assert {file.name for file in (path / STATE).iterdir()} <= {"lock", "manifest.json"}
        assert json.loads((path / MANIFEST).read_text()).keys() == visible(path).keys() - FOREIGN.keys()
        if not interrupted:
            break
    assert set(seen) == {0, 1}


def test_a_second_writer_is_turned_away_and_disturbs_nothing(tmp_path):
    with OutputFolder(tmp_path, RESULTS, ()).locked() as first:
        (first.staging / "summary.json").write_text("first")
        with pytest.raises(FolderBusyError, match="Another riskmap run"):
            publish(tmp_path, NEW)
        first.publish()
    assert visible(tmp_path) == {"summary.json": "first"}


def test_a_run_that_publishes_nothing_leaves_no_folder(tmp_path):
    with OutputFolder(tmp_path / "a" / "b", RESULTS, ()).locked() as folder:
        (folder.staging / "half.tif").write_text("half")
    assert list(tmp_path.iterdir()) == []


def test_a_foreign_file_is_never_replaced(tmp_path):
    (tmp_path / "both.tif").write_text("mine")
    with pytest.raises(InputError, match=r"both\.tif is in the way"):
        publish(tmp_path, NEW)
    assert visible(tmp_path) == {"both.tif": "mine"}


@pytest.mark.parametrize("name", ["both.tif", "stale.tif"])
def test_an_input_is_neither_replaced_nor_removed(tmp_path, name):
    publish(tmp_path / "out", OLD)
    (tmp_path / "alias").symlink_to(tmp_path / "out" / name)
    with pytest.raises(InputError, match="is an input"):
        publish(tmp_path / "out", NEW, inputs=[tmp_path / "alias"])
    assert visible(tmp_path / "out") == OLD


def test_a_stale_file_that_someone_changed_is_left_and_named(tmp_path):
    publish(tmp_path, OLD)
    (tmp_path / "stale.tif").write_text("edited")
    assert publish(tmp_path, NEW) == (["gone/a.tif"], ["stale.tif"])
    assert visible(tmp_path) == NEW | {"stale.tif": "edited"}


def test_other_kinds_last_until_the_model_changes(tmp_path):
    publish(tmp_path, {"validation.json": "v"}, FileSet("validation", "validation.json", "basis"))
    publish(tmp_path, NEW)
    assert "validation.json" in visible(tmp_path)
    publish(tmp_path, NEW, FileSet("results", "summary.json", "other data", leads=True))
    assert visible(tmp_path) == NEW


def test_a_damaged_manifest_or_a_file_for_a_folder_is_refused(tmp_path):
    publish(tmp_path, OLD)
    with pytest.raises(InputError, match="a file has that name"):
        publish(tmp_path / "both.tif", NEW)
    (tmp_path / STATE / "manifest.json").write_text("{")
    with pytest.raises(InputError, match="damaged"):
        publish(tmp_path, NEW)


def test_folder_names_are_plain_where_they_can_be_and_always_safe_and_distinct():
    assert folder_names([["lead"], ["PM2.5", "2024-01"], ["Köln"]]) == ["lead", "PM2.5_2024-01", "Köln"]
    awkward = ["../up", "a/b", "a:b", "..", ".riskmap", "NUL", "summary.json", "Co", "CO", "x" * 300, "-rf"]
    names = folder_names([[title] for title in awkward])
    assert len({name.casefold() for name in names}) == len(awkward)
    assert all(name.replace("_", "").replace("-", "").isalnum() and name[0] != "-" for name in names)
    assert max(map(len, names)) < 60
