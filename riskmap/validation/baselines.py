"""The usual alternatives, as a practitioner would set them up, for a map to be compared with."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from riskmap.arrays import Covariates, Floats, slices
from riskmap.fitting.marginal import typical_values
from riskmap.fitting.variogram import Pairs
from riskmap.kriging.correlation import EXPONENTIAL, Correlation, CorrelationTerms, distances
from riskmap.kriging.neighbours import thinned
from riskmap.model.basis import Basis
from riskmap.model.readings import Readings
from riskmap.validation.prediction import LEVELS, Moments, Prediction

NEIGHBOURS = 40
MOST_FOR_VARIOGRAM = 1500
SITES_AT_ONCE = 64
# Indicator kriging has a cut-off at each of these quantiles of the values, beside the thresholds.
INDICATOR_LEVELS = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97])
# The covariates' effects that an ordinary regression would have.
REGRESSION_SHAPES = ("linear", "classes", "season", "gap")
# The regression ignores directions that are this much weaker than its strongest, as from collinear columns.
COLLINEARITY_CUTOFF = 1e-8
# The empirical variogram is smoothed over one of so many parts of the longest lag.
LAG_CLASSES = 20
# A lag weighs more the shorter it is, down to this share of the longest.
SHORTEST_WEIGHTED_LAG = 0.05
# The exponential variogram's scale is the best of these multiples of the longest lag.
SCALES_TRIED = np.geomspace(0.01, 2, 40)


def base_rate(readings: Readings, site_count: int, thresholds: Floats) -> Prediction:
    """Return the readings' own distribution, as the forecast for each of so many sites."""
    values = np.sort(typical_values(readings.low, readings.high))
    exceedance = 1 - np.searchsorted(values, thresholds) / len(values)
    quantiles = np.quantile(values, LEVELS)
    moments = Moments(np.full(site_count, values.mean()), np.full(site_count, values.std()))
    return Prediction(np.tile(exceedance, (site_count, 1)), np.tile(quantiles, (site_count, 1)), moments)


class ClassicalKriging:
    """Ordinary kriging from the nearest samples, with an exponential variogram by weighted least squares.

    It predicts at `sites` from samples at `coordinates`. With covariates it is regression kriging: of what a
    least-squares fit of linear and class effects leaves. A date has a season too. A gap takes the
    covariate's mean, and an effect of its own.
    """

    def __init__(
        self,
        coordinates: Floats,
        sites: Floats,
        covariates: Covariates | None = None,
        site_covariates: Covariates | None = None,
    ) -> None:
        self._coordinates = coordinates
        self._sites = sites
        self._for_variogram = thinned(len(coordinates), MOST_FOR_VARIOGRAM)
        self._pairs = Pairs(coordinates[self._for_variogram])
        _, self._neighbours = KDTree(coordinates).query(sites, min(NEIGHBOURS, len(coordinates)))
        full_basis = Basis.of(coordinates, covariates or {})
        basis = full_basis.with_parts([part for part in full_basis.parts if part.shape in REGRESSION_SHAPES])
        drift = basis.at(coordinates, covariates or {})
        self._drift = drift - drift.mean(axis=0)
        self._drift_at_sites = basis.at(sites, site_covariates or {}) - drift.mean(axis=0)

    def ordinary(self, values: Floats, thresholds: Floats) -> Prediction:
        """Return the forecast of ordinary kriging of the samples' values, with Gaussian errors."""
        mean, variance = self._krige(values)
        sd = np.sqrt(variance)
        exceedance = ndtr((mean[:, None] - thresholds) / sd[:, None])
        quantiles = mean[:, None] + sd[:, None] * ndtri(LEVELS)
        return Prediction(exceedance, quantiles, Moments(mean, sd))

    def indicator(self, values: Floats, thresholds: Floats) -> Prediction:
        """Return the forecast of indicator kriging, with its probabilities clipped and put in order.

        More cut-offs than the thresholds give it a whole distribution.
        """
        cutoffs = np.union1d(thresholds, np.quantile(values, INDICATOR_LEVELS))
        kriged = np.column_stack([self.indicator_at(values, cutoff) for cutoff in cutoffs])
        corrected_upwards = np.minimum.accumulate(kriged, axis=1)
        corrected_downwards = np.maximum.accumulate(kriged[:, ::-1], axis=1)[:, ::-1]
        above = (corrected_upwards + corrected_downwards) / 2
        ends = np.clip([-np.inf, *cutoffs, np.inf], values.min(), values.max())
        quantiles = np.array([np.interp(LEVELS, [0, *(1 - row), 1], ends) for row in above])
        exceedance = above[:, np.searchsorted(cutoffs, thresholds)]
        return Prediction(exceedance, quantiles, _indicator_moments(values, cutoffs, above))

    def indicator_at(self, values: Floats, threshold: float) -> Floats:
        """Return the kriged probability of a value at or above one threshold, at each site."""
        chances, _ = self._krige((values >= threshold).astype(float))
        return chances.clip(0, 1)

    def _krige(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the prediction and the kriging variance at each site."""
        slopes = np.linalg.lstsq(self._drift, values - values.mean(), rcond=COLLINEARITY_CUTOFF)[0]
        residuals = values - self._drift @ slopes
        correlation, sill = self._variogram(residuals)
        means = np.empty(len(self._sites))
        variances = np.empty(len(self._sites))
        for rows in slices(len(self._sites), SITES_AT_ONCE):
            around = self._coordinates[self._neighbours[rows]]
            to_site = correlation.at(distances(around, self._sites[rows, None]))[..., 0]
            right_sides = np.stack([to_site, np.ones_like(to_site)], axis=-1)
            solutions = np.linalg.solve(correlation.matrix(around), right_sides)
            simple_weights = solutions[..., 0]
            mean_weights = solutions[..., 1]
            # Lagrange's multiplier makes the weights add up to one.
            multiplier = (1 - simple_weights.sum(axis=1)) / mean_weights.sum(axis=1)
            weights = simple_weights + multiplier[:, None] * mean_weights
            means[rows] = (weights * residuals[self._neighbours[rows]]).sum(axis=1)
            variances[rows] = sill * (1 - (weights * to_site).sum(axis=1) + multiplier)
        return means + self._drift_at_sites @ slopes, np.maximum(variances, np.finfo(float).tiny)

    def _variogram(self, values: Floats) -> tuple[Correlation, float]:
        """Return the correlation and the sill of a nugget plus one exponential term."""
        from scipy.optimize import nnls

        pilot = self._pairs.pilot(values[self._for_variogram], self._pairs.longest / LAG_CLASSES)
        weights = np.sqrt(pilot.counts) / np.maximum(pilot.lags / pilot.lags[-1], SHORTEST_WEIGHTED_LAG)

        def variances_and_misfit(scale: float) -> tuple[Floats, float]:
            design = np.column_stack([weights, weights * -np.expm1(-pilot.lags / scale)])
            return nnls(design, weights * pilot.semivariances)

        best_scale = min(self._pairs.longest * SCALES_TRIED, key=lambda scale: variances_and_misfit(scale)[1])
        variances, _ = variances_and_misfit(best_scale)
        terms = CorrelationTerms(np.array([EXPONENTIAL]), np.array([best_scale]))
        return Correlation.from_variances(terms, variances, np.zeros(2)), float(variances.sum())


def _indicator_moments(values: Floats, cutoffs: Floats, above: Floats) -> Moments:
    """Return the E-type estimate and its spread, from the (sites, cutoffs) chances of lying at or above.

    Between two cut-offs, a value is distributed as the samples there are.
    """
    class_chances = -np.diff(above, axis=1, prepend=1, append=0)
    class_of_value = np.searchsorted(cutoffs, values, "right")
    ends = np.clip([-np.inf, *cutoffs, np.inf], values.min(), values.max())
    # A class without samples keeps its middle.
    class_means = (ends[:-1] + ends[1:]) / 2
    class_variances = np.zeros(len(class_means))
    for index in np.unique(class_of_value):
        members = values[class_of_value == index]
        class_means[index] = members.mean()
        class_variances[index] = members.var()
    mean = (class_chances * class_means).sum(axis=1)
    variance = (class_chances * (class_variances + (class_means - mean[:, None]) ** 2)).sum(axis=1)
    return Moments(mean, np.sqrt(variance))
