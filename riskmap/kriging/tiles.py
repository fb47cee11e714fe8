"""Simple kriging at a cost per site that does not grow with the survey.

A quadtree, fixed by the samples alone, cuts the plane into tiles. In a tile, the correlation with the
few samples nearby is evaluated; that with all the others is smooth there, and is interpolated from
Chebyshev nodes. No sample drops out at a tile's edge, so there are no seams. A survey too large for one
factorisation is first cut into patches, each with its own samples and ever thinner ones farther out.

With P the precision (R + noise)^-1 of a patch, and c a site's correlations with its samples:

    prediction = c' P values = f' (G' P values)
    variance = 1 - c' P c = 1 - f' (G' P G) f

Here c = G f. The site's features f are its correlations with the near samples, then its weights on the nodes.
G passes the first on, and holds the far samples' correlations with the nodes. The products in brackets are
small, and the same for a whole tile. P values are the dual kriging weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.chebyshev import ChebyshevGrid
from riskmap.kriging.correlation import Correlation, distances
from riskmap.kriging.neighbours import SAME_PLACE, left_out_weights, thinned, without_ties
from riskmap.kriging.ordering import coarse_to_fine
from riskmap.parallel.threads import parallel_list

MOST_IN_ONE_PATCH = 1600
# A square is split until at most so many samples lie within this reach of its centre, in half widths.
PATCH_SAMPLES = 260
PATCH_REACH = 1.4
TILE_SAMPLES = 80
TILE_REACH = 2.0
# Each thinning of the survey keeps one sample in so many, and a patch takes the nearest few of each.
THINNING = 4
THINNED_SAMPLES = 48
NODES_ACROSS = 6
# The system is ill-conditioned if a tenth of some probed samples have a left-out variance below this.
ILL_CONDITIONED_VARIANCE = 0.004
PROBED_SAMPLES = 128
# Tiles then have more nodes, and patches several times as many samples.
FINE_NODES_ACROSS = 11
FINE_PATCH_FACTOR = 3
# Nothing is correlated with a sample from so many practical ranges away.
UNCORRELATED_RANGES = 4
SITES_AT_ONCE = 1024
TILES_AT_ONCE = 6
MOST_INVERTED_DIRECTLY = 48


class _Square(NamedTuple):
    """A square of the quadtree, in isotropic coordinates."""

    centre: Floats
    half_width: float
    sites: Integers
    """The rows of the sites that lie in it."""


class _Thinning(NamedTuple):
    """An evenly spread part of the samples, with a tree to search them."""

    samples: Integers
    tree: KDTree


class _SamplePatch(NamedTuple):
    """The samples that are factorised together."""

    samples: Integers
    points: Floats
    """(samples, 2): their isotropic coordinates."""
    precision: Floats
    """(samples, samples): P."""


class _KrigingTile(NamedTuple):
    """A square, and how it is correlated with the samples of its patch."""

    square: _Square
    near: Integers
    """The positions in the patch of the samples whose correlations are evaluated at each site."""
    node_correlations: Floats
    """(nodes, samples): zero for the near samples. If all samples are near, there are no nodes."""


class Tiles:
    """Kriges from samples at `coordinates` (samples, 2), whose values have `noise` variances (samples,)."""

    def __init__(self, correlation: Correlation, coordinates: Floats, noise: Floats) -> None:
        self._correlation = correlation
        self._noise = noise
        self._points = correlation.isotropic(coordinates)
        self.same_place = SAME_PLACE * np.ptp(coordinates, axis=0).max()
        self.is_ill_conditioned = _is_ill_conditioned(correlation, coordinates, noise)
        self._grid = ChebyshevGrid(FINE_NODES_ACROSS if self.is_ill_conditioned else NODES_ACROSS)

        # Beyond the root square nothing is correlated with any sample. Its odd place and size keep
        # the edges of tiles off regular grids.
        extent = np.ptp(self._points, axis=0).max()
        longest_range = correlation.terms.ranges.max(initial=0)
        self.centre = self._points.mean(axis=0) + extent * np.array([0.01234567, 0.02345678])
        self.half_width = 1.0345678 * extent + UNCORRELATED_RANGES * longest_range

        self._thinnings = _thinnings_of(without_ties(self._points))
        fits_one_patch = len(coordinates) <= MOST_IN_ONE_PATCH
        self._only_patch = self._factorise(np.arange(len(coordinates))) if fits_one_patch else None

    def within_reach(self, places: Floats) -> Integers:
        """Give the rows of the isotropic `places` that lie in the root square."""
        return _within_square(places, self.centre, self.half_width)

    def predict(self, sites: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Give the predictions (sites, k) from `columns` (samples, k), and the kriging variances (sites,)."""
        means = np.zeros((len(sites), columns.shape[1]), columns.dtype)
        variances = np.ones(len(sites))
        self._krige(sites, columns, means, variances)
        return means, variances.clip(0)

    def add_predictions(self, sites: Floats, columns: Floats, onto: Floats) -> None:
        """Add the predictions from `columns` (samples, k) `onto` (sites, k), and spare the variances."""
        self._krige(sites, columns, onto, variances=None)

    def _krige(self, sites: Floats, columns: Floats, means: Floats, variances: Floats | None) -> None:
        """Add the predictions to `means`, and fill in the `variances` if there is an array for them."""
        places = self._correlation.isotropic(sites)

        def fill_tiles(squares: list[_Square], patch: _SamplePatch, dual_weights: Floats) -> None:
            """Krige the sites of a few tiles from their patch's `dual_weights` (samples, k)."""
            tiles = [self._tile(square, patch) for square in squares]
            far_sums = _sums_at_nodes(tiles, dual_weights)
            forms = [None] * len(tiles) if variances is None else _explained_forms(tiles, patch.precision)
            for tile, far_sum, form in zip(tiles, far_sums, forms, strict=True):
                # The coefficients are G' P values, and the form is G' P G.
                coefficients = np.vstack([dual_weights[tile.near], far_sum], dtype=columns.dtype)
                for part in slices(len(tile.square.sites), SITES_AT_ONCE):
                    rows = tile.square.sites[part]
                    features = self._features(tile, patch, places[rows])
                    means[rows] += features.T.astype(columns.dtype, copy=False) @ coefficients
                    if variances is not None and form is not None:
                        variances[rows] = 1 - np.einsum("fs,fs->s", form @ features, features)

        def fill_patch(square: _Square) -> None:
            """Factorise the samples around a square, and cut it into tiles."""
            patch = self._only_patch or self._factorise(self._samples_around(square))
            dual_weights = patch.precision @ columns[patch.samples]
            squares = list(self._split(square, places, TILE_REACH, TILE_SAMPLES))
            parallel_list(
                lambda part: fill_tiles(squares[part], patch, dual_weights),
                slices(len(squares), TILES_AT_ONCE),
            )

        root = _Square(self.centre, self.half_width, self.within_reach(places))
        patches = [root] if self._only_patch else self._split(root, places, PATCH_REACH, PATCH_SAMPLES)
        parallel_list(fill_patch, patches)

    def _split(self, square: _Square, places: Floats, reach: float, most_samples: int) -> Iterator[_Square]:
        """Give the squares under `square` that hold a site, and have at most so many samples within reach."""
        if not len(square.sites):
            return
        all_samples = self._thinnings[0].tree
        # The square is fine if the first sample too many is out of reach. With p = inf, the reach is square.
        distance, _ = all_samples.query(square.centre, [most_samples + 1], p=np.inf)
        if distance[0] >= reach * square.half_width:
            yield square
            return
        for quarter in _quarters(square, places):
            yield from self._split(quarter, places, reach, most_samples)

    def _samples_around(self, square: _Square) -> Integers:
        """Give the samples of a patch: all that are near, and ever fewer of those farther out."""
        factor = FINE_PATCH_FACTOR if self.is_ill_conditioned else 1
        found = []
        for level, (samples, tree) in enumerate(self._thinnings):
            count = factor * (THINNED_SAMPLES if level else PATCH_SAMPLES)
            _, nearest = tree.query(square.centre, min(count, len(samples)), p=np.inf)
            found.append(samples[nearest])
        return np.unique(np.concatenate(found))

    def _factorise(self, samples: Integers) -> _SamplePatch:
        points = self._points[samples]
        inverse = _inverse_factor(self._correlation.matrix(points, self._noise[samples]))
        return _SamplePatch(samples, points, inverse.T @ inverse)

    def _tile(self, square: _Square, patch: _SamplePatch) -> _KrigingTile:
        near = _within_square(patch.points, square.centre, TILE_REACH * square.half_width)
        if len(near) == len(patch.points):
            return _KrigingTile(square, near, np.empty((0, len(near))))
        nodes = square.centre + square.half_width * self._grid.nodes
        node_correlations = self._correlation.at(distances(nodes, patch.points))
        node_correlations[:, near] = 0
        return _KrigingTile(square, near, node_correlations)

    def _features(self, tile: _KrigingTile, patch: _SamplePatch, places: Floats) -> Floats:
        """Give f as (features, places): correlations with the near samples, then weights on the nodes."""
        lags = distances(patch.points[tile.near], places)
        to_near = self._correlation.at(lags)
        to_near[lags < self.same_place] = 1
        if not len(tile.node_correlations):
            return to_near
        within_tile = (places - tile.square.centre) / tile.square.half_width
        return np.vstack([to_near, self._grid.weights(within_tile)])


def _is_ill_conditioned(correlation: Correlation, coordinates: Floats, noise: Floats) -> bool:
    """Tell whether samples all but determine each other, so that kriging magnifies small errors."""
    probed = thinned(len(coordinates), PROBED_SAMPLES)
    variances = left_out_weights(correlation, coordinates, probed, noise).variances
    return bool(np.quantile(variances, 0.1) < ILL_CONDITIONED_VARIANCE)


def _thinnings_of(points: Floats) -> list[_Thinning]:
    """Give all the samples, and then ever fewer of them."""
    samples = coarse_to_fine(points)
    thinnings = [_Thinning(samples, KDTree(points[samples]))]
    while len(samples) > THINNED_SAMPLES:
        samples = samples[: len(samples) // THINNING]
        thinnings.append(_Thinning(samples, KDTree(points[samples])))
    return thinnings


def _within_square(points: Floats, centre: Floats, half_width: float) -> Integers:
    east, north = np.abs(points - centre).T
    return np.flatnonzero(np.maximum(east, north) < half_width)


def _quarters(square: _Square, places: Floats) -> Iterator[_Square]:
    is_east = places[square.sites, 0] >= square.centre[0]
    is_north = places[square.sites, 1] >= square.centre[1]
    half = square.half_width / 2
    for in_column, east in ((is_east, half), (~is_east, -half)):
        for in_row, north in ((is_north, half), (~is_north, -half)):
            yield _Square(square.centre + np.array([east, north]), half, square.sites[in_column & in_row])


def _sums_at_nodes(tiles: list[_KrigingTile], weights: Floats) -> list[Floats]:
    """For each tile, give (nodes, k): the far samples' `weights` (samples, k) times their correlations.

    The tiles are stacked, so that together they take one pass over the weights.
    """
    ends = np.cumsum([len(tile.node_correlations) for tile in tiles])
    sums = np.vstack([tile.node_correlations for tile in tiles]) @ weights
    return np.vsplit(sums, ends[:-1])


def _explained_forms(tiles: list[_KrigingTile], precision: Floats) -> Iterator[Floats]:
    """For each tile, give G' P G: the variance that kriging explains, as a quadratic form in the features."""
    for tile, nodes_by_samples in zip(tiles, _sums_at_nodes(tiles, precision), strict=True):
        near_by_near = precision[tile.near[:, None], tile.near]
        nodes_by_near = nodes_by_samples[:, tile.near]
        nodes_by_nodes = nodes_by_samples @ tile.node_correlations.T
        yield np.block([[near_by_near, nodes_by_near.T], [nodes_by_near, nodes_by_nodes]])


def _inverse_factor(matrix: Floats) -> Floats:
    """Give the inverse of the Cholesky factor, by halves: unlike LAPACK's wrappers, products free the GIL.

        L^-1 = [[F, 0], [-E K F, E]]    for the matrix [[A, B'], [B, C]]

    F is the result for A, K = B F' is the coupling of the halves, and E is the result for C - K K'.
    """
    if len(matrix) <= MOST_INVERTED_DIRECTLY:
        return np.linalg.inv(np.linalg.cholesky(matrix))
    half = len(matrix) // 2
    first = _inverse_factor(matrix[:half, :half])
    coupling = matrix[half:, :half] @ first.T
    second = _inverse_factor(matrix[half:, half:] - coupling @ coupling.T)
    result = np.zeros(matrix.shape)
    result[:half, :half] = first
    result[half:, half:] = second
    result[half:, :half] = -second @ (coupling @ first)
    return result
