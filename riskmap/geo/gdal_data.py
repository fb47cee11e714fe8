"""rasterio's GDAL with its own data files, whatever another program has put in the environment.

QGIS, PostGIS and conda set these variables to their own copies. rasterio heeds them, and where the copy
does not suit its PROJ, it opens a raster as if that had no CRS. pyproj and pyogrio prefer their own copies.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import rasterio
from rasterio.env import GDALDataFinder, PROJDataFinder, set_proj_data_search_path
from rasterio.errors import CRSError

CACHE_BYTES = 64 * 1024**2


class _HiddenVariables:
    """This takes variables out of the environment for as long as any thread is inside its block."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._values: dict[str, str] = {}
        self._inside = 0
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            self._values |= {name: os.environ.pop(name) for name in self._names if name in os.environ}

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                os.environ.update(self._values)
                self._values.clear()


# A rasterio that brings no data, such as conda's, needs the variables.
_OWN_PROJ = PROJDataFinder().search_wheel()
_OWN_GDAL = GDALDataFinder().search_wheel()
# rasterio reads them again in every thread that opens a file, so setting the paths once is not enough.
_OWN_COPIES = {"PROJ_LIB": _OWN_PROJ, "PROJ_DATA": _OWN_PROJ, "GDAL_DATA": _OWN_GDAL}
_foreign = _HiddenVariables([name for name, own_copy in _OWN_COPIES.items() if own_copy])


@contextmanager
def gdal_environment(**options: str) -> Iterator[None]:
    """Set GDAL up for a block that reads or writes rasters. `options` are its configuration options."""
    with _foreign, rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, **options):
        if _OWN_PROJ:
            set_proj_data_search_path(_OWN_PROJ)
        try:
            rasterio.CRS.from_epsg(4326)
        except CRSError as error:
            raise OSError(
                f"GDAL cannot use its database of CRSs ({error}). Unset PROJ_LIB and PROJ_DATA if another "
                "program has set them, or install rasterio again."
            ) from None
        yield
