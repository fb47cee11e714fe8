"""From vector files: a field of the polygon at a point, and the distance to the nearest feature."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from pyproj import CRS

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.config.covariates import FILE_KEYS, Covariate
from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import PointSource
from riskmap.geo.crs import WGS84, Frame, crs_name
from riskmap.geo.globe import to_degrees
from riskmap.geo.parts import single_parts
from riskmap.geo.placement import Shapes, convert, in_degrees
from riskmap.inputs.covariates.columns import read_column
from riskmap.inputs.covariates.outlines import Outlines
from riskmap.inputs.covariates.values import Values
from riskmap.inputs.locations import locate, read_locations
from riskmap.inputs.plausibility import check_coordinates
from riskmap.inputs.wanted.polygons import finite_shapes
from riskmap.messages import say

# A point in no polygon takes the nearest within this share of the layer's width, and this many metres.
REACH_SHARE, MOST_REACH = 0.005, 500.0


class _Features:
    """The single parts of a file's geometries, or the points of a table."""

    rows: Integers
    """That each part came from."""

    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        class File(PointSource):
            section = setting
            path_key = "path" if covariate.path else "distance_to"
            dimensions = (2,) if covariate.field else (0, 1, 2)

        assert covariate.file
        self.source = File(path=covariate.file, **covariate.model_dump(include=FILE_KEYS))
        self.records = records = read_records(self.source)
        frame = Frame(data_crs, data_crs)
        if records.geometries is None:
            located = read_locations(records, self.source, frame)
            self.rows = np.flatnonzero(~np.isnan(located.xy).any(axis=1))
            self.parts = shapely.points(located.xy[self.rows])
        else:
            self.parts, self.rows = single_parts(finite_shapes(records))
        if not len(self.parts):
            raise InputError(f"{records.file} holds no geometries. Check {setting}.")
        corners = shapely.bounds(self.parts).reshape(-1, 2)
        if records.geometries is not None:
            located = locate(corners, records, self.source, frame)
        check_coordinates(records, self.rows.repeat(2), corners, located.crs, setting)
        if located.crs and not np.isfinite(to_degrees(corners, located.crs)).all(axis=1).any():
            raise InputError(
                f"{setting}: the coordinates of {records.file} are no place on Earth in "
                f"{crs_name(located.crs)}. Check them and the file's CRS."
            )
        if len(unplaced := np.setdiff1d(np.arange(len(records)), self.rows)):
            say(
                Code.UNUSABLE_PLACES,
                f"{records.file}, {records.name_rows(unplaced)}: left out of {setting} for having no "
                "coordinates.",
            )
        self.crs = located.crs


class PolygonSource:
    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        assert covariate.field
        features = _Features(setting, covariate, data_crs)
        column = features.records.index(covariate.field, f"{setting}.field")
        values = read_column(features.records, column, features.source, setting, covariate)
        kept = (shapely.get_dimensions(features.parts) == 2) & ~values.missing[features.rows]
        if not kept.any():
            raise InputError(
                f"{features.records.file} holds no polygons with a value in {covariate.field!r}. Check "
                f"{setting}; for the distance to points or lines, use `distance_to`."
            )
        self.crs = features.crs
        self._polygons, self._values = features.parts[kept], values[features.rows[kept]]
        self._areas = _Areas(self._polygons, self.crs)

    def at(self, points: Floats, crs: CRS | None) -> Values:
        owners = self._areas.holding(points, crs)
        if (outside := owners < 0).any():
            reach = min(REACH_SHARE * self._outlines.width, MOST_REACH if self.crs else np.inf)
            owners[outside] = self._outlines.nearest(points[outside], crs, reach)[1]
        return replace(self._values, numbers=np.append(self._values.numbers, np.nan)[owners])

    @cached_property
    def _outlines(self) -> Outlines:
        return Outlines(self._polygons, self.crs)


class DistanceSource:
    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        features = _Features(setting, covariate, data_crs)
        self.crs = features.crs
        self._outlines = Outlines(features.parts, self.crs)
        self._areas = _Areas(features.parts[shapely.get_dimensions(features.parts) == 2], self.crs)

    def at(self, points: Floats, crs: CRS | None) -> Values:
        distances, outside = np.zeros(len(points)), self._areas.holding(points, crs) < 0
        distances[outside] = self._outlines.nearest(points[outside], crs)[0]
        return Values(distances.astype(np.float32))  # which halves the memory of a map's cells


class _Areas:
    def __init__(self, polygons: Shapes, crs: CRS | None) -> None:
        polygons, broken = polygons.copy(), ~shapely.is_valid(polygons)
        polygons[broken] = shapely.make_valid(polygons[broken], method="structure", keep_collapsed=False)
        self._turns = [0]
        if crs and crs.is_geographic and len(polygons):
            polygons, crs, self._turns = in_degrees(polygons, crs), WGS84, [0, -360, 360]
        shapely.prepare(polygons)
        self._polygons, self._crs = polygons, crs
        self._bounds, self._sizes = shapely.bounds(polygons), shapely.area(polygons)

    def holding(self, points: Floats, crs: CRS | None) -> Integers:
        """The smallest polygon that each point lies in, or -1."""
        owners = np.full(len(points), -1)
        if not len(self._polygons):
            return owners
        points = convert(points, crs, self._crs)
        order = np.argsort(points[:, 0])
        x, y = points[order].T
        west, south, east, north = self._bounds.T
        is_level = (south <= np.fmax.reduce(y, initial=-np.inf)) & (
            north >= np.fmin.reduce(y, initial=np.inf)
        )
        for turn in self._turns:
            first, last = np.searchsorted(x, west - turn), np.searchsorted(x, east - turn, side="right")
            near = np.flatnonzero(is_level & (last > first))
            for index in near[np.argsort(-self._sizes[near], kind="stable")]:
                strip = y[first[index] : last[index]]
                boxed = first[index] + np.flatnonzero((strip >= south[index]) & (strip <= north[index]))
                inside = shapely.intersects_xy(self._polygons[index], x[boxed] + turn, y[boxed])
                owners[order[boxed[inside]]] = index
        return owners
