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
from riskmap.inputs.covariates.values import Source, Values
from riskmap.limits import MIN_POINTS
from riskmap.messages import Message, listening, repeat, say

USUAL_CODES = (-999, -9999, -99999, -999999, -32767, -32768, 32767, 65535)
# In ranges of the samples' distances. From farther away, a distance is no more than a direction.
FAR = 20


class Sources:
    def __init__(self, covariates: Mapping[str, Covariate] | None = None) -> None:
        self.covariates = covariates or {}
        self._opened: dict[str, Source] = {}
        self._said_on_opening: dict[str, list[Message]] = {}
        self._cells = CellReader()

    def __reduce__(self) -> tuple[Any, ...]:
        """What was read stays behind: another machine gets only the values that its work needs."""
        return Sources, (self.covariates,)

    def open(self, samples: Floats, data_crs: CRS | None) -> None:
        """Comes first. A file without a CRS is taken to be in that of the samples."""
        for name, covariate in self.covariates.items():
            setting = f"covariates.{name}"
            if name not in self._opened:
                with listening() as self._said_on_opening[name]:
                    self._opened[name] = _reader(covariate.kind)(setting, covariate, data_crs)
            source = self._opened[name]
            if covariate.file and (source.crs is None) != (data_crs is None):
                raise InputError(
                    f"{setting}: {covariate.file.name} is in {crs_name(source.crs)} and the data in "
                    f"{crs_name(data_crs)}, but local coordinates have no place on Earth. Set data.crs to "
                    "the real CRS of the data, or use files without a CRS throughout."
                )
            repeat(self._said_on_opening[name])
            check_datum(setting, source.crs, samples, data_crs)

    def opened(self, name: str) -> Source:
        return self._opened[name]

    def at(self, points: Floats, crs: CRS | None) -> dict[str, Values]:
        """A column gives its `at` value, and is missing if it has none."""
        return {name: self._opened[name].at(points, crs) for name in self.covariates}

    def at_cells(self, grid: Grid) -> CellValues:
        """Cells that were read for the last grid on the same lattice are not read again."""
        for name, covariate in self.covariates.items():
            if covariate.column and covariate.at is None:
                raise InputError(
                    f"covariates.{name} is a column, known only at the samples, so maps and zones need "
                    f"one value for all cells. Set covariates.{name}.at, or give it as a raster. For "
                    "targets alone, which can have the column, set output.layers to []."
                )
        return self._cells.read(self._opened, grid)

    def require_some(self, found: Mapping[str, Values], place: str) -> None:
        """Refuse a covariate that has nothing to do with the places."""
        for name, values in found.items():
            if not values.missing.all():
                continue
            covariate, setting = self.covariates[name], f"covariates.{name}"
            if covariate.file:
                raise InputError(
                    f"{setting}: {covariate.file.name} has no value at or near any {place}. Check its extent "
                    f"and its CRS, which is read as {crs_name(self._opened[name].crs)}."
                )
            raise InputError(
                f"{setting}: no {place} has a value in {covariate.column!r}. Check {setting}.column."
            )

    def require_together(self, needed: Mapping[str, Values], place: str) -> None:
        """Refuse covariates that would leave every place empty."""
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
        """Features in the wrong place still give every sample a distance, so nothing else would tell."""
        for name, covariate in self.covariates.items():
            distances = sampled[name].numbers[~sampled[name].missing]
            if covariate.distance_to and len(distances) >= MIN_POINTS:
                crs, least = self._opened[name].crs, distances.min()
                if least > FAR * np.ptp(distances):
                    say(
                        Code.DOUBTFUL_COVARIATE,
                        f"covariates.{name}: everything in {covariate.distance_to.name} is far from the "
                        f"samples, {least:,.0f} {'m' if crs else 'units'} or more. Check that its x and y "
                        f"are not swapped, and its CRS, which is read as {crs_name(crs)}.",
                    )


def _reader(kind: Kind) -> Callable[[str, Covariate, CRS | None], Source]:
    """The libraries for rasters and shapes take long to load, so only those that are needed are."""
    if kind == "column":
        return ColumnSource
    if kind == "raster":
        from riskmap.inputs.covariates.rasters import RasterSource

        return RasterSource
    from riskmap.inputs.covariates.features import DistanceSource, PolygonSource

    return PolygonSource if kind == "polygons" else DistanceSource
