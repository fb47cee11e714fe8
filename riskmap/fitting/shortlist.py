"""The parts of the effects that are worth fitting together, of the hundreds that many covariates bring."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats, Integers, slices_of_widths
from riskmap.fitting.regression import Design
from riskmap.fitting.shrinkage import PartSize, likely_sizes, own_size, plausibility
from riskmap.model.basis import Basis

# The cost of a joint fit grows with the cube of this.
MOST_FUNCTIONS = 200
# Covariates that say the same all look good at first, so the list grows to these shares of its room in turn.
EARLY_STAGES = (0.25, 0.5)
LATE_STAGES = (0.75, 1.0)


class _Ridge(NamedTuple):
    """The ridge regression on the functions A that have a size, where L L' = A'A + T^-1."""

    columns: Integers
    """These are their columns in the design matrix."""
    weights: Floats
    projection: Floats
    """(columns, rows): L^-1 A'."""
    residuals: Floats


class Shortlist:
    """Each stage judges every part beside those on the list, keeps the best, and fits them together.

    The best are those whose functions would each get the most degrees of freedom.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._blocks = design.blocks
        self._widths = np.array([block.stop - block.start for block in self._blocks])
        self._odds = design.odds
        self._plausibility = 1.0
        self._sizes: Floats = np.zeros(len(self._blocks))
        self._listed: Integers = np.arange(0)
        self.weights = np.zeros(design.functions.shape[1])
        """There is one for each function of the design. Those that are not fitted are zero."""

    @property
    def basis(self) -> Basis:
        """This is the design's basis with only the listed parts, and with the odds that all parts suggest."""
        whole = self._design.basis
        parts = tuple(whole.parts[part] for part in self._listed)
        return replace(whole, parts=parts, plausibility=whole.plausibility * self._plausibility)

    def fit(self, functions: Floats, response: Floats, stages: tuple[float, ...]) -> None:
        """Grow the list to each of these shares of its room in turn.

        `functions` (rows, functions) and `response` (rows,) are whitened, and the functions are in standard
        deviations of the response.
        """
        # The methods below take X', in which each function is a row and so lies together in memory.
        transposed = np.ascontiguousarray(functions.T)
        own_products: list[Floats] = [transposed[block] @ transposed[block].T for block in self._blocks]
        for share in stages:
            judged = self._judge_parts(transposed, response, own_products)
            self._plausibility = plausibility(self._odds, np.array([one.log_bayes_factor for one in judged]))
            self._listed = self._best_parts(judged, room=share * MOST_FUNCTIONS)
            self._sizes = self._sizes_on_the_list(transposed, response)
        ridge = self._ridge(transposed, response)
        self.weights = np.zeros(len(transposed))
        self.weights[ridge.columns] = ridge.weights

    def _judge_parts(
        self, transposed: Floats, response: Floats, own_products: list[Floats]
    ) -> list[PartSize]:
        """Give the size that each part would get beside those on the list."""
        ridge = self._ridge(transposed, response)
        explained = ridge.projection @ transposed.T
        gradients = transposed @ ridge.residuals
        judged = []
        for part, block in enumerate(self._blocks):
            information = own_products[part] - explained[:, block].T @ explained[:, block]
            judged.append(own_size(information, gradients[block], self._odds[part], self._sizes[part]))
        return judged

    def _best_parts(self, judged: list[PartSize], room: float) -> Integers:
        """Take the best parts until they have `room` functions between them."""
        merits = np.array([one.freedom for one in judged]) / self._widths
        order = np.argsort(-merits, kind="stable")
        functions_before = np.cumsum(self._widths[order]) - self._widths[order]
        return np.sort(order[functions_before < room])

    def _sizes_on_the_list(self, transposed: Floats, response: Floats) -> Floats:
        """Fit the listed parts together, and give the sizes of all parts."""
        listed = self._listed
        rows = np.vstack([transposed[self._columns(listed)], response])
        blocks = slices_of_widths(self._widths[listed].tolist())
        odds = self._plausibility * self._odds[listed]
        sizes = np.zeros(len(self._sizes))
        sizes[listed] = likely_sizes(rows @ rows.T, blocks, odds, self._sizes[listed], sweeps=1)
        return sizes

    def _ridge(self, transposed: Floats, response: Floats) -> _Ridge:
        columns = self._columns(np.flatnonzero(self._sizes))
        listed = transposed[columns]
        priors = np.repeat(self._sizes, self._widths)[columns]
        inverse_factor = np.linalg.inv(np.linalg.cholesky(listed @ listed.T + np.diag(1 / priors)))
        weights = inverse_factor.T @ (inverse_factor @ (listed @ response))
        return _Ridge(columns, weights, inverse_factor @ listed, response - weights @ listed)

    def _columns(self, parts: Integers) -> Integers:
        is_chosen = np.isin(np.arange(len(self._widths)), parts)
        return np.flatnonzero(np.repeat(is_chosen, self._widths))
