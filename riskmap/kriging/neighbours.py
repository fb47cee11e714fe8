"""Who is near whom, and kriging from the nearest few."""

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.correlation import Correlation, distances
from riskmap.threads import parallel_map

# Places nearer than this share of the survey's extent are one place.
SAME_PLACE = 1e-8
SITES_AT_ONCE = 64
LEFT_OUT_NEIGHBOURS = 32


def distinct_places(points: Floats, extent: float) -> tuple[Integers, Integers]:
    """One row for each distinct place, from west to east, and the number of each point's place."""
    if not len(points):
        return np.empty(0, np.intp), np.empty(0, np.intp)
    steps = np.round((points - points.min(axis=0)) / (SAME_PLACE * extent))
    order = np.lexsort((points[:, 1], points[:, 0], steps[:, 1], steps[:, 0]))
    opens = np.concatenate([[True], np.diff(steps[order], axis=0).any(axis=1)])
    place = np.empty(len(points), np.intp)
    place[order] = np.cumsum(opens) - 1
    return order[opens], place


def coinciding(sites: Floats, coordinates: Floats) -> tuple[Integers, Integers]:
    """The sites that lie at a sample, and those samples."""
    if not len(sites):
        return np.empty(0, np.intp), np.empty(0, np.intp)
    reach = 4 * SAME_PLACE * np.ptp(coordinates, axis=0).max()  # ample, whatever the anisotropy
    gaps, samples = KDTree(coordinates).query(sites, distance_upper_bound=reach)
    found = np.flatnonzero(np.isfinite(gaps))
    return found, samples[found]


def without_ties(points: Floats) -> Floats:
    """A negligible fixed jitter, so that on a regular grid rounding does not pick the neighbours."""
    jitter = np.random.default_rng(0).uniform(-1, 1, points.shape)
    return points + 1e-6 * np.ptp(np.quantile(points, [0.1, 0.9], axis=0), axis=0).max() * jitter


def shuffled(count: int) -> Integers:
    """A fixed order in which every leading part is a random thinning of the whole."""
    return np.random.default_rng(1).permutation(count)


def thinned(count: int, most: int) -> Integers:
    return np.sort(shuffled(count)[:most])


def typical_spacing(points: Floats) -> float:
    """The median distance to the nearest other point."""
    return float(np.median(KDTree(points).query(points[thinned(len(points), 5000)], 2)[0][:, 1]))


def effective_count(points: Floats) -> float:
    """How many evenly spread samples these are worth, when each is weighted by the area it stands for."""
    areas = KDTree(points).query(points[thinned(len(points), 5000)], [6])[0][:, 0] ** 2
    areas = np.minimum(areas, np.quantile(areas, 0.95))  # a far outpost stands for no more than the rim
    return float(len(points) * areas.mean() ** 2 / np.mean(areas**2))


def compact_groups(points: Floats, members: Integers, size: int) -> list[Integers]:
    """Split `members` into spatially compact groups of at most `size`."""
    count = -(-len(members) // size)
    if count <= 1:
        return [members]
    along = points[members, np.argmax(np.ptp(points[members], axis=0))]
    first, second = np.split(members[np.argsort(along)], [len(members) * (count // 2) // count])
    return compact_groups(points, first, size) + compact_groups(points, second, size)


def neighbour_kriging(
    correlation: Correlation, points: Floats, sites: Floats, neighbours: Integers
) -> tuple[Floats, Floats]:
    """Simple kriging weights and variances of `sites`, each from its own row of `neighbours`."""

    def solve(rows: slice) -> tuple[Floats, Floats]:
        around = points[neighbours[rows]]
        to_site = correlation.at(distances(around, sites[rows, None]))
        weights = np.linalg.solve(correlation.matrix(around), to_site)
        return weights[..., 0], 1 - (weights * to_site).sum(axis=(1, 2))

    weights, variances = zip(*parallel_map(solve, slices(len(sites), SITES_AT_ONCE)), strict=True)
    return np.concatenate(weights), np.maximum(np.concatenate(variances), correlation.nugget)


def leave_one_out_weights(
    correlation: Correlation, coordinates: Floats, chosen: Integers
) -> tuple[Integers, Floats, Floats]:
    """For each chosen sample: the nearest of the others, their kriging weights, and the kriging variance."""
    points = correlation.isotropic(coordinates)
    searched = without_ties(points)
    found = KDTree(searched).query(searched[chosen], min(LEFT_OUT_NEIGHBOURS + 1, len(points)))[1]
    return found[:, 1:], *neighbour_kriging(correlation, points, points[chosen], found[:, 1:])


def leave_one_out_kriging(
    correlation: Correlation, coordinates: Floats, residuals: Floats, chosen: Integers
) -> tuple[Floats, Floats]:
    """The prediction of each chosen residual from the others, and its variance."""
    neighbours, weights, variances = leave_one_out_weights(correlation, coordinates, chosen)
    return (weights * residuals[neighbours]).sum(axis=1), variances
