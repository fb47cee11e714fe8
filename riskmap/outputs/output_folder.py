"""The output folder: one writer at a time, whole sets only, and no file touched that is not riskmap's."""

import errno
import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import filelock

from riskmap.errors import NO_SPACE, InputError
from riskmap.formats.files import checksum
from riskmap.outputs.refusals import naming_if_in_use
from riskmap.outputs.sidecars import is_sidecar, sidecars
from riskmap.outputs.switchover import Switchover, files_under
from riskmap.parallel.threads import parallel_list

STATE = ".riskmap"
MANIFEST = f"{STATE}/manifest.json"
CAUSES = {
    errno.EACCES: "permission is denied",
    errno.EPERM: "permission is denied",
    errno.EROFS: "its disk is read-only",
    errno.EEXIST: "a file has that name",
    errno.ENOTDIR: "a file has that name",
}


class FolderBusyError(OSError):
    """Another process is writing to the folder."""


@dataclass(frozen=True)
class FileSet:
    """Files that are published together. A set replaces the earlier one of its kind."""

    kind: str
    marker: str
    """The file that lists the others, and is there only when they all are."""
    basis: str
    """A fingerprint of the data and the fit's settings."""
    leads: bool = False
    """It holds the folder's model, so sets of any kind that rest on another basis go out of date."""


@dataclass(frozen=True)
class Entry:
    kind: str
    basis: str
    sha256: str


class OutputFolder:
    """Write under `staging`, then `publish`. Until then the folder's files stay as they are."""

    def __init__(self, path: Path, files: FileSet, inputs: Collection[Path]) -> None:
        self.path = path
        self.files = files
        self._inputs = inputs
        self._switchover = Switchover(path, path / STATE / "work")
        self.staging = self._switchover.new
        self._manifest: dict[str, Entry] = {}
        self._kept: set[str] = set()

    @contextmanager
    def locked(self) -> Iterator["OutputFolder"]:
        created = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        with self._explaining_refusals():
            lock = self._acquire()
        try:
            with self._explaining_refusals():
                self._switchover.settle()
                self.staging.mkdir(parents=True)
            self._manifest = self._read_manifest()
            yield self
        finally:
            try:
                # A failure to tidy up must not hide how the run ended. The next run tries again.
                with suppress(OSError):
                    self._switchover.settle()
                    if not (self.path / MANIFEST).exists():
                        shutil.rmtree(self.path / STATE, ignore_errors=True)
                        for folder in created:
                            folder.rmdir()
            finally:
                lock.release()

    def keep(self, name: str) -> bool:
        """Carry a file, or a subfolder's files, over from the earlier set. False if there are none."""
        found = {known for known in self._manifest if known == name or known.startswith(f"{name}/")}
        self._kept |= found
        return bool(found)

    def require_free(self, names: Collection[str], in_full: bool = True) -> None:
        """Refuse these names if they would cost an input or somebody else's file.

        `in_full` says that they are the whole set, so that what they make obsolete is known too.
        """
        for name in [*names, *(self._obsolete(names) if in_full else ())]:
            path = self.path / name
            if self._is_input(path):
                fate = "replace it" if name in names else "replace the earlier set that it is part of"
                raise InputError(
                    f"{path} is an input of this run, and the results would {fate}. "
                    "Move it, or choose another folder with --out."
                )
            if path.parent != self.path and (path.parent.is_symlink() or path.parent.is_file()):
                raise self._in_the_way(path.parent)
            is_ours = name in self._manifest or is_sidecar(name)
            if path.is_dir() or (not is_ours and (path.exists() or path.is_symlink())):
                raise self._in_the_way(path)

    def has_other_model(self) -> bool:
        return any(
            entry.basis != self.files.basis for name, entry in self._manifest.items() if _is_model(name)
        )

    def has_staged_models(self) -> bool:
        """Whether the folder's models are, byte for byte, the ones just staged."""
        staged = {name for name in files_under(self.staging) if _is_model(name)}
        is_whole = (self.path / self.files.marker).is_file()
        return (
            is_whole
            and staged == set(filter(_is_model, self._manifest))
            and all(
                (self.path / name).is_file() and self._checksum(name) == checksum(self.staging / name)
                for name in staged
            )
        )

    def publish(self) -> tuple[list[str], list[str]]:
        """Returns the out-of-date files that were removed, and those left because someone changed them."""
        fresh = checksums_under(self.staging)
        self.require_free(fresh)
        obsolete = self._obsolete(fresh)
        present = [name for name in obsolete if (self.path / name).exists()]
        changed = [name for name in present if self._checksum(name) != self._manifest[name].sha256]
        removed = [name for name in present if name not in changed]
        gone = set(obsolete).difference(changed)
        stale = [
            name for name in sidecars(self.path, [*fresh, *gone]) if not self._is_input(self.path / name)
        ]
        changed = [name for name in changed if name not in stale]
        gone.update(stale)
        manifest = {name: entry for name, entry in self._manifest.items() if name not in gone}
        manifest |= {name: Entry(self.files.kind, self.files.basis, sha256) for name, sha256 in fresh.items()}
        (self.staging / STATE).mkdir()
        listing = json.dumps({name: asdict(entry) for name, entry in manifest.items()}, indent=1)
        (self.staging / MANIFEST).write_text(listing, encoding="utf-8")
        self._switchover.switch(removed + stale, self.files.marker)
        return removed, changed

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(given.exists() and path.samefile(given) for given in self._inputs)

    def _checksum(self, name: str) -> str:
        with naming_if_in_use(self.path / name):
            return checksum(self.path / name)

    def _obsolete(self, fresh: Collection[str]) -> list[str]:
        staying = self._kept.union(fresh)
        return [
            name
            for name, entry in self._manifest.items()
            if name not in staying
            and (entry.kind == self.files.kind or (self.files.leads and entry.basis != self.files.basis))
        ]

    def _acquire(self) -> filelock.BaseFileLock:
        """The operating system holds the lock, and lets go of it when the process ends in any way."""
        lock = filelock.FileLock(self.path / STATE / "lock", timeout=0)
        (self.path / STATE).mkdir(parents=True, exist_ok=True)
        if not os.access(
            self.path, os.W_OK
        ):  # an earlier run's STATE can be writable where its folder is not
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        try:
            lock.acquire()
        except filelock.Timeout:
            raise FolderBusyError(
                f"Another riskmap run is writing to {self.path}. "
                "Wait for it to finish, or choose another folder with --out."
            ) from None
        return lock

    @contextmanager
    def _explaining_refusals(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno is None or error.errno in NO_SPACE:
                raise
            cause = CAUSES.get(error.errno, error.strerror)
            raise InputError(
                f"Cannot write to the folder {self.path}: {cause}. Choose another with --out."
            ) from None

    def _read_manifest(self) -> dict[str, Entry]:
        path = self.path / MANIFEST
        if not path.exists():
            return {}
        with naming_if_in_use(path):
            listing = path.read_bytes()
        try:
            entries = {name: Entry(**entry) for name, entry in json.loads(listing).items()}
            if any(Path(name).is_absolute() or ".." in Path(name).parts for name in entries):
                raise ValueError("a name outside the folder")
        except (ValueError, TypeError, AttributeError):
            raise InputError(
                f"{path} is damaged, so riskmap cannot tell its own files from others. "
                "Empty the folder, or choose another with --out."
            ) from None
        return entries

    def _in_the_way(self, path: Path) -> InputError:
        return InputError(
            f"{path} is in the way of a result, and no riskmap run into {self.path} wrote it. "
            "Move it, or choose another folder with --out."
        )


def checksums_under(folder: Path) -> dict[str, str]:
    names = files_under(folder)
    return dict(zip(names, parallel_list(checksum, (folder / name for name in names)), strict=True))


def _is_model(name: str) -> bool:
    return Path(name).name == "model.npz"
