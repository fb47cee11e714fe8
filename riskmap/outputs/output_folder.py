"""The output folder: one writer at a time, whole sets only, and no file touched that is not riskmap's."""

import errno
import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import filelock

from riskmap.codes import Code
from riskmap.errors import NO_SPACE, InputError
from riskmap.formats.files import checksum
from riskmap.messages import say
from riskmap.outputs.refusals import naming_if_in_use
from riskmap.outputs.sidecars import is_sidecar, sidecars
from riskmap.outputs.switchover import Switchover, files_under
from riskmap.parallel.threads import parallel_list

STATE = ".riskmap"
MANIFEST = f"{STATE}/manifest.json"
# The basis of a set that shows no sample starts with this.
PUBLIC = "public:"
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
    """This file lists the others, and is there only when they all are."""
    basis: str
    """This is a fingerprint of the data and the fit's settings."""
    leads: bool = False
    """A leading set holds the folder's model, so sets of any kind on another basis go out of date."""


@dataclass(frozen=True)
class ManifestEntry:
    """What the manifest records of a published file: its set's kind and basis, and its checksum."""

    kind: str
    basis: str
    sha256: str


class OutdatedFiles(NamedTuple):
    """The earlier results that a new set has made obsolete."""

    removed: list[str]
    changed: list[str]
    """These were left in place, because someone has changed them."""


class OutputFolder:
    """While it is `locked`, write under `staging`, then `publish`. Until then its files stay as they are.

    `files` describes the set to be published. `inputs` are the run's input files, which are never replaced.
    """

    def __init__(self, path: Path, files: FileSet, inputs: Collection[Path]) -> None:
        self.path = path
        self.files = files
        self._inputs = inputs
        self._switchover = Switchover(path, path / STATE / "work")
        self.staging = self._switchover.new
        self._manifest: dict[str, ManifestEntry] = {}
        self._kept: set[str] = set()
        self._is_published = False

    @contextmanager
    def locked(self) -> Iterator["OutputFolder"]:
        """Keep other runs out, mend what an interrupted run left, and tidy up at the end."""
        created = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        with self._explaining_refusals():
            lock = self._acquire_lock()
        try:
            with self._explaining_refusals():
                self._switchover.settle()
                self.staging.mkdir(parents=True)
            self._manifest = self._read_manifest()
            yield self
        finally:
            try:
                self._tidy_up(created)
            finally:
                with suppress(OSError):  # The lock ends with the process in any case.
                    lock.release()

    def keep(self, name: str) -> bool:
        """Carry a file, or a subfolder's files, over from the earlier set, and say if there were any.

        A public set takes over no file that shows the samples.
        """
        named = [known for known in self._manifest if known == name or known.startswith(f"{name}/")]
        found = {known for known in named if not self._shows_too_much(self._manifest[known])}
        self._kept |= found
        return bool(found)

    def require_free(self, names: Collection[str], *, in_full: bool = True) -> None:
        """Refuse these names if they would cost an input or somebody else's file.

        `in_full` says that they are the whole set, so that what they make obsolete is known too.
        """
        for name in names:
            self._require_replaceable(name, fate="replace it")
        if in_full:
            for name in self._obsolete(names):
                self._require_replaceable(name, fate="replace the earlier set that it is part of")

    def has_other_model(self) -> bool:
        """Say whether the folder holds a model of other data or settings than this set's."""
        models = [entry for name, entry in self._manifest.items() if _is_model(name)]
        return any(model.basis != self.files.basis.removeprefix(PUBLIC) for model in models)

    def private_leftovers(self) -> list[str]:
        """List the files that show the samples and would stay beside this set, if that is a public one."""
        return [
            name
            for name, entry in self._manifest.items()
            if self._shows_too_much(entry) and not self._supersedes(entry) and (self.path / name).exists()
        ]

    def has_staged_models(self) -> bool:
        """Say whether the folder's models are, byte for byte, the ones just staged."""
        staged = set(filter(_is_model, files_under(self.staging)))
        published = set(filter(_is_model, self._manifest))
        is_whole = (self.path / self.files.marker).is_file()
        return is_whole and staged == published and all(map(self._equals_staged, staged))

    def publish(self) -> OutdatedFiles:
        """Put the staged files in place of the earlier set, and say what became of the obsolete ones."""
        fresh = checksums_under(self.staging)
        self.require_free(fresh)

        obsolete = self._obsolete(fresh)
        present = [name for name in obsolete if (self.path / name).exists()]
        changed = [name for name in present if self._checksum(name) != self._manifest[name].sha256]
        removed = [name for name in present if name not in changed]
        gone = set(obsolete).difference(changed)
        stale_sidecars = [
            name for name in sidecars(self.path, [*fresh, *gone]) if not self._is_input(self.path / name)
        ]

        self._stage_manifest(fresh, gone.union(stale_sidecars))
        self._switchover.switch(removed + stale_sidecars, self.files.marker)
        self._is_published = True
        with suppress(OSError):  # The results are in place. The end of `locked` tries again.
            self._switchover.settle()
        return OutdatedFiles(removed, [name for name in changed if name not in stale_sidecars])

    def _tidy_up(self, created: list[Path]) -> None:
        """A failure here must not change how the run ended. The next run tries again."""
        try:
            self._switchover.settle()
            if not (self.path / MANIFEST).exists():
                shutil.rmtree(self.path / STATE, ignore_errors=True)
                for folder in created:
                    folder.rmdir()
        except OSError as error:
            if self._is_published:
                cause = os.strerror(error.errno) if error.errno else "a file is in use"
                say(
                    Code.JOB,
                    f"The results are complete, but {self.path / STATE} could not be tidied up: {cause}. "
                    "Leave it in place, and the next run will do so.",
                )

    def _require_replaceable(self, name: str, fate: str) -> None:
        path = self.path / name
        if self._is_input(path):
            raise InputError(
                f"{path} is an input of this run, and the results would {fate}. "
                "Move it, or choose another folder with --out."
            )
        is_in_subfolder = path.parent != self.path
        if is_in_subfolder and (path.parent.is_symlink() or path.parent.is_file()):
            raise self._in_the_way(path.parent)
        is_ours = name in self._manifest or is_sidecar(name)
        is_taken = path.exists() or path.is_symlink()
        if path.is_dir() or (is_taken and not is_ours):
            raise self._in_the_way(path)

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(given.exists() and path.samefile(given) for given in self._inputs)

    def _equals_staged(self, name: str) -> bool:
        return (self.path / name).is_file() and self._checksum(name) == checksum(self.staging / name)

    def _checksum(self, name: str) -> str:
        with naming_if_in_use(self.path / name):
            return checksum(self.path / name)

    def _obsolete(self, fresh: Collection[str]) -> list[str]:
        """List the published files that this set supersedes without writing or keeping them."""
        staying = self._kept.union(fresh)
        return [
            name for name, entry in self._manifest.items() if name not in staying and self._supersedes(entry)
        ]

    def _supersedes(self, entry: ManifestEntry) -> bool:
        is_of_another_model = self.files.leads and entry.basis != self.files.basis
        return entry.kind == self.files.kind or is_of_another_model

    def _shows_too_much(self, entry: ManifestEntry) -> bool:
        return self.files.basis.startswith(PUBLIC) and not entry.basis.startswith(PUBLIC)

    def _acquire_lock(self) -> filelock.BaseFileLock:
        """The operating system holds the lock, and lets go of it when the process ends in any way."""
        lock = filelock.FileLock(self.path / STATE / "lock", timeout=0)
        (self.path / STATE).mkdir(parents=True, exist_ok=True)
        # An earlier run's STATE can be writable where its folder is not.
        if not os.access(self.path, os.W_OK):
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

    def _stage_manifest(self, fresh: dict[str, str], gone: set[str]) -> None:
        """The manifest is switched along with the results. `fresh` has each new file's checksum."""
        manifest = {name: entry for name, entry in self._manifest.items() if name not in gone}
        for name, sha256 in fresh.items():
            manifest[name] = ManifestEntry(self.files.kind, self.files.basis, sha256)
        listing = json.dumps({name: asdict(entry) for name, entry in manifest.items()}, indent=1)
        (self.staging / STATE).mkdir()
        (self.staging / MANIFEST).write_text(listing, encoding="utf-8")

    def _read_manifest(self) -> dict[str, ManifestEntry]:
        path = self.path / MANIFEST
        if not path.exists():
            return {}
        with naming_if_in_use(path):
            listing = path.read_bytes()
        try:
            entries = {name: ManifestEntry(**entry) for name, entry in json.loads(listing).items()}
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
    """Give the SHA-256 of every file in a folder and its subfolders, by its name relative to the folder."""
    names = files_under(folder)
    checksums = parallel_list(checksum, (folder / name for name in names))
    return dict(zip(names, checksums, strict=True))


def _is_model(name: str) -> bool:
    return Path(name).name == "model.npz"
