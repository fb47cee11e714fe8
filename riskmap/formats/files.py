"""The file as bytes: what kind it is, how big, and which files belong to it."""

import hashlib
import re
import zipfile
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path

from riskmap import limits
from riskmap.errors import InputError

CHUNK_BYTES = 1 << 20
# The format is told from this much of a file's start.
SIGNATURE_BYTES = 8192

_ZIP_START = b"PK\x03\x04"
_GZIP_START = b"\x1f\x8b"
_XLS_START = b"\xd0\xcf\x11\xe0"
_PARQUET_START = b"PAR1"

# GDAL is given only these formats. Some of its others, such as VRT, refer to files and servers elsewhere.
# The three starts are those of a shapefile, a GeoPackage and a FlatGeobuf.
_VECTOR_START = re.compile(rb"\x00\x00\x27\x0a|SQLite format 3|fgb\x03")
_JSON_START = re.compile(rb'[\xef\xbb\xbf\xfe\xff\x00\s]*\{[\x00\s]*"')
_XML_ROOT = re.compile(rb"(?s)[\xef\xbb\xbf\xfe\xff\s]*(?:<[?!].*?)?<(?:\w+:)?(kml|gpx)[\s>]")
# An AGS file starts with a group's name and its headings, which versions 4 and 3 write differently.
_AGS_START = re.compile(
    rb'[\xef\xbb\xbf\xfe\xff\s]*"?(?:GROUP[",;\t ]+\w+[",;\s]+HEADING\b|\*\*\??[A-Z]{4}[",\s]+\*\??[A-Z]{4}_)'
)
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


class Format(Enum):
    """The kinds of file that are told apart."""

    TEXT = auto()
    WORKBOOK = auto()
    VECTOR = auto()
    GEOJSON = auto()
    PARQUET = auto()
    KML = auto()
    GPX = auto()
    AGS = auto()
    ZIP = auto()
    GZIP = auto()


def file_format(path: Path) -> Format:
    """Return the file's format. It is told from the content, since an export called .xls is often text."""
    if path.is_dir():  # A file geodatabase is a folder.
        return Format.VECTOR
    with path.open("rb") as file:
        start = file.read(SIGNATURE_BYTES)
    if start.startswith(_ZIP_START):
        with zipfile.ZipFile(path) as archive:
            require_size(sum(member.file_size for member in archive.infolist()), f"{path.name}, unzipped,")
            return Format.WORKBOOK if _WORKBOOK_MEMBERS & set(archive.namelist()) else Format.ZIP
    if start.startswith(_GZIP_START):
        return Format.GZIP
    if start.startswith(_XLS_START):
        return Format.WORKBOOK
    if start.startswith(_PARQUET_START):
        # A text table may start with a column called PAR1.
        next_character = start.removeprefix(_PARQUET_START)[:1].decode("latin-1")
        if not next_character.isprintable():
            return Format.PARQUET
    # Without its zero bytes, UTF-16 reads like ASCII.
    as_ascii = start.replace(b"\0", b"")
    if root := _XML_ROOT.match(as_ascii):
        return Format.KML if root[1] == b"kml" else Format.GPX
    if _AGS_START.match(as_ascii):
        return Format.AGS
    if _JSON_START.match(start):
        return Format.GEOJSON
    return Format.VECTOR if _VECTOR_START.match(start) else Format.TEXT


def dataset_files(path: Path) -> list[Path]:
    """Return the file together with the sidecar files that hold the rest of its data."""
    if path.is_dir():
        return sorted(part for part in path.iterdir() if part.is_file())
    suffixes = (".dbf", ".prj", ".cpg", ".shx") if is_shapefile(path) else ()
    return [path, *filter(None, (companion(path, suffix) for suffix in suffixes))]


def is_shapefile(path: Path) -> bool:
    """Tell whether the path names the .shp file of a shapefile."""
    return path.suffix.lower() == ".shp"


def companion(path: Path, suffix: str) -> Path | None:
    """Return the sidecar file that has this suffix in lower or upper case, or None."""
    return next(filter(Path.is_file, (path.with_suffix(suffix), path.with_suffix(suffix.upper()))), None)


def checksum(path: Path) -> str:
    """Return the SHA-256 of the file, or of all its parts one after another."""
    digest = hashlib.sha256()
    for part in dataset_files(path):
        for chunk in chunks(part):
            digest.update(chunk)
    return digest.hexdigest()


def chunks(path: Path) -> Iterator[bytes]:
    """Yield the file's bytes, `CHUNK_BYTES` at a time."""
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def count_line_ends(content: bytes) -> int:
    """Count the line feeds, or the carriage returns if there are no line feeds."""
    return content.count(b"\n") or content.count(b"\r")


def require_row_limit(count: int, name: str) -> None:
    """Raise InputError if the file called `name` has too many rows."""
    if count > limits.MAX_POINTS:
        raise InputError(
            f"{name} has {count:,} rows, over the limit of {limits.MAX_POINTS:,}. Split the file."
        )


def require_size(size: int, name: str) -> None:
    """Raise InputError if the file called `name` is too large. `size` is in bytes."""
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{name} is over the limit of {limits.MAX_FILE_BYTES:,} bytes. Split it, or remove columns."
        )
