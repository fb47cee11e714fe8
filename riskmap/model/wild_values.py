"""The chance that a wild value turns up again at a place that nothing points to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from riskmap.arrays import Flags, Floats


class WildTail(NamedTuple):
    """The wild values of one tail, which are outliers that nothing confirms.

    A lone one is taken for a fault. But the more sites have one, the likelier it is that they are real and
    scattered over the area, as lead shot is in soil. A forecast is then a mixture of the ordinary values'
    distribution and theirs.
    """

    values: Floats
    """They are in rising order."""
    is_high: bool
    credit: float
    """This is the probability that they are real."""
    rate: float
    """If they are real, this share of all places has one of them."""

    @property
    def chance(self) -> float:
        """This is their weight in the mixture."""
        return self.credit * self.rate

    def exceedance(self, chances: Floats, thresholds: Floats) -> Floats:
        """Give the mixture's exceedance probabilities from the ordinary `chances` (sites, thresholds)."""
        among_wild = np.mean(self.values[:, None] >= thresholds, axis=0)
        return chances + self.chance * (among_wild - chances)

    def quantiles(self, levels: Floats, ordinary: Callable[[Floats], Floats]) -> Floats:
        """Give the mixture's quantiles at these `levels`, from the `ordinary` values' quantile function.

        The wild values are taken to lie beyond all ordinary values.
        """
        if self.is_high:
            among_ordinary = levels / (1 - self.chance)
            among_wild = 1 - (1 - levels) / self.chance
        else:
            among_ordinary = (levels - self.chance) / (1 - self.chance)
            among_wild = levels / self.chance
        is_ordinary = (among_ordinary >= 0) & (among_ordinary <= 1)
        return np.where(is_ordinary, ordinary(among_ordinary), self._own_quantiles(among_wild))

    def scatter_over(self, replicates: Floats, draws: Floats, are_real: Flags) -> None:
        """Put wild values into `replicates` (sites, replicates), where standard normal `draws` are extreme.

        The two tails may share the draws. The wild values are faults or findings all over a replicate, as
        `are_real` (replicates,) says.
        """
        outwards = draws if self.is_high else -draws
        hits = (outwards > -ndtri(self.rate)) & are_real
        replicates[hits] = self._own_quantiles(ndtr(-outwards[hits]) / self.rate)

    def _own_quantiles(self, shares: Floats) -> Floats:
        return self.values.take((shares * len(self.values)).astype(np.intp), mode="clip")
