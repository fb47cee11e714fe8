"""Simple kriging of unit-variance errors: the interface, the exact solver, and the choice by size."""

from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular

from riskmap.arrays import Floats
from riskmap.model.correlation import Correlation, distances
from riskmap.model.neighbours import SAME_PLACE
from riskmap.risk.tiled_kriging import TiledKriging

MOST_DENSE_SAMPLES = 100
SITES_AT_ONCE = 512


class Kriging(Protocol):
    def predict(self, sites: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """The predictions (sites, k) from the samples' `columns` (samples, k), and the kriging variances."""


def kriging_for(correlation: Correlation, coordinates: Floats) -> Kriging:
    solver = DenseKriging if len(coordinates) <= MOST_DENSE_SAMPLES else TiledKriging
    return solver(correlation, coordinates)


class DenseKriging:
    """The reference: every sample counts at every site, at a cost of n^2 for each."""

    def __init__(self, correlation: Correlation, coordinates: Floats) -> None:
        self._correlation = correlation
        self._points = correlation.isotropic(coordinates)
        self._same_place = SAME_PLACE * np.ptp(coordinates, axis=0).max()
        matrix = correlation.exactly_at(distances(self._points, self._points))
        np.fill_diagonal(matrix, 1)
        self._factor = np.linalg.cholesky(matrix)

    def predict(self, sites: Floats, columns: Floats) -> tuple[Floats, Floats]:
        whitened = solve_triangular(self._factor, columns, lower=True)
        means, variances = np.empty((len(sites), columns.shape[1]), columns.dtype), np.empty(len(sites))
        for start in range(0, len(sites), SITES_AT_ONCE):
            rows = slice(start, start + SITES_AT_ONCE)
            lags = distances(self._points, self._correlation.isotropic(sites[rows]))
            across = np.where(lags < self._same_place, 1, self._correlation.exactly_at(lags))
            weights = solve_triangular(self._factor, across, lower=True)
            means[rows], variances[rows] = weights.T @ whitened, 1 - (weights**2).sum(axis=0)
        return means, variances.clip(0)
