"""What a set of samples must offer before a map can be made of it."""

import numpy as np
from numpy.typing import ArrayLike

from riskmap.arrays import Floats
from riskmap.errors import InputError
from riskmap.limits import MAX_POINTS, MIN_POINTS

# Width over length of the cloud of points, below which it counts as a line.
THINNEST_SURVEY = 1e-3


def require_mappable(coordinates: Floats, values: Floats) -> None:
    """Refuse too few or too many points, constant values and points on one line."""
    count = len(values)
    if count < MIN_POINTS:
        raise InputError(
            f"Too few points: {count} distinct locations have a value, and a map needs at least "
            f"{MIN_POINTS}. Add measurements, or loosen the row filter if there is one."
        )
    if count > MAX_POINTS:
        raise InputError(f"{count:,} points are over the limit of {MAX_POINTS:,}. Split or thin the survey.")
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"The values are constant: all {count} are {values[0]:g}, so there is nothing to map. "
            "Check that the right column is chosen as the value."
        )
    length, width = np.linalg.svd(coordinates - coordinates.mean(axis=0), compute_uv=False)
    if width <= THINNEST_SURVEY * length:
        raise InputError(
            "The points lie on one line, so they say nothing about the area beside it. Check the x and y "
            "columns and look for a stray point far from the rest, or add points off the line."
        )


def as_sites(given: ArrayLike, name: str = "sites") -> Floats:
    sites = np.asarray(given, dtype=float)
    if sites.ndim != 2 or sites.shape[1] != 2 or not np.isfinite(sites).all():
        raise InputError(f"The {name} must be finite planar x and y, in an array of shape (n, 2).")
    return sites


def require_residuals(hat: Floats) -> None:
    if np.trace(hat) > 0.9 * len(hat):
        raise InputError(
            "The trend bandwidth is so small that the trend passes through the samples and leaves no "
            "residuals. Give a wider one, in the units of model.crs, or use 'cgcv'."
        )
