"""What both presets write down of a fit, for its description."""

from typing import Any

from riskmap.arrays import Floats


def notes_on(
    *,
    trend_bandwidth: Floats,
    variance_bandwidth: Floats | None,
    variogram_bandwidth: float,
    rounds: int,
    variance_factor: float,
) -> dict[str, Any]:
    """Give the three bandwidths and the bias correction as plain values.

    A constant variance has no bandwidth. The `rounds` of correction multiplied the variance by the factor.
    """
    return {
        "bandwidths": {
            "trend": trend_bandwidth.tolist(),
            "variance": None if variance_bandwidth is None else variance_bandwidth.tolist(),
            "variogram": variogram_bandwidth,
        },
        "bias_correction": {"rounds": rounds, "variance_factor": float(variance_factor)},
    }
