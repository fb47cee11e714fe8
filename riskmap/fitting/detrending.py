"""The default trend, and the variance and correlation of the errors around it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from riskmap.arrays import Floats
from riskmap.fitting.bandwidth import best_bandwidth, cgcv
from riskmap.fitting.bias import Bias, variogram_curves
from riskmap.fitting.preliminary import PreliminaryFit, PreliminaryFitter, SiteResiduals
from riskmap.fitting.smoother import Smoother, hat_matrix, require_residuals
from riskmap.fitting.variogram import Pairs, shapiro_botha
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import separate_places, thinned
from riskmap.model.evidence import Normal
from riskmap.model.left_out import from_other_sites
from riskmap.model.process import Process, TrendError
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface

# CGCV and the bias matrix are dense, so on a larger survey they see a random thinning.
MOST_DENSE = 700
# A stretched window must save this share of CGCV.
STRETCH_SAVING = 0.05
# Kriging shrinks a smooth term's variance again, so the term starts wider than the trend's own error.
TREND_ERROR_FACTOR = 3.0
# Averages under the triweight kernel are correlated like a Gaussian term of this scale, in bandwidths.
TREND_ERROR_SCALE = 2 / 3
# The corrected variance may fall to this share of the likelihood's, but not rise above it: residuals that
# ask for more hold trend that the smoother missed.
LEAST_SHARE_OF_SILL = 0.5
# A plane and a variance are estimated from the clusters. Their errors are added from this share upwards.
BROAD_PARAMETERS = 4
LEAST_ADDED_SHARE = 0.05


class Detrended(NamedTuple):
    """The final process, and what a reader is told of how it was found."""

    process: Process
    trend_bandwidth: Floats
    variogram_bandwidth: float
    variance_factor: float
    """This is the corrected variance over the residuals' own."""
    curves: dict[str, Floats]


class _TrendResiduals(NamedTuple):
    """What the smoother S leaves at no more than MOST_DENSE sites, whose errors have the correlation R."""

    bandwidth: Floats
    residuals: Floats
    """They are divided by the errors' relative spread."""
    pairs: Pairs
    bias: Bias
    trend_variance: float
    """This is the smoother's own variance over the errors', tr(S R S') / n."""


def detrend(
    fitter: PreliminaryFitter, preliminary: PreliminaryFit, log_relative_variance: Surface, settings: Settings
) -> Detrended:
    """Take the paper's steps, given the correlation of the preliminary fit.

    That correlation is free of the residuals' bias, so one round of correction is the whole.
    """
    places = fitter.readings.places
    extent = fitter.likelihood.extent
    effects = preliminary.process.effects
    sites = fitter.site_residuals(preliminary.evidence, effects)
    spread = np.exp(log_relative_variance.at(places) / 2)
    # A tight cluster tells no more of the trend than one sample does.
    cluster_count = separate_places(places)
    smoothed = _smooth(places, sites.residuals.scores, spread, preliminary, cluster_count, settings)

    # The residuals, corrected for their bias, set the sill. The likelihood shares it out among the terms.
    raw_variance = float(np.mean(smoothed.residuals**2))
    unbiased_variance = raw_variance / float(smoothed.bias.variance_kept.mean())
    likely_sill = preliminary.mixture.sill
    sill = float(np.clip(unbiased_variance, LEAST_SHARE_OF_SILL * likely_sill, likely_sill))
    mixture = fitter.likelihood.maximise(sites.residuals, start=preliminary.mixture, spread=spread, sill=sill)

    # Trend that the smoother misses is left in the residuals. Up to their variance, it counts as error.
    variance = max(mixture.sill, raw_variance)
    trend_scale = TREND_ERROR_SCALE * min(np.linalg.det(smoothed.bandwidth) ** 0.5, extent)
    correlation = mixture.correlation.plus_smooth_term(variance / mixture.sill - 1, trend_scale)
    # Beyond that, it counts as an error of the trend.
    missed_share = max(unbiased_variance / variance - 1, 0)
    trend_error = TrendError(TREND_ERROR_FACTOR * smoothed.trend_variance + missed_share, trend_scale)

    levels = _expected_levels(fitter.readings, preliminary, sites)
    process = Process(
        trend=Smoother(places, smoothed.bandwidth).local_linear(levels),
        log_variance=log_relative_variance.plus(np.log(variance)),
        correlation=correlation,
        trend_error=trend_error,
        effects=effects,
        scatter=sites.scatter,
    )
    variogram_bandwidth, curves = _pilots(smoothed, variance, correlation, settings.fixed_variogram())
    return Detrended(
        process=_widened_between_clusters(process, len(places), cluster_count, extent),
        trend_bandwidth=smoothed.bandwidth,
        variogram_bandwidth=variogram_bandwidth,
        variance_factor=variance / raw_variance,
        curves=curves,
    )


def _smooth(
    places: Floats,
    scores: Normal,
    spread: Floats,
    preliminary: PreliminaryFit,
    cluster_count: float,
    settings: Settings,
) -> _TrendResiduals:
    """Choose the trend's bandwidth, and find the residuals and their bias, on a thinning of the sites."""
    kept = thinned(len(places), MOST_DENSE)
    points = places[kept]
    levels = _simulated_levels(preliminary.process, points, scores.take(kept))
    correlation = preliminary.mixture.correlation
    isotropic = correlation.isotropic(points)
    matrix = correlation.matrix(isotropic)
    pairs = Pairs(isotropic)

    bandwidth = settings.fixed_trend()
    if bandwidth is None:
        criterion = cgcv(points, levels, matrix, places=min(cluster_count, len(points)))
        bandwidth = best_bandwidth(criterion, points, least_gain=STRETCH_SAVING)
    hat = hat_matrix(points, bandwidth)
    require_residuals(hat)
    return _TrendResiduals(
        bandwidth=bandwidth,
        residuals=(levels - hat @ levels) / spread[kept],
        pairs=pairs,
        bias=Bias.of(hat, spread[kept], matrix, pairs),
        trend_variance=float(np.vdot(hat @ matrix, hat)) / len(hat),
    )


def _widened_between_clusters(
    process: Process, site_count: int, cluster_count: float, extent: float
) -> Process:
    """Widen the forecasts between clusters, by a term that is smooth within one and so leaves that alone.

    The variance between a few clusters rests on few degrees of freedom, so a forecast there needs the width
    of a t distribution.
    """
    trend_share, trend_scale = process.trend_error
    added_share = BROAD_PARAMETERS * (1 / cluster_count - 1 / site_count) * (1 + trend_share)
    if added_share < LEAST_ADDED_SHARE:
        return process
    cluster_spacing = extent / np.sqrt(cluster_count)
    return replace(
        process,
        correlation=process.correlation.plus_smooth_term(added_share, cluster_spacing / 3),
        log_variance=process.log_variance.plus(np.log1p(added_share)),
        trend_error=TrendError(trend_share / (1 + added_share), trend_scale),
    )


def _expected_levels(readings: Readings, preliminary: PreliminaryFit, sites: SiteResiduals) -> Floats:
    """Give the field at each site, between its own noisy score and the forecast from the other sites."""
    process = preliminary.process
    levels = sites.residuals.scores.mean.copy()
    noisy = np.flatnonzero(sites.residuals.noise)
    if not len(noisy):
        return levels
    first_readings = np.searchsorted(readings.site, noisy)
    forecast = from_other_sites(
        process, readings, preliminary.evidence, first_readings, gap_noise=sites.gap_noise
    )
    # That forecast is of a reading, so its effects, its gaps and its scatter are taken out.
    effects = process.effects.expected(readings.coordinates, readings.covariates)
    from_others = forecast.mean - effects[first_readings]
    variance = forecast.variance - sites.gap_noise.total[first_readings]
    noise = sites.residuals.noise[noisy]
    levels[noisy] += (from_others - levels[noisy]) * noise / (noise + variance - process.scatter)
    return levels


def _simulated_levels(process: Process, points: Floats, scores: Normal) -> Floats:
    """Draw the field at `points`, given noisy `scores` of it. Its expected values would be too smooth.

    With f drawn from the process, whose covariance is C, and e from the noise N, that is

        f + C (C + N)^-1 (scores + e - f)
    """
    if not scores.variance.any():
        return scores.mean
    correlation = process.residual_correlation
    spread = process.residual_spread(points)
    covariance = correlation.matrix(correlation.isotropic(points)) * np.outer(spread, spread)
    field_draws, noise_draws = np.random.default_rng(3).standard_normal((2, len(points)))
    unconditional = process.trend.at(points) + np.linalg.cholesky(covariance) @ field_draws
    misfit = scores(noise_draws) - unconditional
    return unconditional + covariance @ cho_solve(cho_factor(covariance + np.diag(scores.variance)), misfit)


def _pilots(
    smoothed: _TrendResiduals, variance: float, correlation: Correlation, bandwidth: float | None
) -> tuple[float, dict[str, Floats]]:
    """Give the bandwidth and the curves of the paper's pilot variograms, to hold the fitted one against."""
    residuals = smoothed.residuals
    pairs = smoothed.pairs
    standardised = residuals / np.sqrt(np.mean(residuals**2))
    bandwidth = bandwidth or pairs.cross_validated_bandwidth(standardised)
    raw = pairs.pilot(standardised, bandwidth)
    corrected = pairs.pilot(residuals / np.sqrt(variance), bandwidth, smoothed.bias.semivariances)
    return bandwidth, variogram_curves(raw, shapiro_botha(raw), corrected, correlation)
