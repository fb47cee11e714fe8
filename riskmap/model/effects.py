"""The effects of covariates, by Bayesian regression in which each part has a prior variance of its own."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from riskmap.arrays import Covariates, Floats, rows_of, slices
from riskmap.model.basis import Basis, Part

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
# The variances that it may then have, as shares of the response's, and equally likely.
SIZES = np.geomspace(0.003, 1, 11)
SWEEPS = 4
# Parts with fewer degrees of freedom are dropped, and so are smaller shares of variance in the weights.
LEAST_FREEDOM, LEAST_VARIANCE = 0.1, 1e-4
SITES_AT_ONCE = 4096


@dataclass(frozen=True)
class Effects:
    """The basis times weights that are `weights[:, 0] + weights[:, 1:] @ z`, with z standard normal.

    The last row of the weights is that of a constant.
    """

    basis: Basis
    weights: Floats

    @classmethod
    def none(cls, basis: Basis | None = None) -> Self:
        return cls(basis.with_parts([]) if basis else Basis({}, np.zeros((3, 2)), ()), np.zeros((1, 1)))

    def only(self, parts: list[Part]) -> "Effects":
        columns = dict(zip(self.basis.parts, self.basis.columns(), strict=True))
        weights = [self.weights[columns[part]] for part in parts]
        return Effects(self.basis.with_parts(parts), np.vstack([*weights, self.weights[-1]]))

    def outside(self, frame: Floats) -> "Effects":
        """For sites as they are, if it was fitted to `sites @ frame`."""
        box = self.basis.box
        return Effects(replace(self.basis, box=np.vstack([frame @ box[:2], box[2]])), self.weights)

    def at(self, sites: Floats, covariates: Covariates) -> Floats:
        """The expected effect in the first column, and its loadings on z in the others."""
        result = np.zeros((len(sites), self.weights.shape[1]))
        for rows in slices(len(sites) if self.basis.parts else 0, SITES_AT_ONCE):
            result[rows] = (
                self.basis.at(sites[rows], rows_of(covariates, rows)) @ self.weights[:-1] + self.weights[-1]
            )
        return result

    def expected(self, sites: Floats, covariates: Covariates) -> Floats:
        return Effects(self.basis, self.weights[:, :1]).at(sites, covariates)[:, 0]


def regress(basis: Basis, whitened: Floats, means: Floats, variance: float) -> Effects:
    """From rows [y, X] with independent errors of unit variance. `variance` is that of y before whitening.

    With the prior variances on the diagonal of T, the weights are normal with

        covariance = (X'X + T^-1)^-1        mean = covariance X'y

    X was centred by its `means`, and so are the effects: the overall level is the trend's to give.
    """
    products, columns = whitened.T @ whitened, basis.columns()
    priors = _prior_variances(products.copy(), columns, [part.shape for part in basis.parts], variance)
    priors = basis.with_gaps_limited(priors)
    kept = np.flatnonzero(priors)
    index = np.array([k for part in kept for k in range(columns[part].start, columns[part].stop)], int) + 1
    precisions = [1 / priors[part] for part in kept for _ in range(columns[part].start, columns[part].stop)]
    inverse_sizes, directions = np.linalg.eigh(products[np.ix_(index, index)] + np.diag(precisions))
    root = directions / np.sqrt(inverse_sizes)
    weights = np.column_stack(
        [root @ (products[0, index] @ root), root[:, 1 / inverse_sizes > LEAST_VARIANCE * variance]]
    )
    return Effects(
        basis.with_parts([basis.parts[part] for part in kept]),
        np.vstack([weights, -means[index - 1] @ weights]),
    )


def _prior_variances(products: Floats, columns: list[slice], shapes: list[str], variance: float) -> Floats:
    """Each part's in turn, given the others'.

    `products` is kept as [y, X]' C^-1 [y, X], where C is the covariance with the parts' variances so far.
    With eigenvalues s of the part's own block, and q its products with y, a variance t has the log likelihood

        sum (q^2 t / (1 + s t) - log(1 + s t)) / 2

    The most likely t would keep a third of all useless parts. So t gets the degrees of freedom,
    sum s t / (1 + s t), that are expected under a prior with most of its mass at zero.
    """
    priors, sizes = np.zeros(len(columns)), np.append(0, variance * SIZES)
    ladder = np.append(0, variance * np.geomspace(1e-6, 1, 100))

    def add(block: slice, change: float) -> None:
        if change:
            own = np.eye(block.stop - block.start) / change + products[block, block]
            products[...] -= products[:, block] @ np.linalg.solve(own, products[block])

    for _ in range(SWEEPS):
        for part, (shape, place) in enumerate(zip(shapes, columns, strict=True)):
            block = slice(place.start + 1, place.stop + 1)
            add(block, -priors[part])
            information, directions = np.linalg.eigh(products[block, block])
            information, pull = information.clip(0), products[0, block] @ directions
            gains = np.outer(sizes, information)
            support = (np.outer(sizes, pull**2) / (1 + gains) - np.log1p(gains)).sum(axis=1) / 2
            odds = np.exp(support - support.max())
            odds[0] *= len(SIZES) * (1 / PRIOR_CHANCE[shape] - 1)
            freedom = np.average((gains / (1 + gains)).sum(axis=1), weights=odds)
            on_ladder = (1 - 1 / (1 + np.outer(ladder, information))).sum(axis=1)
            priors[part] = np.interp(freedom, on_ladder, ladder) * (freedom > LEAST_FREEDOM)
            add(block, priors[part])
    return priors
