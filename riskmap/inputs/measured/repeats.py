"""Merging the measurements at one site, which would otherwise make matrices singular."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers, entry_codes
from riskmap.formats.sources import RepeatRule

# Points are one site within this share of the survey's radius: 10 cm in a survey 20 km across or so.
TOLERANCE = 1e-5
NEIGHBOURS_LINKED = 16
_PERCENTILES = {"min": 0, "median": 50, "max": 100}


@dataclass(frozen=True)
class Sites:
    """Nothing here depends on the order of the rows, the origin or the unit."""

    rows: Integers
    """For each site, the row whose coordinates stand for it."""
    of_row: Integers
    point_of_row: Integers
    """Rows share a point if their coordinates are exactly equal."""

    def merge(self, values: Floats, rule: RepeatRule) -> Floats:
        """One value for each site. A percentile is interpolated between readings, as in a spreadsheet.

        Every rule rises with each reading, so it merges their bounds to bounds, infinite ones included.
        """
        if (is_open := np.isinf(values)).any():
            merged = self.merge(np.where(is_open, 1e300, values), rule)
            return np.where(merged > 1e280, np.inf, merged)
        values = values[np.lexsort((values, self.of_row))]
        counts = np.bincount(self.of_row)
        first = np.cumsum(counts) - counts
        if rule == "mean":
            # Measured from the lowest, so that equal values at a threshold stay exactly on it.
            lowest = values[first]
            return lowest + np.add.reduceat(values - np.repeat(lowest, counts), first) / counts
        rank = (counts - 1) * (_PERCENTILES[rule] if rule in _PERCENTILES else float(rule[1:])) / 100
        low, high = (values[first + side(rank).astype(int)] for side in (np.floor, np.ceil))
        return np.where(rank % 1 == 0.5, (low + high) / 2, low + rank % 1 * (high - low))

    def split(self, columns: Sequence[Floats]) -> "Sites":
        """With rows that differ in one of the columns apart, but still at their site's coordinates."""
        if not columns:
            return self
        keys = np.rec.fromarrays([self.of_row, *map(entry_codes, columns)])
        _, first, of_row = np.unique(keys, return_index=True, return_inverse=True)
        points = np.unique(self.point_of_row * len(first) + of_row, return_inverse=True)[1]
        return Sites(self.rows[self.of_row[first]], of_row, points)

    def apart(self) -> "Sites":
        """With each row on its own, but still at its site's coordinates."""
        order = np.argsort(self.of_row, kind="stable")
        own = np.argsort(order)
        return Sites(self.rows[self.of_row[order]], own, own)

    def among(self, rows: Integers) -> tuple[Integers, "Sites"]:
        """Give the sites that have some of these rows, and a grouping of only these rows into those sites."""
        having, of_row = np.unique(self.of_row[rows], return_inverse=True)
        return having, Sites(self.rows[having], of_row, self.point_of_row[rows])

    def first_rows(self) -> Integers:
        """Give the first of each site's own rows."""
        return np.unique(self.of_row, return_index=True)[1]

    def most_unusual(self, values: Floats) -> Integers:
        """For each site, the row farthest from the middle of all values."""
        order = np.lexsort((-np.abs(values - np.median(values)), self.of_row))
        return order[np.flatnonzero(np.diff(self.of_row[order], prepend=-1))]

    def has_statistics(self, values: Floats) -> bool:
        """Whether any site has rows that are not mere duplicates, so that its value is a statistic."""
        return len(np.unique(self.point_of_row + 1j * values)) > len(self.rows)

    def merged(self, values: Floats, rule: RepeatRule) -> dict[str, int]:
        """How many rows `merge` takes into others, by reason."""
        order = np.lexsort((values, self.point_of_row))
        is_repeat = np.diff(self.point_of_row[order]) == 0
        repeats, duplicates = int(is_repeat.sum()), int((is_repeat & (np.diff(values[order]) == 0)).sum())
        return {
            "duplicate, with the same location and value as another row": duplicates,
            f"same location as another row ({rule} taken)": repeats - duplicates,
            f"nearly the same location as another row ({rule} taken)": len(values) - repeats - len(self.rows),
        }


@dataclass(frozen=True)
class Merging:
    """How the rows became samples."""

    samples: Sites
    rule: RepeatRule
    bounds: Floats
    """(2, rows): the least and the greatest that each row's value can be."""

    def merge(self, values: Floats) -> Floats:
        """From a value for each row to one for each sample."""
        return self.samples.merge(values, self.rule)

    def extremes(self) -> Floats:
        """(2, samples): the most that each sample's lowest row can be, and the least that its highest can."""
        low, high = self.bounds
        return np.array([self.samples.merge(high, "min"), self.samples.merge(low, "max")])

    def in_order(self) -> "Merging":
        """Sample by sample and from low to high, so that nothing depends on the order in the file."""
        order = np.lexsort((*self.bounds, self.samples.of_row))
        samples = Sites(self.samples.rows, self.samples.of_row[order], self.samples.point_of_row[order])
        return Merging(samples, self.rule, self.bounds[:, order])


def find_sites(planar: Floats) -> Sites:
    order = np.lexsort((planar[:, 1], planar[:, 0]))
    planar = planar[order]
    is_new_point = np.r_[True, (planar[1:] != planar[:-1]).any(axis=1)]
    points = np.flatnonzero(is_new_point)
    leaders, site_of_point = np.unique(_leaders(planar[points]), return_inverse=True)
    point_of_row = np.empty_like(order)
    point_of_row[order] = np.cumsum(is_new_point) - 1
    return Sites(order[points[leaders]], site_of_point[point_of_row], point_of_row)


def statistic_name(rule: RepeatRule) -> str:
    return {"min": "minimum", "max": "maximum"}.get(rule, rule)


def _leaders(points: Floats) -> Integers:
    """For each distinct point, the first point of its site."""
    leaders = np.arange(len(points))
    points = points - np.median(points, axis=0)
    tolerance = TOLERANCE * np.median(np.hypot(*points.T))
    tree = KDTree(points, balanced_tree=False)
    crowded = np.flatnonzero(np.isfinite(tree.query(points, [2], distance_upper_bound=tolerance)[0]))
    # A group wider than the tolerance is a dense survey, not a site: look in it again, ten times as closely.
    while len(crowded) > 1:
        groups = _linked_groups(points[crowded], tolerance)
        first = crowded[np.unique(groups, return_index=True)[1]][groups]
        is_wide = np.isin(groups, groups[np.hypot(*(points[crowded] - points[first]).T) > 2 * tolerance])
        leaders[crowded[~is_wide]] = first[~is_wide]
        crowded, tolerance = crowded[is_wide], tolerance / 10
    return leaders


def _linked_groups(points: Floats, tolerance: float) -> Integers:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = len(points)
    neighbours = KDTree(points).query(points, NEIGHBOURS_LINKED, distance_upper_bound=tolerance)[1]
    start, rank = np.nonzero(neighbours < count)
    links = coo_array((np.ones(len(start)), (start, neighbours[start, rank])), shape=(count, count))
    return connected_components(links, directed=False)[1]
