"""The pool of standardised errors that the bootstrap draws from."""

import numpy as np
from scipy.special import chdtri, ndtr

from riskmap.arrays import Floats
from riskmap.model.pool_ranks import SHARES

# The spread at one place is known about as well as this many errors there would tell it.
SPREAD_FREEDOM = 9
# Many errors show its variation themselves, so each so many of them add a degree of freedom.
ERRORS_PER_FREEDOM = 150
SPREADS_MIXED = 48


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
    return standardised(np.interp(SHARES, below, grid))


def pool_of(errors: Floats) -> Floats:
    """What forecasts draw from, given the left-out errors in standard deviations of their own forecasts."""
    return with_uncertain_spread(smoothed(errors), SPREAD_FREEDOM + len(errors) / ERRORS_PER_FREEDOM)


def with_uncertain_spread(pool: Floats, freedom: float) -> Floats:
    """Even quantiles of a smoothed pool's draw times sqrt(f / chi-squared), for f degrees of `freedom`.

    That turns a normal pool into Student's t. The result is standardised again, so only the far tails grow.
    """
    chances = (np.arange(SPREADS_MIXED) + 0.5) / SPREADS_MIXED
    spreads = np.sqrt(freedom / chdtri(freedom, chances))
    grid = np.linspace(pool[0], pool[-1], 1000) * spreads.max()
    below = np.mean([np.interp(grid / spread, pool, SHARES, 0, 1) for spread in spreads], axis=0)
    return standardised(np.interp(SHARES, below, grid))
