"""The default trend, and the variance and correlation of the errors around it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from riskmap.arrays import Floats
from riskmap.fitting.bandwidth import best_bandwidth, cgcv
from riskmap.fitting.bias import Bias, variogram_curves
from riskmap.fitting.preliminary import Draft, Drafting
from riskmap.fitting.smoother import Smoother, hat_matrix
from riskmap.fitting.variogram import Pairs, shapiro_botha
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import separate_places, thinned
from riskmap.model.checks import require_residuals
from riskmap.model.evidence import Normal
from riskmap.model.gaps import GapNoise
from riskmap.model.left_out import from_other_sites
from riskmap.model.process import Process, TrendError
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface

# CGCV and the bias matrix are dense, so on a larger survey they see a random thinning.
MOST_DENSE = 700
# The share of CGCV that a stretched window must save.
STRETCH_SAVING = 0.05
# Kriging shrinks a smooth term's variance again, so the term starts wider than the trend's own error.
TREND_ERROR_FACTOR = 3.0
# Averages under the triweight kernel are correlated like a Gaussian term of this scale, in bandwidths.
TREND_ERROR_SCALE = 2 / 3
# The corrected variance may fall to this share of the likelihood's, but not rise above it: residuals that
# ask for more hold trend that the smoother missed.
LEAST_SHARE_OF_SILL = 0.5
# A plane and a variance, and the least share of variance worth adding for their errors.
BROAD_PARAMETERS, LEAST_DOUBT = 4, 0.05


class Detrended(NamedTuple):
    process: Process
    trend_bandwidth: Floats
    variogram_bandwidth: float
    variance_factor: float
    """The corrected variance over the residuals' own."""
    curves: dict[str, Floats]


def detrend(drafting: Drafting, draft: Draft, shape: Surface, settings: Settings) -> Detrended:
    """The paper's steps, given the draft's correlation. That is free of the residuals' bias, so one round
    of correction is the whole. `shape` is the logarithm of the errors' relative variance."""
    places, mixture, likelihood = drafting.readings.places, draft.mixture, drafting.likelihood
    field, scatter = drafting.field(draft.evidence, draft.process.effects)
    spread, kept = np.exp(shape.at(places) / 2), thinned(len(places), MOST_DENSE)
    points, scores = places[kept], _plausible_levels(draft.process, places[kept], field.scores.take(kept))

    separate = separate_places(places)  # a tight cluster tells no more of the trend than one sample does
    isotropic = mixture.correlation.isotropic(points)
    matrix, pairs = mixture.correlation.matrix(isotropic), Pairs(isotropic)
    bandwidth = settings.fixed_trend()
    if bandwidth is None:
        bandwidth = best_bandwidth(
            cgcv(points, scores, matrix, min(separate, len(points))), points, STRETCH_SAVING
        )
    hat = hat_matrix(points, bandwidth)
    require_residuals(hat)
    residuals, bias = (scores - hat @ scores) / spread[kept], Bias.of(hat, spread[kept], matrix, pairs)

    raw = float(np.mean(residuals**2))
    unbiased = raw / float(bias.variance_kept.mean())
    sill = float(np.clip(unbiased, LEAST_SHARE_OF_SILL * mixture.sill, mixture.sill))
    mixture = likelihood.maximise(field, mixture, spread, sill=sill)
    # Trend that the smoother misses is left in the residuals. Up to their variance, it counts as error.
    variance = max(mixture.sill, raw)
    scale = TREND_ERROR_SCALE * min(np.linalg.det(bandwidth) ** 0.5, likelihood.extent)
    correlation = mixture.correlation.plus_smooth_term(variance / mixture.sill - 1, scale)
    trend_variance = float(np.vdot(hat @ matrix, hat)) / len(hat)  # tr(S R S') / n
    trend_error = TrendError(TREND_ERROR_FACTOR * trend_variance + max(unbiased / variance - 1, 0), scale)

    trend = Smoother(places, bandwidth).local_linear(_expected_levels(drafting, draft, field.scores))
    process = Process(
        trend, shape.plus(np.log(variance)), correlation, trend_error, draft.process.effects, scatter
    )
    process = _widened_between_clusters(process, len(places), separate, likelihood.extent)
    lag_bandwidth, curves = _pilots(residuals, pairs, bias, variance, correlation, settings.fixed_variogram())
    return Detrended(process, bandwidth, lag_bandwidth, variance / raw, curves)


def _widened_between_clusters(process: Process, count: int, separate: float, extent: float) -> Process:
    """The variance between a few clusters rests on few degrees of freedom, so a forecast there needs the
    width of a t distribution. A term that is smooth within a cluster adds it, and leaves that alone."""
    share, scale = process.trend_error
    doubt = BROAD_PARAMETERS * (1 / separate - 1 / count) * (1 + share)
    if doubt < LEAST_DOUBT:
        return process
    return replace(
        process,
        correlation=process.correlation.plus_smooth_term(doubt, extent / np.sqrt(separate) / 3),
        log_variance=process.log_variance.plus(np.log1p(doubt)),
        trend_error=TrendError(share / (1 + doubt), scale),
    )


def _expected_levels(drafting: Drafting, draft: Draft, field: Normal) -> Floats:
    """The field at each site, between its own noisy score and the forecast from the other sites."""
    readings, process, levels = drafting.readings, draft.process, field.mean.copy()
    if len(noisy := np.flatnonzero(field.variance)):
        first = np.searchsorted(readings.site, noisy)
        mean, variance = from_other_sites(process, readings, draft.evidence, first)
        mean -= process.effects.expected(readings.coordinates, readings.covariates)[first]
        variance -= GapNoise.of(process.effects, readings).total[first]
        noise = field.variance[noisy]
        levels[noisy] += (mean - levels[noisy]) * noise / (noise + variance - process.scatter)
    return levels


def _plausible_levels(process: Process, points: Floats, field: Normal) -> Floats:
    """A draw of the field given noisy scores of it. Their expected values would be too smooth.

    With f and e drawn from the process and the noise: f + C (C + N)^-1 (scores - f - e).
    """
    if not field.variance.any():
        return field.mean
    correlation, spread = process.residual_correlation, process.residual_spread(points)
    covariance = correlation.matrix(correlation.isotropic(points)) * np.outer(spread, spread)
    first, second = np.random.default_rng(3).standard_normal((2, len(points)))
    free = process.trend.at(points) + np.linalg.cholesky(covariance) @ first
    return free + covariance @ cho_solve(
        cho_factor(covariance + np.diag(field.variance)), field(second) - free
    )


def _pilots(
    residuals: Floats,
    pairs: Pairs,
    bias: Bias,
    variance: float,
    correlation: Correlation,
    bandwidth: float | None,
) -> tuple[float, dict[str, Floats]]:
    """The paper's pilot variograms and their bandwidth, for a reader to hold the fitted one against."""
    standardised = residuals / np.sqrt(np.mean(residuals**2))
    bandwidth = bandwidth or pairs.cross_validated_bandwidth(standardised)
    raw = pairs.pilot(standardised, bandwidth)
    corrected = pairs.pilot(residuals / np.sqrt(variance), bandwidth, bias.semivariances)
    return bandwidth, variogram_curves(raw, shapiro_botha(raw), corrected, correlation)
