"""Covariates from vector files: a field of the polygon at a point, or the distance to the nearest feature."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from pyproj import CRS

from riskmap.arrays import Flags, Floats, Integers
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
from riskmap.inputs.covariates.outlines import NO_SHAPE, Outlines
from riskmap.inputs.covariates.values import Values
from riskmap.inputs.locations import locate, read_locations
from riskmap.inputs.plausibility import check_coordinates
from riskmap.inputs.wanted.polygons import finite_shapes
from riskmap.messages import say

# A point in no polygon takes the nearest within this share of the layer's width, and this many metres.
REACH_SHARE = 0.005
MOST_REACH = 500.0


def _file_source(setting: str, covariate: Covariate) -> PointSource:
    """Return the covariate's file as a source whose messages point to this covariate's settings."""

    class CovariateFile(PointSource):
        section = setting
        path_key = "path" if covariate.path else "distance_to"
        dimensions = (2,) if covariate.field else (0, 1, 2)

    assert covariate.file
    return CovariateFile(path=covariate.file, **covariate.model_dump(include=FILE_KEYS))


class _Features:
    """The single parts of a file's geometries, or the points of a table."""

    rows: Integers
    """This is the row that each part came from."""

    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        self.source = _file_source(setting, covariate)
        records = read_records(self.source)
        self.records = records
        frame = Frame(data_crs, data_crs)
        if records.geometries is None:
            located = read_locations(records, self.source, frame)
            self.rows = np.flatnonzero(~np.isnan(located.xy).any(axis=1))
            self.parts = shapely.points(located.xy[self.rows])
        else:
            self.parts, self.rows = single_parts(finite_shapes(records))
        if not len(self.parts):
            raise InputError(f"{records.file} holds no geometries. Check {setting}.")
        # Two corners of its bounding box stand for each part in the checks.
        corners = shapely.bounds(self.parts).reshape(-1, 2)
        if records.geometries is not None:
            located = locate(corners, records, self.source, frame)
        self.crs = located.crs
        check_coordinates(records, self.rows.repeat(2), corners, self.crs, setting)
        if self.crs and not np.isfinite(to_degrees(corners, self.crs)).all(axis=1).any():
            raise InputError(
                f"{setting}: the coordinates of {records.file} are no place on Earth in "
                f"{crs_name(self.crs)}. Check them and the file's CRS."
            )
        unplaced = np.setdiff1d(np.arange(len(records)), self.rows)
        if len(unplaced):
            say(
                Code.UNUSABLE_PLACES,
                f"{records.file}, {records.name_rows(unplaced)}: left out of {setting} for having no "
                "coordinates.",
            )

    @property
    def is_polygon(self) -> Flags:
        """Flag the parts that are polygons."""
        return np.asarray(shapely.get_dimensions(self.parts) == 2)


class PolygonFieldSource:
    """A covariate that is a field of polygons, such as the rock type of a geological map."""

    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        assert covariate.field
        features = _Features(setting, covariate, data_crs)
        column = features.records.index(covariate.field, f"{setting}.field")
        values = read_column(features.records, column, features.source, setting, covariate)
        kept = features.is_polygon & ~values.missing[features.rows]
        if not kept.any():
            raise InputError(
                f"{features.records.file} holds no polygons with a value in {covariate.field!r}. Check "
                f"{setting}; for the distance to points or lines, use `distance_to`."
            )
        self.crs = features.crs
        self._polygons = features.parts[kept]
        self._values = values[features.rows[kept]]
        self._finder = _PolygonFinder(self._polygons, self.crs)

    def at(self, points: Floats, crs: CRS | None) -> Values:
        """Return the field of the polygon that each point lies in, or else of one that is close by."""
        owners = self._finder.holding(points, crs)
        outside = owners == NO_SHAPE
        if outside.any():
            reach = REACH_SHARE * self._outlines.width
            if self.crs:
                reach = min(reach, MOST_REACH)
            _, nearest = self._outlines.nearest(points[outside], crs, reach)
            owners[outside] = nearest
        # NO_SHAPE is -1, so it picks the NaN at the end.
        numbers = np.append(self._values.numbers, np.nan)
        return replace(self._values, numbers=numbers[owners])

    @cached_property
    def _outlines(self) -> Outlines:
        return Outlines(self._polygons, self.crs)


class DistanceSource:
    """A covariate that is the distance to the nearest point, line or polygon of a file."""

    def __init__(self, setting: str, covariate: Covariate, data_crs: CRS | None) -> None:
        features = _Features(setting, covariate, data_crs)
        self.crs = features.crs
        self._outlines = Outlines(features.parts, self.crs)
        self._finder = _PolygonFinder(features.parts[features.is_polygon], self.crs)

    def at(self, points: Floats, crs: CRS | None) -> Values:
        """Return each point's distance in metres, or in local units. It is 0 inside a polygon."""
        outside = self._finder.holding(points, crs) == NO_SHAPE
        to_outline, _ = self._outlines.nearest(points[outside], crs)
        # Single precision halves the memory of a map's cells.
        distances = np.zeros(len(points), np.float32)
        distances[outside] = to_outline
        return Values(distances)


class _PolygonFinder:
    """This finds the polygon that each of very many points lies in, without making a geometry of each."""

    def __init__(self, polygons: Shapes, crs: CRS | None) -> None:
        polygons = polygons.copy()
        broken = ~shapely.is_valid(polygons)
        polygons[broken] = shapely.make_valid(polygons[broken], method="structure", keep_collapsed=False)
        self._crs = crs
        self._shifts = [0]
        if crs and crs.is_geographic and len(polygons):
            polygons = in_degrees(polygons, crs)
            self._crs = WGS84
            # A polygon may be drawn a whole turn east or west of the points.
            self._shifts = [0, -360, 360]
        shapely.prepare(polygons)
        self._polygons = polygons
        self._bounds = shapely.bounds(polygons)
        self._areas = shapely.area(polygons)

    def holding(self, points: Floats, crs: CRS | None) -> Integers:
        """Return the index of the smallest polygon that each point lies in, or `NO_SHAPE`."""
        owners = np.full(len(points), NO_SHAPE)
        if not len(self._polygons):
            return owners
        converted = convert(points, crs, self._crs)
        # Once the points are sorted by x, those between a polygon's west and east sides form one run.
        order = np.argsort(converted[:, 0])
        x, y = converted[order].T
        west, south, east, north = self._bounds.T
        northmost = np.fmax.reduce(y, initial=-np.inf)
        southmost = np.fmin.reduce(y, initial=np.inf)
        overlaps_in_y = (south <= northmost) & (north >= southmost)
        for shift in self._shifts:
            run_starts = np.searchsorted(x, west - shift)
            run_ends = np.searchsorted(x, east - shift, side="right")
            near = np.flatnonzero(overlaps_in_y & (run_ends > run_starts))
            # Smaller polygons come later, and so overwrite the larger ones.
            largest_first = near[np.argsort(-self._areas[near], kind="stable")]
            for polygon in largest_first:
                run = y[run_starts[polygon] : run_ends[polygon]]
                in_box = run_starts[polygon] + np.flatnonzero(
                    (run >= south[polygon]) & (run <= north[polygon])
                )
                is_inside = shapely.intersects_xy(self._polygons[polygon], x[in_box] + shift, y[in_box])
                owners[order[in_box[is_inside]]] = polygon
        return owners
