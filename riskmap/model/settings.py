"""The choices that steer a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from riskmap.arrays import Floats
from riskmap.errors import InputError

Preset = Literal["default", "paper"]
TransformName = Literal["auto", "none", "log", "sqrt", "normal_score"]
Bandwidth = Literal["cgcv"] | float | Sequence[float] | Sequence[Sequence[float]] | Floats


@dataclass(frozen=True)
class Settings:
    """What the user has fixed, and what is left to the fit. Bandwidths are in the coordinates' units."""

    preset: Preset = "default"
    transform: TransformName = "auto"
    trend_bandwidth: Bandwidth = "cgcv"
    variance_bandwidth: Bandwidth = "cgcv"
    variogram_bandwidth: Literal["cv"] | float = "cv"
    possible: tuple[float, float] = (-np.inf, np.inf)
    """These are the least and the greatest value that there can be."""
    frame: Floats | None = field(default=None, compare=False)
    """If this is set, the methods give their bandwidth matrices for `coordinates @ frame`."""

    def __post_init__(self) -> None:
        for name, choices in (("preset", get_args(Preset)), ("transform", get_args(TransformName))):
            if getattr(self, name) not in choices:
                raise InputError(f"Unknown {name} {getattr(self, name)!r}. Use one of: {', '.join(choices)}.")
        # Each of these refuses a bandwidth that cannot be used.
        self.fixed_trend()
        self.fixed_variance()
        self.fixed_variogram()

    def in_frame(self, frame: Floats) -> "Settings":
        """Give the settings for a fit to `coordinates @ frame`."""
        return replace(self, frame=frame)

    def fixed_trend(self) -> Floats | None:
        """Give the trend's bandwidth matrix (2, 2), or None if the fit is to choose it."""
        return self._framed(_bandwidth_matrix("trend", self.trend_bandwidth))

    def fixed_variance(self) -> Floats | None:
        """Give the variance's bandwidth matrix (2, 2), or None if the fit is to choose it."""
        return self._framed(_bandwidth_matrix("variance", self.variance_bandwidth))

    def fixed_variogram(self) -> float | None:
        """Give the pilot variogram's bandwidth, or None if the fit is to choose it."""
        width = self.variogram_bandwidth
        if width == "cv":
            return None
        if isinstance(width, str) or not 0 < width < np.inf:
            raise InputError(f"The variogram bandwidth is {width!r}. Use 'cv' or a positive number.")
        return float(width)

    def _framed(self, bandwidth: Floats | None) -> Floats | None:
        return bandwidth if bandwidth is None or self.frame is None else bandwidth @ self.frame


def _bandwidth_matrix(name: str, given: Bandwidth) -> Floats | None:
    if isinstance(given, str) and given == "cgcv":
        return None
    refusal = InputError(
        f"The {name} bandwidth is {given!r}. Use 'cgcv', a positive number, two positive numbers, "
        "or a symmetric, positive definite 2 x 2 matrix."
    )
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise refusal from None
    if matrix.shape in ((), (2,)):
        matrix = np.diag(np.broadcast_to(matrix, 2))
    if matrix.shape != (2, 2) or not np.isfinite(matrix).all():
        raise refusal
    is_symmetric = np.allclose(matrix, matrix.T, atol=0)
    if not is_symmetric or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise refusal
    return matrix
