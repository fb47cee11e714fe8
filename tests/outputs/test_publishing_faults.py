"""Publishing when a file operation fails, and what it has synced by the time of each decisive step."""

import errno
import io
import itertools
import json
import math
import os
import shutil
import stat
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from riskmap.errors import InputError
from riskmap.outputs.output_folder import MANIFEST, STATE, OutputFolder
from tests.outputs.publishing import RESULTS, publish, visible
from tests.results import checksums, read_summary

OLD = {"summary.json": "old", "both.tif": "old", "gone/a.tif": "old"}
NEW = {"summary.json": "new", "both.tif": "new", "come/a.tif": "new"}
FOREIGN = {"notes.txt": "mine"}
SIDECAR = {"both.tif.ovr": "overviews"}
CHANGES = ("mkdir", "replace", "symlink", "link", "unlink", "rmdir")
OPERATIONS = [(io, "open"), *((os, name) for name in (*CHANGES, "fsync", "scandir", "listdir", "readlink"))]


def refuse(*_, **__):
    raise PermissionError(errno.EPERM, "Operation not permitted")


@pytest.fixture(params=[True, False], ids=["links", "no links"])
def has_links(request, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # There are hundreds of runs, and no power cut.
    if not request.param:
        monkeypatch.setattr(Path, "symlink_to", refuse)
    return request.param


@contextmanager
def failing(first, last):
    """Fail the file operations with these numbers and those between. Give a list of the failed ones."""
    numbers = itertools.count()
    failed = []

    def guarded(operation):
        def attempt(*arguments, **options):
            if first <= next(numbers) <= last:
                failed.append((operation.__name__, arguments))
                raise OSError(errno.ENOSPC if first % 2 else errno.EIO, "A made-up fault")
            return operation(*arguments, **options)

        return attempt

    with pytest.MonkeyPatch.context() as patch:
        for module, name in OPERATIONS:
            patch.setattr(module, name, guarded(getattr(module, name)))
        yield failed


def is_published(path):
    with suppress(OSError, InputError):
        publish(path, NEW)
        return True
    return False


def assert_mended_by_the_next_run(path, whole_sets):
    with OutputFolder(path, RESULTS, ()).locked():
        assert visible(path) in whole_sets
    assert not any(file.is_symlink() for file in path.rglob("*"))
    assert {file.name for file in (path / STATE).iterdir()} <= {"lock", "manifest.json"}
    listed = json.loads((path / MANIFEST).read_text())
    assert listed.keys() == visible(path).keys() - FOREIGN.keys() - SIDECAR.keys()


@pytest.mark.parametrize("further_faults", [0, math.inf], ids=["once", "from then on"])
def test_each_failing_operation_leaves_the_set_that_the_outcome_names(tmp_path, has_links, further_faults):
    old = OLD | FOREIGN | SIDECAR
    new = NEW | FOREIGN
    publish(tmp_path / "start", OLD)
    for name in old.keys() - OLD.keys():
        (tmp_path / "start" / name).write_text(old[name])
    outcomes = set()
    for step in itertools.count():
        path = shutil.copytree(tmp_path / "start", tmp_path / str(step))
        with failing(step, step + further_faults) as failed:
            succeeded = is_published(path)
        if not failed:
            break
        outcomes.add(succeeded)
        if further_faults and not has_links and not succeeded:
            # Renames that can be neither finished nor undone leave no summary. The next run finishes them.
            assert visible(path) == old or "summary.json" not in visible(path), failed[0]
            assert_mended_by_the_next_run(path, [old, new])
        else:
            expected = new if succeeded else old
            assert visible(path) == expected, failed[0]
            assert_mended_by_the_next_run(path, [expected])
    assert outcomes == {False, True}


def test_a_command_succeeds_if_only_the_tidying_fails(riskmap, has_links):
    def unlink(path, unlink=os.unlink, **options):
        if Path(path).name == "plan.json":
            raise OSError(errno.EIO, "A made-up fault")
        unlink(path, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "unlink", unlink)
        said = riskmap("fit job.yaml").stderr
    assert "The results are complete, but" in said and "Input/output error" in said
    assert set(checksums()) == {*read_summary()["files"], "summary.json"}


def test_each_decisive_step_finds_the_earlier_ones_on_the_disk(tmp_path, has_links, monkeypatch):
    publish(tmp_path, OLD)
    work = tmp_path / STATE / "work"
    decisive = {work / "plan.json", work / "current", tmp_path / "summary.json"}
    unsynced = set()
    checked = set()

    def sync(descriptor):
        synced = os.fstat(descriptor)
        for folder in [folder for folder in unsynced if folder.exists()]:
            if os.path.samestat(folder.stat(), synced):
                unsynced.remove(folder)

    def watched(change):
        def attempt(*arguments, **options):
            path = [Path(argument) for argument in arguments if isinstance(argument, str | Path)][-1]
            waiting = {folder for folder in unsynced if folder.exists()}
            is_switching = (work / "plan.json").exists()
            # A link shows the old file until the pointer moves, so making it decides nothing.
            is_linking = Path(arguments[0]).name == "link.draft" and path.parent != work
            if is_switching and path in decisive and not is_linking:
                assert waiting <= {work}, (change.__name__, path)
                checked.add(path.name)
            if is_switching and not path.is_relative_to(work) and not is_linking and change is not mkdir:
                assert work not in waiting, (change.__name__, path)
            change(*arguments, **options)
            if path.suffix != ".draft" and arguments[:1] != arguments[1:]:
                unsynced.add(path.parent)

        return attempt

    mkdir = os.mkdir
    monkeypatch.setattr(os, "fsync", sync)
    for name in CHANGES:
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    publish(tmp_path, NEW)
    assert checked == {"plan.json", "summary.json"} | ({"current"} if has_links else set())


@pytest.mark.parametrize("system", ["Windows", "a network drive"])
def test_publishing_works_where_folders_cannot_be_synced(tmp_path, monkeypatch, system):
    def open_no_folder(path, flags, *arguments, real_open=os.open, **options):
        if Path(path).is_dir():
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, flags, *arguments, **options)

    def sync_no_folder(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    if system == "Windows":
        monkeypatch.setattr(os, "open", open_no_folder)
    else:
        monkeypatch.setattr(os, "fsync", sync_no_folder)
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW
