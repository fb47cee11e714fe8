"""How large each part's effect is likely to be, under a spike-and-slab prior.

A part's size is the prior variance of its weights, as a share of the response's variance. Throughout, y and
the columns of X are whitened: their errors are independent and of unit variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats

# A part is this likely to have any effect, before the data are seen.
PRIOR_CHANCE = {
    "classes": 0.5,
    "linear": 0.5,
    "curve": 0.4,
    "steep_low": 0.1,
    "steep_high": 0.1,
    "varying": 0.15,
    "season": 0.5,
    "gap": 0.5,
}
# First comes the spike of no effect. The others are the slab, and are equally likely.
SIZES = np.append(0, np.geomspace(0.003, 1, 11))
# Degrees of freedom are turned back into a size by interpolating between these.
FINE_SIZES = np.append(0, np.geomspace(1e-6, 1, 100))
MOST_SWEEPS = 4
# A part with fewer degrees of freedom is dropped.
LEAST_FREEDOM = 0.1
# A size that would change by less than this share stays as it is.
SETTLED = 0.15
# A long list of covariates may lower the odds by these factors, whose logarithm has this prior spread.
PLAUSIBILITIES = np.geomspace(0.01, 1, 25)
PLAUSIBILITY_SPREAD = 0.5


class PartSize(NamedTuple):
    """What the data say of one part."""

    variance: float
    """This is its size."""
    freedom: float
    """The size gives it these degrees of freedom."""
    log_bayes_factor: float
    """This is the evidence for an effect against none."""


def prior_odds(shapes: Sequence[str]) -> Floats:
    """Give the prior odds that parts of these shapes have an effect."""
    chances = np.array([PRIOR_CHANCE[shape] for shape in shapes])
    return chances / (1 - chances)


def plausibility(odds: Floats, log_bayes_factors: Floats) -> float:
    """Give the factor on the parts' prior `odds` that their evidence bears out.

    Among hundreds of useless parts, some look useful by luck and would make the intervals too narrow. The
    others show how few have an effect, so each must then bring more evidence (Scott and Berger, 2010).
    """
    log_odds = np.log(np.outer(PLAUSIBILITIES, odds))
    # Each part has the marginal likelihood (1 + odds * Bayes factor) / (1 + odds).
    of_parts = np.logaddexp(0, log_odds + log_bayes_factors) - np.logaddexp(0, log_odds)
    penalty = (np.log(PLAUSIBILITIES) / PLAUSIBILITY_SPREAD) ** 2 / 2
    log_posterior = of_parts.sum(axis=1) - penalty
    return float(PLAUSIBILITIES[log_posterior.argmax()])


def own_size(information: Floats, gradient: Floats, odds: float, present: float) -> PartSize:
    """Give a part's likely size, from its `information` X' C^-1 X and its `gradient` X' C^-1 y.

    The covariance C includes the part at its `present` size. With that taken out, let s be the eigenvalues
    of the information, and q the gradient along their directions. A size t then has the log likelihood

        sum (q^2 t / (1 + s t) - log(1 + s t)) / 2

    The most likely t would keep a third of all useless parts. So t gets the degrees of freedom,
    sum s t / (1 + s t), that are expected under a prior with these `odds` of any effect.
    """
    eigenvalues, directions = np.linalg.eigh(information)
    without_itself = 1 / np.maximum(1 - present * eigenvalues, 1e-12)
    s = eigenvalues.clip(0) * without_itself
    q = (gradient @ directions) * without_itself

    # The shrinkage 1 / (1 + s t) is an array (sizes, directions).
    shrinkage = 1 / (1 + SIZES[:, None] * s)
    log_likelihoods = (SIZES * (shrinkage @ q**2) + np.log(shrinkage).sum(axis=1)) / 2
    of_slab = log_likelihoods[1:]
    peak = of_slab.max()
    log_bayes_factor = float(peak + np.log(np.exp(of_slab - peak).mean()))

    # The sizes of the slab share the odds between them, so the spike weighs more than each.
    posterior = np.exp(log_likelihoods - log_likelihoods.max())
    posterior[0] *= len(of_slab) / odds
    freedom = float(len(s) - posterior @ shrinkage.sum(axis=1) / posterior.sum())
    if freedom <= LEAST_FREEDOM:
        return PartSize(0.0, freedom, log_bayes_factor)
    fine_freedoms = len(s) - (1 / (1 + FINE_SIZES[:, None] * s)).sum(axis=1)
    return PartSize(float(np.interp(freedom, fine_freedoms, FINE_SIZES)), freedom, log_bayes_factor)


def likely_sizes(
    products: Floats, blocks: Sequence[slice], odds: Floats, start: Floats, *, sweeps: int = MOST_SWEEPS
) -> Floats:
    """Give the sizes (parts,), by finding each in turn given the others, from the sizes at the `start`.

    The `products` are [X, y]' [X, y], with X in standard deviations of the response. The `blocks` are the
    parts' columns of X, and the `odds` are their prior odds of an effect.
    """
    sizes = start.copy()
    # This is kept as [X, y]' C^-1 [X, y], where C is the covariance with the parts at their sizes so far.
    weighted = products.copy()

    def add_variance(columns: slice | np.ndarray, changes: Floats | float) -> None:
        """Add to the prior variances of these columns' weights, by Woodbury's identity."""
        rows = weighted[columns]
        inner = rows[:, columns] + np.eye(len(rows)) / changes
        weighted[...] -= rows.T @ np.linalg.solve(inner, rows)

    column_sizes = np.repeat(sizes, [block.stop - block.start for block in blocks])
    add_variance(np.flatnonzero(column_sizes), column_sizes[column_sizes > 0])
    for _ in range(sweeps):
        before = sizes.copy()
        for part, block in enumerate(blocks):
            size = own_size(weighted[block, block], weighted[-1, block], odds[part], sizes[part]).variance
            if abs(size - sizes[part]) > SETTLED * sizes[part]:
                add_variance(block, size - sizes[part])
                sizes[part] = size
        if (sizes == before).all():
            break
    return sizes
