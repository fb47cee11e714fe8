"""Opening the rasters that a user names: a grid to copy, or weights."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rasterio
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from riskmap.errors import InputError
from riskmap.geo.crs import horizontal
from riskmap.geo.grid import Lattice


@contextmanager
def open_raster(path: Path, setting: str) -> Iterator[rasterio.DatasetReader]:
    """A failure to open or to read is bad input, and names the `setting` that gave the path."""
    if not path.exists():
        raise InputError(f"{setting}: there is no file {path}.")
    try:
        with warnings.catch_warnings(category=NotGeoreferencedWarning, action="error"):
            raster = rasterio.open(path)
        with raster:
            yield raster
    except NotGeoreferencedWarning:
        raise InputError(f"{setting}: {path} has no position on the ground. Georeference it first.") from None
    except RasterioError as error:
        raise InputError(
            f"{setting}: {path} cannot be read as a raster ({error.__cause__ or error}). Use a whole GeoTIFF."
        ) from None


def lattice_of(raster: rasterio.DatasetReader, fallback_crs: CRS | None, setting: str) -> Lattice:
    left, width, x_shear, top, y_shear, height = raster.transform.to_gdal()
    if x_shear or y_shear or width <= 0 or height >= 0:
        raise InputError(
            f"{setting}: {raster.name} is rotated or flipped. Use a north-up copy, made with gdalwarp."
        )
    crs = horizontal(CRS.from_wkt(raster.crs.to_wkt())) if raster.crs else None
    return Lattice(crs or fallback_crs, left, top, width, -height, *raster.shape)
