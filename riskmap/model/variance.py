"""The variance function, from squared residuals. It is kept as its logarithm, so it is always positive."""

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.bandwidth import candidate_widths
from riskmap.model.smoother import Smoother
from riskmap.model.surface import Surface

# The overall mean counts as this many samples in every window.
PRIOR_SAMPLES = 4.0
# One wild value should not make its whole neighbourhood uncertain.
LARGEST_SQUARE = 9.0
# The cross-validated deviance that a varying variance must save to be preferred to a constant one.
LEAST_SAVING = 2.0
FLOOR_SHARE = 0.4


def floored_local_linear(smoother: Smoother, squares: Floats) -> Surface:
    """The paper's estimator. It can turn negative, so a share of the local mean is its floor."""
    floor = FLOOR_SHARE * _local_mean(smoother, squares, prior_samples=0.1)
    return Surface(smoother.lattice, np.log(np.maximum(smoother.local_linear(squares).values, floor)))


def relative_variance(
    coordinates: Floats, errors: Floats, bandwidth: Floats | None
) -> tuple[Surface, Floats | None]:
    """How the variance of nearly independent `errors` varies about its mean, and the bandwidth used.

    A local mean that shrinks to the overall one, and is constant where nothing else predicts better.
    """
    squares = np.minimum(errors**2 / np.mean(errors**2), LARGEST_SQUARE)
    squares /= squares.mean()
    if bandwidth is None:
        candidates = [width * np.eye(2) for width in candidate_widths(coordinates)[1:]]
        deviances = [_left_out_deviance(coordinates, squares, candidate) for candidate in candidates]
        if min(deviances) > len(squares) - LEAST_SAVING:
            return Surface.constant(0.0), None
        bandwidth = candidates[int(np.argmin(deviances))]
    smoother = Smoother(coordinates, bandwidth)
    return Surface(smoother.lattice, np.log(_local_mean(smoother, squares, PRIOR_SAMPLES))), bandwidth


def _local_mean(smoother: Smoother, squares: Floats, prior_samples: float) -> Floats:
    total, weight = (smoother.kernel_sums(column).values for column in (squares, np.ones(len(squares))))
    return (total + prior_samples * squares.mean()) / (weight + prior_samples)


def _left_out_deviance(coordinates: Floats, squares: Floats, bandwidth: Floats) -> float:
    smoother = Smoother(coordinates, bandwidth)
    total, weight = (
        (smoother.kernel_sums(column).at(coordinates) - column).clip(0) + PRIOR_SAMPLES
        for column in (squares, np.ones(len(squares)))
    )
    return float(np.sum(np.log(total / weight) + squares * weight / total))
