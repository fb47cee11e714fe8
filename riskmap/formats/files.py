"""The file as bytes: where it is, how big, what kind, and what is inside an archive."""

import gzip
import hashlib
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path
from tempfile import TemporaryDirectory

from riskmap import limits
from riskmap.errors import InputError
from riskmap.formats.columns import listing
from riskmap.formats.sources import Source

CHUNK_BYTES = 1 << 20
VECTOR_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".gdb")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".dat", ".txt")

# GDAL is given only these formats. Some of its others, such as VRT, refer to files and servers elsewhere.
_VECTOR_START = re.compile(rb"\x00\x00\x27\x0a|SQLite format 3|fgb\x03")
_JSON_START = re.compile(rb'[\xef\xbb\xbf\xfe\xff\x00\s]*\{[\x00\s]*"')
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


class Format(Enum):
    TEXT = auto()
    WORKBOOK = auto()
    VECTOR = auto()
    GEOJSON = auto()
    ZIP = auto()
    GZIP = auto()


def file_format(path: Path) -> Format:
    """Told from the content, since an export called .xls is often text."""
    if path.is_dir():
        return Format.VECTOR
    with path.open("rb") as file:
        start = file.read(1024)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            _require_size(sum(member.file_size for member in archive.infolist()), f"{path.name}, unzipped,")
            return Format.WORKBOOK if _WORKBOOK_MEMBERS & set(archive.namelist()) else Format.ZIP
    if start.startswith(b"\x1f\x8b"):
        return Format.GZIP
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return Format.WORKBOOK
    if _JSON_START.match(start):
        return Format.GEOJSON
    return Format.VECTOR if _VECTOR_START.match(start) else Format.TEXT


@contextmanager
def unpacked(source: Source) -> Iterator[tuple[Path, Format, Source]]:
    """The file to read, its format, and the source less a `layer` that chose the file in a zip."""
    path = source.path.absolute()
    if not (path.is_file() or (path.is_dir() and path.suffix.lower() == ".gdb")):
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{source.path} {problem}. Set {source.section}.path to a local file.")
    _require_size(sum(part.stat().st_size for part in dataset_files(path)), path.name)
    try:
        kind = file_format(path)
        if kind not in (Format.ZIP, Format.GZIP):
            yield path, kind, source
            return
        with TemporaryDirectory(prefix="riskmap-") as name:
            if kind is Format.ZIP:
                path, source = _unzip(path, Path(name), source)
            else:
                path = _gunzip(path, Path(name))
            yield path, file_format(path), source
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{source.path.name} is a damaged archive ({error}). Get a whole copy.") from None


def dataset_files(path: Path) -> list[Path]:
    """The file, with the companions that hold the rest of its data."""
    if path.is_dir():
        return sorted(part for part in path.iterdir() if part.is_file())
    suffixes = (".dbf", ".prj", ".cpg", ".shx") if is_shapefile(path) else ()
    return [path, *filter(None, (companion(path, suffix) for suffix in suffixes))]


def is_shapefile(path: Path) -> bool:
    return path.suffix.lower() == ".shp"


def companion(path: Path, suffix: str) -> Path | None:
    return next(filter(Path.is_file, (path.with_suffix(suffix), path.with_suffix(suffix.upper()))), None)


def checksum(path: Path) -> str:
    """The SHA-256 of the file; for a shapefile, of its parts one after another."""
    digest = hashlib.sha256()
    for part in dataset_files(path):
        for chunk in chunks(part):
            digest.update(chunk)
    return digest.hexdigest()


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def count_line_ends(content: bytes) -> int:
    return content.count(b"\n") or content.count(b"\r")


def require_row_limit(count: int, name: str) -> None:
    if count > limits.MAX_POINTS:
        raise InputError(
            f"{name} has {count:,} rows, over the limit of {limits.MAX_POINTS:,}. Split the file."
        )


def _require_size(size: int, name: str) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{name} is over the limit of {limits.MAX_FILE_BYTES:,} bytes. Split it, or remove columns."
        )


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
    vectors = [member for member in members if member.suffix.lower() in VECTOR_SUFFIXES]
    tables = [member for member in members if member.suffix.lower() in TABLE_SUFFIXES]
    names = {member: member.relative_to(folder).as_posix() for member in vectors + tables}
    named = [member for member in names if source.layer in (names[member], member.name, member.stem)]
    candidates = named or vectors or tables
    if not candidates:
        raise InputError(f"{path.name} holds no table or vector file. Check {source.section}.path.")
    if len(candidates) > 1:
        raise InputError(
            f"{path.name} holds several files: {listing([names[member] for member in candidates])}. "
            f"Set {source.section}.layer to one of them."
        )
    return candidates[0], source.model_copy(update={"layer": None}) if named else source


def _gunzip(path: Path, folder: Path) -> Path:
    with gzip.open(path) as packed, (folder / path.stem).open("wb") as plain:
        while chunk := packed.read(CHUNK_BYTES):
            plain.write(chunk)
            _require_size(plain.tell(), f"{path.name}, unzipped,")
    return folder / path.stem
