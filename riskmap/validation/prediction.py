"""What a forecaster says of some sites, in the form in which all forecasters are scored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from riskmap.arrays import Floats, Integers

# Forecast distributions are compared at these quantiles, which include the ends of each interval.
LEVELS = np.arange(1, 100) / 100
# A variance lies largely in the tails, so it is summed over levels that are even in normal scores.
TAIL_REACH = 4.0
VARIANCE_STEPS = 160


class Moments(NamedTuple):
    """The expected value and the standard deviation of each site's forecast, in the data's unit."""

    mean: Floats
    sd: Floats


@dataclass(frozen=True)
class Prediction:
    """A forecast distribution for each of some sites."""

    exceedance: Floats
    """The probability of a value at or above each threshold, as (sites, thresholds)."""
    quantiles: Floats
    """The values at `LEVELS`, as (sites, levels)."""
    moments: Moments | None = None
    """Without them, the errors in the data's unit are not scored."""

    def chances(self, *, below: bool) -> Floats:
        """Return the probabilities that were asked for: of falling `below` the thresholds, or else not."""
        return 1 - self.exceedance if below else self.exceedance

    def interval(self, percent: int) -> tuple[Floats, Floats]:
        """Return both ends of each site's central interval that holds so many percent of its forecast."""
        tail = (100 - percent) // 2
        return self.quantiles[:, tail - 1], self.quantiles[:, -tail]


def joined(parts: Sequence[Prediction], order: Integers) -> Prediction:
    """Return one prediction for the sites of all the parts. `order` picks from them laid end to end."""
    exceedance = np.concatenate([part.exceedance for part in parts])[order]
    quantiles = np.concatenate([part.quantiles for part in parts])[order]
    moments = [part.moments for part in parts if part.moments is not None]
    mean, sd = np.concatenate(moments, axis=1)[:, order]
    return Prediction(exceedance, quantiles, Moments(mean, sd))


def standard_deviation(quantiles_at: Callable[[Floats], Floats]) -> Floats:
    """Return each site's standard deviation, from a function that gives (sites, k) quantiles at k levels."""
    scores = np.linspace(-TAIL_REACH, TAIL_REACH, VARIANCE_STEPS + 1)
    weights = np.exp(-(scores**2) / 2)
    weights /= weights.sum()
    quantiles = quantiles_at(ndtr(scores))
    deviations = quantiles - (quantiles * weights).sum(axis=1, keepdims=True)
    return np.sqrt((deviations**2 * weights).sum(axis=1))
