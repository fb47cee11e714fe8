"""Scores for a value that many samples share, such as zero rain or a detection limit.

Such a sample only says that its normal score lies in an interval. One score for them all would flatten the
field and shrink its variance, so they are drawn inside their intervals by Gibbs sampling.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from riskmap.arrays import Floats
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.neighbours import leave_one_out_weights, without_ties
from riskmap.kriging.ordering import coarse_to_fine
from riskmap.model.transform import Transform

# Smaller ties have intervals so narrow that their middle serves.
LARGE_SHARE = 0.1


class Imputed(NamedTuple):
    draw: Floats
    mean: Floats


def in_large_tie(values: Floats) -> np.ndarray:
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[level] >= max(LARGE_SHARE * len(values), 4)


class Ties:
    def __init__(self, coordinates: Floats, values: Floats, transform: Transform) -> None:
        self._coordinates = coordinates
        self._tied = np.flatnonzero(in_large_tie(values) & (transform.name == "normal_score"))
        self._generator = np.random.default_rng(2)
        if self:
            self._bounds = np.array(transform.score_interval(values[self._tied]))
            self._waves = list(coarse_to_fine(without_ties(coordinates)[self._tied]))

    def __len__(self) -> int:
        return len(self._tied)

    def impute(
        self, scores: Floats, centre: Floats, spread: Floats, correlation: Correlation, sweeps: int
    ) -> Imputed:
        """Go on from `scores`, which are `centre` + `spread` * errors with this correlation."""
        neighbours, weights, variances = leave_one_out_weights(correlation, self._coordinates, self._tied)
        bounds, widths = (self._bounds - centre[self._tied]) / spread[self._tied], np.sqrt(variances)
        errors, total = (scores - centre) / spread, np.zeros(len(scores))
        for _ in range(sweeps):
            for wave in self._waves:  # far enough apart to be drawn at once
                expected = (weights[wave] * errors[neighbours[wave]]).sum(axis=1)
                lower, upper = ndtr((bounds[:, wave] - expected) / widths[wave])
                drawn = ndtri(lower + (upper - lower) * self._generator.random(len(wave)))
                # So far out that the interval has no probability left, take its nearest end.
                drawn = expected + widths[wave] * drawn.clip(-8, 8)
                errors[self._tied[wave]] = drawn.clip(*bounds[:, wave])
            total += errors
        return Imputed(centre + spread * errors, centre + spread * total / sweeps)
