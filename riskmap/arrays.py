"""The array types that pass between the packages, and a way to walk a long array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Covariates = Mapping[str, NDArray[Any]]
"""A column for each name, with an entry for each site: floats, text for classes, or `DAYS` for dates.

A gap is NaN, the empty text, or NaT.
"""
DAYS = np.dtype("datetime64[D]")


def slices(count: int, size: int) -> list[slice]:
    """Consecutive runs of at most `size` rows: temporaries of that size stay in the processor's cache."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def holds_classes(column: NDArray[Any]) -> bool:
    return column.dtype.kind == "U"


def holds_days(column: NDArray[Any]) -> bool:
    return column.dtype.kind == "M"


def gaps_in(column: NDArray[Any]) -> Flags:
    """Where a covariate is missing."""
    return np.asarray(column == "" if holds_classes(column) else np.isnan(column))


def as_numbers(column: NDArray[Any]) -> Floats:
    """Numbers as they are, and dates in days since 1970."""
    return (column - np.datetime64(0, "D")) / np.timedelta64(1, "D") if holds_days(column) else column


def same_entries(one: NDArray[Any], other: NDArray[Any]) -> Flags:
    """As `==`, but a gap equals a gap."""
    return np.asarray((one == other) | (gaps_in(one) & gaps_in(other)))


def entry_codes(column: NDArray[Any]) -> Integers:
    """Whole numbers in the order of the entries, to group rows by. All gaps share one."""
    return np.unique(column, return_inverse=True)[1]


def rows_of(covariates: Covariates, chosen: Integers | Flags | slice) -> Covariates:
    return {name: column[chosen] for name, column in covariates.items()}
