"""GeoPackages, shapefiles, GeoJSON and other vector files, through GDAL."""

import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.columns import fold, listing
from riskmap.formats.encoding import guess_code_page, is_utf8, note_code_page
from riskmap.formats.files import (
    Format,
    chunks,
    companion,
    dataset_files,
    is_shapefile,
    require_row_limit,
)
from riskmap.formats.geojson import split_geojson
from riskmap.formats.geometries import declared_crs
from riskmap.formats.numbers import EMPTY_COORDINATE
from riskmap.formats.records import Records
from riskmap.formats.scratch import scratch_folder
from riskmap.formats.sources import DataSource, Source
from riskmap.formats.typed_columns import arrow_column
from riskmap.messages import say

GEOMETRY_TYPES = ("Point", "Line", "Polygon")
LATIN_1 = "ISO-8859-1"
URI_SYNTAX = re.compile(r"[!;?]")
MAX_GDAL_WARNINGS = 3
# Here a .shp states its own length, in words of two bytes.
SHP_LENGTH_BYTES = slice(24, 28)
# Here a .dbf names its code page. Two entries say nothing: "none" and "the system's".
DBF_LANGUAGE_BYTE = 29
DBF_VAGUE_LANGUAGES = (b"\x00", b"\x57")


def read_vector(path: Path, kind: Format, source: Source) -> Records:
    """Return the features of the layer that the source means, and pass on GDAL's first few warnings."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if kind is Format.GEOJSON:
                records = _read_geojson(path, source)
            else:
                with _openable(path) as file:
                    read = _read_shapefile if is_shapefile(path) else _read_layer
                    records = read(file, source)
    except (DataSourceError, DataLayerError, CRSError, UnicodeError, shapely.GEOSException) as error:
        raise InputError(
            f"{source.path.name} cannot be read: {str(error).split(';')[0].rstrip('.')}. "
            "Get a whole copy, or export it again."
        ) from None
    from_gdal = dict.fromkeys(str(item.message) for item in caught if item.category is RuntimeWarning)
    for complaint in list(from_gdal)[:MAX_GDAL_WARNINGS]:
        say(Code.DOUBTFUL_FILE, f"{records.file}: {complaint}")
    return records


@contextmanager
def _gdal_option(name: str, value: object) -> Iterator[None]:
    before = pyogrio.get_gdal_config_option(name)
    pyogrio.set_gdal_config_options({name: value})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({name: before})


@contextmanager
def _openable(path: Path) -> Iterator[Path]:
    """Give the file, or a copy if GDAL must write a lost .shx beside it or would take its path for a URI."""
    lacks_index = is_shapefile(path) and not companion(path, ".shx")
    if not lacks_index and not URI_SYNTAX.search(str(path)):
        yield path
        return
    with scratch_folder(path.name) as folder, _gdal_option("SHAPE_RESTORE_SHX", lacks_index):
        copy = folder / URI_SYNTAX.sub("_", path.name)
        if path.is_dir():
            copy.mkdir()
        for part in dataset_files(path):
            target = copy / part.name if path.is_dir() else copy.with_suffix(part.suffix)
            shutil.copyfile(part, target)
        yield copy


def _read_geojson(path: Path, source: Source) -> Records:
    geometries, fields = split_geojson(path, source)
    with scratch_folder(source.path.name) as folder, _gdal_option("OGR_GEOJSON_MAX_OBJ_SIZE", "0"):
        copy = folder / path.name
        copy.write_text(geometries, encoding="utf-8")
        # The prefix keeps GDAL from its other JSON formats, some of which name servers.
        records = _read_layer(f"GeoJSON:{copy}", source)
    if any(len(column) != len(records) for column in fields.values()):
        raise DataLayerError("some of its features are not understood")
    return replace(records, columns=list(fields), cells=list(fields.values()))


def _read_shapefile(path: Path, source: Source) -> Records:
    _require_whole(path, source)
    if not source.encoding and _declares_encoding(path):
        return _read_layer(path, source)
    # Latin-1 hands over the bytes as they are. GDAL would ignore an encoding whose name it does not know.
    records = _read_layer(path, source, LATIN_1)
    texts = [records.columns, *(column.texts for column in records.cells)]
    content = "\n".join(map(" ".join, texts)).encode(LATIN_1)
    is_guess = not source.encoding and not is_utf8(content)
    encoding = guess_code_page(content) if is_guess else source.encoding or "utf-8"
    all_text = content.decode(encoding, errors="replace")
    if is_guess or "\N{REPLACEMENT CHARACTER}" in all_text:
        note_code_page(records.file, all_text, encoding, source)

    def decoded(text: str) -> str:
        return text if text.isascii() else text.encode(LATIN_1).decode(encoding, "replace")

    cells = [column.rewrite(decoded) for column in records.cells]
    return replace(records, columns=list(map(decoded, records.columns)), cells=cells)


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
    layer = _choose_layer(dataset, source)
    is_shp = isinstance(dataset, Path) and is_shapefile(dataset)
    options = {"layer": layer, "encoding": encoding}
    if is_shp:
        # Without this, whole numbers in a wide field of a .dbf are taken for floats.
        options["ADJUST_TYPE"] = "YES"
    info = pyogrio.read_info(dataset, force_feature_count=True, **options)
    require_row_limit(info["features"], file)
    # Only the plain reader turns curves into lines, and only Arrow keeps the type of a field with nulls.
    _, ids, shapes, _ = pyogrio.raw.read(dataset, columns=[], force_2d=True, return_fids=True, **options)
    names = []
    fields = []
    if len(info["fields"]):
        _, table = pyogrio.read_arrow(dataset, read_geometry=False, datetime_as_string=True, **options)
        names = table.column_names
        fields = table.columns
        if len(table) != len(ids):
            raise DataLayerError("its attributes and its geometries differ in number")
    return Records(
        file,
        columns=names,
        cells=list(map(arrow_column, fields)),
        lines=np.arange(1, len(ids) + 1),
        line_word="feature",
        geometries=None if shapes is None else _geometries(shapes),
        crs=declared_crs(info["crs"]),
        is_shapefile=is_shp,
    )


def _geometries(stored: NDArray[np.object_]) -> NDArray[np.object_]:
    """A shapefile has no empty point, so a GIS writes one far out of range. That is no geometry."""
    shapes = np.asarray(shapely.from_wkb(stored, on_invalid="fix"))
    is_point = shapely.get_type_id(shapes) == shapely.GeometryType.POINT
    is_out_of_range = (np.abs(shapely.bounds(shapes)) >= EMPTY_COORDINATE).any(axis=1)
    shapes[is_point & is_out_of_range] = None
    return shapes


def _choose_layer(dataset: Path | str, source: Source) -> str:
    """Return the layer that the source names, or else the only one with the right kind of geometry."""
    kinds = {str(name): str(kind) for name, kind in pyogrio.list_layers(dataset)}
    if source.layer:
        candidates = [name for name in kinds if fold(name) == fold(source.layer)]
    else:
        wanted = ["Unknown", *(GEOMETRY_TYPES[dimension] for dimension in source.dimensions)]
        candidates = [name for name in kinds if any(word in kinds[name] for word in wanted)] or list(kinds)
    if len(candidates) != 1:
        problem = f"has no layer {source.layer!r}" if source.layer else f"has {len(kinds)} layers"
        raise InputError(
            f"{source.path.name} {problem}. Set {source.section}.layer to one of: {listing(list(kinds))}."
        )
    if len(kinds) > 1 and not source.layer:
        say(Code.READ_AS, f"{source.path.name}: the layer {candidates[0]!r} is read.")
    return candidates[0]
