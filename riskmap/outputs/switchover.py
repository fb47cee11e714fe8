"""Replace one set of files in a folder by another, so that a kill at any moment leaves one whole set.

A rename swaps one file at a time, so for the moment of the switch every name becomes a symbolic link
through a single pointer:

    folder/NAME -> work/current/NAME        work/current -> old, then new

Moving the pointer changes all names at once. `settle` then puts plain files back, from whichever side
the pointer names, and so is also the recovery after a kill. Where a file system has no symbolic links,
or will not move the pointer, the new files are only renamed into place, and a marker file is absent for
as long as the set is mixed.

Either way the old files are kept under `old` to the end, so that a switch that is refused can be undone.
"""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

from riskmap.errors import NO_SPACE
from riskmap.outputs.refusals import naming_if_in_use
from riskmap.parallel.threads import parallel_list


class Switchover:
    def __init__(self, folder: Path, work: Path) -> None:
        self.folder = folder
        self.work = work
        self.new = work / "new"
        self._old = work / "old"
        self._pointer = work / "current"
        self._plan = work / "plan.json"

    def switch(self, obsolete: list[str], marker: str) -> None:
        """Publish the files under `new` and drop the obsolete ones. Names are relative to the folder."""
        fresh = files_under(self.new)
        parallel_list(_flush, (self.new / name for name in fresh))
        names = fresh + obsolete
        has_pointer = self._start_pointer()
        for name in names:
            with naming_if_in_use(self.folder / name):
                self._keep_old(name)
        self._write_plan({"fresh": fresh, "obsolete": obsolete, "marker": marker})
        try:
            if has_pointer:
                for name in names:
                    with naming_if_in_use(self.folder / name):
                        self._link(self.folder / name, self._pointer / name)
                self._link(self._pointer, self.new)
            self._finish(fresh, obsolete, marker)
        except OSError:
            self._undo(fresh, obsolete, marker)
            self._plan.unlink()
            raise
        self._plan.unlink()

    def settle(self) -> None:
        """Finish or undo a switch that was cut short, and clear the work area. Safe to repeat."""
        if self._plan.exists():
            plan = json.loads(self._plan.read_text(encoding="utf-8"))
            if self._pointer.is_symlink() and self._pointer.readlink().name == self._old.name:
                self._undo(**plan)
            else:
                self._finish(**plan)
            self._plan.unlink()
        if self.work.exists():
            shutil.rmtree(self.work)

    def _finish(self, fresh: list[str], obsolete: list[str], marker: str) -> None:
        if (self.new / marker).exists() and not (self.folder / marker).is_symlink():
            self._remove(marker)
        for name in obsolete:
            self._remove(name)
        for name in sorted(fresh, key=lambda name: name == marker):
            if (self.new / name).exists():
                self._move_in(self.new, name)

    def _undo(self, fresh: list[str], obsolete: list[str], marker: str) -> None:
        """New files go back under `new`, so that `_finish` can still take over after a kill."""
        for name in sorted(fresh, key=lambda name: name != marker):
            if not (self.new / name).exists():
                (self.folder / name).replace(self.new / name)
        for name in sorted(fresh + obsolete, key=lambda name: name == marker):
            path = self.folder / name
            if path.exists() and not path.is_symlink():
                continue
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
        if os.path.lexists(path):
            with naming_if_in_use(path):
                path.unlink()
        if path.parent != self.folder:
            with suppress(OSError):  # it holds other files, or a program has it open
                path.parent.rmdir()

    def _start_pointer(self) -> bool:
        """Make the pointer and try moving it: Windows may grant links, but renames nothing over this one."""
        self._old.mkdir()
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

    def _keep_old(self, name: str) -> None:
        path, kept = self.folder / name, self._old / name
        if path.exists():
            # This changes nothing, but Windows refuses it for an open file, before any other is touched.
            path.replace(path)
            kept.parent.mkdir(exist_ok=True)
            try:
                kept.hardlink_to(path.resolve())
            except OSError:  # such as another user's file
                shutil.copy2(path, kept)

    def _write_plan(self, plan: object) -> None:
        draft = self.work / "plan.draft"
        draft.write_text(json.dumps(plan), encoding="utf-8")
        _flush(draft)
        draft.replace(self._plan)

    def _link(self, path: Path, target: Path) -> None:
        path.parent.mkdir(exist_ok=True)
        draft = self.work / "link.draft"
        draft.symlink_to(os.path.relpath(target, path.parent))
        draft.replace(path)


def files_under(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _flush(path: Path) -> None:
    """A network drive may admit to being full only now, and a power cut must not leave empty files."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
