"""The one GeoPackage writer."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from numpy.typing import NDArray
from pyproj import CRS


def write_geopackage(
    path: Path,
    kind: Literal["Point", "Polygon", "MultiPolygon"],
    wkb: NDArray[Any],
    fields: Mapping[str, NDArray[Any]],
    crs: CRS | None,
) -> None:
    """One layer, named as the file, which may have no features. A field of text has the dtype `object`."""
    import pyogrio.raw

    # Made in memory, because GDAL does not report every failure to write a GeoPackage.
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # true of local coordinates
        pyogrio.raw.write(
            content,
            wkb,
            list(fields.values()),
            list(fields),
            driver="GPKG",
            layer=path.stem,
            geometry_type=kind,
            promote_to_multi=kind == "MultiPolygon",
            crs=crs.to_wkt() if crs else None,
            # Older GDAL, and so older QGIS, warns of later versions.
            dataset_options={"VERSION": "1.2"},
        )
    path.write_bytes(content.getbuffer())
