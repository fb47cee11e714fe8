import errno
import itertools
import json
import os
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from riskmap.errors import InputError
from riskmap.outputs.folder_names import folder_names
from riskmap.outputs.output_folder import MANIFEST, STATE, FileSet, FolderBusyError, OutputFolder
from riskmap.outputs.refusals import FileInUseError
from tests.outputs.publishing import RESULTS, publish, visible

OLD = {"summary.json": "old", "both.tif": "old", "stale.tif": "old", "gone/a.tif": "old", "kept/a.tif": "old"}
NEW = {"summary.json": "new", "both.tif": "new", "added.tif": "new", "come/a.tif": "new", "kept/a.tif": "new"}
FOREIGN = {"notes.txt": "mine"}
CHANGES = {"os.rename", "os.symlink", "os.link", "os.remove", "os.rmdir"}


def publish_until_killed(step, path):
    """Publish in a child process that is killed before this change to a folder. Say if it got that far."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] != 0
    steps = itertools.count()
    status = 1
    try:
        sys.addaudithook(lambda event, _: event in CHANGES and next(steps) == step and kill())
        publish(path, NEW)
        status = int(next(steps) > step)
    finally:
        os._exit(status)


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("links", [True, False])
def test_a_kill_at_any_step_leaves_one_whole_set_and_the_next_run_tidies_up(tmp_path, monkeypatch, links):
    def unsupported(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not links:
        monkeypatch.setattr(Path, "symlink_to", unsupported)
    monkeypatch.setattr(os, "fsync", lambda _: None)  # hundreds of runs, and no power cut
    whole = [OLD | FOREIGN, NEW | FOREIGN]
    seen = []
    for step in itertools.count():
        path = tmp_path / str(step)
        publish(path, OLD)
        (path / "notes.txt").write_text("mine")
        interrupted = publish_until_killed(step, path)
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


@pytest.fixture(params=["links", "no links", "no links or hard links", "no renaming over folders"])
def file_system(request, monkeypatch):
    replace = os.replace

    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    if request.param.startswith("no links"):
        monkeypatch.setattr(os, "symlink", refuse)
    if request.param.endswith("hard links"):
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    if request.param.endswith("folders"):
        monkeypatch.setattr(os, "replace", lambda a, b: refuse() if Path(b).is_dir() else replace(a, b))
    monkeypatch.setattr(os, "fsync", lambda _: None)


@contextmanager
def held_open(path, after=0):
    """As on Windows, the file cannot be renamed, replaced or removed, `after` so many attempts."""
    attempts = itertools.count()

    def guarded(change):
        def attempt(*paths, **options):
            if path in map(Path, paths) and next(attempts) >= after:
                raise PermissionError(errno.EACCES, "It is being used by another process")
            return change(*paths, **options)

        return attempt

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, guarded(getattr(os, name)))
        yield


@pytest.mark.parametrize("opened_late", [False, True])
@pytest.mark.parametrize("name", [*OLD, MANIFEST, "both.tif.ovr"])
def test_an_open_file_is_named_and_the_old_set_stays_whole(tmp_path, file_system, name, opened_late):
    publish(tmp_path, OLD)
    (tmp_path / "both.tif.ovr").write_text("overviews")
    before = visible(tmp_path)
    manifest = (tmp_path / MANIFEST).read_text()
    with held_open(tmp_path / name, after=opened_late), pytest.raises(FileInUseError) as refusal:
        publish(tmp_path, NEW)
    assert str(refusal.value).startswith(f"{tmp_path / name} is open")
    assert visible(tmp_path) == before and (tmp_path / MANIFEST).read_text() == manifest
    assert not any(file.is_symlink() or file.name in ("work", "come") for file in tmp_path.rglob("*"))
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("file_system", ["no links"], indirect=True)
def test_a_kill_while_a_refused_switch_is_undone_is_settled_too(tmp_path, file_system):
    for step in range(14, 45, 2):
        publish(path := tmp_path / str(step), OLD)
        with held_open(path / "kept/a.tif", after=1):
            publish_until_killed(step, path)
        assert visible(path) == OLD or "summary.json" not in visible(path)
        with OutputFolder(path, RESULTS, ()).locked():
            assert visible(path) in (OLD, NEW)
    assert visible(path) == OLD  # the last kill came after the undoing


def test_a_half_made_switch_that_kept_no_old_files_waits_for_the_open_one(tmp_path):
    """As version 0.1.0 leaves it."""
    publish(tmp_path, {"summary.json": "old", "a.tif": "new", "b.tif": "old"})
    (tmp_path / "summary.json").unlink()
    (new := tmp_path / STATE / "work" / "new").mkdir(parents=True)
    plan = {"fresh": ["a.tif", "b.tif", "summary.json"], "obsolete": [], "marker": "summary.json"}
    (new.parent / "plan.json").write_text(json.dumps(plan))
    for name in plan["fresh"][1:]:
        (new / name).write_text("new")
    with held_open(tmp_path / "b.tif"), pytest.raises(FileInUseError, match=r"b\.tif is open"):
        publish(tmp_path, NEW)
    with OutputFolder(tmp_path, RESULTS, ()).locked():
        assert visible(tmp_path) == dict.fromkeys(plan["fresh"], "new")


def test_sidecars_go_with_their_result_and_no_other_file_does(tmp_path, file_system):
    publish(tmp_path, OLD | {"zones.gpkg": "old", "edited.tif": "old"})
    going = ["both.tif.aux.xml", "both.tif.OVR", "both.tif.msk.ovr", "both.aux", "added.tif.ovr"]
    going += ["stale.tif.ovr", "gone/a.tif.ovr", "kept/a.tif.aux.xml", "zones.gpkg-wal", "zones.gpkg-shm"]
    staying = ["edited.tif", "edited.tif.ovr", "mine.tif.ovr", "both.tif.bak", "both.qgz", "summary.aux"]
    for name in going + staying:
        (tmp_path / name).write_text("GIS")
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW | dict.fromkeys(staying, "GIS")
    assert not (tmp_path / "gone").exists()


def test_a_results_own_sidecar_replaces_a_foreign_one_and_goes_even_if_changed(tmp_path):
    publish(tmp_path, NEW)
    (tmp_path / "both.tif.aux.xml").write_text("statistics")
    publish(tmp_path, NEW | {"both.tif.aux.xml": "a rotated pole"})
    assert visible(tmp_path) == NEW | {"both.tif.aux.xml": "a rotated pole"}
    (tmp_path / "both.tif.aux.xml").write_text("a rotated pole, and statistics")
    assert publish(tmp_path, NEW) == ([], [])
    assert visible(tmp_path) == NEW


@pytest.mark.parametrize(("code", "cause"), [(errno.EROFS, "read-only"), (errno.EACCES, "permission")])
@pytest.mark.parametrize("used_before", [False, True])
def test_a_read_only_folder_is_refused_at_once(tmp_path, monkeypatch, code, cause, used_before):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    if used_before:
        publish(tmp_path, OLD)
    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(InputError, match=f"Cannot write to the folder .*{cause}"):
        OutputFolder(tmp_path, RESULTS, ()).locked().__enter__()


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
