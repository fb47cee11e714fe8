"""How large each part's effect is likely to be, which is the prior variance of its weights.

Throughout, y and the columns of X are whitened: their errors are independent and of unit variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats

# How likely a part is to have any effect, before the data are seen.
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
# The variances that it may then have, as shares of the response's, and equally likely. First comes none.
SIZES = np.append(0, np.geomspace(0.003, 1, 11))
LADDER = np.append(0, np.geomspace(1e-6, 1, 100))
MOST_SWEEPS = 4
# A part with fewer degrees of freedom is dropped.
LEAST_FREEDOM = 0.1
# A variance that would change by less than this share stays as it is.
SETTLED = 0.15
# The factors by which a long list of covariates may lower the odds, and the prior spread of their logarithm.
PLAUSIBILITIES, PLAUSIBILITY_SPREAD = np.geomspace(0.01, 1, 25), 0.5


class Size(NamedTuple):
    variance: float
    """Of a part's weights, as a share of the response's."""
    freedom: float
    """The degrees of freedom that this gives it."""
    evidence: float
    """The logarithm of the Bayes factor for an effect against none."""


def prior_odds(shapes: Sequence[str]) -> Floats:
    """That parts of these shapes have an effect."""
    chances = np.array([PRIOR_CHANCE[shape] for shape in shapes])
    return chances / (1 - chances)


def plausibility(odds: Floats, evidence: Floats) -> float:
    """The factor on the parts' prior `odds` that their `evidence` bears out.

    Among hundreds of useless parts, some look useful by luck and would make the intervals too narrow. The
    others show how few have an effect, so each must then bring more evidence (Scott and Berger, 2010).
    """
    log_odds = np.log(np.outer(PLAUSIBILITIES, odds))
    support = np.sum(np.logaddexp(0, log_odds + evidence) - np.logaddexp(0, log_odds), axis=1)
    support -= (np.log(PLAUSIBILITIES) / PLAUSIBILITY_SPREAD) ** 2 / 2
    return float(PLAUSIBILITIES[support.argmax()])


def own_size(products: Floats, pull: Floats, odds: float, present: float) -> Size:
    """A part's likely size, from its X' C^-1 X and X' C^-1 y. The covariance C has it at its `present` size.

    Without that, let s be the eigenvalues of the first and q the second along their directions. A variance t
    then has the log likelihood

        sum (q^2 t / (1 + s t) - log(1 + s t)) / 2

    The most likely t would keep a third of all useless parts. So t gets the degrees of freedom,
    sum s t / (1 + s t), that are expected under a prior with these `odds` of any effect.
    """
    information, directions = np.linalg.eigh(products)
    undoing = 1 / np.maximum(1 - present * information, 1e-12)
    information, pull = information.clip(0) * undoing, pull @ directions * undoing
    shrinks = 1 / (1 + SIZES[:, None] * information)
    support = (SIZES * (shrinks @ pull**2) + np.log(shrinks).sum(axis=1)) / 2
    best = support[1:].max()
    evidence = float(best + np.log(np.exp(support[1:] - best).mean()))
    chances = np.exp(support - support.max())
    chances[0] *= (len(SIZES) - 1) / odds
    freedom = float(len(information) - chances @ shrinks.sum(axis=1) / chances.sum())
    if freedom <= LEAST_FREEDOM:
        return Size(0.0, freedom, evidence)
    on_ladder = len(information) - (1 / (1 + LADDER[:, None] * information)).sum(axis=1)
    return Size(float(np.interp(freedom, on_ladder, LADDER)), freedom, evidence)


def likely_sizes(
    products: Floats, blocks: Sequence[slice], odds: Floats, start: Floats, sweeps: int = MOST_SWEEPS
) -> Floats:
    """Each part's in turn, given the others', from the `start`. The `products` are [X, y]' [X, y], with X in
    standard deviations of the response, and `blocks` are the parts' columns.

    They are kept as [X, y]' C^-1 [X, y], where C is the covariance with the parts' variances so far.
    """
    sizes, products = start.copy(), products.copy()

    def add(columns: slice | np.ndarray, changes: Floats | float) -> None:
        own = products[columns][:, columns]
        own = own + np.eye(len(own)) / changes
        products[...] -= products[columns].T @ np.linalg.solve(own, products[columns])

    of_columns = np.repeat(sizes, [block.stop - block.start for block in blocks])
    add(np.flatnonzero(of_columns), of_columns[of_columns > 0])
    for _ in range(sweeps):
        before = sizes.copy()
        for part, block in enumerate(blocks):
            size = own_size(products[block, block], products[-1, block], odds[part], sizes[part]).variance
            if abs(size - sizes[part]) > SETTLED * sizes[part]:
                add(block, size - sizes[part])
                sizes[part] = size
        if (sizes == before).all():
            break
    return sizes
