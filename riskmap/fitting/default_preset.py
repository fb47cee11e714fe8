"""The default fit: the paper's model, estimated in the ways that predict best. See docs/method.md."""

from dataclasses import replace

import numpy as np

from riskmap.arrays import Flags, Floats, rows_of
from riskmap.fitting.anisotropy import strong_stretch
from riskmap.fitting.detrending import detrend
from riskmap.fitting.influence import describe_covariates
from riskmap.fitting.marginal import typical_values
from riskmap.fitting.notes import notes_on
from riskmap.fitting.pool import pool_of, standardised_errors
from riskmap.fitting.preliminary import PreliminaryFit
from riskmap.fitting.propagation import propagate
from riskmap.fitting.screening import with_pairs_joined
from riskmap.fitting.transform_choice import ScoredFit, fit_on_best_scale, left_out_forecasts
from riskmap.fitting.variance import variance_effects
from riskmap.fitting.wild import wild_tails_among, wild_values
from riskmap.kriging.correlation import anisotropy_matrix
from riskmap.kriging.neighbours import effective_count
from riskmap.model.basis import Basis
from riskmap.model.evidence import Normal
from riskmap.model.fitted import Calibration, Diagnostics, Fit
from riskmap.model.process import Process
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.progress import Progress

# Anisotropy must gain this much log likelihood.
ANISOTROPY_GAIN = 2.0
# About as many numbers go into the transform, the variogram and the variance function.
FITTED_PARAMETERS = 15
# A wild value has this share of the scores' variance as noise.
WILD_NOISE = 0.5
FINAL_SWEEPS = 4
STAGES = 4


def fit_default(given: Readings, settings: Settings, progress: Progress) -> Fit:
    """Fit in four stages: the transform and a preliminary model, strong anisotropy, trend, calibration."""
    progress("Fitting", 0, STAGES)
    joined = with_pairs_joined(given)
    is_wild = wild_values(joined)
    ordinary = joined[~is_wild]
    typical = _typical_with_extremes(ordinary)
    scored, preliminary = _best_preliminary_fit(ordinary, typical, settings)

    progress("Fitting", 1, STAGES)
    stretch = strong_stretch(ordinary, preliminary.mixture.stretch)
    frame: Floats = np.eye(2)
    if stretch is not None:
        # Trend and variance are as stretched as the errors, so all is estimated where that is undone.
        frame = anisotropy_matrix(stretch)
        settings = settings.in_frame(frame)
        in_frame = replace(ordinary, places=ordinary.places @ frame)
        scored, preliminary = _best_preliminary_fit(in_frame, typical, settings)
    fitter = scored.fitter

    progress("Fitting", 2, STAGES)
    detrended = detrend(fitter, preliminary, scored.variance.log_relative, settings)

    progress("Fitting", 3, STAGES)
    evidence = propagate(
        detrended.process, fitter.readings, fitter.bounds, preliminary.evidence, FINAL_SWEEPS
    )
    calibration = _calibrate(scored, detrended.process, evidence)

    trend_bandwidth = detrended.trend_bandwidth
    variance_bandwidth = scored.variance.bandwidth
    if stretch is not None:
        trend_bandwidth = _in_survey_coordinates(trend_bandwidth, frame)
        if variance_bandwidth is not None:
            variance_bandwidth = _in_survey_coordinates(variance_bandwidth, frame)
    notes = notes_on(
        trend_bandwidth=trend_bandwidth,
        variance_bandwidth=variance_bandwidth,
        variogram_bandwidth=detrended.variogram_bandwidth,
        rounds=1,
        variance_factor=detrended.variance_factor,
    )
    if ordinary.covariates:
        notes["covariates"] = describe_covariates(scored, preliminary, typical)
    progress("Fitting", STAGES, STAGES)

    return Fit(
        readings=joined,
        wild=is_wild,
        transform=fitter.transform,
        evidence=_with_wild(evidence, joined, is_wild, np.median(typical)),
        process=detrended.process.in_survey_coordinates(frame),
        calibration=replace(
            calibration,
            log_variance=calibration.log_variance.in_survey_coordinates(frame),
            wild_tails=wild_tails_among(joined, is_wild),
        ),
        diagnostics=Diagnostics(notes, detrended.curves),
        is_revisited=given.has_repeats,
    )


def _typical_with_extremes(readings: Readings) -> Floats:
    """Give the area's typical values, with the least and the greatest, as the transform must take those."""
    extremes = [readings.middle.argmin(), readings.middle.argmax()]
    chosen = np.union1d(readings.representative(), extremes)
    return typical_values(readings.low[chosen], readings.high[chosen])


def _best_preliminary_fit(
    readings: Readings, typical: Floats, settings: Settings
) -> tuple[ScoredFit, PreliminaryFit]:
    """Give the fit that chose the scale, and a better one with a varying variance and perhaps anisotropy."""
    scored = fit_on_best_scale(readings, typical, settings)
    log_relative_variance = scored.variance.log_relative
    isotropic = scored.fitter.refit(scored.fit, log_relative_variance)
    # Both rounds see the same evidence and effects, so their likelihoods compare.
    start = scored.fit._replace(mixture=isotropic.mixture)
    stretched = scored.fitter.refit(start, log_relative_variance, anisotropic=True)
    is_better = stretched.mixture.log_likelihood > isotropic.mixture.log_likelihood + ANISOTROPY_GAIN
    return scored, stretched if is_better else isotropic


def _calibrate(scored: ScoredFit, process: Process, evidence: Normal) -> Calibration:
    """Calibrate on left-out errors, which have the very distribution that a conditional map needs."""
    readings = scored.fitter.readings
    chosen, forecast = left_out_forecasts(process, readings, evidence)
    errors = standardised_errors(forecast, scored.fitter.bounds[:, chosen])
    # A large error has widened the local spread that it is measured by. A new one will not have done so.
    errors *= np.sqrt(scored.variance.self_inflation)

    # A covariate may change the spread without changing the level, and so be missing from the shortlist.
    whole_basis = Basis.of(readings.places, readings.covariates)
    sites = readings.coordinates[chosen]
    covariates = rows_of(readings.covariates, chosen)
    log_variance = variance_effects(whole_basis, sites, covariates, errors)
    errors /= np.exp(log_variance.expected(sites, covariates) / 2)

    # The field is known from the sites, but the scatter from all the readings.
    scatter_share = float(np.mean(process.scatter / forecast.variance))
    one_over_count = (1 - scatter_share) / len(readings.places) + scatter_share / len(readings)
    optimism = max(float(errors.var()), 1) * (1 + FITTED_PARAMETERS * one_over_count) - 1
    return Calibration(
        pool=pool_of(errors),
        optimism=optimism,
        pool_error=effective_count(readings.places) ** -0.5,
        log_variance=log_variance,
        is_resampled=False,
    )


def _with_wild(ordinary: Normal, readings: Readings, is_wild: Flags, median: np.floating) -> Normal:
    """Give the evidence of all the readings, from that of the `ordinary` ones.

    A wild value may be a fault, so it only hints that the field there is at the end of its range. A sensor
    that repeats it hints no more strongly.
    """
    scores = np.empty(len(readings))
    scores[~is_wild] = ordinary.mean
    scores[is_wild] = np.where(readings.low[is_wild] > median, ordinary.mean.max(), ordinary.mean.min())

    wild_sites = readings.site[is_wild]
    repeats = np.bincount(wild_sites)[wild_sites]
    noise = np.empty(len(readings))
    noise[~is_wild] = ordinary.variance
    noise[is_wild] = WILD_NOISE * ordinary.mean.var() * repeats
    return Normal(scores, noise)


def _in_survey_coordinates(bandwidth: Floats, frame: Floats) -> Floats:
    """Give the symmetric matrix with the same window as a bandwidth for `coordinates @ frame`."""
    _, sizes, axes = np.linalg.svd(bandwidth @ np.linalg.inv(frame))
    return (axes.T * sizes) @ axes
