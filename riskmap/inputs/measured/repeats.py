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
# Infinity would turn differences into NaN, so a huge number stands in for it while rows are merged.
_STAND_IN_FOR_INFINITY = 1e300
_SURELY_INFINITE = 1e280
_PERCENTILES = {"min": 0, "median": 50, "max": 100}


@dataclass(frozen=True)
class Sites:
    """A grouping of rows into sites. It does not depend on the order of the rows, the origin or the unit."""

    rows: Integers
    """For each site, the row whose coordinates stand for it."""
    of_row: Integers
    """For each row, the number of its site."""
    point_of_row: Integers
    """Rows share a point if their coordinates are exactly equal."""

    def merge(self, values: Floats, rule: RepeatRule) -> Floats:
        """Give one value for each site, from one for each row.

        A percentile is interpolated between readings, as in a spreadsheet.

        Every rule rises with each reading, so it merges their bounds to bounds, infinite ones included.
        """
        if (is_open := np.isinf(values)).any():
            merged = self.merge(np.where(is_open, _STAND_IN_FOR_INFINITY, values), rule)
            return np.where(merged > _SURELY_INFINITE, np.inf, merged)
        ordered = values[np.lexsort((values, self.of_row))]
        counts = np.bincount(self.of_row)
        starts = np.cumsum(counts) - counts
        if rule == "mean":
            # It is measured from the lowest, so that equal values at a threshold stay exactly on it.
            lowest = ordered[starts]
            return lowest + np.add.reduceat(ordered - np.repeat(lowest, counts), starts) / counts
        percentile = _PERCENTILES[rule] if rule in _PERCENTILES else float(rule.removeprefix("p"))
        rank = (counts - 1) * percentile / 100
        low = ordered[starts + np.floor(rank).astype(int)]
        high = ordered[starts + np.ceil(rank).astype(int)]
        fraction = rank % 1
        return np.where(fraction == 0.5, (low + high) / 2, low + fraction * (high - low))

    def split(self, columns: Sequence[Floats]) -> "Sites":
        """Give a grouping in which rows that differ in one of the columns are apart.

        They keep their site's coordinates.
        """
        if not columns:
            return self
        keys = np.rec.fromarrays([self.of_row, *map(entry_codes, columns)])
        _, first, of_row = np.unique(keys, return_index=True, return_inverse=True)
        points = np.unique(self.point_of_row * len(first) + of_row, return_inverse=True)[1]
        return Sites(self.rows[self.of_row[first]], of_row, points)

    def apart(self) -> "Sites":
        """Give a grouping with each row on its own, but still at its site's coordinates."""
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
        """Give for each site the row that is farthest from the middle of all values."""
        order = np.lexsort((-np.abs(values - np.median(values)), self.of_row))
        return order[np.flatnonzero(np.diff(self.of_row[order], prepend=-1))]

    def has_statistics(self, values: Floats) -> bool:
        """Tell whether any site has rows that are not mere duplicates, so that its value is a statistic."""
        # As one complex number, a point and a value are quickly counted together.
        return len(np.unique(self.point_of_row + 1j * values)) > len(self.rows)

    def merged(self, values: Floats, rule: RepeatRule) -> dict[str, int]:
        """Count the rows that `merge` takes into others, by reason."""
        order = np.lexsort((values, self.point_of_row))
        is_repeat = np.diff(self.point_of_row[order]) == 0
        is_duplicate = is_repeat & (np.diff(values[order]) == 0)
        repeats = int(is_repeat.sum())
        duplicates = int(is_duplicate.sum())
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
        """Give a value for each sample, from one for each row."""
        return self.samples.merge(values, self.rule)

    def extremes(self) -> Floats:
        """Give, as (2, samples), the most that each sample's lowest row can be and the least that its highest
        can be.
        """
        low, high = self.bounds
        return np.array([self.samples.merge(high, "min"), self.samples.merge(low, "max")])

    def in_order(self) -> "Merging":
        """Give the same with the rows sorted by sample and value.

        Nothing then depends on their order in the file.
        """
        order = np.lexsort((*self.bounds, self.samples.of_row))
        samples = Sites(self.samples.rows, self.samples.of_row[order], self.samples.point_of_row[order])
        return Merging(samples, self.rule, self.bounds[:, order])


def find_sites(planar: Floats) -> Sites:
    """Group rows by their (n, 2) planar coordinates. Points that almost coincide are one site."""
    order = np.lexsort((planar[:, 1], planar[:, 0]))
    ordered = planar[order]
    is_new_point = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    points = np.flatnonzero(is_new_point)
    leaders, site_of_point = np.unique(_leaders(ordered[points]), return_inverse=True)
    point_of_row = np.empty_like(order)
    point_of_row[order] = np.cumsum(is_new_point) - 1
    return Sites(order[points[leaders]], site_of_point[point_of_row], point_of_row)


def statistic_name(rule: RepeatRule) -> str:
    """Give a rule of `data.repeats` as a noun, such as "maximum"."""
    return {"min": "minimum", "max": "maximum"}.get(rule, rule)


def _leaders(planar: Floats) -> Integers:
    """Give for each distinct point the first point of its site."""
    leaders = np.arange(len(planar))
    points = planar - np.median(planar, axis=0)
    tolerance = TOLERANCE * np.median(np.hypot(*points.T))
    tree = KDTree(points, balanced_tree=False)
    to_nearest_other, _ = tree.query(points, [2], distance_upper_bound=tolerance)
    crowded = np.flatnonzero(np.isfinite(to_nearest_other))
    # A group wider than the tolerance is a dense survey, not a site: look in it again, ten times as closely.
    while len(crowded) > 1:
        groups = _linked_groups(points[crowded], tolerance)
        first = crowded[np.unique(groups, return_index=True)[1]][groups]
        to_first = np.hypot(*(points[crowded] - points[first]).T)
        is_wide = np.isin(groups, groups[to_first > 2 * tolerance])
        leaders[crowded[~is_wide]] = first[~is_wide]
        crowded = crowded[is_wide]
        tolerance /= 10
    return leaders


def _linked_groups(points: Floats, tolerance: float) -> Integers:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = len(points)
    neighbours = KDTree(points).query(points, NEIGHBOURS_LINKED, distance_upper_bound=tolerance)[1]
    start, rank = np.nonzero(neighbours < count)
    links = coo_array((np.ones(len(start)), (start, neighbours[start, rank])), shape=(count, count))
    return connected_components(links, directed=False)[1]
