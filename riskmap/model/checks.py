"""What a set of samples must offer before a map can be made of it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from riskmap.arrays import Covariates, Floats, holds_classes
from riskmap.errors import InputError
from riskmap.limits import MAX_COVARIATES, MAX_POINTS, MIN_POINTS

# Width over length of the cloud of points, below which it counts as a line.
THINNEST_SURVEY = 1e-3


def require_mappable(coordinates: Floats, values: Floats) -> None:
    """Refuse too few or too many points, constant values and points on one line."""
    count = len(coordinates)
    if count < MIN_POINTS:
        raise InputError(
            f"Too few points: {count} distinct locations have a value, and a map needs at least "
            f"{MIN_POINTS}. Add measurements, or loosen the row filter if there is one."
        )
    if count > MAX_POINTS:
        raise InputError(f"{count:,} points are over the limit of {MAX_POINTS:,}. Split or thin the survey.")
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"The values are constant: all {len(values)} are {values[0]:g}, so there is nothing to map. "
            "Check that the right column is chosen as the value."
        )
    length, width = np.linalg.svd(coordinates - coordinates.mean(axis=0), compute_uv=False)
    if width <= THINNEST_SURVEY * length:
        raise InputError(
            "The points lie on one line, so they say nothing about the area beside it. Check the x and y "
            "columns and look for a stray point far from the rest, or add points off the line."
        )


def require_detections(low: Floats, high: Floats) -> None:
    """Refuse intervals that one value could satisfy, as where every sample is a non-detect."""
    if (low < high).all() and low.max() < high.min():
        raise InputError(
            f"All {len(low):,} samples are non-detects or beyond the measuring range, so there is nothing to "
            "map. Check the value column and its flags."
        )


def as_sites(given: ArrayLike, name: str = "sites") -> Floats:
    sites = np.asarray(given, dtype=float)
    if sites.ndim != 2 or sites.shape[1] != 2 or not np.isfinite(sites).all():
        raise InputError(f"The {name} must be finite planar x and y, in an array of shape (n, 2).")
    return sites


def require_few_covariates(count: int) -> None:
    if count > MAX_COVARIATES:
        raise InputError(
            f"{count:,} covariates are over the limit of {MAX_COVARIATES}. Keep the likeliest to matter."
        )


def as_covariates(
    given: Mapping[str, ArrayLike] | None, count: int, like: Covariates | None = None
) -> Covariates:
    """Columns of floats, or of text for classes. `like` are a model's own, which they must match."""
    columns = {} if given is None else {str(name): column for name, column in given.items()}
    if like is not None and columns.keys() != like.keys():
        raise InputError(
            f"The model's covariates are: {', '.join(like) or 'none'}. Give those and no others, as in "
            "covariates={name: a value for each site}."
        )
    require_few_covariates(len(columns))
    checked = {}
    for name in like or columns:
        column = np.asarray(columns[name])
        entries = column.tolist() if column.ndim == 1 and column.dtype.kind not in "iuf" else []
        if like:
            is_classes = holds_classes(like[name])
        else:
            is_category = str(getattr(columns[name], "dtype", "")) == "category"
            is_classes = is_category or any(isinstance(entry, str | bytes | bool) for entry in entries)
        try:
            checked[name] = np.array([*map(_class_name, column)], str) if is_classes else column.astype(float)
        except (TypeError, ValueError):
            checked[name] = np.array(np.nan)
        if checked[name].shape != (count,) or not (is_classes or np.isfinite(checked[name]).all()):
            kind = "classes" if is_classes else "finite numbers"
            raise InputError(
                f"The covariate {name!r} must be {count} {kind}, one for each site, with none missing."
            )
    return checked


def _class_name(entry: object) -> str:
    """3 and 3.0 are one class."""
    if entry is None or entry != entry:
        raise ValueError("missing")
    return str(entry).removesuffix(".0") if isinstance(entry, float | np.floating) else str(entry)


def require_residuals(hat: Floats) -> None:
    if np.trace(hat) > 0.9 * len(hat):
        raise InputError(
            "The trend bandwidth is so small that the trend passes through the samples and leaves no "
            "residuals. Give a wider one, in the units of model.crs, or use 'cgcv'."
        )
