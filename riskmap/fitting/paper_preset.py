"""The method as Fernández-Casal, Castillo-Páez and Francisco-Fernández published it, with guards."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from riskmap.arrays import Floats
from riskmap.fitting.bandwidth import best_bandwidth, cgcv
from riskmap.fitting.bias import Bias, variogram_curves
from riskmap.fitting.pool import standardised
from riskmap.fitting.smoother import Smoother, hat_matrix
from riskmap.fitting.variance import floored_local_linear
from riskmap.fitting.variogram import Pairs, shapiro_botha
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import thinned
from riskmap.model.checks import require_residuals
from riskmap.model.evidence import Normal
from riskmap.model.fitted import Calibration, Diagnostics, Fit, notes_on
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
LEAST_VARIANCE_KEPT = 0.05


@dataclass(frozen=True)
class _Errors:
    log_variance: Surface
    correlation: Correlation
    decorrelated: Floats
    variogram_bandwidth: float
    rounds: int
    variance_factor: float
    curves: dict[str, Floats]


def fit_as_published(readings: Readings, settings: Settings, progress: Progress) -> Fit:
    coordinates, values = readings.places, readings.low
    transform = fit_transform(
        "none" if settings.transform == "auto" else settings.transform, values, settings.possible
    )
    scores = transform.forward(values)
    kept = thinned(len(values), MOST_SAMPLES)
    points, pairs = coordinates[kept], Pairs(coordinates[kept])
    fixed_trend, fixed_variance = settings.fixed_trend(), settings.fixed_variance()
    pilot = np.ptp(points, axis=0).max() * np.eye(2)
    trend = pilot / 3 if fixed_trend is None else fixed_trend
    variance = pilot / 2 if fixed_variance is None else fixed_variance
    alternations = ALTERNATIONS if fixed_trend is None or fixed_variance is None else 0

    # CGCV needs the correlation, which needs the bandwidths.
    errors = _estimate_errors(points, scores[kept], pairs, trend, variance, settings.fixed_variogram())
    for done in range(alternations):
        progress("Choosing bandwidths", done, alternations)
        correlation = errors.correlation.matrix(points)
        if fixed_trend is None:
            trend = best_bandwidth(cgcv(points, scores[kept], correlation), points)
        if fixed_variance is None:
            hat = hat_matrix(points, trend)
            bias = Bias.of(hat, np.exp(errors.log_variance.at(points) / 2), correlation, pairs)
            squares = (scores[kept] - hat @ scores[kept]) ** 2
            variance = best_bandwidth(cgcv(points, squares, _correlation_of_squares(bias)), points)
        errors = _estimate_errors(points, scores[kept], pairs, trend, variance, settings.fixed_variogram())
        progress("Choosing bandwidths", done + 1, alternations)

    notes = notes_on(trend, variance, errors.variogram_bandwidth, errors.rounds, errors.variance_factor)
    return Fit(
        readings,
        wild=np.zeros(len(scores), bool),
        transform=transform,
        evidence=Normal(scores, np.zeros(len(scores))),
        process=Process(
            Smoother(coordinates, trend).local_linear(scores), errors.log_variance, errors.correlation
        ),
        calibration=Calibration(standardised(errors.decorrelated)),
        preset="paper",
        diagnostics=Diagnostics(notes, errors.curves),
    )


def _correlation_of_squares(bias: Bias) -> Floats:
    """Normal residuals with mean zero have Cov(r_i^2, r_j^2) = 2 Cov(r_i, r_j)^2."""
    kept = np.maximum(bias.variance_kept, LEAST_VARIANCE_KEPT)
    return bias.residual_covariance**2 / np.outer(kept, kept)


def _estimate_errors(
    points: Floats, scores: Floats, pairs: Pairs, trend: Floats, variance: Floats, variogram: float | None
) -> _Errors:
    """Section 2 of the paper, for given bandwidths. With residuals r and the bias matrix B, each round takes

        variance  = smooth of r_i^2 / (1 + b_ii)
        variogram = smooth of ((e_i - e_j)^2 - b_ii - b_jj + 2 b_ij) / 2,    e = r / sqrt(variance)

    The bootstrap resamples L0^-1 D0^-1 r, with the uncorrected spreads D0 and correlation L0 L0'.
    """
    hat = hat_matrix(points, trend)
    require_residuals(hat)
    residuals = scores - hat @ scores
    smoother = Smoother(points, variance)
    spread = raw_spread = np.exp(floored_local_linear(smoother, residuals**2).at(points) / 2)
    variogram = variogram or pairs.cross_validated_bandwidth(residuals / spread)
    raw_pilot = pairs.pilot(residuals / spread, variogram)
    correlation = raw_correlation = shapiro_botha(raw_pilot)

    rounds, growth = 0, np.inf
    while rounds < MOST_ROUNDS and growth > 1 + SETTLED:
        bias = Bias.of(hat, spread, correlation.matrix(points), pairs)
        squares = residuals**2 / np.maximum(bias.variance_kept, LEAST_VARIANCE_KEPT)
        log_variance = floored_local_linear(smoother, squares)
        previous, spread = spread, np.exp(log_variance.at(points) / 2)
        pilot = pairs.pilot(residuals / spread, variogram, bias.semivariances)
        correlation = shapiro_botha(pilot)
        rounds, growth = rounds + 1, np.mean(spread**2) / np.mean(previous**2)

    factor = np.linalg.cholesky(raw_correlation.matrix(points))
    return _Errors(
        log_variance,
        correlation,
        solve_triangular(factor, residuals / raw_spread, lower=True),
        variogram,
        rounds,
        np.mean(spread**2) / np.mean(raw_spread**2),
        variogram_curves(raw_pilot, raw_correlation, pilot, correlation),
    )
