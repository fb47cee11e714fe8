"""GeoPackages, shapefiles, GeoJSON and other vector files, through GDAL."""

import re
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from pyproj.exceptions import CRSError

from riskmap.errors import InputError
from riskmap.formats.cells import Column, StoredNumber
from riskmap.formats.columns import fold, listing
from riskmap.formats.encoding import code_page_warning, guess_code_page, is_utf8
from riskmap.formats.files import (
    Format,
    chunks,
    companion,
    dataset_files,
    is_shapefile,
    require_row_limit,
)
from riskmap.formats.geojson import checked_geojson
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource, PointSource, Source
from riskmap.geo.crs import horizontal

LATIN_1 = "ISO-8859-1"
URI_SYNTAX = re.compile(r"[!;?]")
SHP_LENGTH_BYTES = slice(24, 28)
# Where a .dbf names its code page, and the entries there that say nothing: "none" and "the system's".
DBF_LANGUAGE_BYTE = 29
DBF_VAGUE_LANGUAGES = (b"\x00", b"\x57")


def read_vector(path: Path, kind: Format, source: Source) -> Records:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if kind is Format.GEOJSON:
                records = _read_geojson(path, source)
            else:
                with _openable(path) as file:
                    records = (_read_shapefile if is_shapefile(path) else _read_layer)(file, source)
    except (DataSourceError, DataLayerError, CRSError, UnicodeError, shapely.GEOSException) as error:
        raise InputError(
            f"{source.path.name} cannot be read: {str(error).split(';')[0].rstrip('.')}. "
            "Get a whole copy, or export it again."
        ) from None
    from_gdal = dict.fromkeys(str(item.message) for item in caught if item.category is RuntimeWarning)
    records = records.warn(*(f"{records.file}: {message}" for message in list(from_gdal)[:3]))
    return _single_points(records) if isinstance(source, PointSource) else records


@contextmanager
def _openable(path: Path) -> Iterator[Path]:
    """The file, or a copy if GDAL must write a lost .shx beside it or would take its path for a URI."""
    lacks_index = is_shapefile(path) and not companion(path, ".shx")
    if not lacks_index and not URI_SYNTAX.search(str(path)):
        yield path
        return
    with TemporaryDirectory(prefix="riskmap-") as folder:
        copy = Path(folder, URI_SYNTAX.sub("_", path.name))
        if path.is_dir():
            shutil.copytree(path, copy)
        else:
            for part in dataset_files(path):
                shutil.copyfile(part, copy.with_suffix(part.suffix))
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": lacks_index})
        try:
            yield copy
        finally:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": None})


def _read_geojson(path: Path, source: Source) -> Records:
    text, doubts = checked_geojson(path, source)
    with TemporaryDirectory(prefix="riskmap-") as folder:
        copy = Path(folder, path.name)
        copy.write_text(text, encoding="utf-8")
        # The prefix keeps GDAL from its other JSON formats, some of which name servers.
        return _read_layer(f"GeoJSON:{copy}", source).warn(*doubts)


def _read_shapefile(path: Path, source: Source) -> Records:
    _require_whole(path, source)
    if not source.encoding and _declares_encoding(path):
        return _read_layer(path, source)
    # Latin-1 hands over the bytes as they are. GDAL would ignore an encoding whose name it does not know.
    records = _read_layer(path, source, LATIN_1)
    content = "\n".join(map(" ".join, [records.columns, *records.cells])).encode(LATIN_1)
    encoding = source.encoding or ("utf-8" if is_utf8(content) else guess_code_page(content))
    text = content.decode(encoding, errors="replace")
    if "\ufffd" in text or not (source.encoding or is_utf8(content)):
        records = records.warn(code_page_warning(records.file, text, encoding, source))

    def decoded(texts: Sequence[str]) -> list[str]:
        return [
            text if text.isascii() else text.encode(LATIN_1).decode(encoding, "replace") for text in texts
        ]

    cells = [Column.of(decoded(column)) for column in records.cells]
    return replace(records, columns=decoded(records.columns), cells=cells)


def _require_whole(shapefile: Path, source: Source) -> None:
    """GDAL gives the features that a short .shp lacks as empty ones, without a word."""
    stated_bytes = 2 * int.from_bytes(next(chunks(shapefile))[SHP_LENGTH_BYTES], "big")
    if shapefile.stat().st_size < stated_bytes:
        raise InputError(f"{source.path.name} cannot be read: the .shp is cut short. Get a whole copy.")
    if isinstance(source, DataSource) and not companion(shapefile, ".dbf"):
        raise InputError(f"{source.path.name} lacks the .dbf file with its values. Put it beside the .shp.")


def _declares_encoding(shapefile: Path) -> bool:
    table = companion(shapefile, ".dbf")
    if table is None or companion(shapefile, ".cpg"):
        return True
    with table.open("rb") as file:
        file.seek(DBF_LANGUAGE_BYTE)
        return file.read(1) not in DBF_VAGUE_LANGUAGES


def _read_layer(dataset: Path | str, source: Source, encoding: str | None = None) -> Records:
    file = source.path.name
    layer, notes = _choose_layer(dataset, source)
    count = pyogrio.read_info(dataset, layer=layer, encoding=encoding, force_feature_count=True)["features"]
    require_row_limit(count, file)
    meta, ids, shapes, fields = pyogrio.raw.read(
        dataset, layer=layer, encoding=encoding, force_2d=True, datetime_as_string=True, return_fids=True
    )
    return Records(
        file,
        columns=[str(name) for name in meta["fields"]],
        cells=[Column.of(_texts(field)) for field in fields],
        lines=np.arange(1, len(ids) + 1),
        line_word="feature",
        geometries=None if shapes is None else shapely.from_wkb(shapes, on_invalid="fix"),
        crs=_declared_crs(meta["crs"]),
        is_shapefile=isinstance(dataset, Path) and is_shapefile(dataset),
        notes=notes,
    )


def _choose_layer(dataset: Path | str, source: Source) -> tuple[str, tuple[str, ...]]:
    """The layer that the source names, or else the only one with the right kind of geometry."""
    kinds = {str(name): str(kind) for name, kind in pyogrio.list_layers(dataset)}
    if source.layer:
        candidates = [name for name in kinds if fold(name) == fold(source.layer)]
    else:
        wanted = "Point" if isinstance(source, PointSource) else "Polygon"
        candidates = [name for name, kind in kinds.items() if wanted in kind or "Unknown" in kind] or list(
            kinds
        )
    if len(candidates) != 1:
        problem = f"has no layer {source.layer!r}" if source.layer else f"has {len(kinds)} layers"
        raise InputError(
            f"{source.path.name} {problem}. Set {source.section}.layer to one of: {listing(list(kinds))}."
        )
    was_guessed = len(kinds) > 1 and not source.layer
    return candidates[0], (f"{source.path.name}: the layer {candidates[0]!r} is read.",) * was_guessed


def _declared_crs(text: str | None) -> CRS | None:
    crs = horizontal(CRS(text)) if text else None
    # A GeoPackage without a CRS has a placeholder for one.
    return None if crs is None or crs.name.lower().startswith("undefined geographic") else crs


def _texts(field: NDArray[Any]) -> list[str]:
    if field.dtype.kind in "iuf":
        return [StoredNumber.of(number) for number in field]
    return ["" if cell is None else str(cell) for cell in field]


def _single_points(records: Records) -> Records:
    """Give each point of a multi-point a row of its own."""
    if records.geometries is None:
        return records
    is_multi = shapely.get_type_id(records.geometries) == shapely.GeometryType.MULTIPOINT
    if not is_multi.any():
        return records
    counts = np.where(is_multi, np.maximum(shapely.get_num_geometries(records.geometries), 1), 1)
    require_row_limit(int(counts.sum()), records.file)
    rows = np.repeat(np.arange(len(records)), counts)
    parts = (np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]).astype(np.intc)
    shapes = records.geometries[rows]
    if len(rows) > len(records):
        records = records.warn(
            f"{records.file}, {records.name_rows(np.flatnonzero(counts > 1))}: each point of a multi-point "
            "is taken as a row of its own, with the same attributes."
        )
    return replace(
        records.take(rows), geometries=np.where(is_multi[rows], shapely.get_geometry(shapes, parts), shapes)
    )
