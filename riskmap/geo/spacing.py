"""How far apart the sites of a survey lie, and the groups that they form."""

import numpy as np
from pyproj import CRS
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers
from riskmap.geo.globe import to_degrees, unit_vectors

EARTH_RADIUS = 6_371_000.0
SITES_PROBED = 1000
CELLS_PER_LINK = 4


def in_space(xy: Floats, crs: CRS | None) -> Floats:
    """Return points between which straight lines are distances in metres, or in the units of a local CRS."""
    if crs is None:
        return xy
    if crs.is_geographic:
        return unit_vectors(to_degrees(xy, crs)) * EARTH_RADIUS
    return np.asarray(xy * crs.axis_info[0].unit_conversion_factor)


def distinct_sites(xy: Floats) -> tuple[Floats, Integers]:
    """Return each distinct place once, and for each row the position of its place among them.

    The order of the places does not depend on that of the rows.
    """
    sites, of_row = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
    return np.column_stack([sites.real, sites.imag]), of_row


def probes(points: Floats, most: int = SITES_PROBED) -> Floats:
    """Thin the points by taking them at even steps, so that no more than `most` are left.

    >>> probes(np.arange(10.0), most=4).tolist()
    [0.0, 3.0, 6.0, 9.0]
    """
    step = len(points) // most + 1
    return points[::step]


def spacing(points: Floats, quantile: float = 0.5) -> float:
    """Return a quantile of the distances from these distinct points to their nearest neighbours.

    It is 0 if there are fewer than two points.
    """
    if len(points) < 2:
        return 0.0
    distances, _ = KDTree(points, balanced_tree=False).query(probes(points), k=[2])
    return float(np.quantile(distances, quantile))


def linked_groups(points: Floats, link: float) -> Integers:
    """Return the number of each point's group, with 0 for the largest group.

    Two points are in one group if a chain of steps no longer than about `link` joins them.
    """
    # One point stands for each small cell, so that a dense survey does not make every pair a link.
    cells = np.floor(points / (link / CELLS_PER_LINK))
    order = np.lexsort(cells.T)
    starts_cell = np.r_[True, np.diff(cells[order], axis=0).any(axis=1)]
    cell_of = np.empty(len(points), dtype=int)
    cell_of[order] = np.cumsum(starts_cell) - 1
    leaders = points[order[starts_cell]]
    pairs = KDTree(leaders).query_pairs(link, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(len(leaders), len(leaders)))
    _, group_of_cell = connected_components(links, directed=False)
    groups = group_of_cell[cell_of]
    largest_first = np.argsort(-np.bincount(groups), kind="stable")
    rank_of_group = np.argsort(largest_first)
    return np.asarray(rank_of_group[groups])
