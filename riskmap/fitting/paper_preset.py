"""The method as Fernández-Casal, Castillo-Páez and Francisco-Fernández published it, with guards."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from riskmap.arrays import Floats
from riskmap.fitting.bandwidth import best_bandwidth, cgcv
from riskmap.fitting.bias import Bias, variogram_curves
from riskmap.fitting.notes import notes_on
from riskmap.fitting.pool import standardised
from riskmap.fitting.smoother import Smoother, hat_matrix, require_residuals
from riskmap.fitting.variance import floored_local_linear
from riskmap.fitting.variogram import Pairs, shapiro_botha
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import thinned
from riskmap.model.evidence import Normal
from riskmap.model.fitted import Calibration, Diagnostics, Fit
from riskmap.model.process import Process
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface
from riskmap.model.transform import fit_transform
from riskmap.progress import Progress

# The errors of a larger survey are studied on a random thinning; trend and kriging use every sample.
MOST_SAMPLES = 2000
ALTERNATIONS = 2
# Left to run, the correction creeps upwards for ever, as it takes the trend's own bias for variance.
SETTLED = 0.05
MOST_ROUNDS = 6
# The trend all but passes through a lone sample, whose squared residual would be divided by zero.
LEAST_VARIANCE_KEPT = 0.05


@dataclass(frozen=True)
class _ErrorModel:
    """The errors around a trend, for one choice of the bandwidths."""

    log_variance: Surface
    correlation: Correlation
    decorrelated_residuals: Floats
    variogram_bandwidth: float
    rounds: int
    variance_factor: float
    """The rounds of bias correction multiplied the mean variance by this."""
    curves: dict[str, Floats]


def fit_as_published(readings: Readings, settings: Settings, progress: Progress) -> Fit:
    """Fit by the paper's steps, to readings that are each a plain value at a site of its own."""
    name = "none" if settings.transform == "auto" else settings.transform
    transform = fit_transform(name, readings.low, settings.possible)
    all_scores = transform.forward(readings.low)
    kept = thinned(len(readings), MOST_SAMPLES)
    points = readings.places[kept]
    scores = all_scores[kept]
    pairs = Pairs(points)

    fixed_trend = settings.fixed_trend()
    fixed_variance = settings.fixed_variance()
    fixed_variogram = settings.fixed_variogram()
    whole_survey = np.ptp(points, axis=0).max() * np.eye(2)
    trend_bandwidth = whole_survey / 3 if fixed_trend is None else fixed_trend
    variance_bandwidth = whole_survey / 2 if fixed_variance is None else fixed_variance
    errors = _estimate_errors(points, scores, pairs, trend_bandwidth, variance_bandwidth, fixed_variogram)

    # CGCV needs the correlation, which needs the bandwidths.
    alternations = ALTERNATIONS if fixed_trend is None or fixed_variance is None else 0
    for done in range(alternations):
        progress("Choosing bandwidths", done, alternations)
        correlation = errors.correlation.matrix(points)
        if fixed_trend is None:
            trend_bandwidth = best_bandwidth(cgcv(points, scores, correlation), points)
        if fixed_variance is None:
            hat = hat_matrix(points, trend_bandwidth)
            bias = Bias.of(hat, np.exp(errors.log_variance.at(points) / 2), correlation, pairs)
            squares = (scores - hat @ scores) ** 2
            variance_bandwidth = best_bandwidth(cgcv(points, squares, _correlation_of_squares(bias)), points)
        errors = _estimate_errors(points, scores, pairs, trend_bandwidth, variance_bandwidth, fixed_variogram)
        progress("Choosing bandwidths", done + 1, alternations)

    notes = notes_on(
        trend_bandwidth=trend_bandwidth,
        variance_bandwidth=variance_bandwidth,
        variogram_bandwidth=errors.variogram_bandwidth,
        rounds=errors.rounds,
        variance_factor=errors.variance_factor,
    )
    trend = Smoother(readings.places, trend_bandwidth).local_linear(all_scores)
    return Fit(
        readings,
        wild=np.zeros(len(readings), bool),
        transform=transform,
        evidence=Normal(all_scores, np.zeros(len(readings))),
        process=Process(trend, errors.log_variance, errors.correlation),
        calibration=Calibration(standardised(errors.decorrelated_residuals)),
        preset="paper",
        diagnostics=Diagnostics(notes, errors.curves),
    )


def _correlation_of_squares(bias: Bias) -> Floats:
    """Give the squared residuals' correlation. Normal ones have Cov(r_i^2, r_j^2) = 2 Cov(r_i, r_j)^2."""
    variances = np.maximum(bias.variance_kept, LEAST_VARIANCE_KEPT)
    return bias.residual_covariance**2 / np.outer(variances, variances)


def _estimate_errors(
    points: Floats,
    scores: Floats,
    pairs: Pairs,
    trend_bandwidth: Floats,
    variance_bandwidth: Floats,
    variogram_bandwidth: float | None,
) -> _ErrorModel:
    """Follow section 2 of the paper. With residuals r and the bias matrix B, each round of correction takes

        variance  = smooth of r_i^2 / (1 + b_ii)
        variogram = smooth of ((e_i - e_j)^2 - b_ii - b_jj + 2 b_ij) / 2,    e = r / sqrt(variance)

    The bootstrap resamples L0^-1 D0^-1 r, with the uncorrected spreads D0 and correlation L0 L0'.
    """
    hat = hat_matrix(points, trend_bandwidth)
    require_residuals(hat)
    residuals = scores - hat @ scores
    smoother = Smoother(points, variance_bandwidth)
    raw_spread = np.exp(floored_local_linear(smoother, residuals**2).at(points) / 2)
    raw_errors = residuals / raw_spread
    variogram_bandwidth = variogram_bandwidth or pairs.cross_validated_bandwidth(raw_errors)
    raw_pilot = pairs.pilot(raw_errors, variogram_bandwidth)
    raw_correlation = shapiro_botha(raw_pilot)

    spread = raw_spread
    correlation = raw_correlation
    rounds = 0
    growth = np.inf
    while rounds < MOST_ROUNDS and growth > 1 + SETTLED:
        last_mean_variance = np.mean(spread**2)
        bias = Bias.of(hat, spread, correlation.matrix(points), pairs)
        squares = residuals**2 / np.maximum(bias.variance_kept, LEAST_VARIANCE_KEPT)
        log_variance = floored_local_linear(smoother, squares)
        spread = np.exp(log_variance.at(points) / 2)
        pilot = pairs.pilot(residuals / spread, variogram_bandwidth, bias.semivariances)
        correlation = shapiro_botha(pilot)
        growth = np.mean(spread**2) / last_mean_variance
        rounds += 1

    raw_factor = np.linalg.cholesky(raw_correlation.matrix(points))
    return _ErrorModel(
        log_variance=log_variance,
        correlation=correlation,
        decorrelated_residuals=solve_triangular(raw_factor, raw_errors, lower=True),
        variogram_bandwidth=variogram_bandwidth,
        rounds=rounds,
        variance_factor=np.mean(spread**2) / np.mean(raw_spread**2),
        curves=variogram_curves(raw_pilot, raw_correlation, pilot, correlation),
    )
