"""The fitted effects of the covariates, with their uncertainty."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from riskmap.arrays import Covariates, Floats, rows_of, slices
from riskmap.model.basis import Basis, Part

SITES_AT_ONCE = 8192


class EffectsAtSamples(NamedTuple):
    """What `Effects.at` gives for the very columns that the effects were fitted to."""

    covariates: Covariates
    values: Floats


@dataclass(frozen=True)
class Effects:
    """The functions of a basis times uncertain weights, which are

        weights[:, 0] + weights[:, 1:] @ z,    z standard normal

    So the first column is the weights' posterior mean, and the others are a root of their covariance. What
    multiplies z is called a loading, here and in all that follows from it.
    """

    basis: Basis
    weights: Floats
    """(functions + 1, 1 + loadings): the last row is that of a constant."""
    at_samples: EffectsAtSamples | None = field(default=None, compare=False, repr=False)
    """A fit asks for these often, so they are kept."""

    @classmethod
    def none(cls, basis: Basis | None = None) -> Self:
        """Make effects that are zero everywhere. They keep the covariates' levels if given a `basis`."""
        empty = basis.with_parts([]) if basis else Basis(levels={}, box=np.zeros((3, 2)), parts=())
        return cls(empty, np.zeros((1, 1)))

    def only(self, parts: list[Part]) -> "Effects":
        """Give the effects of these parts alone, plus the constant."""
        weights = [self.weights[self.basis.columns_of[part]] for part in parts]
        return Effects(self.basis.with_parts(parts), np.vstack([*weights, self.weights[-1]]))

    def in_survey_coordinates(self, frame: Floats) -> "Effects":
        """Give the effects for sites as they are, if these were fitted to `sites @ frame`."""
        box = self.basis.box
        return Effects(replace(self.basis, box=np.vstack([frame @ box[:2], box[2]])), self.weights)

    def at(self, sites: Floats, covariates: Covariates) -> Floats:
        """Give (sites, 1 + loadings): the expected effect, and then its loadings on z."""
        if self.at_samples and covariates is self.at_samples.covariates:
            return self.at_samples.values.copy()
        result = np.zeros((len(sites), self.weights.shape[1]))
        if not self.basis.parts:
            return result
        for rows in slices(len(sites), SITES_AT_ONCE):
            functions = self.basis.at(sites[rows], rows_of(covariates, rows))
            np.matmul(functions, self.weights[:-1], out=result[rows])
            result[rows] += self.weights[-1]
        return result

    def expected(self, sites: Floats, covariates: Covariates) -> Floats:
        """Give the expected effect (sites,), and spare the loadings."""
        if self.at_samples and covariates is self.at_samples.covariates:
            return self.at_samples.values[:, 0].copy()
        return Effects(self.basis, self.weights[:, :1]).at(sites, covariates)[:, 0]
