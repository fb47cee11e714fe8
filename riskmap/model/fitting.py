"""From samples to a fitted model."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from riskmap.arrays import Floats
from riskmap.errors import InputError
from riskmap.kriging.neighbours import distinct_places
from riskmap.model.checks import as_sites, require_mappable
from riskmap.model.default_preset import fit_default
from riskmap.model.fitted import Fit
from riskmap.model.paper_preset import fit_as_published
from riskmap.model.settings import Settings
from riskmap.model.ties import in_large_tie
from riskmap.progress import Progress, silent

FEW_POINTS = 50


def fit_model(
    coordinates: ArrayLike, values: ArrayLike, settings: Settings, progress: Progress = silent
) -> Fit:
    points = as_sites(coordinates, "coordinates")
    numbers = np.asarray(values, dtype=float)
    if numbers.shape != (len(points),) or not np.isfinite(numbers).all():
        raise InputError(
            f"The values must be {len(points)} finite numbers, one for each pair of coordinates. "
            "Drop the rows with missing values first."
        )
    require_mappable(points, numbers)
    points, merged = _one_value_a_place(points, numbers)
    require_mappable(points, merged)
    _require_scatter(points, merged)
    warnings = []
    if len(merged) < len(numbers):
        warnings.append(
            f"{len(numbers) - len(merged)} samples at repeated locations were merged by their mean."
        )
    if len(merged) < FEW_POINTS:
        warnings.append(f"{len(merged)} points are few for this method, so the probabilities are rough.")
    imputes_ties = settings.preset == "default" and settings.transform in ("auto", "normal_score")
    if not imputes_ties and (tied := in_large_tie(merged)).any():
        warnings.append(
            f"{tied.mean():.0%} of the samples repeat a common value, such as {merged[tied][0]:g}. "
            "These settings do not allow for that, and probabilities may be far off. The default preset and "
            "transform do."
        )
    fit = (fit_as_published if settings.preset == "paper" else fit_default)(
        points, merged, settings, progress
    )
    return replace(fit, warnings=tuple(warnings))


def _one_value_a_place(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Also puts the samples in an order that does not depend on the rows'."""
    first, place = distinct_places(points, np.ptp(points, axis=0).max())
    # Averaging the differences leaves a repeated value exactly as it was.
    return points[first], values[first] + np.bincount(place, values - values[first][place]) / np.bincount(
        place
    )


def _require_scatter(points: Floats, values: Floats) -> None:
    centred = points - points.mean(axis=0)
    deviations = values - values.mean()
    if np.std(deviations - centred @ np.linalg.lstsq(centred, deviations)[0]) < 1e-7 * values.std():
        raise InputError(
            "The values lie exactly on a plane, so there is no uncertainty to map. "
            "Check that the value column is a measurement and not a coordinate."
        )
