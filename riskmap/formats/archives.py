"""The file to read, taken out of its zip or gzip if it is in one."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from riskmap.errors import InputError
from riskmap.formats.columns import listing
from riskmap.formats.files import CHUNK_BYTES, Format, dataset_files, file_format, require_size
from riskmap.formats.scratch import scratch_folder
from riskmap.formats.sources import Source

# Of the files in a zip, those of the first kind that it holds are read.
SUFFIXES_BY_RANK = (
    (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".gdb"),
    (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".dat", ".txt"),
    (".parquet", ".geoparquet", ".pq", ".rdb", ".kml", ".kmz", ".gpx"),
    (".ags",),  # This is not read, but it is recognised so that the message can say what to do.
)
# A KMZ is itself a zip, and may come inside another.
MAX_NESTED_ARCHIVES = 2
_DOCUMENTATION = re.compile(r"(?i)(read.?me|liesmich|lisez.?moi|licen[cs]e).*\.txt")


class Unpacked(NamedTuple):
    """A file that is ready to be read."""

    path: Path
    format: Format
    source: Source
    """These are the user's settings, without a `layer` that only chose the file in a zip."""


@contextmanager
def unpacked(source: Source) -> Iterator[Unpacked]:
    """Give the file that the source names. One from an archive is a copy that lasts as long as the block."""
    path = source.path.absolute()
    is_geodatabase = path.is_dir() and path.suffix.lower() == ".gdb"
    if not (path.is_file() or is_geodatabase):
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{source.path} {problem}. Set {source.path_setting} to a local file.")
    require_size(sum(part.stat().st_size for part in dataset_files(path)), path.name)
    try:
        with ExitStack() as stack:
            for _ in range(MAX_NESTED_ARCHIVES):
                kind = file_format(path)
                if kind not in (Format.ZIP, Format.GZIP):
                    break
                folder = stack.enter_context(scratch_folder(source.path.name))
                if kind is Format.ZIP:
                    path, source = _unzip(path, folder, source)
                else:
                    path = _gunzip(path, folder)
            yield Unpacked(path, file_format(path), source)
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{source.path.name} is a damaged archive ({error}). Get a whole copy.") from None


def _unzip(path: Path, folder: Path, source: Source) -> tuple[Path, Source]:
    """Extract a zip into `folder`, and return the one file to read with the settings that remain for it."""
    with zipfile.ZipFile(path) as archive:
        try:
            archive.extractall(folder)
        except RuntimeError:
            raise InputError(
                f"{path.name} has a password or an unusual compression. Unzip it first."
            ) from None
    # macOS adds a "._" twin of every file.
    members = sorted(member for member in folder.rglob("*") if not member.name.startswith("."))
    ranks = {member: rank for member in members if (rank := _rank(member)) is not None}
    names = {member: member.relative_to(folder).as_posix() for member in ranks}
    named = [member for member in names if source.layer in (names[member], member.name, member.stem)]
    best_rank = min(ranks.values(), default=None)
    candidates = named or [member for member, rank in ranks.items() if rank == best_rank]
    if not candidates:
        raise InputError(f"{path.name} holds no table or vector file. Check {source.path_setting}.")
    if len(candidates) > 1:
        raise InputError(
            f"{path.name} holds several files: {listing([names[member] for member in candidates])}. "
            f"Set {source.section}.layer to one of them."
        )
    if named:
        return candidates[0], source.model_copy(update={"layer": None})
    return candidates[0], source


def _rank(member: Path) -> int | None:
    """Return the member's place in `SUFFIXES_BY_RANK`, or None if it is of no kind that is read."""
    suffix = member.suffix.lower()
    if not member.is_file() and suffix != ".gdb":
        return None
    # A KMZ may have one KML that only links to the others.
    only_links = suffix == ".kml" and b"Placemark" not in member.read_bytes()
    if only_links or _DOCUMENTATION.fullmatch(member.name):
        return len(SUFFIXES_BY_RANK)
    return next((rank for rank, suffixes in enumerate(SUFFIXES_BY_RANK) if suffix in suffixes), None)


def _gunzip(path: Path, folder: Path) -> Path:
    copy = folder / path.stem
    with gzip.open(path) as packed, copy.open("wb") as plain:
        while chunk := packed.read(CHUNK_BYTES):
            plain.write(chunk)
            require_size(plain.tell(), f"{path.name}, unzipped,")
    return copy
