"""What a set of samples must offer before a map can be made of it."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from riskmap.arrays import DAYS, Covariates, Floats, gaps_in, holds_classes, holds_days
from riskmap.errors import InputError
from riskmap.limits import MAX_COVARIATES, MAX_POINTS, MIN_POINTS

ColumnKind = Literal["classes", "dates", "finite numbers"]

# A cloud of points counts as a line if its width is less than this share of its length.
THINNEST_SURVEY = 1e-3
# Values count as constant if their range is less than this share of their size.
LEAST_RELATIVE_RANGE = 1e-12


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
    if np.ptp(values) <= LEAST_RELATIVE_RANGE * np.abs(values).max():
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
    """Give planar coordinates as floats (n, 2), or refuse them under this `name`."""
    sites = np.asarray(given, dtype=float)
    if sites.ndim != 2 or sites.shape[1] != 2 or not np.isfinite(sites).all():
        raise InputError(f"The {name} must be finite planar x and y, in an array of shape (n, 2).")
    return sites


def require_few_covariates(count: int) -> None:
    """Refuse more covariates than a fit can take."""
    if count > MAX_COVARIATES:
        raise InputError(
            f"{count:,} covariates are over the limit of {MAX_COVARIATES}. Keep the likeliest to matter."
        )


def as_covariates(
    given: Mapping[str, ArrayLike] | None, count: int, like: Covariates | None = None
) -> Covariates:
    """Give checked columns of `count` numbers, classes or dates, which may have gaps.

    `like` holds a fitted model's own covariates, whose names and kinds these must then have.
    """
    columns = {} if given is None else {str(name): column for name, column in given.items()}
    if like is not None and columns.keys() != like.keys():
        raise InputError(
            f"The model's covariates are: {', '.join(like) or 'none'}. Give those and no others, as in "
            "covariates={name: a value for each site}."
        )
    require_few_covariates(len(columns))
    checked = {}
    for name in like or columns:
        kind = _kind_of(like[name] if like else columns[name])
        try:
            column = _as_column(columns[name], kind)
        except (TypeError, ValueError):
            column = None
        if column is None or column.shape != (count,):
            raise InputError(
                f"The covariate {name!r} must be {count} {kind}, one for each site. "
                "Give NaN or None where one is missing."
            )
        if not like and gaps_in(column).all():
            raise InputError(f"The covariate {name!r} is missing at every sample. Leave it out.")
        checked[name] = column
    return checked


def _kind_of(given: ArrayLike) -> ColumnKind:
    column = np.asarray(given)
    is_pandas_category = str(getattr(given, "dtype", "")) == "category"
    if holds_classes(column) or is_pandas_category:
        return "classes"
    # Integers, floats and NumPy's dates show their kind in their type. Other columns show it in the entries.
    is_typed = column.dtype.kind in "iufM"
    entries = column.tolist() if column.ndim == 1 and not is_typed else []
    if holds_days(column) or any(isinstance(entry, date | np.datetime64) for entry in entries):
        return "dates"
    return "classes" if any(isinstance(entry, str | bytes | bool) for entry in entries) else "finite numbers"


def _as_column(given: ArrayLike, kind: ColumnKind) -> np.ndarray:
    """Convert the entries, and raise TypeError or ValueError if they are not of that kind."""
    column = np.asarray(given)
    if kind == "classes":
        # Among text, NumPy would turn NaN into a class called "nan".
        entries = np.asarray(given, dtype=object) if holds_classes(column) else column
        return np.array([*map(_class_name, entries)], str)
    if kind == "dates":
        return column.astype(DAYS) if holds_days(column) else np.array([*map(_day, column)], DAYS)
    if holds_days(column):
        raise TypeError("dates are not numbers")
    if column.dtype == object:
        column = np.array([np.nan if _is_gap(entry) else entry for entry in column])
    numbers = column.astype(float)
    if np.isinf(numbers).any():
        raise ValueError("infinite")
    return numbers


def _is_gap(entry: Any) -> bool:
    try:
        return entry is None or bool(entry != entry)
    except TypeError:  # The NA of pandas is neither equal nor unequal to itself.
        return True


def _class_name(entry: object) -> str:
    """Give a class as text, so that 3 and 3.0 are one class."""
    if _is_gap(entry):
        return ""
    return str(entry).removesuffix(".0") if isinstance(entry, float | np.floating) else str(entry)


def _day(entry: object) -> np.datetime64:
    """Read a date, a time or their ISO text. A number is refused, since it could count anything."""
    if _is_gap(entry) or entry == "":
        return np.datetime64("NaT")
    return np.datetime64(date.fromisoformat(str(entry)[: len("2024-04-01")]))
