"""The pool of standardised errors that the bootstrap resamples."""

import numpy as np
from scipy.special import ndtr

from riskmap.arrays import Floats

SMOOTHED_SIZE = 4096


def standardised(errors: Floats) -> Floats:
    """Sorted, with mean zero and variance one."""
    return np.sort(errors - errors.mean()) / errors.std()


def smoothed(errors: Floats) -> Floats:
    """Even quantiles of a kernel estimate, whose tails go on past the largest error seen.

        F(t) = mean(Phi((t - e_i) / width)),    width = 4 n^-0.4

    The errors e are standardised before, and the quantiles after.
    """
    centres = standardised(errors)
    # Wider than is usual for a small sample, whose shape is mostly noise: the pool then leans to the normal.
    width = 4 * len(errors) ** -0.4
    grid = np.linspace(centres[0] - 5 * width, centres[-1] + 5 * width, 400)
    shares = np.histogram(centres, grid)[0] / len(errors)
    from_bins = (np.arange(1 - len(shares), len(grid)) - 0.5) * (grid[1] - grid[0])
    below = np.convolve(ndtr(from_bins / width), shares, "valid")
    return standardised(np.interp((np.arange(SMOOTHED_SIZE) + 0.5) / SMOOTHED_SIZE, below, grid))
