"""The parts of the effects that are worth fitting together, of the hundreds that many covariates bring."""

from dataclasses import replace

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.model.basis import Basis
from riskmap.model.effects import Design
from riskmap.model.shrinkage import likely_sizes, own_size, plausibility

# The cost of a joint fit grows with the cube of this.
MOST_FUNCTIONS = 200
# Covariates that say the same all look good at first, so the list grows to these shares of its room in turn.
EARLY_STAGES, LATE_STAGES = (0.25, 0.5), (0.75, 1.0)


class Shortlist:
    """Each stage judges every part beside those on the list, keeps the best, and fits them together.

    The best are those whose functions would each get the most degrees of freedom.
    """

    def __init__(self, design: Design) -> None:
        self._design, self._blocks = design, design.blocks
        self._widths = np.array([block.stop - block.start for block in self._blocks])
        self._sizes = np.zeros(len(self._blocks))
        self._odds, self._plausibility = design.odds, 1.0
        self._listed: Integers = np.arange(0)
        self.weights = np.zeros(design.functions.shape[1])
        """Of all the functions, as far as they are fitted."""

    @property
    def basis(self) -> Basis:
        whole = self._design.basis
        parts = tuple(whole.parts[part] for part in self._listed)
        return replace(whole, parts=parts, plausibility=whole.plausibility * self._plausibility)

    def fit(self, functions: Floats, response: Floats, stages: tuple[float, ...]) -> None:
        """To whitened `functions` (rows, functions), in standard deviations of the whitened `response`."""
        functions = np.ascontiguousarray(functions.T)
        own_products = [functions[block] @ functions[block].T for block in self._blocks]
        for share in stages:
            explained, left = self._given_the_list(functions, response)
            pulls = functions @ left
            merits, evidence = np.empty((2, len(self._blocks)))
            for part, block in enumerate(self._blocks):
                information = own_products[part] - explained[:, block].T @ explained[:, block]
                found = own_size(information, pulls[block], self._odds[part], self._sizes[part])
                merits[part] = found.freedom / self._widths[part]
                evidence[part] = found.evidence
            self._plausibility = plausibility(self._odds, evidence)
            order = np.argsort(-merits, kind="stable")
            has_room = np.cumsum(self._widths[order]) - self._widths[order] < share * MOST_FUNCTIONS
            self._listed = np.sort(order[has_room])
            self._fit_the_list(functions, response)
        self._given_the_list(functions, response)

    def _columns(self, parts: Integers) -> Integers:
        return np.flatnonzero(np.repeat(np.isin(np.arange(len(self._widths)), parts), self._widths))

    def _fit_the_list(self, functions: Floats, response: Floats) -> None:
        rows = np.vstack([functions[self._columns(self._listed)], response])
        ends = np.append(0, np.cumsum(self._widths[self._listed])).tolist()
        odds = self._plausibility * self._odds[self._listed]
        found = likely_sizes(
            rows @ rows.T, list(map(slice, ends, ends[1:])), odds, self._sizes[self._listed], 1
        )
        self._sizes = np.zeros(len(self._sizes))
        self._sizes[self._listed] = found

    def _given_the_list(self, functions: Floats, response: Floats) -> tuple[Floats, Floats]:
        """For the listed functions A, with L L' = A'A + T^-1: L^-1 A'X, and what A leaves of the response."""
        columns = self._columns(np.flatnonzero(self._sizes))
        listed, priors = functions[columns], np.repeat(self._sizes, self._widths)[columns]
        inverse = np.linalg.inv(np.linalg.cholesky(listed @ listed.T + np.diag(1 / priors)))
        self.weights[:] = 0
        self.weights[columns] = inverse.T @ (inverse @ (listed @ response))
        return (inverse @ listed) @ functions.T, response - self.weights[columns] @ listed
