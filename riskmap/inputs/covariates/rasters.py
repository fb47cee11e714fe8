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
from riskmap.inputs.raster_input import Raster, UnreadableRasterError, open_raster
from riskmap.messages import say

# A point without a value borrows that of the nearest pixel whose centre is within this many pixels.
REACH = 3
# A raster is read in windows of about this many pixels squared.
WINDOW_SIDE = 512


class RasterSource:
    """A covariate that is a band of a raster. The file is open only while it is being read."""

    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        assert covariate.path
        self._setting = setting
        self._covariate = covariate
        self._path = covariate.path
        try:
            with self._open(fallback_crs=None) as raster:
                own_crs = raster.lattice.crs
                band_count = raster.band_count
                value_bands = raster.value_bands
                self._band = covariate.band or value_bands[0]
                if self._band > band_count:
                    raise InputError(
                        f"{setting}.band is {self._band}, but {self._path.name} has only {band_count}."
                    )
                self._scaling = raster.scaling(self._band)
                self.has_colour_table = raster.has_colour_table(self._band)
        except UnreadableRasterError as error:
            raise InputError(f"{error} If it holds polygons, set {setting}.field.") from None
        # A product's manual gives the code as it is stored, and a GIS shows it scaled.
        self._codes = np.union1d(covariate.nodata, self._scaling(covariate.nodata))
        stated_crs = parse_crs(covariate.crs, f"{setting}.crs") if covariate.crs else data_crs
        self.crs = own_crs or stated_crs

        file = self._path.name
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
        if covariate.crs and not same_crs(self.crs, stated_crs):
            say(
                Code.ASSUMED_CRS,
                f"{file} declares {crs_name(own_crs)} and {setting}.crs says {covariate.crs}. "
                f"It is read as {crs_name(own_crs)}.",
            )

    def at(self, points: Floats, crs: CRS | None) -> Values:
        """Return the pixel under each point, or else the nearest within `REACH` that has a value."""
        with self._open(self.crs) as raster:
            across, down = place_points(points, crs, raster.lattice).T
            height, width = raster.lattice.shape
            numbers = self._pick(raster, across, down)
            may_borrow = np.isnan(numbers)
            # Points that lie farther than the reach outside the raster are ruled out, one axis at a time.
            for position, size in ((across, width), (down, height)):
                may_borrow[may_borrow] = np.abs(position[may_borrow] - size / 2) < size / 2 + REACH
            for chosen in _by_window(across, down, may_borrow, raster):
                numbers[chosen] = self._from_nearby(raster, np.column_stack([across[chosen], down[chosen]]))
        if self._covariate.holds_classes:
            fractions = numbers[numbers > np.floor(numbers)]
            if len(fractions):
                raise InputError(
                    f"{self._setting}: {self._path.name} holds {fractions[0]:.7g}, but classes are whole "
                    "numbers. Remove `classes`, or resample the raster by nearest neighbour."
                )
        return Values(numbers, are_classes=self._covariate.holds_classes, scaling=self._scaling)

    def lattice(self) -> Lattice:
        """Return where the raster's pixels lie."""
        with self._open(self.crs) as raster:
            return raster.lattice

    def in_pixels(self, across: Floats, down: Floats) -> Floats:
        """Return the pixels in these columns and rows. Unlike in `at`, one without a value borrows none."""
        with self._open(self.crs) as raster:
            return self._pick(raster, across, down)

    def _pick(self, raster: Raster, across: Floats, down: Floats) -> Floats:
        numbers = np.full(len(across), np.nan)
        height, width = raster.lattice.shape
        inside = (across >= 0) & (across < width) & (down >= 0) & (down < height)
        for chosen in _by_window(across, down, inside, raster):
            rows = down[chosen].astype(np.intp)
            columns = across[chosen].astype(np.intp)
            numbers[chosen] = raster.pick(rows, columns, self._band)
        return self._without_codes(numbers)

    def _open(self, fallback_crs: CRS | None) -> AbstractContextManager[Raster]:
        return open_raster(
            self._path,
            self._setting,
            fallback_crs,
            variable=self._covariate.variable,
            variable_setting=f"{self._setting}.variable",
        )

    def _from_nearby(self, raster: Raster, places: Floats) -> Floats:
        """Return the nearest value within `REACH` of each (column, row) place, or NaN."""
        left, top = np.maximum(places.min(axis=0) - REACH, 0).astype(int)
        right, bottom = (places.max(axis=0) + REACH + 1).astype(int)
        pixels = self._without_codes(raster.read(slice(top, bottom), slice(left, right), self._band))
        # Only a pixel at the rim of a gap can be the nearest.
        gap = np.pad(np.isnan(pixels), 1, constant_values=True)
        beside_gap = gap[:-2, 1:-1] | gap[2:, 1:-1] | gap[1:-1, :-2] | gap[1:-1, 2:]
        rows, columns = np.nonzero(beside_gap & ~gap[1:-1, 1:-1])
        centres = np.column_stack([columns + left + 0.5, rows + top + 0.5])
        _, nearest = KDTree(centres).query(places, distance_upper_bound=REACH + 1e-6)
        # A place with nothing in reach gets the index after the last, and so the NaN.
        return np.append(pixels[rows, columns], np.nan)[nearest]

    def _without_codes(self, numbers: Floats) -> Floats:
        """Overwrite the covariate's no-data codes with NaN, in place, and return the numbers."""
        numbers[matches_codes(numbers, self._codes)] = np.nan
        return numbers


class SampledPixels:
    """A raster around the samples. Its file is not opened again until something is asked of it."""

    def __init__(self, source: RasterSource, samples: Floats, crs: CRS | None) -> None:
        self._source = source
        self._samples = samples
        self._crs = crs
        self.has_colour_table = source.has_colour_table

    @cached_property
    def places(self) -> Floats:
        """Return the (n, 2) column and row of the pixel under each sample."""
        return np.floor(place_points(self._samples, self._crs, self._source.lattice()))

    def read(self, places: Floats) -> Floats:
        """Return the pixels at `places` of any shape, whose last axis holds a column and a row."""
        across, down = places.reshape(-1, 2).T
        return self._source.in_pixels(across, down).reshape(places.shape[:-1])


def _by_window(across: Floats, down: Floats, wanted: Flags, raster: Raster) -> list[Integers]:
    """Return the indices of the wanted places, in groups that each lie in a few of the file's own blocks."""
    chosen = np.flatnonzero(wanted)
    if not len(chosen):
        return []
    # A window is a whole number of blocks wide, and as far as possible a whole number high.
    block_rows, block_columns = raster.block_shape
    width = block_columns * math.ceil(WINDOW_SIDE / block_columns)
    height = max(WINDOW_SIDE**2 // width, 1)
    if height > block_rows:
        height -= height % block_rows
    window_row = (down[chosen] / height).astype(np.intp)
    window_column = (across[chosen] / width).astype(np.intp)
    windows = window_row * (window_column.max() + 1) + window_column
    # Small whole numbers are sorted in one pass.
    windows = windows.astype(np.min_scalar_type(windows.max()))
    order = np.argsort(windows, kind="stable")
    group_starts = np.flatnonzero(np.diff(windows[order])) + 1
    return np.split(chosen[order], group_starts)
