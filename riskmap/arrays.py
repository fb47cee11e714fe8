"""The array types that pass between the packages, and small tools for arrays and covariates' columns."""

from collections.abc import Iterable, Mapping
from itertools import accumulate, pairwise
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
    """Cut `count` rows into consecutive runs of at most `size`, so that temporaries stay in the cache."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def slices_of_widths(widths: Iterable[int]) -> list[slice]:
    """Give the slices of blocks of these widths that lie side by side.

    >>> slices_of_widths([2, 3])
    [slice(0, 2, None), slice(2, 5, None)]
    """
    return [slice(start, end) for start, end in pairwise(accumulate(widths, initial=0))]


def diagonals(matrices: Floats) -> Floats:
    """Give the diagonals (..., n) of `matrices` (..., n, n), as a view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def holds_classes(column: NDArray[Any]) -> bool:
    """Tell whether a covariate's column holds classes, which are text."""
    return column.dtype.kind == "U"


def holds_days(column: NDArray[Any]) -> bool:
    """Tell whether a covariate's column holds dates."""
    return column.dtype.kind == "M"


def gaps_in(column: NDArray[Any]) -> Flags:
    """Mark the entries at which a covariate is missing."""
    return np.asarray(column == "" if holds_classes(column) else np.isnan(column))


def as_numbers(column: NDArray[Any]) -> Floats:
    """Give dates in days since 1970, and any other column as it is."""
    return (column - np.datetime64(0, "D")) / np.timedelta64(1, "D") if holds_days(column) else column


def same_entries(one: NDArray[Any], other: NDArray[Any]) -> Flags:
    """Compare two columns as `==` does, except that a gap equals a gap."""
    return np.asarray((one == other) | (gaps_in(one) & gaps_in(other)))


def entry_codes(column: NDArray[Any]) -> Integers:
    """Give each entry its number among the sorted distinct ones, to group rows by. All gaps share one."""
    return np.unique(column, return_inverse=True)[1]


def rows_of(covariates: Covariates, chosen: Integers | Flags | slice) -> Covariates:
    """Give the `chosen` rows of every covariate."""
    return {name: column[chosen] for name, column in covariates.items()}
