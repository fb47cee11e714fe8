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

# GDAL is given only these formats. Some of its others, such as VRT, refer to files and servers elsewhere.
_VECTOR_START = re.compile(rb"\x00\x00\x27\x0a|SQLite format 3|fgb\x03")
_JSON_START = re.compile(rb'[\xef\xbb\xbf\xfe\xff\x00\s]*\{[\x00\s]*"')
_XML_ROOT = re.compile(rb"(?s)[\xef\xbb\xbf\xfe\xff\s]*(?:<[?!].*?)?<(?:\w+:)?(kml|gpx)[\s>]")
# A group's name and then its headings, as version 4 writes them and as version 3 does.
_AGS_START = re.compile(
    rb'[\xef\xbb\xbf\xfe\xff\s]*"?(?:GROUP[",;\t ]+\w+[",;\s]+HEADING\b|\*\*\??[A-Z]{4}[",\s]+\*\??[A-Z]{4}_)'
)
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


class Format(Enum):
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
    """Told from the content, since an export called .xls is often text."""
    if path.is_dir():
        return Format.VECTOR
    with path.open("rb") as file:
        start = file.read(8192)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            require_size(sum(member.file_size for member in archive.infolist()), f"{path.name}, unzipped,")
            return Format.WORKBOOK if _WORKBOOK_MEMBERS & set(archive.namelist()) else Format.ZIP
    if start.startswith(b"\x1f\x8b"):
        return Format.GZIP
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return Format.WORKBOOK
    if start.startswith(b"PAR1") and not start[4:5].decode("latin-1").isprintable():
        return Format.PARQUET
    if root := _XML_ROOT.match(start.replace(b"\0", b"")):
        return Format[root[1].decode().upper()]
    if _AGS_START.match(start.replace(b"\0", b"")):
        return Format.AGS
    if _JSON_START.match(start):
        return Format.GEOJSON
    return Format.VECTOR if _VECTOR_START.match(start) else Format.TEXT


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


def require_size(size: int, name: str) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{name} is over the limit of {limits.MAX_FILE_BYTES:,} bytes. Split it, or remove columns."
        )
