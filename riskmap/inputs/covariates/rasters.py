"""A raster's value at a point: that of the pixel under it, whatever the size of the map's cells.

A map gives the chance for a measurement at a point, and effects are fitted to values at points. The mean
over a cell would be a smoother covariate than the one that was fitted.
"""

import math
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np
from pyproj import CRS
from scipy.spatial import KDTree

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.config.covariates import Covariate
from riskmap.errors import InputError
from riskmap.formats.numbers import matches_codes
from riskmap.geo.crs import crs_name, parse_crs, same_crs
from riskmap.geo.grid import Lattice
from riskmap.geo.placement import place_points
from riskmap.inputs.covariates.values import Values
from riskmap.inputs.raster_input import Raster, open_raster
from riskmap.messages import say

# In pixels, from a point without a value to the centre of the pixel that lends it one.
REACH = 3
WINDOW_SIDE = 512


class RasterSource:
    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        assert covariate.path
        self._setting, self._covariate, self._path = setting, covariate, covariate.path
        self._fallback_crs = None
        try:
            with self._open() as raster:
                own_crs, bands = raster.lattice.crs, raster.band_count
                value_bands = raster.value_bands
                self._band = covariate.band or value_bands[0]
                self._scaling = raster.scaling(min(self._band, bands))
                self.has_colour_table = raster.has_colour_table(min(self._band, bands))
        except InputError as error:
            hint = f" If it holds polygons, set {setting}.field." * (
                "cannot be read as a raster" in str(error)
            )
            raise InputError(f"{error}{hint}") from None
        # A product's manual gives the code as it is stored, and a GIS shows it scaled.
        self._codes = np.union1d(covariate.nodata, self._scaling(covariate.nodata))
        self._fallback_crs = parse_crs(covariate.crs, f"{setting}.crs") if covariate.crs else data_crs
        self.crs = own_crs or self._fallback_crs
        file = self._path.name
        if self._band > bands:
            raise InputError(f"{setting}.band is {self._band}, but {file} has only {bands}.")
        if len(value_bands) > 1 and not covariate.band:
            say(
                Code.DOUBTFUL_COVARIATE,
                f"{file} has {len(value_bands)} bands, and the first is used. Set {setting}.band to be sure.",
            )
        if own_crs is None and data_crs and not covariate.crs:
            say(
                Code.ASSUMED_CRS,
                f"{file} carries no CRS, so it is read as {crs_name(data_crs)}, like the data. "
                f"Set {setting}.crs to be sure.",
            )
        if covariate.crs and not same_crs(self.crs, self._fallback_crs):
            say(
                Code.ASSUMED_CRS,
                f"{file} declares {crs_name(own_crs)} and {setting}.crs says {covariate.crs}. "
                f"It is read as {crs_name(own_crs)}.",
            )

    def at(self, points: Floats, crs: CRS | None) -> Values:
        with self._open() as raster:
            across, down = place_points(points, crs, raster.lattice).T
            height, width = raster.lattice.shape
            numbers = self._pick(raster, across, down)
            may_borrow = np.isnan(numbers)
            for place, size in ((across, width), (down, height)):
                may_borrow[may_borrow] = np.abs(place[may_borrow] - size / 2) < size / 2 + REACH
            for chosen in _by_window(across, down, may_borrow, raster):
                numbers[chosen] = self._from_nearby(raster, np.column_stack([across[chosen], down[chosen]]))
        if self._covariate.holds_classes and len(fractions := numbers[numbers > np.floor(numbers)]):
            raise InputError(
                f"{self._setting}: {self._path.name} holds {fractions[0]:.7g}, but classes are whole "
                "numbers. Remove `classes`, or resample the raster by nearest neighbour."
            )
        return Values(numbers, self._covariate.holds_classes, scaling=self._scaling)

    def lattice(self) -> Lattice:
        with self._open() as raster:
            return raster.lattice

    def in_pixels(self, across: Floats, down: Floats) -> Floats:
        """Pixels by their column and row. Unlike in `at`, one without a value borrows none."""
        with self._open() as raster:
            return self._pick(raster, across, down)

    def _pick(self, raster: Raster, across: Floats, down: Floats) -> Floats:
        numbers = np.full(len(across), np.nan)
        height, width = raster.lattice.shape
        inside = (across >= 0) & (across < width) & (down >= 0) & (down < height)
        for chosen in _by_window(across, down, inside, raster):
            rows, columns = down[chosen].astype(np.intp), across[chosen].astype(np.intp)
            numbers[chosen] = raster.pick(rows, columns, self._band)
        return self._without_codes(numbers)

    def _open(self) -> AbstractContextManager[Raster]:
        variable, setting = self._covariate.variable, self._setting
        return open_raster(self._path, setting, self._fallback_crs, variable, f"{setting}.variable")

    def _from_nearby(self, raster: Raster, places: Floats) -> Floats:
        left, top = np.maximum(places.min(axis=0) - REACH, 0).astype(int)
        right, bottom = (places.max(axis=0) + REACH + 1).astype(int)
        pixels = self._without_codes(raster.read(slice(top, bottom), slice(left, right), self._band))
        # Only a pixel at the rim of a gap can be the nearest.
        gap = np.pad(np.isnan(pixels), 1, constant_values=True)
        beside_gap = gap[:-2, 1:-1] | gap[2:, 1:-1] | gap[1:-1, :-2] | gap[1:-1, 2:]
        rows, columns = np.nonzero(beside_gap & ~gap[1:-1, 1:-1])
        centres = np.column_stack([columns + left + 0.5, rows + top + 0.5])
        nearest = KDTree(centres).query(places, distance_upper_bound=REACH + 1e-6)[1]
        return np.append(pixels[rows, columns], np.nan)[nearest]

    def _without_codes(self, numbers: Floats) -> Floats:
        """In place."""
        numbers[matches_codes(numbers, self._codes)] = np.nan
        return numbers


class SampledPixels:
    """A raster around the samples. Its file is not opened again until something is asked of it."""

    def __init__(self, source: RasterSource, samples: Floats, crs: CRS | None) -> None:
        self._source, self._samples, self._crs = source, samples, crs
        self.has_colour_table = source.has_colour_table

    @cached_property
    def places(self) -> Floats:
        """(n, 2): the column and the row of the pixel under each sample."""
        return np.floor(place_points(self._samples, self._crs, self._source.lattice()))

    def read(self, places: Floats) -> Floats:
        """The last axis of `places` holds a column and a row."""
        across, down = places.reshape(-1, 2).T
        return self._source.in_pixels(across, down).reshape(places.shape[:-1])


def _by_window(across: Floats, down: Floats, wanted: Flags, raster: Raster) -> list[Integers]:
    """The wanted places, in groups that each lie in a few of the file's own blocks."""
    if not len(chosen := np.flatnonzero(wanted)):
        return []
    block_rows, block_columns = raster.block_shape
    width = block_columns * math.ceil(WINDOW_SIDE / block_columns)
    height = max(WINDOW_SIDE**2 // width, 1)
    height -= height % block_rows if height > block_rows else 0
    row, column = (down[chosen] / height).astype(np.intp), (across[chosen] / width).astype(np.intp)
    windows = row * (column.max() + 1) + column
    # Small whole numbers are sorted in one pass.
    windows = windows.astype(np.min_scalar_type(windows.max()))
    order = np.argsort(windows, kind="stable")
    return np.split(chosen[order], np.flatnonzero(np.diff(windows[order])) + 1)
