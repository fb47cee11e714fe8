"""Merging the measurements at one site, which would otherwise make matrices singular."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers
from riskmap.formats.sources import RepeatRule

# Points are one site within this share of the survey's radius: 10 cm in a survey 20 km across or so.
TOLERANCE = 1e-5
NEIGHBOURS_LINKED = 16


@dataclass(frozen=True)
class Sites:
    rows: Integers
    """For each site, the row whose coordinates stand for it."""
    values: Floats
    merged: dict[str, int]


def merge_repeats(planar: Floats, values: Floats, rule: RepeatRule) -> Sites:
    """One value for each site. Nothing depends on the order of the rows, the origin or the unit."""
    order = np.lexsort((values, planar[:, 1], planar[:, 0]))
    planar, values = planar[order], values[order]
    is_new_point = np.r_[True, (planar[1:] != planar[:-1]).any(axis=1)]
    is_duplicate = ~is_new_point & np.r_[False, values[1:] == values[:-1]]
    points = np.flatnonzero(is_new_point)
    leaders, site_of_point = np.unique(_leaders(planar[points]), return_inverse=True)
    merged = {
        "duplicate, with the same location and value as another row": int(is_duplicate.sum()),
        f"same location as another row ({rule} taken)": int((~is_new_point & ~is_duplicate).sum()),
        f"nearly the same location as another row ({rule} taken)": len(points) - len(leaders),
    }
    site_of_row = site_of_point[np.cumsum(is_new_point) - 1]
    return Sites(order[points[leaders]], _combine(values, site_of_row, rule), merged)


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


def _combine(values: Floats, sites: Integers, rule: RepeatRule) -> Floats:
    values = values[np.lexsort((values, sites))]
    counts = np.bincount(sites)
    first = np.cumsum(counts) - counts
    lowest = values[first]
    match rule:
        case "min":
            return lowest
        case "max":
            return values[first + counts - 1]
        case "median":
            return (values[first + (counts - 1) // 2] + values[first + counts // 2]) / 2
        case "mean":
            # Measured from the lowest, so that equal values at a threshold stay exactly on it.
            return lowest + np.add.reduceat(values - np.repeat(lowest, counts), first) / counts
