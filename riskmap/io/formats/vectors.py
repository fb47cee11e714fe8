"""GeoPackages, shapefiles, GeoJSON and other vector files, through GDAL."""

import shutil
import warnings
from collections.abc import Iterator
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
from riskmap.io.columns import fold, listing
from riskmap.io.crs import horizontal
from riskmap.io.formats.encoding import code_page_warning, guess_code_page
from riskmap.io.formats.files import companion, dataset_files, require_row_limit
from riskmap.io.numbers import StoredNumber
from riskmap.io.sources import PointSource, Source
from riskmap.io.table import Records

# Where a .dbf names its code page, and the entries there that say nothing: "none" and "the system's".
DBF_LANGUAGE_BYTE = 29
DBF_VAGUE_LANGUAGES = (b"\x00", b"\x57")


def read_vector(path: Path, source: Source) -> Records:
    try:
        with _indexed(path) as readable, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            records = _read_in_any_encoding(readable, source)
    except (DataSourceError, DataLayerError, CRSError, UnicodeError, shapely.GEOSException) as error:
        raise InputError(
            f"{source.path.name} cannot be read: {str(error).split(';')[0].rstrip('.')}. Get a whole copy or "
            f"export it again, and check {source.section}.encoding."
        ) from None
    from_gdal = dict.fromkeys(str(item.message) for item in caught if item.category is RuntimeWarning)
    records = records.warn(*(f"{records.file}: {message}" for message in list(from_gdal)[:3]))
    return _single_points(records) if isinstance(source, PointSource) else records


@contextmanager
def _indexed(path: Path) -> Iterator[Path]:
    """GDAL rebuilds a lost .shx beside the shapefile, so give it a copy to do that to."""
    if path.suffix.lower() != ".shp" or companion(path, ".shx"):
        yield path
        return
    with TemporaryDirectory(prefix="riskmap-") as folder:
        for part in dataset_files(path):
            shutil.copyfile(part, Path(folder, part.name))
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
        try:
            yield Path(folder, path.name)
        finally:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": None})


def _read_in_any_encoding(path: Path, source: Source) -> Records:
    """Only a shapefile can leave its encoding untold."""
    if path.suffix.lower() != ".shp":
        return _read_layer(path, source)
    if source.encoding or _declares_encoding(path):
        return _read_layer(path, source, source.encoding)
    records = _read_layer(path, source, "iso-8859-1")
    content = "\n".join(map(" ".join, [records.columns, *records.cells])).encode("iso-8859-1")
    if content.isascii():
        return records
    if content.decode(errors="ignore").encode() == content:
        return _read_layer(path, source, "utf-8")
    encoding = guess_code_page(content)
    warning = code_page_warning(records.file, content.decode(encoding, errors="replace"), encoding, source)
    return _read_layer(path, source, encoding).warn(warning)


def _declares_encoding(shapefile: Path) -> bool:
    table = companion(shapefile, ".dbf")
    if table is None or companion(shapefile, ".cpg"):
        return True
    with table.open("rb") as file:
        file.seek(DBF_LANGUAGE_BYTE)
        return file.read(1) not in DBF_VAGUE_LANGUAGES


def _read_layer(path: Path, source: Source, encoding: str | None = None) -> Records:
    file, is_shapefile = source.path.name, path.suffix.lower() == ".shp"
    layer, notes = _choose_layer(path, source)
    count = pyogrio.read_info(path, layer=layer, encoding=encoding, force_feature_count=True)["features"]
    require_row_limit(count, file)
    meta, ids, shapes, fields = pyogrio.raw.read(
        path, layer=layer, encoding=encoding, force_2d=True, datetime_as_string=True, return_fids=True
    )
    records = Records(
        file,
        columns=[str(name) for name in meta["fields"]],
        cells=[_texts(field) for field in fields],
        lines=np.arange(1, len(ids) + 1),
        line_word="feature",
        geometries=None if shapes is None else shapely.from_wkb(shapes, on_invalid="fix"),
        crs=_declared_crs(meta["crs"]),
        is_shapefile=is_shapefile,
        notes=notes,
    )
    if is_shapefile and source.section == "data" and not companion(path, ".dbf"):
        raise InputError(f"{file} has lost its .dbf file, which holds the values. Put it beside the .shp.")
    return records


def _choose_layer(path: Path, source: Source) -> tuple[str, tuple[str, ...]]:
    """The layer that the source names, or else the only one with the right kind of geometry."""
    kinds = {str(name): str(kind) for name, kind in pyogrio.list_layers(path)}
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
