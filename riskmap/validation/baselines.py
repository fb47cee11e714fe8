"""The usual alternatives, as a practitioner would set them up, for a map to be compared with."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from riskmap.arrays import Covariates, Floats, slices
from riskmap.fitting.marginal import typical_values
from riskmap.fitting.variogram import Pairs
from riskmap.kriging.correlation import EXPONENTIAL, Correlation, Terms, distances
from riskmap.kriging.neighbours import thinned
from riskmap.model.basis import Basis
from riskmap.model.readings import Readings
from riskmap.validation.scores import LEVELS, Prediction

NEIGHBOURS = 40
MOST_FOR_VARIOGRAM = 1500
SITES_AT_ONCE = 64
INDICATOR_LEVELS = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97])


def base_rate(readings: Readings, sites: int, thresholds: Floats) -> Prediction:
    """The samples' own distribution, everywhere."""
    values = np.sort(typical_values(readings.low, readings.high))
    exceedance, quantiles = 1 - np.searchsorted(values, thresholds) / len(values), np.quantile(values, LEVELS)
    return Prediction(np.tile(exceedance, (sites, 1)), np.tile(quantiles, (sites, 1)))


class ClassicalKriging:
    """Ordinary kriging from the nearest samples, with an exponential variogram by weighted least squares.

    With covariates it is regression kriging: of what a least-squares fit of linear and class effects leaves.
    A date has a season too. A gap takes the covariate's mean, and an effect of its own.
    """

    def __init__(
        self,
        coordinates: Floats,
        sites: Floats,
        covariates: Covariates | None = None,
        there: Covariates | None = None,
    ) -> None:
        self._coordinates, self._sites = coordinates, sites
        self._kept = thinned(len(coordinates), MOST_FOR_VARIOGRAM)
        self._pairs = Pairs(coordinates[self._kept])
        self._neighbours = KDTree(coordinates).query(sites, min(NEIGHBOURS, len(coordinates)))[1]
        basis = Basis.of(coordinates, covariates or {})
        basis = basis.with_parts(
            [part for part in basis.parts if part.shape in ("linear", "classes", "season", "gap")]
        )
        drift = basis.at(coordinates, covariates or {})
        self._drift = drift - drift.mean(axis=0)
        self._drift_there = basis.at(sites, there or {}) - drift.mean(axis=0)

    def ordinary(self, values: Floats, thresholds: Floats) -> Prediction:
        """With Gaussian errors."""
        mean, variance = self._krige(values)
        mean, spread = mean[:, None], np.sqrt(variance)[:, None]
        return Prediction(ndtr((mean - thresholds) / spread), mean + spread * ndtri(LEVELS))

    def indicator(self, values: Floats, thresholds: Floats) -> Prediction:
        """Clipped and order-corrected. More cut-offs than the thresholds give it a whole distribution."""
        cutoffs = np.union1d(thresholds, np.quantile(values, INDICATOR_LEVELS))
        above = np.column_stack([self.indicator_at(values, cutoff) for cutoff in cutoffs])
        above = (
            np.minimum.accumulate(above, axis=1) + np.maximum.accumulate(above[:, ::-1], axis=1)[:, ::-1]
        ) / 2
        ends = np.clip([-np.inf, *cutoffs, np.inf], values.min(), values.max())
        quantiles = np.array([np.interp(LEVELS, [0, *(1 - row), 1], ends) for row in above])
        return Prediction(above[:, np.searchsorted(cutoffs, thresholds)], quantiles)

    def indicator_at(self, values: Floats, threshold: float) -> Floats:
        return self._krige((values >= threshold).astype(float))[0].clip(0, 1)

    def _krige(self, values: Floats) -> tuple[Floats, Floats]:
        slopes = np.linalg.lstsq(self._drift, values - values.mean(), rcond=1e-8)[0]
        values = values - self._drift @ slopes
        correlation, sill = self._variogram(values)
        means, variances = np.empty(len(self._sites)), np.empty(len(self._sites))
        for rows in slices(len(self._sites), SITES_AT_ONCE):
            around = self._coordinates[self._neighbours[rows]]
            to_site = correlation.at(distances(around, self._sites[rows, None]))[..., 0]
            both = np.linalg.solve(correlation.matrix(around), np.stack([to_site, np.ones_like(to_site)], -1))
            simple, of_mean = both[..., 0], both[..., 1]
            multiplier = (1 - simple.sum(axis=1)) / of_mean.sum(axis=1)
            weights = simple + multiplier[:, None] * of_mean
            means[rows] = (weights * values[self._neighbours[rows]]).sum(axis=1)
            variances[rows] = sill * (1 - (weights * to_site).sum(axis=1) + multiplier)
        return means + self._drift_there @ slopes, np.maximum(variances, np.finfo(float).tiny)

    def _variogram(self, values: Floats) -> tuple[Correlation, float]:
        from scipy.optimize import nnls

        pilot = self._pairs.pilot(values[self._kept], self._pairs.longest / 20)
        weights = np.sqrt(pilot.counts) / np.maximum(pilot.lags / pilot.lags[-1], 0.05)

        def fitted(scale: float) -> tuple[Floats, float]:
            design = np.column_stack([weights, weights * -np.expm1(-pilot.lags / scale)])
            return nnls(design, weights * pilot.semivariances)

        scale = min(self._pairs.longest * np.geomspace(0.01, 2, 40), key=lambda scale: fitted(scale)[1])
        variances, terms = fitted(scale)[0], Terms(np.array([EXPONENTIAL]), np.array([scale]))
        return Correlation.from_variances(terms, variances, np.zeros(2)), float(variances.sum())
