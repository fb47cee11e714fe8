"""The default fit: the paper's model, estimated in the ways that predict best. See docs/method.md."""

from dataclasses import replace

import numpy as np

from riskmap.arrays import Flags, Floats, Integers, rows_of
from riskmap.fitting.anisotropy import strong_stretch
from riskmap.fitting.detrending import detrend
from riskmap.fitting.influence import describe_covariates
from riskmap.fitting.marginal import typical_values
from riskmap.fitting.pool import pool_of
from riskmap.fitting.preliminary import Draft
from riskmap.fitting.screening import with_pairs_joined
from riskmap.fitting.transform_choice import Trial, best_trial, left_out
from riskmap.fitting.variance import variance_effects
from riskmap.fitting.wild import wild_values
from riskmap.kriging.correlation import anisotropy_matrix
from riskmap.kriging.neighbours import effective_count
from riskmap.model.basis import Basis
from riskmap.model.evidence import Normal
from riskmap.model.fitted import Calibration, Diagnostics, Fit, notes_on
from riskmap.model.left_out import propagate, standardised_errors
from riskmap.model.process import Process
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.strays import strays_among
from riskmap.progress import Progress

# The log likelihood that anisotropy must gain.
ANISOTROPY_GAIN = 2.0
# About as many numbers go into the transform, the variogram and the variance function.
FITTED_PARAMETERS = 15
# In units of the scores' variance.
WILD_NOISE = 0.5
FINAL_SWEEPS = 4
STAGES = 4


def fit_default(given: Readings, settings: Settings, progress: Progress) -> Fit:
    progress("Fitting", 0, STAGES)
    is_revisited, given = given.has_repeats, with_pairs_joined(given)
    is_wild = wild_values(given)
    readings = given[~is_wild]
    # With the extremes, as the transform must be able to take them.
    shown = np.union1d(readings.representative(), [readings.middle.argmin(), readings.middle.argmax()])
    typical = typical_values(readings.low[shown], readings.high[shown])
    frame: Floats = np.eye(2)
    trial, draft = _best_draft(readings, typical, settings)

    progress("Fitting", 1, STAGES)
    if (stretch := strong_stretch(readings, draft.mixture.stretch)) is not None:
        # Trend and variance are as stretched as the errors, so all is estimated where that is undone.
        frame = anisotropy_matrix(stretch)
        settings = settings.in_frame(frame)
        trial, draft = _best_draft(replace(readings, places=readings.places @ frame), typical, settings)
    drafting, shape = trial.drafting, trial.variance.log_relative

    progress("Fitting", 2, STAGES)
    found = detrend(drafting, draft, shape, settings)

    progress("Fitting", 3, STAGES)
    evidence = propagate(found.process, drafting.readings, drafting.bounds, draft.evidence, FINAL_SWEEPS)
    calibration = _calibrate(trial, found.process, evidence)
    widths = found.trend_bandwidth, trial.variance.bandwidth
    notes = notes_on(*widths, found.variogram_bandwidth, rounds=1, factor=found.variance_factor)
    if stretch is not None:
        notes["bandwidths"] |= dict(
            zip(("trend", "variance"), (_outside(frame, width) for width in widths), strict=True)
        )
    if readings.covariates:
        notes["covariates"] = describe_covariates(trial, draft, typical)
    progress("Fitting", STAGES, STAGES)
    return Fit(
        given,
        is_wild,
        drafting.transform,
        _with_wild(evidence, is_wild, given.site[is_wild], given.low[is_wild] > np.median(typical)),
        found.process.outside(frame),
        replace(
            calibration,
            log_variance=calibration.log_variance.outside(frame),
            strays=strays_among(given, is_wild),
        ),
        is_revisited=is_revisited,
        diagnostics=Diagnostics(notes, found.curves),
    )


def _best_draft(readings: Readings, typical: Floats, settings: Settings) -> tuple[Trial, Draft]:
    """On the best scale, with a varying variance, and with anisotropy if the data support it."""
    trial = best_trial(readings, typical, settings)
    drafting, shape = trial.drafting, trial.variance.log_relative
    plain = drafting.improved(trial.draft, shape)
    stretched = drafting.improved(trial.draft._replace(mixture=plain.mixture), shape, anisotropic=True)
    is_better = stretched.mixture.log_likelihood > plain.mixture.log_likelihood + ANISOTROPY_GAIN
    return trial, stretched if is_better else plain


def _calibrate(trial: Trial, process: Process, evidence: Normal) -> Calibration:
    """Left-out errors have the very distribution that a conditional map needs: that of a kriging error."""
    drafting, readings = trial.drafting, trial.drafting.readings
    chosen, forecast = left_out(process, readings, evidence)
    errors = standardised_errors(forecast, drafting.bounds[:, chosen])
    # A large error has widened the local spread that it is measured by. A new one will not have done so.
    errors *= np.sqrt(trial.variance.own_part)
    there = readings.coordinates[chosen], rows_of(readings.covariates, chosen)
    # A covariate may change the spread without changing the level, and so be missing from the shortlist.
    log_variance = variance_effects(Basis.of(readings.places, readings.covariates), *there, errors)
    errors /= np.exp(log_variance.expected(*there) / 2)
    # The field is known from the sites, but the scatter from all the readings.
    of_scatter = float(np.mean(process.scatter / forecast.variance))
    rarity = (1 - of_scatter) / len(readings.places) + of_scatter / len(readings)
    optimism = max(float(errors.var()), 1) * (1 + FITTED_PARAMETERS * rarity) - 1
    pool_error = effective_count(readings.places) ** -0.5
    return Calibration(pool_of(errors), optimism, pool_error, log_variance, is_resampled=False)


def _with_wild(evidence: Normal, is_wild: Flags, site: Integers, is_high: Flags) -> Normal:
    """A wild value may be a fault, so it only hints that the field there is at the end of its range.

    A sensor that repeats it hints no more strongly.
    """
    full = Normal(np.empty(len(is_wild)), np.empty(len(is_wild)))
    full.variance[is_wild] = WILD_NOISE * evidence.mean.var() * np.bincount(site)[site]
    full.mean[is_wild] = np.where(is_high, evidence.mean.max(), evidence.mean.min())
    full.mean[~is_wild], full.variance[~is_wild] = evidence
    return full


def _outside(frame: Floats, bandwidth: Floats | None) -> list[list[float]] | None:
    """The symmetric matrix with the same window, in the survey's own coordinates."""
    if bandwidth is None:
        return None
    _, sizes, axes = np.linalg.svd(bandwidth @ np.linalg.inv(frame))
    return (axes.T * sizes @ axes).tolist()
