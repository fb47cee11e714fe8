"""The array types that pass between the packages, and a way to walk a long array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def slices(count: int, size: int) -> list[slice]:
    """Consecutive runs of at most `size` rows: temporaries of that size stay in the processor's cache."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
