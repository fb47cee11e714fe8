"""The default fit: the paper's model, estimated in the ways that predict best. See docs/method.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import effective_count, leave_one_out_kriging, thinned
from riskmap.model.bandwidth import best_bandwidth, cgcv
from riskmap.model.bias import Bias, variogram_curves
from riskmap.model.checks import require_residuals
from riskmap.model.fitted import Fit, notes_on
from riskmap.model.likelihood import Likelihood
from riskmap.model.pool import smoothed
from riskmap.model.settings import Settings
from riskmap.model.smoother import Smoother, hat_matrix
from riskmap.model.ties import Ties
from riskmap.model.transform_choice import MOST_LEFT_OUT, best_trial
from riskmap.model.variogram import Pairs, shapiro_botha
from riskmap.progress import Progress

# CGCV and the bias matrix are dense, so on a larger survey they see a random thinning.
MOST_DENSE = 700
# The log likelihood that anisotropy must gain, and the share of CGCV that a stretched window must save.
ANISOTROPY_GAIN = 2.0
STRETCH_SAVING = 0.05
# Kriging shrinks a smooth term's variance again, so the term starts wider than the trend's own error.
TREND_ERROR_FACTOR = 3.0
# Averages under the triweight kernel are correlated like a Gaussian term of this scale, in bandwidths.
TREND_ERROR_SCALE = 2 / 3
# The corrected variance may fall to this share of the likelihood's, but not rise above it: residuals that
# ask for more hold trend that the smoother missed.
LEAST_SHARE_OF_SILL = 0.5
# About as many numbers go into the transform, the variogram and the variance function.
FITTED_PARAMETERS = 15
FINAL_SWEEPS = 100
STAGES = 4


def fit_default(coordinates: Floats, values: Floats, settings: Settings, progress: Progress) -> Fit:
    progress("Fitting", 0, STAGES)
    likelihood = Likelihood(coordinates)
    transform, scores, mixture, shape, variance_bandwidth, _ = best_trial(
        coordinates, values, likelihood, settings
    )

    progress("Fitting", 1, STAGES)
    spread = np.exp(shape.at(coordinates) / 2)
    mixture = likelihood.maximise(scores, mixture, spread)
    stretched = likelihood.maximise(scores, mixture, spread, anisotropic=True)
    if stretched.log_likelihood > mixture.log_likelihood + ANISOTROPY_GAIN:
        mixture = stretched

    progress("Fitting", 2, STAGES)
    kept = thinned(len(values), MOST_DENSE)
    detrended = _detrend(
        coordinates[kept], scores[kept], spread[kept], mixture.correlation, settings.fixed_trend()
    )
    scale = TREND_ERROR_SCALE * min(np.linalg.det(detrended.bandwidth) ** 0.5, likelihood.extent)

    # The likelihood's correlation is free of the residuals' bias, so one round of correction is the whole.
    progress("Fitting", 3, STAGES)
    raw = float(np.mean(detrended.residuals**2))
    unbiased = raw / float(detrended.bias.variance_kept.mean())
    sill = float(np.clip(unbiased, LEAST_SHARE_OF_SILL * mixture.sill, mixture.sill))
    mixture = likelihood.maximise(scores, mixture, spread, sill=sill)
    # Trend that the smoother misses is left in the residuals. Up to their variance, it counts as error.
    variance = max(mixture.sill, raw)
    correlation = mixture.correlation.plus_smooth_term(variance / mixture.sill - 1, scale)
    trend_error = TREND_ERROR_FACTOR * detrended.trend_variance + max(unbiased / variance - 1, 0)

    lag_bandwidth, curves = _pilots(detrended, variance, correlation, settings.fixed_variogram())
    fit = Fit(
        coordinates,
        values,
        transform,
        scores,
        trend=Smoother(coordinates, detrended.bandwidth).local_linear(scores),
        log_variance=replace(shape, values=shape.values + np.log(variance)),
        correlation=correlation,
        trend_error=np.array([trend_error, scale]),
        pool=np.empty(0),
        pool_error=effective_count(coordinates) ** -0.5,
        notes=notes_on(
            detrended.bandwidth, variance_bandwidth, lag_bandwidth, rounds=1, factor=variance / raw
        ),
        curves=curves,
    )
    errors = _left_out_errors(fit)
    optimism = max(float(errors.var()), 1) * (1 + FITTED_PARAMETERS / len(values)) - 1
    fit = replace(fit, pool=smoothed(errors), optimism=optimism)
    fit = replace(fit, scores=_expected_scores(fit))
    progress("Fitting", STAGES, STAGES)
    return fit


class _Detrended(NamedTuple):
    bandwidth: Floats
    residuals: Floats
    """Divided by the spread."""
    pairs: Pairs
    bias: Bias
    trend_variance: float
    """That of the estimated trend, as a share of the errors'."""


def _detrend(
    points: Floats, scores: Floats, spread: Floats, correlation: Correlation, bandwidth: Floats | None
) -> _Detrended:
    isotropic = correlation.isotropic(points)
    matrix, pairs = correlation.matrix(isotropic), Pairs(isotropic)
    if bandwidth is None:
        bandwidth = best_bandwidth(cgcv(points, scores, matrix), points, STRETCH_SAVING)
    hat = hat_matrix(points, bandwidth)
    require_residuals(hat)
    trend_variance = float(np.vdot(hat @ matrix, hat)) / len(hat)
    return _Detrended(
        bandwidth,
        (scores - hat @ scores) / spread,
        pairs,
        Bias.of(hat, spread, matrix, pairs),
        trend_variance,
    )


def _pilots(
    detrended: _Detrended, variance: float, correlation: Correlation, bandwidth: float | None
) -> tuple[float, dict[str, Floats]]:
    """The paper's pilot variograms and their bandwidth, for a reader to hold the fitted one against."""
    _, residuals, pairs, bias, _ = detrended
    standardised = residuals / np.sqrt(np.mean(residuals**2))
    bandwidth = bandwidth or pairs.cross_validated_bandwidth(standardised)
    raw = pairs.pilot(standardised, bandwidth)
    corrected = pairs.pilot(residuals / np.sqrt(variance), bandwidth, bias.semivariances)
    return bandwidth, variogram_curves(raw, shapiro_botha(raw), corrected, correlation)


def _left_out_errors(fit: Fit) -> Floats:
    """They have the very distribution that a conditional map needs: that of a kriging error."""
    residuals, chosen = fit.standardised_residuals(), thinned(len(fit.values), MOST_LEFT_OUT)
    kriged, variances = leave_one_out_kriging(fit.residual_correlation, fit.coordinates, residuals, chosen)
    return (residuals[chosen] - kriged) / (fit.residual_spread * np.sqrt(variances))


def _expected_scores(fit: Fit) -> Floats:
    """The model was fitted to one draw of the tied scores; kriging does better with their mean."""
    ties = Ties(fit.coordinates, fit.values, fit.transform)
    if not ties:
        return fit.scores
    centre, spread = fit.trend.at(fit.coordinates), fit.residual_spread * fit.spread(fit.coordinates)
    return ties.impute(fit.scores, centre, spread, fit.residual_correlation, FINAL_SWEEPS).mean
