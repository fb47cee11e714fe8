"""The effects of covariates, by Bayesian regression in which each part has a prior variance of its own."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, rows_of, slices
from riskmap.model.basis import Basis, Part
from riskmap.model.shrinkage import likely_sizes, prior_odds

# Smaller shares of the response's variance in the weights are dropped.
LEAST_VARIANCE = 1e-4
SITES_AT_ONCE = 8192


@dataclass(frozen=True)
class Effects:
    """The basis times weights that are `weights[:, 0] + weights[:, 1:] @ z`, with z standard normal.

    The last row of the weights is that of a constant.
    """

    basis: Basis
    weights: Floats
    fitted: tuple[Covariates, Floats] | None = field(default=None, compare=False, repr=False)
    """The very columns that it was fitted to, and what `at` gives there, which a fit often asks for."""

    @classmethod
    def none(cls, basis: Basis | None = None) -> Self:
        return cls(basis.with_parts([]) if basis else Basis({}, np.zeros((3, 2)), ()), np.zeros((1, 1)))

    def only(self, parts: list[Part]) -> "Effects":
        weights = [self.weights[self.basis.columns_of[part]] for part in parts]
        return Effects(self.basis.with_parts(parts), np.vstack([*weights, self.weights[-1]]))

    def outside(self, frame: Floats) -> "Effects":
        """For sites as they are, if it was fitted to `sites @ frame`."""
        box = self.basis.box
        return Effects(replace(self.basis, box=np.vstack([frame @ box[:2], box[2]])), self.weights)

    def at(self, sites: Floats, covariates: Covariates) -> Floats:
        """The expected effect in the first column, and its loadings on z in the others."""
        if self.fitted and covariates is self.fitted[0]:
            return self.fitted[1].copy()
        result = np.zeros((len(sites), self.weights.shape[1]))
        for rows in slices(len(sites) if self.basis.parts else 0, SITES_AT_ONCE):
            functions = self.basis.at(sites[rows], rows_of(covariates, rows))
            np.matmul(functions, self.weights[:-1], out=result[rows])
            result[rows] += self.weights[-1]
        return result

    def expected(self, sites: Floats, covariates: Covariates) -> Floats:
        if self.fitted and covariates is self.fitted[0]:
            return self.fitted[1][:, 0].copy()
        return Effects(self.basis, self.weights[:, :1]).at(sites, covariates)[:, 0]


class Design(NamedTuple):
    """A basis at the samples, without the functions that are zero at all of them."""

    basis: Basis
    covariates: Covariates
    functions: Floats
    """(samples, functions)"""
    columns: list[slice]
    """Each part's in the basis."""
    is_seen: Flags
    """For each function of the basis, whether it is among the `functions`."""

    @classmethod
    def of(cls, basis: Basis, sites: Floats, covariates: Covariates) -> Self:
        functions = basis.at(sites, covariates)
        is_seen = np.asarray(functions.any(axis=0))
        return cls(basis, covariates, functions[:, is_seen], basis.columns(), is_seen)

    @property
    def blocks(self) -> list[slice]:
        """Each part's among the `functions`."""
        before = np.append(0, np.cumsum(self.is_seen)).tolist()
        return [slice(before[columns.start], before[columns.stop]) for columns in self.columns]

    @property
    def odds(self) -> Floats:
        """That each part has an effect, before its own evidence is seen."""
        return self.basis.plausibility * prior_odds([part.shape for part in self.basis.parts])


class Regression:
    """From `whitened` rows [X, y] with independent errors of unit variance, where X holds the design's
    functions. `variance` is that of y before whitening, and the search for the `sizes` begins at `start`.

    With the prior variances on the diagonal of T, the weights are normal with

        covariance = (X'X + T^-1)^-1        mean = covariance X'y
    """

    def __init__(
        self, design: Design, whitened: Floats, variance: float, start: Floats | None = None
    ) -> None:
        self._design, self._variance = design, variance
        units = np.append(np.full(whitened.shape[1] - 1, variance**0.5), 1)
        products = whitened.T @ whitened
        start = np.zeros(len(design.columns)) if start is None else start
        sizes = likely_sizes(products * np.outer(units, units), design.blocks, design.odds, start)
        self.sizes = design.basis.with_gaps_limited(sizes)
        """Each part's prior variance, as a share of the response's."""
        widths = [columns.stop - columns.start for columns in design.columns]
        self._part = np.repeat(np.arange(len(widths)), widths)
        self._priors = variance * self.sizes[self._part]
        self._fitted = np.flatnonzero(self._priors[design.is_seen])
        precision = products[np.ix_(self._fitted, self._fitted)]
        precision += np.diag(1 / self._priors[design.is_seen][self._fitted])
        inverse_variances, directions = np.linalg.eigh(precision)
        self._root = directions / np.sqrt(inverse_variances)
        self._mean = self._root @ (products[-1, self._fitted] @ self._root)
        self._rows = len(whitened)

    def effects(self, means: Floats) -> Effects:
        """X was centred by its `means`, and so are the effects: the overall level is the trend's to give."""
        design, is_kept = self._design, self._priors > 0
        is_large = np.sum(self._root**2, axis=0) > LEAST_VARIANCE * self._variance
        of_seen = np.column_stack([self._mean, self._root[:, is_large]])
        unseen = np.flatnonzero(
            ~design.is_seen[is_kept] & (self._priors[is_kept] > LEAST_VARIANCE * self._variance)
        )
        weights = np.zeros((is_kept.sum() + 1, of_seen.shape[1] + len(unseen)))
        weights[np.flatnonzero(design.is_seen[is_kept]), : of_seen.shape[1]] = of_seen
        weights[-1, : of_seen.shape[1]] = -means[self._fitted] @ of_seen
        # No sample informs the other weights, so each keeps its prior.
        weights[unseen, of_seen.shape[1] + np.arange(len(unseen))] = np.sqrt(self._priors[is_kept][unseen])
        parts = [part for part, size in zip(design.basis.parts, self.sizes, strict=True) if size]
        at_samples = np.zeros((len(design.functions), weights.shape[1]))
        at_samples[:, : of_seen.shape[1]] = design.functions[:, self._fitted] @ of_seen
        at_samples += weights[-1]
        return Effects(design.basis.with_parts(parts), weights, (design.covariates, at_samples))

    def loss_without(self, covariate: str) -> float:
        """The share by which squared errors at new samples would grow without it, if the others made up for
        it but the covariance stayed. That is Wald's statistic, less twice the degrees of freedom."""
        is_its = np.array([part.covariate == covariate for part in self._design.basis.parts], bool)
        own = is_its[self._part[self._design.is_seen][self._fitted]]
        covariance, mean = self._root[own] @ self._root[own].T, self._mean[own]
        priors = self._priors[self._design.is_seen][self._fitted][own]
        freedom = np.sum(1 - np.diag(covariance) / priors)
        explained = mean @ np.linalg.solve(covariance, mean) + mean @ (mean / priors)
        return float(explained - 2 * freedom) / self._rows
