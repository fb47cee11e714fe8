"""The rasters that a user names, as north-up lattices of numbers, however their files store them."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.numbers import Scaling
from riskmap.geo.crs import horizontal
from riskmap.geo.gdal_data import gdal_environment
from riskmap.geo.grid import Lattice
from riskmap.inputs.local_rasters import gdal_options, open_local
from riskmap.inputs.missing_pixels import all_marks
from riskmap.inputs.plausibility import PLANAR_RANGE
from riskmap.inputs.raster_variables import open_variable
from riskmap.parallel.threads import thread_count

# Only a no-data code is this large, declared or not.
ABSURD = 1e30


class UnreadableRasterError(InputError):
    """GDAL cannot read the file as a raster. It may be damaged, or be a vector file."""


@dataclass(frozen=True)
class Raster:
    """An open raster. Rows count from the top and columns from the left, and bands count from 1."""

    path: Path
    lattice: Lattice
    _dataset: DatasetReader

    @property
    def band_count(self) -> int:
        """Return the number of bands, including alpha bands."""
        return int(self._dataset.count)

    @property
    def value_bands(self) -> list[int]:
        """Return all bands but the alpha bands, which only tell where the others have values."""
        kinds = enumerate(self._dataset.colorinterp, start=1)
        return [band for band, kind in kinds if kind != ColorInterp.alpha] or list(self._dataset.indexes)

    @property
    def block_shape(self) -> tuple[int, int]:
        """Return the numbers of rows and of columns that the file stores together."""
        return self._dataset.block_shapes[0]

    def read(self, rows: slice, columns: slice, band: int = 1) -> Floats:
        """Return a window of the lattice, with the band's scale and offset applied and NaN for no-data."""
        return self._as_numbers(self._window(rows, columns, band), band)

    def pick(self, rows: Integers, columns: Integers, band: int = 1) -> Floats:
        """Return single pixels, as `read` would give them. The whole window around them is read."""
        top = rows.min()
        left = columns.min()
        window = self._window(slice(top, rows.max() + 1), slice(left, columns.max() + 1), band)
        flat_indices = (rows - top) * window.shape[1] + columns - left
        return self._as_numbers(window.take(flat_indices), band)

    def has_colour_table(self, band: int) -> bool:
        """Tell whether the band has a palette, as rasters of classes often do."""
        return bool(self._dataset.colorinterp[band - 1] == ColorInterp.palette)

    def scaling(self, band: int) -> Scaling:
        """Return the band's scale and offset."""
        return Scaling(self._dataset.scales[band - 1], self._dataset.offsets[band - 1])

    def _window(self, rows: slice, columns: slice, band: int) -> np.ma.MaskedArray:
        dataset = self._dataset
        # A file may store its rows from south to north, and its columns from east to west.
        row_step = -1 if dataset.transform.e > 0 else 1
        column_step = -1 if dataset.transform.a < 0 else 1
        window = (_as_stored(rows, dataset.height, row_step), _as_stored(columns, dataset.width, column_step))
        pixels = dataset.read(band, window=window, masked=True)
        # GDAL's mask heeds an alpha band only in some types and layouts, and never beside a no-data value.
        for alpha in set(dataset.indexes) - {*self.value_bands, band}:
            is_opaque = dataset.read(alpha, window=window) > 0
            pixels[~is_opaque] = np.ma.masked
        return pixels[::row_step, ::column_step]

    def _as_numbers(self, pixels: np.ma.MaskedArray, band: int) -> Floats:
        numbers = np.ma.filled(pixels.astype(float), np.nan)
        is_marked = all_marks(self._dataset, band).find(pixels.data)
        numbers[is_marked | (np.abs(numbers) >= ABSURD)] = np.nan
        return self.scaling(band)(numbers)


@contextmanager
def open_raster(
    path: Path,
    setting: str,
    fallback_crs: CRS | None,
    variable: str | None = None,
    variable_setting: str | None = None,
) -> Iterator[Raster]:
    """Open a local raster for the length of the block. One that carries no CRS gets `fallback_crs`.

    A failure to open it or to read from it is an InputError that names the `setting` that gave the path.
    `variable` chooses among the file's rasters, and `variable_setting` is the key for that, if there is one.
    """
    if not path.exists():
        raise InputError(f"{setting}: there is no file {path}.")
    try:
        with (
            gdal_environment(**gdal_options(path), GDAL_NUM_THREADS=str(thread_count())),
            ExitStack() as stack,
        ):
            try:
                with warnings.catch_warnings(category=NotGeoreferencedWarning, action="ignore"):
                    whole = stack.enter_context(open_local(path))
                    dataset = open_variable(whole, path, variable, variable_setting)
                    stack.callback(dataset.close)
                    lattice = _lattice_of(dataset, path, fallback_crs)
            except (InputError, PermissionError) as error:
                raise InputError(f"{setting}: {error}") from None
            yield Raster(path, lattice, dataset)
    except RasterioError as error:
        raise UnreadableRasterError(
            f"{setting}: {path} cannot be read as a raster ({error.__cause__ or error}). Use a whole GeoTIFF."
        ) from None


def _lattice_of(dataset: DatasetReader, path: Path, fallback_crs: CRS | None) -> Lattice:
    geotransform = dataset.transform.to_gdal()
    x, width, x_shear, y, y_shear, height = geotransform
    if dataset.transform.is_identity or not (np.abs(geotransform) <= PLANAR_RANGE).all():
        raise InputError(f"{path} has no position on the ground. Georeference it first.")
    if x_shear or y_shear or not (width and height):
        raise InputError(f"{path} is rotated. Use a north-up copy, made with gdalwarp.")
    rows, columns = dataset.shape
    left = min(x, x + columns * width)
    top = max(y, y + rows * height)
    crs = horizontal(CRS.from_wkt(dataset.crs.to_wkt())) if dataset.crs else None
    return Lattice(crs or fallback_crs, left, top, abs(width), abs(height), rows, columns)


def _as_stored(part: slice, size: int, direction: int) -> tuple[int, int]:
    """Return where a run of rows or columns starts and stops in a file that may store them backwards."""
    start, stop, _ = part.indices(size)
    return (start, stop) if direction > 0 else (size - stop, size - start)
