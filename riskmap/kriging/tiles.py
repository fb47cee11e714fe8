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
small, and the same for a whole tile. P values are the "charges".
"""

from collections.abc import Callable, Iterator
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
PATCH_REACH, PATCH_SAMPLES = 1.4, 260
THINNING, THINNED_SAMPLES = 4, 48
TILE_REACH, TILE_SAMPLES = 2.0, 80
DELICATE_VARIANCE = 0.004
SITES_AT_ONCE = 1024
TILES_AT_ONCE = 6


class _Square(NamedTuple):
    centre: Floats
    half_width: float
    sites: Integers


class _Patch(NamedTuple):
    points: Floats
    precision: Floats
    members: Integers


class _Link(NamedTuple):
    """Of a tile with the samples of its patch."""

    near: Integers
    to_nodes: Floats
    """(nodes, samples): the correlations of those that are not near. If all are, there are no nodes."""


class Tiles:
    def __init__(self, correlation: Correlation, coordinates: Floats, noise: Floats) -> None:
        self._correlation, self._noise = correlation, noise
        self.delicate = _is_delicate(correlation, coordinates, noise)
        self._grid = ChebyshevGrid(11 if self.delicate else 6)
        self._points = correlation.isotropic(coordinates)
        self.same_place = SAME_PLACE * np.ptp(coordinates, axis=0).max()
        # Beyond the root square nothing is correlated with any sample. Its odd place and size keep
        # the edges of tiles off regular grids.
        extent = np.ptp(self._points, axis=0).max()
        self.centre = self._points.mean(axis=0) + extent * np.array([0.01234567, 0.02345678])
        self.half_width = 1.0345678 * extent + 4 * correlation.terms.ranges.max(initial=0)
        searched = without_ties(self._points)
        order = coarse_to_fine(searched)
        self._levels = [(order, KDTree(searched[order]))]
        while len(order) > THINNED_SAMPLES:
            order = order[: len(order) // THINNING]
            self._levels.append((order, KDTree(searched[order])))
        whole = len(coordinates) <= MOST_IN_ONE_PATCH
        self._only_patch = self._factorise(np.arange(len(coordinates))) if whole else None

    def within_reach(self, places: Floats) -> Integers:
        """Which of the isotropic `places` lie in the root square."""
        return np.flatnonzero(np.maximum(*np.abs(places - self.centre).T) < self.half_width)

    def krige(self, sites: Floats, columns: Floats, onto: Floats | None = None) -> tuple[Floats, Floats]:
        """The predictions (sites, k) from the samples' `columns` (samples, k), and the kriging variances.

        Given an array to add them `onto`, it spares the variances.
        """
        places = self._correlation.isotropic(sites)
        means = np.zeros((len(sites), columns.shape[1]), columns.dtype) if onto is None else onto
        variances = np.ones(len(sites))

        def fill_patch(square: _Square) -> None:
            points, precision, members = self._only_patch or self._factorise(self._members_around(square))
            charges = precision @ columns[members]

            def fill_tiles(tiles: list[_Square]) -> None:
                links = [self._link(tile, points) for tile in tiles]
                forms = _explained(precision, links) if onto is None else [None] * len(tiles)
                far_fields = _at_nodes(links, charges)
                for tile, (near, _), far, form in zip(tiles, links, far_fields, forms, strict=True):
                    coefficients = np.vstack([charges[near], far], dtype=columns.dtype)
                    for part in slices(len(tile.sites), SITES_AT_ONCE):
                        rows = tile.sites[part]
                        features = self._features(tile, points, near, places[rows])
                        means[rows] += features.T.astype(columns.dtype, copy=False) @ coefficients
                        if form is not None:
                            variances[rows] = 1 - np.einsum("fs,fs->s", form @ features, features)

            tiles = list(_split(square, places, self._crowded(TILE_REACH, TILE_SAMPLES)))
            parallel_list(fill_tiles, (tiles[part] for part in slices(len(tiles), TILES_AT_ONCE)))

        root = _Square(self.centre, self.half_width, self.within_reach(places))
        patches = (
            [root] if self._only_patch else _split(root, places, self._crowded(PATCH_REACH, PATCH_SAMPLES))
        )
        parallel_list(fill_patch, patches)
        return means, variances.clip(0)

    def _crowded(self, reach: float, most: int) -> Callable[[_Square], bool]:
        tree = self._levels[0][1]
        return lambda square: (
            tree.query(square.centre, [most + 1], p=np.inf)[0][0] < reach * square.half_width
        )

    def _members_around(self, square: _Square) -> Integers:
        found = []
        for level, (order, tree) in enumerate(self._levels):
            count = (THINNED_SAMPLES if level else PATCH_SAMPLES) * (3 if self.delicate else 1)
            found.append(order[tree.query(square.centre, min(count, len(order)), p=np.inf)[1]])
        return np.unique(np.concatenate(found))

    def _factorise(self, members: Integers) -> _Patch:
        inverse = _inverse_factor(self._correlation.matrix(self._points[members], self._noise[members]))
        return _Patch(self._points[members], inverse.T @ inverse, members)

    def _link(self, tile: _Square, points: Floats) -> _Link:
        east, north = np.abs(points - tile.centre).T
        near = np.flatnonzero(np.maximum(east, north) < TILE_REACH * tile.half_width)
        to_nodes = self._correlation.at(distances(tile.centre + tile.half_width * self._grid.nodes, points))
        to_nodes[:, near] = 0
        return _Link(near, to_nodes if len(near) < len(points) else to_nodes[:0])

    def _features(self, tile: _Square, points: Floats, near: Integers, places: Floats) -> Floats:
        """For each place, its correlations with the near samples and its weights on the nodes."""
        lags = distances(points[near], places)
        to_near = self._correlation.at(lags)
        to_near[lags < self.same_place] = 1
        if len(near) == len(points):
            return to_near
        return np.vstack([to_near, self._grid.weights((places - tile.centre) / tile.half_width)])


def _is_delicate(correlation: Correlation, coordinates: Floats, noise: Floats) -> bool:
    """Where samples all but determine each other, kriging magnifies small errors, so all must be finer."""
    chosen = thinned(len(coordinates), 128)
    variances = left_out_weights(correlation, coordinates, chosen, noise)[2]
    return bool(np.quantile(variances, 0.1) < DELICATE_VARIANCE)


def _at_nodes(links: list[_Link], charges: Floats) -> list[Floats]:
    """For each tile, the far samples' sums at its nodes. Together, they take one pass over the charges."""
    ends = np.cumsum([len(link.to_nodes) for link in links])
    return np.vsplit(np.vstack([link.to_nodes for link in links]) @ charges, ends[:-1])


def _explained(precision: Floats, links: list[_Link]) -> Iterator[Floats]:
    """For each tile, the variance that kriging explains, as a quadratic form in a site's features: G' P G."""
    for (near, to_nodes), far in zip(links, _at_nodes(links, precision), strict=True):
        yield np.block([[precision[near[:, None], near], far[:, near].T], [far[:, near], far @ to_nodes.T]])


def _split(square: _Square, places: Floats, crowded: Callable[[_Square], bool]) -> Iterator[_Square]:
    """The squares of the quadtree under `square` that hold a site and are not `crowded`."""
    if not len(square.sites):
        return
    if not crowded(square):
        yield square
        return
    east, north = (places[square.sites, axis] >= square.centre[axis] for axis in (0, 1))
    half = square.half_width / 2
    for across, x in ((east, half), (~east, -half)):
        for along, y in ((north, half), (~north, -half)):
            quarter = _Square(square.centre + np.array([x, y]), half, square.sites[across & along])
            yield from _split(quarter, places, crowded)


def _inverse_factor(matrix: Floats) -> Floats:
    """The inverse of the Cholesky factor, by halves: unlike LAPACK's wrappers, products free the GIL.

        L^-1 = [[F, 0], [-E K F, E]]    for the matrix [[A, B'], [B, C]]

    F is the result for A, K = B F', and E is the result for C - K K'.
    """
    if len(matrix) <= 48:
        return np.linalg.inv(np.linalg.cholesky(matrix))
    half = len(matrix) // 2
    result = np.zeros(matrix.shape)
    result[:half, :half] = first = _inverse_factor(matrix[:half, :half])
    link = matrix[half:, :half] @ first.T
    result[half:, half:] = second = _inverse_factor(matrix[half:, half:] - link @ link.T)
    result[half:, :half] = -second @ (link @ first)
    return result
