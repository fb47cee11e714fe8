"""From samples to a fitted model."""

import numpy as np
from numpy.typing import ArrayLike

from riskmap.arrays import Covariates
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.fitting.default_preset import fit_default
from riskmap.fitting.paper_preset import fit_as_published
from riskmap.fitting.screening import near_copies
from riskmap.messages import listening, say
from riskmap.model.checks import as_sites, require_detections, require_mappable
from riskmap.model.fitted import Fit
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface
from riskmap.progress import Progress, silent

FEW_POINTS = 50
# A tie is large if it holds this share of the samples, and at least so many.
LARGE_TIE = 0.1
FEWEST_IN_LARGE_TIE = 4
# Values lie on a plane if it leaves less than this share of their standard deviation.
LEAST_OFF_PLANE = 1e-7


def fit_model(
    coordinates: ArrayLike,
    values: ArrayLike,
    settings: Settings,
    progress: Progress = silent,
    covariates: Covariates | None = None,
) -> Fit:
    """Fit a model to plain `values` (n,) at `coordinates` (n, 2).

    Those with the same place and covariates are merged by their mean.
    """
    points = as_sites(coordinates, "coordinates")
    numbers = np.asarray(values, dtype=float)
    if numbers.shape != (len(points),) or not np.isfinite(numbers).all():
        raise InputError(
            f"The values must be {len(points)} finite numbers, one for each pair of coordinates. "
            "Drop the rows with missing values first."
        )
    require_mappable(points, numbers)
    readings = Readings.of(points, numbers, covariates=covariates).merged()
    with listening() as heard:
        if merged := len(numbers) - len(readings):
            say(Code.ROWS, f"{merged} samples at repeated locations were merged by their mean.")
    return fit_readings(readings, settings, progress).with_messages(heard)


def fit_readings(readings: Readings, settings: Settings, progress: Progress = silent) -> Fit:
    """Fit a model to readings, which may be censored or repeated.

    The fit keeps what there is to say of it, as it may be saved and used much later.
    """
    with listening() as heard:
        screened = _screened(readings, settings)
    fit_preset = fit_as_published if settings.preset == "paper" else fit_default
    return fit_preset(screened, settings, progress).with_messages(heard)


def _screened(readings: Readings, settings: Settings) -> Readings:
    """Give the readings without copies, and refuse them if they cannot be mapped."""
    if settings.preset == "paper" and readings.covariates:
        raise InputError(
            "The method as published takes no covariates. Remove them, or use the default preset."
        )
    if settings.preset == "default" and (copies := near_copies(readings)).any():
        readings = readings[~copies]
        say(
            Code.COPIES,
            f"{copies.sum():,} samples repeat the value of another at almost the same place, as when "
            "rows are copied with rounded coordinates. Each such pair counts as one sample.",
        )
    require_detections(readings.low, readings.high)
    require_mappable(readings.places, readings.middle)
    _require_off_plane(readings)
    if (count := len(readings.places)) < FEW_POINTS:
        say(Code.FEW_POINTS, f"{count} points are few for this method, so the probabilities are rough.")
    allows_ties = settings.preset == "default" and settings.transform in ("auto", "normal_score")
    if not allows_ties:
        _check_ties(readings)
    return readings


def _check_ties(readings: Readings) -> None:
    """Warn of a large tie, which does harm under settings that take every value as exact."""
    values, counts = np.unique(readings.low[readings.exact], return_counts=True)
    is_large = counts >= max(LARGE_TIE * len(readings), FEWEST_IN_LARGE_TIE)
    if is_large.any():
        say(
            Code.LARGE_TIE,
            f"{counts[is_large].sum() / len(readings):.0%} of the samples repeat a common value, such as "
            f"{values[is_large][0]:g}. These settings do not allow for that, and probabilities may be far "
            "off. The default preset and transform do.",
        )


def _require_off_plane(readings: Readings) -> None:
    points = readings.coordinates
    values = readings.middle
    residuals = values - Surface.plane(points, values).at(points)
    if residuals.std() < LEAST_OFF_PLANE * values.std():
        raise InputError(
            "The values lie exactly on a plane, so there is no uncertainty to map. "
            "Check that the value column is a measurement and not a coordinate."
        )
