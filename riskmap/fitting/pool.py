"""The pool of standardised errors that the bootstrap draws from."""

import numpy as np
from scipy.special import chdtri, ndtr

from riskmap.arrays import Floats
from riskmap.model.evidence import Normal, truncated_quantiles
from riskmap.model.pool_ranks import SHARES

# The spread at one place is known about as well as this many errors there would tell it.
SPREAD_FREEDOM = 9
# Many errors show its variation themselves, so each so many of them add a degree of freedom.
ERRORS_PER_FREEDOM = 150
SPREADS_MIXED = 48
# The kernel estimate is worked out at so many points, up to so many widths past the extreme errors.
KERNEL_POINTS = 400
KERNEL_REACH = 5
MIXTURE_POINTS = 1000


def standardised_errors(forecast: Normal, bounds: Floats) -> Floats:
    """Give each forecast's error in its standard deviations, for scores within `bounds` (2, n).

    For an interval, the error is drawn from within it. That is Dunn and Smyth's (1996) randomised residual.
    """
    lower, upper = forecast.standardise(bounds)
    censored = np.flatnonzero(lower < upper)
    shares = (np.random.default_rng(2).permutation(len(censored)) + 0.5) / max(len(censored), 1)
    errors = lower.copy()
    errors[censored] = truncated_quantiles(lower[censored], upper[censored], shares)
    return errors


def standardised(errors: Floats) -> Floats:
    """Give the errors sorted, with mean zero and variance one."""
    return np.sort(errors - errors.mean()) / errors.std()


def smoothed(errors: Floats) -> Floats:
    """Give even quantiles of a kernel estimate, whose tails go on past the largest error seen.

        F(t) = mean(Phi((t - e_i) / width)),    width = 4 n^-0.4

    The errors e are standardised before, and the quantiles after.
    """
    centres = standardised(errors)
    # Wider than is usual for a small sample, whose shape is mostly noise: the pool then leans to the normal.
    width = 4 * len(errors) ** -0.4
    grid = np.linspace(centres[0] - KERNEL_REACH * width, centres[-1] + KERNEL_REACH * width, KERNEL_POINTS)
    # The errors are binned, so F is a convolution over the distances from bins' middles to grid points.
    counts, _ = np.histogram(centres, grid)
    bin_shares = counts / len(errors)
    from_middles = (np.arange(1 - len(bin_shares), len(grid)) - 0.5) * (grid[1] - grid[0])
    share_below = np.convolve(ndtr(from_middles / width), bin_shares, "valid")
    return standardised(np.interp(SHARES, share_below, grid))


def pool_of(errors: Floats) -> Floats:
    """Give what forecasts draw from, from left-out errors in standard deviations of their own forecasts."""
    return with_uncertain_spread(smoothed(errors), SPREAD_FREEDOM + len(errors) / ERRORS_PER_FREEDOM)


def with_uncertain_spread(pool: Floats, freedom: float) -> Floats:
    """Give even quantiles of a smoothed pool's draw times sqrt(f / chi-squared), for f degrees of `freedom`.

    That turns a normal pool into Student's t. The result is standardised again, so only the far tails grow.
    """
    chances = (np.arange(SPREADS_MIXED) + 0.5) / SPREADS_MIXED
    spreads = np.sqrt(freedom / chdtri(freedom, chances))
    grid = np.linspace(pool[0], pool[-1], MIXTURE_POINTS) * spreads.max()
    for_each_spread = [np.interp(grid / spread, pool, SHARES, left=0, right=1) for spread in spreads]
    return standardised(np.interp(SHARES, np.mean(for_each_spread, axis=0), grid))
