"""The default fit: the paper's model, estimated in the ways that predict best. See docs/method.md."""

from dataclasses import replace

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.bandwidth import best_bandwidth, cgcv
from riskmap.model.bias import Bias, variogram_curves
from riskmap.model.checks import require_residuals
from riskmap.model.fit import Fit, notes_on
from riskmap.model.likelihood import Likelihood
from riskmap.model.neighbours import effective_count, leave_one_out_kriging, thinned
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
# The corrected variance over the likelihood's. Beyond the upper limit, the residuals hold missed trend.
CORRECTION_LIMITS = (0.5, 1.15)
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
    spread = np.exp(shape.at(coordinates) / 2)

    progress("Fitting", 1, STAGES)
    mixture = likelihood.maximise(scores, mixture, spread)
    stretched = likelihood.maximise(scores, mixture, spread, anisotropic=True)
    if stretched.log_likelihood > mixture.log_likelihood + ANISOTROPY_GAIN:
        mixture = stretched

    progress("Fitting", 2, STAGES)
    kept = thinned(len(values), MOST_DENSE)
    points, isotropic = coordinates[kept], mixture.correlation.isotropic(coordinates[kept])
    correlations = mixture.correlation.matrix(isotropic)
    bandwidth = settings.fixed_trend()
    if bandwidth is None:
        bandwidth = best_bandwidth(cgcv(points, scores[kept], correlations), points, STRETCH_SAVING)
    trend = Smoother(coordinates, bandwidth).local_linear(scores)

    # The likelihood's correlation is free of the residuals' bias, so one round of correction is the whole.
    progress("Fitting", 3, STAGES)
    hat, pairs = hat_matrix(points, bandwidth), Pairs(isotropic)
    require_residuals(hat)
    residuals = (scores[kept] - hat @ scores[kept]) / spread[kept]
    bias = Bias.of(hat, spread[kept], correlations, pairs)
    raw_variance = np.mean(residuals**2)
    from_residuals = raw_variance / bias.variance_kept.mean()
    sill = float(np.clip(from_residuals, *np.multiply(CORRECTION_LIMITS, mixture.sill)))
    mixture = likelihood.maximise(scores, mixture, spread, sill=sill)
    factor = sill / raw_variance
    trend_error = TREND_ERROR_FACTOR * np.vdot(hat @ correlations, hat) / len(hat) + max(
        from_residuals / sill - 1, 0
    )
    window = min(np.sqrt(np.linalg.det(bandwidth)), likelihood.extent)

    residuals /= np.sqrt(raw_variance)
    lag_bandwidth = settings.fixed_variogram() or pairs.cross_validated_bandwidth(residuals)
    raw = pairs.pilot(residuals, lag_bandwidth)
    corrected = pairs.pilot(residuals / np.sqrt(factor), lag_bandwidth, bias.semivariances)
    fit = Fit(
        coordinates,
        values,
        transform,
        scores,
        trend,
        log_variance=replace(shape, values=shape.values + np.log(mixture.sill)),
        correlation=mixture.correlation,
        trend_error=np.array([trend_error, TREND_ERROR_SCALE * window]),
        pool=np.empty(0),
        optimism=FITTED_PARAMETERS / len(values),
        pool_error=effective_count(coordinates) ** -0.5,
        notes=notes_on(bandwidth, variance_bandwidth, lag_bandwidth, rounds=1, factor=factor),
        curves=variogram_curves(raw, shapiro_botha(raw), corrected, mixture.correlation),
    )
    fit = replace(fit, pool=_left_out_errors(fit), scores=_expected_scores(fit))
    progress("Fitting", STAGES, STAGES)
    return fit


def _left_out_errors(fit: Fit) -> Floats:
    """They have the very distribution that a conditional map needs: that of a kriging error."""
    residuals, chosen = fit.standardised_residuals(), thinned(len(fit.values), MOST_LEFT_OUT)
    kriged, variances = leave_one_out_kriging(fit.residual_correlation, fit.coordinates, residuals, chosen)
    return smoothed((residuals[chosen] - kriged) / np.sqrt(variances))


def _expected_scores(fit: Fit) -> Floats:
    """The model was fitted to one draw of the tied scores; kriging does better with their mean."""
    ties = Ties(fit.coordinates, fit.values, fit.transform)
    if not ties:
        return fit.scores
    centre, spread = fit.trend.at(fit.coordinates), fit.residual_spread * fit.spread(fit.coordinates)
    return ties.impute(fit.scores, centre, spread, fit.residual_correlation, FINAL_SWEEPS).mean
