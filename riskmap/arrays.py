"""The array types that pass between the packages, and a way to walk a long array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Covariates = Mapping[str, NDArray[Any]]
"""A column for each name, with an entry for each site: floats, or text for classes."""


def slices(count: int, size: int) -> list[slice]:
    """Consecutive runs of at most `size` rows: temporaries of that size stay in the processor's cache."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def holds_classes(column: NDArray[Any]) -> bool:
    return column.dtype.kind == "U"


def rows_of(covariates: Covariates, chosen: Integers | Flags | slice) -> Covariates:
    return {name: column[chosen] for name, column in covariates.items()}
