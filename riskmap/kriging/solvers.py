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
# Conjugate gradients stop at this relative residual, times the root of the nugget.
TOLERANCE = 1e-3
MOST_ITERATIONS = 1000


class Kriging(Protocol):
    """Simple kriging, with a mean of zero and a sill of one, to any `sites` (sites, 2)."""

    def predict(self, sites: Floats) -> tuple[Floats, Floats]:
        """Give the solver's own columns kriged to (sites, k), and the kriging variances (sites,)."""

    def interpolate(self, sites: Floats, columns: Floats, onto: Floats | None = None) -> Floats:
        """Krige other values (samples, k), such as replicates, to (sites, k), or add them `onto` those."""


def kriging_for(correlation: Correlation, coordinates: Floats, columns: Floats, noise: Floats) -> Kriging:
    """Give the solver that suits the number of samples at `coordinates` (samples, 2).

    `columns` (samples, k) holds what is to be kriged, with the residuals first. `noise` (samples,) holds
    each sample's error variance, as a share of the sill.
    """
    if len(coordinates) <= MOST_DENSE_SAMPLES:
        return DenseKriging(correlation, coordinates, columns, noise)
    if len(coordinates) <= MOST_IN_ONE_PATCH:
        return TiledKriging(correlation, coordinates, columns, noise)
    return IterativeKriging(correlation, coordinates, columns, noise)


class DenseKriging:
    """The exact `Kriging`, at a cost of n^2 for each site. With R + N = L L', and c a site's correlations:

    prediction = (L^-1 c)' (L^-1 values)        variance = 1 - |L^-1 c|^2
    """

    def __init__(self, correlation: Correlation, coordinates: Floats, columns: Floats, noise: Floats) -> None:
        self._correlation = correlation
        self._columns = columns
        self._points = correlation.isotropic(coordinates)
        self._same_place = SAME_PLACE * np.ptp(coordinates, axis=0).max()
        self._factor = np.linalg.cholesky(correlation.matrix(self._points, noise, exact=True))

    def predict(self, sites: Floats) -> tuple[Floats, Floats]:
        """Give predictions and variances, as `Kriging.predict` says."""
        return self._krige(sites, self._columns)

    def interpolate(self, sites: Floats, columns: Floats, onto: Floats | None = None) -> Floats:
        """Krige other values, as `Kriging.interpolate` says."""
        means, _ = self._krige(sites, columns)
        return means if onto is None else np.add(onto, means, out=onto)

    def _krige(self, sites: Floats, columns: Floats) -> tuple[Floats, Floats]:
        whitened_columns = solve_triangular(self._factor, columns, lower=True)
        means = np.empty((len(sites), columns.shape[1]), columns.dtype)
        variances = np.empty(len(sites))
        for rows in slices(len(sites), DENSE_SITES_AT_ONCE):
            lags = distances(self._points, self._correlation.isotropic(sites[rows]))
            to_sites = np.where(lags < self._same_place, 1, self._correlation.exactly_at(lags))
            whitened = solve_triangular(self._factor, to_sites, lower=True)
            means[rows] = whitened.T @ whitened_columns
            variances[rows] = 1 - (whitened**2).sum(axis=0)
        return means, variances.clip(0)


class TiledKriging:
    """A `Kriging` with one factorisation, and a cost per site that does not grow with n."""

    def __init__(self, correlation: Correlation, coordinates: Floats, columns: Floats, noise: Floats) -> None:
        self._tiles = Tiles(correlation, coordinates, noise)
        self._columns = columns

    def predict(self, sites: Floats) -> tuple[Floats, Floats]:
        """Give predictions and variances, as `Kriging.predict` says."""
        return self._tiles.predict(sites, self._columns)

    def interpolate(self, sites: Floats, columns: Floats, onto: Floats | None = None) -> Floats:
        """Krige other values, as `Kriging.interpolate` says."""
        if onto is None:
            onto = np.zeros((len(sites), columns.shape[1]), columns.dtype)
        self._tiles.add_predictions(sites, columns, onto)
        return onto


class IterativeKriging(TiledKriging):
    """A `Kriging` for surveys too large to factorise. The kriged residual still comes from every sample.

    Leaving out distant samples hardly changes a variance, but in a gap it visibly moves the prediction. So
    the whole system is solved, by conjugate gradients with multipole products and a preconditioner.
    """

    def __init__(self, correlation: Correlation, coordinates: Floats, columns: Floats, noise: Floats) -> None:
        super().__init__(correlation, coordinates, columns, noise)
        self._correlation = correlation
        points = correlation.isotropic(coordinates)
        self._multipole = Multipole(correlation, points, self._tiles)
        sums_at_samples = self._multipole.summation(points)

        def times_covariance(weights: Floats) -> Floats:
            return sums_at_samples(self._multipole.expand(weights)) + noise * weights

        shape = (len(points), len(points))
        system = LinearOperator(shape, times_covariance, dtype=float)
        preconditioner = LinearOperator(shape, Preconditioner(correlation, points, noise).solve, dtype=float)
        tolerance = TOLERANCE * correlation.nugget**0.5
        residuals = columns[:, 0]
        dual_weights, failed = cg(
            system, residuals, rtol=tolerance, maxiter=MOST_ITERATIONS, M=preconditioner
        )
        if failed:
            raise RuntimeError("The kriging equations did not converge.")
        self._expansion = self._multipole.expand(dual_weights)

    def predict(self, sites: Floats) -> tuple[Floats, Floats]:
        """Give the tiles' predictions and variances, but with the first column from the whole system."""
        means, variances = super().predict(sites)
        places = self._correlation.isotropic(sites)
        inside = self._tiles.within_reach(places)

        def fill(part: slice) -> None:
            rows = inside[part]
            sums_at_sites = self._multipole.summation(places[rows])
            means[rows, 0] = sums_at_sites(self._expansion)

        parallel_list(fill, slices(len(inside), SUMMED_SITES_AT_ONCE))
        return means, variances
