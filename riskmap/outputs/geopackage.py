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
    """Write one layer, which is named as the file and may have no features.

    `wkb` has each feature's geometry, and `fields` a column for each attribute. Text has the dtype `object`.
    """
    import pyogrio.raw

    # It is made in memory, because GDAL does not report every failure to write a GeoPackage.
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # Local coordinates have none.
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
