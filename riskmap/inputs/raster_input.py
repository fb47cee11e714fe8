"""The rasters that a user names, as north-up lattices of numbers, however their files store them."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS
from rasterio import DatasetReader
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError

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


@dataclass(frozen=True)
class Raster:
    path: Path
    lattice: Lattice
    _dataset: DatasetReader

    @property
    def band_count(self) -> int:
        return int(self._dataset.count)

    @property
    def value_bands(self) -> list[int]:
        """All but the alpha bands, which only tell where the others have values."""
        kinds = enumerate(self._dataset.colorinterp, start=1)
        return [band for band, kind in kinds if kind != ColorInterp.alpha] or list(self._dataset.indexes)

    @property
    def block_shape(self) -> tuple[int, int]:
        """The rows and columns that the file stores together."""
        return self._dataset.block_shapes[0]

    def read(self, rows: slice, columns: slice, band: int = 1) -> Floats:
        """A window of the lattice, with the band's scale and offset applied and NaN for no-data."""
        return self._as_numbers(self._window(rows, columns, band), band)

    def pick(self, rows: Integers, columns: Integers, band: int = 1) -> Floats:
        """Single pixels, as `read` gives them. Of the window around them, only they are converted."""
        top, left = rows.min(), columns.min()
        pixels = self._window(slice(top, rows.max() + 1), slice(left, columns.max() + 1), band)
        return self._as_numbers(pixels.take((rows - top) * pixels.shape[1] + columns - left), band)

    def has_colour_table(self, band: int) -> bool:
        return bool(self._dataset.colorinterp[band - 1] == ColorInterp.palette)

    def scaling(self, band: int) -> Scaling:
        return Scaling(self._dataset.scales[band - 1], self._dataset.offsets[band - 1])

    def _window(self, rows: slice, columns: slice, band: int) -> np.ma.MaskedArray:
        dataset = self._dataset
        down, across = -1 if dataset.transform.e > 0 else 1, -1 if dataset.transform.a < 0 else 1
        window = _as_stored(rows, dataset.height, down), _as_stored(columns, dataset.width, across)
        pixels = dataset.read(band, window=window, masked=True)
        # GDAL's mask heeds an alpha band only in some types and layouts, and never beside a no-data value.
        for alpha in set(dataset.indexes) - {*self.value_bands, band}:
            pixels[~(dataset.read(alpha, window=window) > 0)] = np.ma.masked
        return pixels[::down, ::across]

    def _as_numbers(self, pixels: np.ma.MaskedArray, band: int) -> Floats:
        numbers = np.ma.filled(pixels.astype(float), np.nan)
        numbers[all_marks(self._dataset, band).find(pixels.data) | (np.abs(numbers) >= ABSURD)] = np.nan
        return self.scaling(band)(numbers)


@contextmanager
def open_raster(
    path: Path,
    setting: str,
    fallback_crs: CRS | None,
    variable: str | None = None,
    variable_setting: str | None = None,
) -> Iterator[Raster]:
    """A failure to open or to read is bad input, and names the `setting` that gave the path.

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
        raise InputError(
            f"{setting}: {path} cannot be read as a raster ({error.__cause__ or error}). Use a whole GeoTIFF."
        ) from None


def _lattice_of(dataset: DatasetReader, path: Path, fallback_crs: CRS | None) -> Lattice:
    x, width, x_shear, y, y_shear, height = terms = dataset.transform.to_gdal()
    if dataset.transform.is_identity or not (np.abs(terms) <= PLANAR_RANGE).all():
        raise InputError(f"{path} has no position on the ground. Georeference it first.")
    if x_shear or y_shear or not (width and height):
        raise InputError(f"{path} is rotated. Use a north-up copy, made with gdalwarp.")
    rows, columns = dataset.shape
    left, top = min(x, x + columns * width), max(y, y + rows * height)
    crs = horizontal(CRS.from_wkt(dataset.crs.to_wkt())) if dataset.crs else None
    return Lattice(crs or fallback_crs, left, top, abs(width), abs(height), rows, columns)


def _as_stored(part: slice, size: int, direction: int) -> tuple[int, int]:
    start, stop, _ = part.indices(size)
    return (start, stop) if direction > 0 else (size - stop, size - start)
