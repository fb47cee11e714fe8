"""Who is near whom, and kriging from the nearest few. All points and sites are arrays (count, 2)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.correlation import Correlation, distances
from riskmap.parallel.threads import parallel_list

# Places nearer than this share of the survey's extent are one place.
SAME_PLACE = 1e-8
# A jitter of this share of the extent settles which of two equally distant points is the nearer.
JITTER = 1e-6
PAIRS_AT_ONCE = 131_072
NEIGHBOURS_AT_ONCE = 4_000_000
LEFT_OUT_NEIGHBOURS = 32
SPACING_NEIGHBOURS = 8
AREA_NEIGHBOURS = 5
# A far outpost stands for no more area than this quantile of the points does.
LARGEST_AREA_QUANTILE = 0.95
# A summary of a larger survey's layout is taken from a thinning.
MOST_MEASURED = 5000
MOST_COUNTED = 2000
# A sample with this much noise gets no weight.
PURE_NOISE = 1e12


def distinct_places(points: Floats, extent: float) -> tuple[Integers, Integers]:
    """Give one row of `points` for each distinct place, from west to east, and each point's place number.

    `extent` is the survey's, and sets how near two points must be to share a place.
    """
    if not len(points):
        return np.empty(0, np.intp), np.empty(0, np.intp)
    rounded = np.round((points - points.min(axis=0)) / (SAME_PLACE * extent))
    order = np.lexsort((points[:, 1], points[:, 0], rounded[:, 1], rounded[:, 0]))
    is_new_place = np.concatenate([[True], np.diff(rounded[order], axis=0).any(axis=1)])
    place = np.empty(len(points), np.intp)
    place[order] = np.cumsum(is_new_place) - 1
    return order[is_new_place], place


def coinciding(sites: Floats, coordinates: Floats) -> tuple[Integers, Integers]:
    """Give the rows of the `sites` that lie at a sample, and those samples' rows in `coordinates`."""
    if not len(sites):
        return np.empty(0, np.intp), np.empty(0, np.intp)
    # Four times the tolerance is ample, whatever the anisotropy.
    reach = 4 * SAME_PLACE * np.ptp(coordinates, axis=0).max()
    # Few sites share even their easting with a sample, and that is far quicker to look up.
    eastings = np.append(np.sort(coordinates[:, 0]), np.inf)
    next_east = eastings[np.searchsorted(eastings, sites[:, 0] - reach).clip(max=len(coordinates))]
    in_line = np.flatnonzero(next_east <= sites[:, 0] + reach)
    lags, samples = KDTree(coordinates).query(sites[in_line], distance_upper_bound=reach)
    is_found = np.isfinite(lags)
    return in_line[is_found], samples[is_found]


def without_ties(points: Floats) -> Floats:
    """Add a negligible fixed jitter, so that on a regular grid rounding does not pick the neighbours."""
    jitter = np.random.default_rng(0).uniform(-1, 1, points.shape)
    robust_extent = np.ptp(np.quantile(points, [0.1, 0.9], axis=0), axis=0).max()
    return points + JITTER * robust_extent * jitter


def shuffled(count: int) -> Integers:
    """Give a fixed order of `count` rows in which every leading part is a random thinning of the whole."""
    return np.random.default_rng(1).permutation(count)


def thinned(count: int, most: int) -> Integers:
    """Give a fixed random choice of at `most` so many of `count` rows, in rising order."""
    return np.sort(shuffled(count)[:most])


def typical_spacing(points: Floats) -> float:
    """Give the median distance to the nearest other point."""
    return float(np.median(_distance_to_neighbour(points, thinned(len(points), MOST_MEASURED), rank=1)))


def local_spacing(points: Floats, chosen: Integers | slice = slice(None)) -> Floats:
    """Give the usual distance between neighbours around each chosen point. Close pairs hardly change it."""
    count = min(SPACING_NEIGHBOURS, len(points) - 1)
    return _distance_to_neighbour(points, chosen, rank=count) / np.sqrt(count)


def represented_areas(points: Floats, chosen: Integers) -> Floats:
    """Give declustering weights, in proportion to the area that each chosen point stands for."""
    areas = _distance_to_neighbour(points, chosen, rank=AREA_NEIGHBOURS) ** 2
    return np.minimum(areas, np.quantile(areas, LARGEST_AREA_QUANTILE))


def _distance_to_neighbour(points: Floats, chosen: Integers | slice, rank: int) -> Floats:
    """Give the distance from each chosen point to the other point of this `rank`, where 1 is the nearest."""
    lags, _ = KDTree(points).query(points[chosen], [rank + 1])
    return lags[:, 0]


def effective_count(points: Floats) -> float:
    """Tell how many evenly spread samples these are worth if weighted by area a: n mean(a)^2 / mean(a^2)."""
    areas = represented_areas(points, thinned(len(points), MOST_MEASURED))
    return float(len(points) * areas.mean() ** 2 / np.mean(areas**2))


def separate_places(points: Floats) -> float:
    """Tell how many places these are, if those within a quarter of an even survey's spacing count as one.

    >>> separate_places(np.array([[0, 0], [0.1, 0], [5, 0], [5, 0.1], [9, 9]]))
    3.0
    """
    # An evenly sampled rectangle with the same covariance has this area.
    area = 12 * np.sqrt(np.linalg.det(np.cov(points.T)))
    even_spacing = np.sqrt(area / len(points))
    counted = points[thinned(len(points), MOST_COUNTED)]
    cluster_sizes = KDTree(points).query_ball_point(counted, even_spacing / 4, return_length=True)
    return float(len(points) * np.mean(1 / cluster_sizes))


def compact_groups(points: Floats, members: Integers, size: int) -> list[Integers]:
    """Split `members`, which are rows of `points`, into spatially compact groups of at most `size`."""
    group_count = math.ceil(len(members) / size)
    if group_count <= 1:
        return [members]
    longer_axis = np.argmax(np.ptp(points[members], axis=0))
    ordered = members[np.argsort(points[members, longer_axis])]
    cut = len(members) * (group_count // 2) // group_count
    return compact_groups(points, ordered[:cut], size) + compact_groups(points, ordered[cut:], size)


def neighbour_kriging(
    correlation: Correlation, points: Floats, sites: Floats, neighbours: Integers, noise: Floats
) -> tuple[Floats, Floats]:
    """Give the simple kriging weights (sites, k) and variances (sites,) from moving neighbourhoods.

        weights = (R + N)^-1 c        variance = 1 - c' weights

    Each site has a row of `neighbours` (sites, k), which are rows of `points` and `noise`. R is their
    correlation, N their noise, and c their correlation with the site. Points and sites are isotropic.
    """

    def solve(rows: slice) -> tuple[Floats, Floats]:
        around = points[neighbours[rows]]
        to_site = correlation.at(distances(around, sites[rows, None]))
        weights = np.linalg.solve(correlation.matrix(around, noise[neighbours[rows]]), to_site)
        return weights[..., 0], 1 - (weights * to_site).sum(axis=(1, 2))

    sites_at_once = PAIRS_AT_ONCE // neighbours.shape[1] ** 2
    weights, variances = zip(*parallel_list(solve, slices(len(sites), sites_at_once)), strict=True)
    return np.concatenate(weights), np.maximum(np.concatenate(variances), correlation.nugget)


class LeftOutWeights(NamedTuple):
    """How some samples are kriged from the others."""

    neighbours: Integers
    """(chosen, k): the samples that each is kriged from."""
    weights: Floats
    """(chosen, k): their simple kriging weights."""
    variances: Floats
    """(chosen,): the kriging variances, without the chosen samples' own noise."""


def left_out_weights(
    correlation: Correlation,
    coordinates: Floats,
    chosen: Integers,
    noise: Floats,
    radii: Floats | None = None,
) -> LeftOutWeights:
    """Krige each `chosen` sample from the nearest others, which have `noise` (samples,).

    With `radii` (chosen,), the samples within that isotropic distance of it are left out too.
    """
    points = correlation.isotropic(coordinates)
    neighbours = _nearest_beyond(without_ties(points), chosen, radii)
    # Where too few are left, the search names one past the last sample. That one is made pure noise.
    padded_points = np.vstack([points, points[0]])
    padded_noise = np.append(noise, PURE_NOISE)
    weights, variances = neighbour_kriging(
        correlation, padded_points, points[chosen], neighbours, padded_noise
    )
    return LeftOutWeights(neighbours % len(points), weights, variances)


def _nearest_beyond(points: Floats, chosen: Integers, radii: Floats | None) -> Integers:
    """Give (chosen, k): each chosen point's nearest others beyond its radius."""
    tree = KDTree(points)
    count = min(LEFT_OUT_NEIGHBOURS, len(points) - 1)
    # A point always skips itself.
    skipped = np.ones(len(chosen), int)
    if radii is not None and radii.any():
        skipped = tree.query_ball_point(points[chosen], radii, return_length=True).clip(1, len(points) - 1)

    # Points that skip about as many, up to the same power of two, are searched together.
    most_skipped = 2 ** np.ceil(np.log2(skipped)).astype(int)
    neighbours = np.empty((len(chosen), count), np.intp)
    for most in np.unique(most_skipped).tolist():
        part_count = 1 + len(chosen) * most // NEIGHBOURS_AT_ONCE
        for rows in np.array_split(np.flatnonzero(most_skipped == most), part_count):
            _, nearest = tree.query(points[chosen[rows]], most + count)
            neighbours[rows] = np.take_along_axis(nearest, skipped[rows, None] + np.arange(count), axis=1)
    return neighbours
