"""The effects of covariates, by Bayesian regression in which each part has a prior variance of its own."""

from typing import NamedTuple, Self

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats
from riskmap.fitting.shrinkage import likely_sizes, prior_odds
from riskmap.model.basis import Basis, Part
from riskmap.model.effects import Effects, EffectsAtSamples

# An uncertainty in the weights is dropped if it is less than this share of the response's variance.
LEAST_VARIANCE = 1e-4


class Design(NamedTuple):
    """A basis at the samples, without the functions that are zero at all of them."""

    basis: Basis
    covariates: Covariates
    functions: Floats
    """(samples, functions): the design matrix."""
    columns: list[slice]
    """These are each part's columns in the whole basis."""
    is_seen: Flags
    """This tells for each function of the whole basis whether it is in the design matrix."""

    @classmethod
    def of(cls, basis: Basis, sites: Floats, covariates: Covariates) -> Self:
        """Evaluate the basis for samples at `sites` (samples, 2)."""
        functions = basis.at(sites, covariates)
        is_seen = np.asarray(functions.any(axis=0))
        return cls(basis, covariates, functions[:, is_seen], basis.columns(), is_seen)

    @property
    def blocks(self) -> list[slice]:
        """These are each part's columns in the design matrix."""
        seen_before = np.append(0, np.cumsum(self.is_seen)).tolist()
        return [slice(seen_before[columns.start], seen_before[columns.stop]) for columns in self.columns]

    @property
    def odds(self) -> Floats:
        """These are the prior odds that each part has an effect."""
        return self.basis.plausibility * prior_odds([part.shape for part in self.basis.parts])


class Regression:
    """The posterior of a design's weights. With their prior variances on the diagonal of T, it is normal:

        covariance = (X'X + T^-1)^-1        mean = covariance X'y

    `whitened` holds the rows [X, y], whose errors are independent and of unit variance. X has the columns
    of the design matrix. `variance` is that of y before whitening, and the search for the parts' `sizes`
    begins at `start`.
    """

    def __init__(
        self, design: Design, whitened: Floats, variance: float, start: Floats | None = None
    ) -> None:
        self._design = design
        self._least_variance = LEAST_VARIANCE * variance
        self._row_count = len(whitened)
        products = whitened.T @ whitened
        self.sizes = _sizes_of_parts(design, products, variance, start)
        """(parts,): the prior variance of each part's weights, as a share of the response's variance."""

        # These have an entry for each function of the whole basis.
        widths = [columns.stop - columns.start for columns in design.columns]
        part_of_function = np.repeat(np.arange(len(widths)), widths)
        self._all_priors = variance * self.sizes[part_of_function]

        # Only the columns of the design matrix that have a prior variance are fitted.
        self._fitted = np.flatnonzero(self._all_priors[design.is_seen])
        self._fitted_priors = self._all_priors[design.is_seen][self._fitted]
        self._fitted_parts = part_of_function[design.is_seen][self._fitted]
        precision = products[np.ix_(self._fitted, self._fitted)] + np.diag(1 / self._fitted_priors)
        inverse_variances, directions = np.linalg.eigh(precision)
        # The posterior covariance is root @ root.T.
        self._root = directions / np.sqrt(inverse_variances)
        self._mean = self._root @ (products[-1, self._fitted] @ self._root)

    def effects(self, means: Floats) -> Effects:
        """Give the effects of the parts that have any, with their uncertainty.

        X was centred by its `means`, and so are the effects: the overall level is the trend's to give.
        """
        design = self._design
        is_large = np.sum(self._root**2, axis=0) > self._least_variance
        posterior = np.column_stack([self._mean, self._root[:, is_large]])
        width = posterior.shape[1]

        # The weights have a row for each function of the parts that are kept, and a last one for a constant.
        is_kept = self._all_priors > 0
        priors = self._all_priors[is_kept]
        is_seen = design.is_seen[is_kept]
        unseen = np.flatnonzero(~is_seen & (priors > self._least_variance))
        weights = np.zeros((len(priors) + 1, width + len(unseen)))
        weights[np.flatnonzero(is_seen), :width] = posterior
        weights[-1, :width] = -means[self._fitted] @ posterior
        # No sample informs the other weights, so each keeps its prior, in a column of its own.
        weights[unseen, width + np.arange(len(unseen))] = np.sqrt(priors[unseen])

        at_samples = np.zeros((len(design.functions), weights.shape[1]))
        at_samples[:, :width] = design.functions[:, self._fitted] @ posterior
        at_samples += weights[-1]
        parts = [part for part, size in zip(design.basis.parts, self.sizes, strict=True) if size]
        return Effects(
            design.basis.with_parts(parts), weights, EffectsAtSamples(design.covariates, at_samples)
        )

    def loss_without(self, covariate: str) -> float:
        """Give the share by which squared errors at new samples would grow without this covariate.

        The others are taken to make up for it, while the errors' covariance stays. The result is Wald's
        statistic, less twice the degrees of freedom, for each row.
        """
        is_own_part = np.array([part.covariate == covariate for part in self._design.basis.parts], bool)
        is_own = is_own_part[self._fitted_parts]
        mean = self._mean[is_own]
        covariance = self._root[is_own] @ self._root[is_own].T
        priors = self._fitted_priors[is_own]
        freedom = np.sum(1 - np.diag(covariance) / priors)
        explained = mean @ np.linalg.solve(covariance, mean) + mean @ (mean / priors)
        return float(explained - 2 * freedom) / self._row_count


def _sizes_of_parts(design: Design, products: Floats, variance: float, start: Floats | None) -> Floats:
    """Give each part's likely size, from the `products` [X, y]' [X, y] and the response's `variance`."""
    # A size is a share of that variance, so X is put in the response's standard deviations.
    units = np.append(np.full(len(products) - 1, variance**0.5), 1)
    start = np.zeros(len(design.columns)) if start is None else start
    sizes = likely_sizes(products * np.outer(units, units), design.blocks, design.odds, start)
    return _with_gaps_limited(design.basis.parts, sizes)


def _with_gaps_limited(parts: tuple[Part, ...], sizes: Floats) -> Floats:
    """Limit the size of each gap's part to the sum of its covariate's other parts.

    What is missing is a value of the covariate, which can do no more than the known values do. Otherwise
    the gaps of a useless raster would put steps into the map.
    """
    names = np.array([part.covariate for part in parts])
    is_gap = np.array([part.shape == "gap" for part in parts], bool)
    limited = sizes.copy()
    for gap in np.flatnonzero(is_gap):
        is_other_part = (names == names[gap]) & ~is_gap
        limited[gap] = min(sizes[gap], sizes[is_other_part].sum())
    return limited
