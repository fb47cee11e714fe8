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


class Size(NamedTuple):
    variance: float
    """Of a part's weights, as a share of the response's."""
    freedom: float
    """The degrees of freedom that this gives it."""


def own_size(products: Floats, pull: Floats, shape: str, present: float) -> Size:
    """A part's likely size, from its X' C^-1 X and X' C^-1 y. The covariance C has it at its `present` size.

    Without that, let s be the eigenvalues of the first and q the second along their directions. A variance t
    then has the log likelihood

        sum (q^2 t / (1 + s t) - log(1 + s t)) / 2

    The most likely t would keep a third of all useless parts. So t gets the degrees of freedom,
    sum s t / (1 + s t), that are expected under a prior with most of its mass at zero.
    """
    information, directions = np.linalg.eigh(products)
    undoing = 1 / np.maximum(1 - present * information, 1e-12)
    information, pull = information.clip(0) * undoing, pull @ directions * undoing
    shrinks = 1 / (1 + SIZES[:, None] * information)
    support = (SIZES * (shrinks @ pull**2) + np.log(shrinks).sum(axis=1)) / 2
    odds = np.exp(support - support.max())
    odds[0] *= (len(SIZES) - 1) * (1 / PRIOR_CHANCE[shape] - 1)
    freedom = float(len(information) - odds @ shrinks.sum(axis=1) / odds.sum())
    if freedom <= LEAST_FREEDOM:
        return Size(0.0, freedom)
    on_ladder = len(information) - (1 / (1 + LADDER[:, None] * information)).sum(axis=1)
    return Size(float(np.interp(freedom, on_ladder, LADDER)), freedom)


def likely_sizes(
    products: Floats, blocks: Sequence[slice], shapes: Sequence[str], start: Floats, sweeps: int = MOST_SWEEPS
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
        for part, (shape, block) in enumerate(zip(shapes, blocks, strict=True)):
            size = own_size(products[block, block], products[-1, block], shape, sizes[part]).variance
            if abs(size - sizes[part]) > SETTLED * sizes[part]:
                add(block, size - sizes[part])
                sizes[part] = size
        if (sizes == before).all():
            break
    return sizes
