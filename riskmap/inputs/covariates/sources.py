"""All the covariates of a config, opened once and then asked about samples, targets and cells alike."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyproj import CRS

from riskmap.arrays import Floats
from riskmap.codes import Code
from riskmap.config.covariates import Covariate, Kind
from riskmap.errors import InputError
from riskmap.geo.crs import crs_name
from riskmap.geo.datums import check_datum
from riskmap.geo.grid import Grid
from riskmap.inputs.covariates.cells import CellReader, CellValues
from riskmap.inputs.covariates.columns import ColumnSource
from riskmap.inputs.covariates.values import CovariateSource, Values
from riskmap.limits import MIN_POINTS
from riskmap.messages import Message, listening, repeat, say

USUAL_CODES = (-999, -9999, -99999, -999999, -32767, -32768, 32767, 65535)
# Features are far if the least distance is this many times the range of the samples' distances. From so far
# away, a distance is no more than a direction.
FAR = 20


class Sources:
    """The covariates of a config, by name. Call `open` before asking for any values."""

    def __init__(self, covariates: Mapping[str, Covariate] | None = None) -> None:
        self.covariates = covariates or {}
        self._opened: dict[str, CovariateSource] = {}
        self._said_on_opening: dict[str, list[Message]] = {}
        self._cells = CellReader()

    def __reduce__(self) -> tuple[Any, ...]:
        """What was read stays behind: another machine gets only the values that its work needs."""
        return Sources, (self.covariates,)

    def open(self, samples: Floats, data_crs: CRS | None) -> None:
        """Open the covariates that are not yet open, and check each against the (n, 2) samples in `data_crs`.

        A file without a CRS is taken to be in that of the samples. What was said on opening a file is said
        again, so that every map of a batch gets those messages.
        """
        for name, covariate in self.covariates.items():
            setting = f"covariates.{name}"
            if name not in self._opened:
                source_class = _source_class(covariate.kind)
                with listening() as said:
                    self._opened[name] = source_class(setting, covariate, data_crs)
                self._said_on_opening[name] = said
            source = self._opened[name]
            if covariate.file and (source.crs is None) != (data_crs is None):
                raise InputError(
                    f"{setting}: {covariate.file.name} is in {crs_name(source.crs)} and the data in "
                    f"{crs_name(data_crs)}, but local coordinates have no place on Earth. Set data.crs to "
                    "the real CRS of the data, or use files without a CRS throughout."
                )
            repeat(self._said_on_opening[name])
            check_datum(setting, source.crs, samples, data_crs)

    def opened(self, name: str) -> CovariateSource:
        """Return the source of the covariate `name`."""
        return self._opened[name]

    def at(self, points: Floats, crs: CRS | None) -> dict[str, Values]:
        """Return each covariate at the (n, 2) points. A column gives its setting `at`, or else no value."""
        return {name: self._opened[name].at(points, crs) for name in self.covariates}

    def at_cells(self, grid: Grid) -> CellValues:
        """Return each covariate at the grid's mapped cells.

        Cells that were read for the last grid on the same lattice are not read again.
        """
        for name, covariate in self.covariates.items():
            if covariate.column and covariate.at is None:
                raise InputError(
                    f"covariates.{name} is a column, known only at the samples, so maps and zones need "
                    f"one value for all cells. Set covariates.{name}.at, or give it as a raster. For "
                    "targets alone, which can have the column, set output.layers to []."
                )
        return self._cells.read(self._opened, grid)

    def require_some(self, found: Mapping[str, Values], place: str) -> None:
        """Refuse a covariate that has no value at any place. `place` is what the message calls one."""
        for name, values in found.items():
            if not values.missing.all():
                continue
            covariate = self.covariates[name]
            setting = f"covariates.{name}"
            if covariate.file:
                raise InputError(
                    f"{setting}: {covariate.file.name} has no value at or near any {place}. Check its extent "
                    f"and its CRS, which is read as {crs_name(self._opened[name].crs)}."
                )
            raise InputError(
                f"{setting}: no {place} has a value in {covariate.column!r}. Check {setting}.column."
            )

    def require_together(self, needed: Mapping[str, Values], place: str) -> None:
        """Refuse `needed` covariates that between them would leave every place empty."""
        self.require_some(needed, place)
        if needed and np.any([values.missing for values in needed.values()], axis=0).all():
            raise InputError(
                f"No {place} has a value for all of the covariates {', '.join(needed)}. Check each."
            )

    def check_codes(self, found: Mapping[str, Values]) -> None:
        """Warn of numbers that are likelier to mean no data than to be true."""
        for name, values in found.items():
            if values.names or values.are_dates or self.covariates[name].kind == "distance":
                continue
            for code in USUAL_CODES:
                for number in sorted({code, float(values.scaling(code))}):
                    if np.any(values.numbers == number):
                        say(
                            Code.MISSING_VALUE_CODE,
                            f"covariates.{name}: the value {number:.7g} looks like a no-data code, but is "
                            f"used as it is. If it is one, set covariates.{name}.nodata: {code}.",
                        )

    def check_distances(self, sampled: Mapping[str, Values]) -> None:
        """Warn of a distance to features that all lie far from the samples.

        Features in the wrong place still give every sample a distance, so nothing else would tell.
        """
        for name, covariate in self.covariates.items():
            distances = sampled[name].numbers[~sampled[name].missing]
            if not covariate.distance_to or len(distances) < MIN_POINTS:
                continue
            crs = self._opened[name].crs
            least = distances.min()
            if least > FAR * np.ptp(distances):
                say(
                    Code.DOUBTFUL_COVARIATE,
                    f"covariates.{name}: everything in {covariate.distance_to.name} is far from the "
                    f"samples, {least:,.0f} {'m' if crs else 'units'} or more. Check that its x and y "
                    f"are not swapped, and its CRS, which is read as {crs_name(crs)}.",
                )


def _source_class(kind: Kind) -> Callable[[str, Covariate, CRS | None], CovariateSource]:
    """The libraries for rasters and shapes take long to load, so only those that are needed are."""
    if kind == "column":
        return ColumnSource
    if kind == "raster":
        from riskmap.inputs.covariates.rasters import RasterSource

        return RasterSource
    from riskmap.inputs.covariates.features import DistanceSource, PolygonFieldSource

    return PolygonFieldSource if kind == "polygons" else DistanceSource
