"""Replace one set of files in a folder by another, so that a kill at any moment leaves one whole set.

A rename swaps one file at a time, so for the moment of the switch every name becomes a symbolic link
through a single pointer:

    folder/NAME -> work/current/NAME        work/current -> old, then new

Moving the pointer changes all names at once. `settle` then puts plain files back, from whichever side
the pointer names, and so is also the recovery after a kill. Where a file system has no symbolic links,
the new files are only renamed into place, and a marker file is absent for as long as the set is mixed.
"""

import errno
import json
import os
import shutil
from pathlib import Path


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
        for name in fresh:
            _flush(self.new / name)
        plan = {"fresh": fresh, "obsolete": obsolete, "marker": marker}
        names = fresh + obsolete
        if self._start_pointer():
            for name in names:
                self._keep_old(name)
            self._write_plan(plan)
            for name in names:
                self._link(self.folder / name, self._pointer / name)
            self._link(self._pointer, self.new)
        else:
            self._write_plan(plan)
        self.settle()

    def settle(self) -> None:
        """Finish or undo a switch that has begun, and clear the work area. Safe to repeat."""
        if self._plan.exists():
            plan = json.loads(self._plan.read_text(encoding="utf-8"))
            if self._pointer.is_symlink() and self._pointer.readlink().name == self._old.name:
                self._undo(plan["fresh"] + plan["obsolete"])
            else:
                self._finish(**plan)
            self._plan.unlink()
        if self.work.exists():
            shutil.rmtree(self.work)

    def _finish(self, fresh: list[str], obsolete: list[str], marker: str) -> None:
        if not self._pointer.is_symlink() and (self.new / marker).exists():
            (self.folder / marker).unlink(missing_ok=True)
        for name in obsolete:
            self._remove(name)
        for name in sorted(fresh, key=lambda name: name == marker):
            if (self.new / name).exists():
                (self.folder / name).parent.mkdir(exist_ok=True)
                (self.new / name).replace(self.folder / name)

    def _undo(self, names: list[str]) -> None:
        for name in names:
            path = self.folder / name
            if not path.is_symlink():
                continue
            if (self._old / name).exists():
                (self._old / name).replace(path)
            else:
                self._remove(name)

    def _remove(self, name: str) -> None:
        path = self.folder / name
        path.unlink(missing_ok=True)
        if path.parent != self.folder and path.parent.is_dir() and not any(path.parent.iterdir()):
            path.parent.rmdir()

    def _start_pointer(self) -> bool:
        self._old.mkdir()
        try:
            self._pointer.symlink_to(self._old.name)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            return False
        return True

    def _keep_old(self, name: str) -> None:
        path, kept = self.folder / name, self._old / name
        if path.exists():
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
