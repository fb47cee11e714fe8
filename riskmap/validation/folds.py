"""Which sites are left out together."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, Delaunay, KDTree

from riskmap.arrays import Floats, Integers
from riskmap.kriging.neighbours import compact_groups, without_ties

BLOCKS_PER_FOLD = 4
# Sites belong to one cluster if a chain of steps this short, in even spacings, links them.
CLUSTER_STEP = 0.5


def assign_folds(places: Floats, method: str, folds: int, seed: int) -> list[Integers]:
    """The sites of each fold. With `blocks`, a fold is a few compact areas, and no cluster is cut in two."""
    places = without_ties(places)
    unit = _clusters(places, len(places) // 2) if method == "blocks" else np.arange(len(places))
    centres = np.column_stack([np.bincount(unit, axis) / np.bincount(unit) for axis in places.T])
    size = max(len(centres) // (folds * BLOCKS_PER_FOLD), 1) if method == "blocks" else 1
    blocks = compact_groups(centres, np.arange(len(centres)), size)
    dealt = np.random.default_rng(seed).permutation(len(blocks))
    return [
        np.flatnonzero(np.isin(unit, np.concatenate([blocks[block] for block in dealt[fold::folds]])))
        for fold in range(min(folds, len(blocks)))
    ]


def held_out_distances(places: Floats, folds: list[Integers]) -> Floats:
    """From each site to the nearest one of another fold."""
    return np.concatenate([KDTree(np.delete(places, fold, axis=0)).query(places[fold])[0] for fold in folds])


def _clusters(places: Floats, largest: int) -> Integers:
    """Each site's cluster. One with more than `largest` sites is the survey itself, and is looked into."""
    places = places - places.mean(axis=0)
    corners = Delaunay(places, qhull_options="QJ").simplices
    first, second = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
    lengths = np.hypot(*(places[first] - places[second]).T)
    steps = np.full(len(places), CLUSTER_STEP * np.sqrt(ConvexHull(places).volume / len(places)))
    while True:
        short = lengths < steps[first]
        links = coo_array((np.ones(short.sum()), (first[short], second[short])), (len(places), len(places)))
        cluster = connected_components(links, directed=False)[1]
        if not (too_large := np.bincount(cluster)[cluster] > largest).any():
            return cluster
        steps[too_large] /= 2
