"""Replace one set of files in a folder by another, so that a kill at any moment leaves one whole set.

A rename swaps one file at a time, so for the moment of the switch every name becomes a symbolic link
through a single pointer:

    folder/NAME -> work/current/NAME        work/current -> old, then new

Moving the pointer changes all names at once. `settle` then puts plain files back, from whichever side
the pointer names, and so is also the recovery after a kill. Where a file system has no symbolic links,
or will not move the pointer, the new files are only renamed into place, and a marker file is absent for
as long as the set is mixed.

Either way the old files are kept under `old` to the end, so that a switch that is refused can be undone.
A step is synced to the disk before any step that relies on it, so a power cut is no worse than a kill.
"""

import json
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NoReturn

from riskmap.errors import NO_SPACE
from riskmap.outputs.refusals import naming_if_in_use
from riskmap.outputs.syncing import sync_file, sync_folder
from riskmap.parallel.threads import parallel_list


@dataclass(frozen=True)
class _SwitchPlan:
    """What a switch changes. It is saved first, so that the next run can finish or undo the switch."""

    fresh: list[str]
    obsolete: list[str]
    marker: str

    @property
    def names(self) -> list[str]:
        return self.fresh + self.obsolete

    def without_marker(self, names: list[str]) -> list[str]:
        return [name for name in names if name != self.marker]


class Switchover:
    """Moves the files that were written under `new` into `folder`. It owns the folder `work`."""

    def __init__(self, folder: Path, work: Path) -> None:
        self.folder = folder
        self.work = work
        self.new = work / "new"
        self._old = work / "old"
        self._pointer = work / "current"
        self._plan_file = work / "plan.json"

    def switch(self, obsolete: list[str], marker: str) -> None:
        """Publish the files under `new` and drop the obsolete ones. Names are relative to the folder.

        `marker` is the new file whose presence says that the set is whole. If this returns, the folder shows
        the new set, and only the tidying of `settle` remains. If it raises, the old set is put back.
        """
        plan = _SwitchPlan(files_under(self.new), obsolete, marker)
        parallel_list(sync_file, (self.new / name for name in plan.fresh))
        self._old.mkdir()
        has_pointer = self._start_pointer()
        for name in plan.names:
            self._keep_old(name)
        self._save_plan(plan)
        try:
            for folder in (self.work, self.work.parent, self.folder):  # These lead to the plan.
                sync_folder(folder)
            if has_pointer:
                self._switch_by_pointer(plan)
            else:
                self._move_new_files_in(plan)
        except OSError:
            self._move_old_files_back(plan)
            self._drop_plan(plan)
            raise

    def settle(self) -> None:
        """Leave one set of plain files after any switch, whole or cut short, and clear the work area.

        It is safe to repeat.
        """
        if self._plan_file.exists():
            plan = _SwitchPlan(**json.loads(self._plan_file.read_text(encoding="utf-8")))
            sync_folder(self.work)  # The pointer's move must last before anything follows from it.
            if self._points_to_old():
                self._move_old_files_back(plan)
            else:
                self._move_new_files_in(plan)
            self._drop_plan(plan)
        if self.work.exists():
            shutil.rmtree(self.work)

    def _start_pointer(self) -> bool:
        """Make the pointer, and say whether it can be moved. Windows may grant links but refuse that."""
        try:
            self._pointer.symlink_to(self._old.name)
            self._link(self._pointer, self._old)
        except OSError as error:
            if error.errno in NO_SPACE:
                raise
            if self._pointer.is_symlink():
                self._pointer.unlink()
            return False
        return True

    def _points_to_old(self) -> bool:
        return self._pointer.is_symlink() and self._pointer.readlink().name == self._old.name

    def _keep_old(self, name: str) -> None:
        path = self.folder / name
        kept = self._old / name
        with naming_if_in_use(path):
            if not path.exists():
                return
            # This changes nothing, but Windows refuses it for an open file, before any other is touched.
            path.replace(path)
            kept.parent.mkdir(exist_ok=True)
            try:
                kept.hardlink_to(path.resolve())
            except OSError:  # The disk has no hard links, or the file is another user's.
                shutil.copyfile(path, kept)
                sync_file(kept)
                shutil.copystat(path, kept)

    def _save_plan(self, plan: _SwitchPlan) -> None:
        _sync_folders(self.new, plan.fresh)
        _sync_folders(self._old, plan.names)
        draft = self.work / "plan.draft"
        draft.write_text(json.dumps(asdict(plan)), encoding="utf-8")
        sync_file(draft)
        draft.replace(self._plan_file)

    def _drop_plan(self, plan: _SwitchPlan) -> None:
        _sync_folders(self.folder, plan.names)
        self._plan_file.unlink()
        sync_folder(self.work)  # A plan that came back would name files that have since been cleared away.

    def _switch_by_pointer(self, plan: _SwitchPlan) -> None:
        for name in plan.names:
            with naming_if_in_use(self.folder / name):
                self._link(self.folder / name, self._pointer / name)
        _sync_folders(self.folder, plan.names)
        self._link(self._pointer, self.new)

    def _move_new_files_in(self, plan: _SwitchPlan) -> None:
        """The old marker goes first and the new one comes last. What is already done is skipped."""
        is_marker_due = (self.new / plan.marker).exists()
        if is_marker_due and not (self.folder / plan.marker).is_symlink():
            self._remove(plan.marker)
            sync_folder(self.folder)
        for name in plan.obsolete:
            self._remove(name)
        for name in plan.without_marker(plan.fresh):
            if (self.new / name).exists():
                self._move_in(self.new, name)
        if is_marker_due:
            _sync_folders(self.folder, plan.names)
            self._move_in(self.new, plan.marker)

    def _move_old_files_back(self, plan: _SwitchPlan) -> None:
        """New files return to `new`, so that `_move_new_files_in` can still take over after a kill."""
        for name in [plan.marker, *plan.without_marker(plan.fresh)]:
            if not (self.new / name).exists():
                (self.folder / name).replace(self.new / name)
        _sync_folders(self.new, plan.fresh)
        for name in plan.without_marker(plan.names):
            self._restore(name)
        _sync_folders(self.folder, plan.names)
        self._restore(plan.marker)

    def _restore(self, name: str) -> None:
        path = self.folder / name
        is_untouched = path.exists() and not path.is_symlink()
        if is_untouched:
            return
        if (self._old / name).exists():
            self._move_in(self._old, name)
        else:
            self._remove(name)

    def _move_in(self, side: Path, name: str) -> None:
        path = self.folder / name
        with naming_if_in_use(path):
            path.parent.mkdir(exist_ok=True)
            (side / name).replace(path)

    def _remove(self, name: str) -> None:
        path = self.folder / name
        if path.is_symlink() or path.exists():
            with naming_if_in_use(path):
                path.unlink()
        if path.parent != self.folder:
            with suppress(OSError):  # It holds other files, or a program has it open.
                path.parent.rmdir()

    def _link(self, path: Path, target: Path) -> None:
        """Turn `path` into a link to `target` in one step."""
        path.parent.mkdir(exist_ok=True)
        draft = self.work / "link.draft"
        draft.symlink_to(os.path.relpath(target, path.parent))
        draft.replace(path)


def files_under(folder: Path) -> list[str]:
    """List the files in a folder and its subfolders, relative to it, sorted, and with forward slashes."""

    def fail(error: OSError) -> NoReturn:
        """A subfolder that cannot be read must not pass for an empty one."""
        raise error

    paths = (Path(parent, name) for parent, _, names in os.walk(folder, onerror=fail) for name in names)
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def _sync_folders(top: Path, names: Iterable[str]) -> None:
    """Sync `top` and those of its subfolders that hold these names."""
    folders = {top} | {(top / name).parent for name in names}
    parallel_list(sync_folder, filter(Path.is_dir, sorted(folders)))
