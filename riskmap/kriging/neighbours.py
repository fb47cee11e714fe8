"""Who is near whom, and kriging from the nearest few."""

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.correlation import Correlation, distances
from riskmap.parallel.threads import parallel_list

# Places nearer than this share of the survey's extent are one place.
SAME_PLACE = 1e-8
PAIRS_AT_ONCE = 131_072
LEFT_OUT_NEIGHBOURS = 32
SPACING_NEIGHBOURS = 8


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
    # Few sites share even their easting with a sample, and that is far quicker to look up.
    eastings = np.append(np.sort(coordinates[:, 0]), np.inf)
    next_east = eastings[np.searchsorted(eastings, sites[:, 0] - reach).clip(max=len(coordinates))]
    in_line = np.flatnonzero(next_east <= sites[:, 0] + reach)
    gaps, samples = KDTree(coordinates).query(sites[in_line], distance_upper_bound=reach)
    is_found = np.isfinite(gaps)
    return in_line[is_found], samples[is_found]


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


def local_spacing(points: Floats, chosen: Integers | slice = slice(None)) -> Floats:
    """The usual distance to the nearest neighbour around each point. Close pairs hardly change it."""
    count = min(SPACING_NEIGHBOURS, len(points) - 1)
    return KDTree(points).query(points[chosen], [count + 1])[0][:, 0] / np.sqrt(count)


def represented_areas(points: Floats, chosen: Integers) -> Floats:
    """In proportion to the area that each chosen point stands for."""
    areas = KDTree(points).query(points[chosen], [6])[0][:, 0] ** 2
    return np.minimum(areas, np.quantile(areas, 0.95))  # a far outpost stands for no more than the rim


def effective_count(points: Floats) -> float:
    """How many evenly spread samples these are worth when weighted by area a: n mean(a)^2 / mean(a^2)."""
    areas = represented_areas(points, thinned(len(points), 5000))
    return float(len(points) * areas.mean() ** 2 / np.mean(areas**2))


def separate_places(points: Floats) -> float:
    """How many places these are, if those within a quarter of the spacing of an even survey count as one.

    >>> separate_places(np.array([[0, 0], [0.1, 0], [5, 0], [5, 0.1], [9, 9]]))
    3.0
    """
    area = 12 * np.sqrt(np.linalg.det(np.cov(points.T)))  # of an evenly sampled rectangle with this spread
    chosen, reach = points[thinned(len(points), 2000)], np.sqrt(area / len(points)) / 4
    return float(
        len(points) * np.mean(1 / KDTree(points).query_ball_point(chosen, reach, return_length=True))
    )


def compact_groups(points: Floats, members: Integers, size: int) -> list[Integers]:
    """Split `members` into spatially compact groups of at most `size`."""
    count = -(-len(members) // size)
    if count <= 1:
        return [members]
    along = points[members, np.argmax(np.ptp(points[members], axis=0))]
    first, second = np.split(members[np.argsort(along)], [len(members) * (count // 2) // count])
    return compact_groups(points, first, size) + compact_groups(points, second, size)


def neighbour_kriging(
    correlation: Correlation, points: Floats, sites: Floats, neighbours: Integers, noise: Floats
) -> tuple[Floats, Floats]:
    """Simple kriging weights and variances of `sites`, each from its own row of `neighbours`.

        weights = (R + N)^-1 c        variance = 1 - c' weights

    R is the neighbours' correlation, N their `noise`, and c their correlation with the site.
    """

    def solve(rows: slice) -> tuple[Floats, Floats]:
        around = points[neighbours[rows]]
        to_site = correlation.at(distances(around, sites[rows, None]))
        weights = np.linalg.solve(correlation.matrix(around, noise[neighbours[rows]]), to_site)
        return weights[..., 0], 1 - (weights * to_site).sum(axis=(1, 2))

    weights, variances = zip(
        *parallel_list(solve, slices(len(sites), PAIRS_AT_ONCE // neighbours.shape[1] ** 2)), strict=True
    )
    return np.concatenate(weights), np.maximum(np.concatenate(variances), correlation.nugget)


def left_out_weights(
    correlation: Correlation,
    coordinates: Floats,
    chosen: Integers,
    noise: Floats,
    radii: Floats | None = None,
) -> tuple[Integers, Floats, Floats]:
    """For each chosen sample: the nearest others beyond its radius, their weights, and the variance."""
    points = correlation.isotropic(coordinates)
    searched = without_ties(points)
    tree, count = KDTree(searched), min(LEFT_OUT_NEIGHBOURS, len(points) - 1)
    skipped = np.ones(len(chosen), int)
    if radii is not None and radii.any():
        skipped = tree.query_ball_point(searched[chosen], radii, return_length=True).clip(1, len(points) - 1)
    neighbours = np.empty((len(chosen), count), np.intp)
    for size in np.unique(sizes := np.ceil(np.log2(skipped)).astype(int)).tolist():  # alike ones together
        for rows in np.array_split(np.flatnonzero(sizes == size), 1 + (len(chosen) << size) // 4_000_000):
            found = tree.query(searched[chosen[rows]], 2**size + count)[1]
            neighbours[rows] = np.take_along_axis(found, skipped[rows, None] + np.arange(count), axis=1)
    # Where too few are left, the tree names one past the last: here, a sample that is all noise.
    padded, noise = np.vstack([points, points[0]]), np.append(noise, 1e12)
    weights, variances = neighbour_kriging(correlation, padded, points[chosen], neighbours, noise)
    return neighbours % len(points), weights, variances
