"""Simple kriging of unit-variance residuals: the interface, the exact solver, and the choice by size."""

from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from riskmap.arrays import Floats, slices
from riskmap.kriging.correlation import Correlation, distances
from riskmap.kriging.multipole import Multipole
from riskmap.kriging.neighbours import SAME_PLACE
from riskmap.kriging.preconditioner import Preconditioner
from riskmap.kriging.tiles import MOST_IN_ONE_PATCH, Tiles
from riskmap.parallel.threads import parallel_list

MOST_DENSE_SAMPLES = 40
DENSE_SITES_AT_ONCE = 512
SUMMED_SITES_AT_ONCE = 16384


class Kriging(Protocol):
    def predict(self, sites: Floats) -> tuple[Floats, Floats]:
        """The solver's own columns, kriged to (sites, k), and the kriging variance at each site."""

    def interpolate(self, sites: Floats, columns: Floats, onto: Floats | None = None) -> Floats:
        """Krige other values (samples, k), such as replicates, to (sites, k), or add them `onto` those."""


def kriging_for(correlation: Correlation, coordinates: Floats, columns: Floats, noise: Floats) -> Kriging:
    """For the samples' `columns` (samples, k), residuals first, each with a variance of `noise`."""
    if len(coordinates) <= MOST_DENSE_SAMPLES:
        return DenseKriging(correlation, coordinates, columns, noise)
    solver = TiledKriging if len(coordinates) <= MOST_IN_ONE_PATCH else IterativeKriging
    return solver(correlation, coordinates, columns, noise)


class DenseKriging:
    """The reference, at a cost of n^2 for each site. With R + N = L L', and c a site's correlations:

    prediction = (L^-1 c)' (L^-1 values)        variance = 1 - |L^-1 c|^2
    """

    def __init__(self, correlation: Correlation, coordinates: Floats, columns: Floats, noise: Floats) -> None:
        self._correlation, self._columns = correlation, columns
        self._points = correlation.isotropic(coordinates)
        self._same_place = SAME_PLACE * np.ptp(coordinates, axis=0).max()
        self._factor = np.linalg.cholesky(correlation.matrix(self._points, noise, exact=True))

    def predict(self, sites: Floats) -> tuple[Floats, Floats]:
        return self._krige(sites, self._columns)

    def interpolate(self, sites: Floats, columns: Floats, onto: Floats | None = None) -> Floats:
        means = self._krige(sites, columns)[0]
        return means if onto is None else np.add(onto, means, out=onto)

    def _krige(self, sites: Floats, columns: Floats) -> tuple[Floats, Floats]:
        whitened = solve_triangular(self._factor, columns, lower=True)
        means, variances = np.empty((len(sites), columns.shape[1]), columns.dtype), np.empty(len(sites))
        for rows in slices(len(sites), DENSE_SITES_AT_ONCE):
            lags = distances(self._points, self._correlation.isotropic(sites[rows]))
            across = np.where(lags < self._same_place, 1, self._correlation.exactly_at(lags))
            weights = solve_triangular(self._factor, across, lower=True)
            means[rows], variances[rows] = weights.T @ whitened, 1 - (weights**2).sum(axis=0)
        return means, variances.clip(0)


class TiledKriging:
    """One factorisation, and a cost per site that does not grow with n."""

    def __init__(self, correlation: Correlation, coordinates: Floats, columns: Floats, noise: Floats) -> None:
        self._tiles, self._columns = Tiles(correlation, coordinates, noise), columns

    def predict(self, sites: Floats) -> tuple[Floats, Floats]:
        return self._tiles.krige(sites, self._columns)

    def interpolate(self, sites: Floats, columns: Floats, onto: Floats | None = None) -> Floats:
        onto = np.zeros((len(sites), columns.shape[1]), columns.dtype) if onto is None else onto
        return self._tiles.krige(sites, columns, onto)[0]


class IterativeKriging(TiledKriging):
    """For surveys too large to factorise. The kriged residual still comes from every sample.

    Leaving out distant samples hardly changes a variance, but in a gap it visibly moves the prediction. So
    the whole system is solved, by conjugate gradients with multipole products and a preconditioner.
    """

    def __init__(self, correlation: Correlation, coordinates: Floats, columns: Floats, noise: Floats) -> None:
        super().__init__(correlation, coordinates, columns, noise)
        self._correlation = correlation
        points, shape = correlation.isotropic(coordinates), (len(noise), len(noise))
        self._multipole = Multipole(correlation, points, self._tiles)
        at_samples = self._multipole.summation(points)
        system = LinearOperator(
            shape, lambda charges: at_samples(*self._multipole.expand(charges)) + noise * charges, dtype=float
        )
        preconditioner = LinearOperator(shape, Preconditioner(correlation, points, noise).solve, dtype=float)
        tolerance = 1e-3 * correlation.nugget**0.5
        charges, failed = cg(system, columns[:, 0], rtol=tolerance, maxiter=1000, M=preconditioner)
        if failed:
            raise RuntimeError("The kriging equations did not converge.")
        self._expansion = self._multipole.expand(charges)

    def predict(self, sites: Floats) -> tuple[Floats, Floats]:
        places, (means, variances) = self._correlation.isotropic(sites), super().predict(sites)
        inside = self._tiles.within_reach(places)

        def fill(part: slice) -> None:
            means[inside[part], 0] = self._multipole.summation(places[inside[part]])(*self._expansion)

        parallel_list(fill, slices(len(inside), SUMMED_SITES_AT_ONCE))
        return means, variances
