"""The file to read, taken out of its zip or gzip if it is in one."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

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
    (".ags",),  # Not read, but told apart so that the message can say what to do.
)
_DOCUMENTATION = re.compile(r"(?i)(read.?me|liesmich|lisez.?moi|licen[cs]e).*\.txt")


@contextmanager
def unpacked(source: Source) -> Iterator[tuple[Path, Format, Source]]:
    """The file to read, its format, and the source less a `layer` that chose the file in a zip."""
    path = source.path.absolute()
    if not (path.is_file() or (path.is_dir() and path.suffix.lower() == ".gdb")):
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{source.path} {problem}. Set {source.path_setting} to a local file.")
    require_size(sum(part.stat().st_size for part in dataset_files(path)), path.name)
    try:
        with ExitStack() as stack:
            for _ in range(2):  # A KMZ, itself a zip, may come in another.
                if (kind := file_format(path)) in (Format.ZIP, Format.GZIP):
                    folder = stack.enter_context(scratch_folder(source.path.name))
                    if kind is Format.ZIP:
                        path, source = _unzip(path, folder, source)
                    else:
                        path = _gunzip(path, folder)
            yield path, file_format(path), source
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{source.path.name} is a damaged archive ({error}). Get a whole copy.") from None


def _unzip(path: Path, folder: Path, source: Source) -> tuple[Path, Source]:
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
    best = min(ranks.values(), default=None)
    candidates = named or [member for member, rank in ranks.items() if rank == best]
    if not candidates:
        raise InputError(f"{path.name} holds no table or vector file. Check {source.path_setting}.")
    if len(candidates) > 1:
        raise InputError(
            f"{path.name} holds several files: {listing([names[member] for member in candidates])}. "
            f"Set {source.section}.layer to one of them."
        )
    return candidates[0], source.model_copy(update={"layer": None}) if named else source


def _rank(member: Path) -> int | None:
    """Last come a read-me and the KML that only links to the others in a KMZ."""
    suffix = member.suffix.lower()
    if not member.is_file() and suffix != ".gdb":
        return None
    if _DOCUMENTATION.fullmatch(member.name) or (
        suffix == ".kml" and b"Placemark" not in member.read_bytes()
    ):
        return len(SUFFIXES_BY_RANK)
    return next((rank for rank, suffixes in enumerate(SUFFIXES_BY_RANK) if suffix in suffixes), None)


def _gunzip(path: Path, folder: Path) -> Path:
    with gzip.open(path) as packed, (folder / path.stem).open("wb") as plain:
        while chunk := packed.read(CHUNK_BYTES):
            plain.write(chunk)
            require_size(plain.tell(), f"{path.name}, unzipped,")
    return folder / path.stem
