"""Which columns of a Parquet file hold geometries, and in which CRS. A file has up to four ways to say so."""

import json
from contextlib import suppress
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from riskmap.errors import InputError
from riskmap.formats.geometries import declared_crs
from riskmap.formats.records import MAX_QUOTED_LENGTH
from riskmap.formats.sources import Source
from riskmap.formats.typed_columns import extension_of

USUAL_NAMES = ("geometry", "geom", "wkb_geometry", "shape")
DEFAULT_CRS = "OGC:CRS84"


class GeometryColumns:
    """The geometry columns of a Parquet file.

    They may be declared by GeoParquet's metadata, by Parquet's own logical types or by GeoArrow's extension
    type. If none is, a binary column with a usual name is taken for one.
    """

    def __init__(self, table: pq.ParquetFile) -> None:
        self._table = table
        schema = table.schema_arrow
        # Each of the next three holds, by column, what one kind of declaration says.
        geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
        self._geoparquet: dict[str, dict[str, Any]] = geo.get("columns", {})
        # Older versions of pyarrow do not name these types in `logical_type.type`.
        self._logical: dict[str, dict[str, Any]] = {
            column.path: json.loads(column.logical_type.to_json())
            for column in table.schema
            if column.path in schema.names and str(column.logical_type).startswith(("Geometry", "Geography"))
        }
        extensions = {field.name: extension_of(field) for field in schema}
        self._geoarrow = {name: found for name, (kind, found) in extensions.items() if kind == "geoarrow.wkb"}

        declared = list(self._geoparquet | self._logical | self._geoarrow)
        self.names = declared or [
            field.name for field in schema if _has_usual_name(field.name) and "binary" in str(field.type)
        ]
        first = self.names[0] if self.names else None
        likeliest = next(filter(_has_usual_name, self.names), first)
        self.primary: str | None = geo["primary_column"] if geo else likeliest
        """This is the column that is read. It is None if the file has no geometries."""
        self.was_guessed = len(self.names) > 1 and not geo

    def read(self, content: IO[bytes], source: Source) -> tuple[NDArray[np.object_], CRS | None]:
        """Return the geometries of the primary column, and their CRS. `content` is the open file."""
        assert self.primary
        if self._geoparquet.get(self.primary, {}).get("encoding", "WKB") == "WKB":
            cells = self._table.read([self.primary], use_threads=False).column(0).combine_chunks()
            cells = cells.storage if isinstance(cells, pa.ExtensionArray) else cells
            shapes = shapely.from_wkb(np.array(cells.to_pylist(), object), on_invalid="fix")
        else:
            import geopandas

            shapes = geopandas.read_parquet(content, columns=[self.primary]).geometry.to_numpy()
        stated = self._stated_crs(self.primary) or _crs_in_geometries(shapes, source)
        with suppress(CRSError, KeyError):
            return shapes, self._resolved(stated)
        if source.crs:
            return shapes, None
        raise InputError(
            f"{source.path.name} names a CRS that is not known: {str(stated)[:MAX_QUOTED_LENGTH]}. "
            f"Set {source.section}.crs to the right one."
        )

    def _stated_crs(self, name: str) -> Any:
        """A CRS that is written out comes before one that holds by default."""
        for description in (self._logical, self._geoparquet, self._geoarrow):
            if "crs" in description.get(name, {}):
                return description[name]["crs"]
        # To GeoArrow, no CRS means an unknown one, although Parquet's type cannot say so.
        has_default = name in self._geoparquet or (name in self._logical and name not in self._geoarrow)
        return DEFAULT_CRS if has_default else None

    def _resolved(self, stated: Any) -> CRS | None:
        """Return the CRS that a declaration spells out, gives by number, or points to in the metadata."""
        kind, _, identifier = str(stated).partition(":")
        if kind.lower() == "projjson":
            stated = (self._table.metadata.metadata or {})[identifier.encode()].decode()
        elif kind.lower() == "srid":
            stated = None if identifier == "0" else f"EPSG:{identifier}"
        return declared_crs(CRS.from_user_input(stated)) if stated else None


def _has_usual_name(name: str) -> bool:
    return name.lower() in USUAL_NAMES


def _crs_in_geometries(shapes: NDArray[np.object_], source: Source) -> str | None:
    """PostGIS writes the number of the CRS into each geometry."""
    numbers = [f"srid:{number}" for number in np.unique(shapely.get_srid(shapes)) if number > 0]
    if len(numbers) > 1:
        raise InputError(
            f"{source.path.name} has geometries in several CRSs: {', '.join(numbers)}. Export them in one."
        )
    return numbers[0] if numbers else None
