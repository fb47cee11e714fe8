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
    """Return the indices of the places in each fold, of which there are at most `folds`.

    With the method `blocks`, a fold is a few compact areas, and no cluster is cut in two. With `kfold`, each
    place is dealt on its own.
    """
    distinct = without_ties(places)
    in_blocks = method == "blocks"
    cluster = _clusters(distinct, largest=len(distinct) // 2) if in_blocks else np.arange(len(distinct))
    centres = np.column_stack([np.bincount(cluster, axis) / np.bincount(cluster) for axis in distinct.T])
    clusters_per_block = max(len(centres) // (folds * BLOCKS_PER_FOLD), 1) if in_blocks else 1
    blocks = compact_groups(centres, np.arange(len(centres)), clusters_per_block)
    shuffled = np.random.default_rng(seed).permutation(len(blocks))
    members: list[Integers] = []
    for fold in range(min(folds, len(blocks))):
        own_clusters = np.concatenate([blocks[block] for block in shuffled[fold::folds]])
        members.append(np.flatnonzero(np.isin(cluster, own_clusters)))
    return members


def held_out_distances(places: Floats, folds: list[Integers]) -> Floats:
    """Return the distance from each place to the nearest one of another fold, fold by fold."""
    return np.concatenate([KDTree(np.delete(places, fold, axis=0)).query(places[fold])[0] for fold in folds])


def _clusters(places: Floats, largest: int) -> Integers:
    """Return each site's cluster. One with more than `largest` sites is the survey itself, and is split."""
    count = len(places)
    centred = places - places.mean(axis=0)
    # The shortest chain between any two sites runs along the edges of their triangulation.
    corners = Delaunay(centred, qhull_options="QJ").simplices
    starts = corners.ravel()
    ends = np.roll(corners, 1, axis=1).ravel()
    lengths = np.hypot(*(centred[starts] - centred[ends]).T)
    even_spacing = np.sqrt(ConvexHull(centred).volume / count)
    steps = np.full(count, CLUSTER_STEP * even_spacing)
    while True:
        is_short = lengths < steps[starts]
        links = coo_array((np.ones(is_short.sum()), (starts[is_short], ends[is_short])), (count, count))
        _, cluster = connected_components(links, directed=False)
        is_too_large = np.bincount(cluster)[cluster] > largest
        if not is_too_large.any():
            return cluster
        steps[is_too_large] /= 2
