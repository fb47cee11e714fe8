"""Readings that would mislead a fit: copies of others, and lone extremes."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Flags, Floats
from riskmap.kriging.neighbours import local_spacing
from riskmap.model.readings import Readings

# A copy lies within this share of the spacing of the samples around it.
COPY_REACH = 0.25
COPIES_SOUGHT = 4
# A wild value is this many standard deviations from the middle, and this many times as far as any other.
WILD_SCORE, WILD_JUMP = 4.0, 1.7
# More extremes than this are a hot spot, which the transform takes in.
MOST_WILD, MOST_WILD_SHARE = 4, 0.01
MOST_STUCK_SHARE = 0.06


def near_copies(readings: Readings) -> Flags:
    """Rows that say the same as an earlier one at almost the same place, as after rounding coordinates.

    Rounded values agree by chance too, so they count only if near pairs agree far more often than others.
    """
    points, count = readings.coordinates, len(readings)
    gaps, others = KDTree(points).query(points, min(2 * COPIES_SOUGHT + 1, count))
    same = np.ones(others.shape, bool)
    for column in (readings.low, readings.high, *readings.covariates.values()):
        same &= column[others] == column[:, None]
    earlier = readings.site[others] < readings.site[:, None]
    near = gaps < COPY_REACH * local_spacing(readings.places)[readings.site, None]
    chance = (same[earlier & ~near].sum() + 1) / ((earlier & ~near).sum() + 2)
    expected = chance * (earlier & near).sum()
    is_chance = (same & earlier & near).sum() < expected + 4 * np.sqrt(expected * (1 - chance)) + 1
    return np.asarray((same & earlier & near).any(axis=1) & ~is_chance)


def wild_values(readings: Readings) -> Flags:
    """The few plain values that stand far apart from all others, above or below.

    >>> values = np.append(np.arange(10.0, 40), 1999.9)
    >>> values[wild_values(Readings.of(np.column_stack([np.arange(31.0), np.zeros(31)]), values))]
    array([1999.9])
    """
    values = readings.middle
    positive = values > 0
    # Concentrations are skewed, so their upper tail is judged on the logarithm.
    upper = np.zeros(len(values), bool)
    if values.min() >= 0 and positive.any():
        upper[positive] = _beyond_a_gap(np.log(values[positive]))
    else:
        upper = _beyond_a_gap(values)
    return (upper | _beyond_a_gap(-values)) & readings.exact


def _beyond_a_gap(values: Floats) -> Flags:
    middle, shoulder = np.quantile(values, [0.5, 0.9])
    most = max(MOST_WILD, int(MOST_WILD_SHARE * len(values)))
    top = np.unique(values[values >= shoulder])[-most - 1 :] - middle
    spread = (shoulder - middle) / 1.28
    for rest, lowest in pairwise(top):
        beyond = values - middle >= lowest
        if (
            spread
            and lowest > max(WILD_SCORE * spread, WILD_JUMP * rest)
            and beyond.mean() <= MOST_STUCK_SHARE
        ):
            return beyond
    return np.zeros(len(values), bool)
