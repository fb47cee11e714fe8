"""A fitted model: transform(Y(x)) = trend(x) + sqrt(variance(x)) * error(x)."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from riskmap.arrays import Floats
from riskmap.kriging.correlation import Correlation
from riskmap.model.surface import Surface
from riskmap.model.transform import Transform


@dataclass(frozen=True)
class Fit:
    coordinates: Floats
    values: Floats
    transform: Transform
    scores: Floats
    """The values on the transform's scale. In a large tie, each sample has its own."""
    trend: Surface
    log_variance: Surface
    correlation: Correlation
    """Of the errors, corrected for bias."""
    trend_error: Floats
    """The variance of the trend's own error, as a share of the errors', and the scale of its correlation."""
    pool: Floats
    """What the bootstrap resamples: sorted, with mean zero and variance one."""
    optimism: float = 0.0
    """The share by which a variance fitted to the samples falls short at new sites."""
    pool_error: float = 0.0
    """The standard error of the pool's mean."""
    preset: str = "default"
    notes: dict[str, Any] = field(default_factory=dict)
    """How the fit came about. Predictions never read it."""
    curves: dict[str, Floats] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def spread(self, sites: Floats) -> Floats:
        return np.exp(self.log_variance.at(sites) / 2)

    def standardised_residuals(self) -> Floats:
        residuals = self.scores - self.trend.at(self.coordinates)
        return residuals / self.spread(self.coordinates)

    @property
    def residual_correlation(self) -> Correlation:
        """Around the estimated trend, where its error adds to the errors. Kriging uses this one."""
        return self.correlation.plus_smooth_term(*self.trend_error)

    @property
    def residual_spread(self) -> float:
        """The standard deviation that goes with `residual_correlation`, in units of `spread`."""
        return float(np.sqrt((1 + self.trend_error[0]) * (1 + self.optimism)))

    def describe(self) -> dict[str, Any]:
        return {
            "preset": self.preset,
            "transform": self.transform.name,
            "scale": self.transform.scale,
            "points": len(self.values),
            **deepcopy(self.notes),
            "anisotropy": self.correlation.describe_anisotropy(),
            "variogram": self.correlation.describe(),
        }

    def variogram_curves(self) -> dict[str, Floats]:
        return dict(self.curves)


def notes_on(
    trend: Floats, variance: Floats | None, variogram: float, rounds: int, factor: float
) -> dict[str, Any]:
    """The three bandwidths and the bias correction. A constant variance has no bandwidth."""
    return {
        "bandwidths": {
            "trend": trend.tolist(),
            "variance": None if variance is None else variance.tolist(),
            "variogram": variogram,
        },
        "bias_correction": {"rounds": rounds, "variance_factor": float(factor)},
    }
