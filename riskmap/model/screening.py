"""Readings that would mislead a fit: copies of others, close pairs, and lone extremes."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from riskmap.arrays import Flags, Floats
from riskmap.kriging.neighbours import local_spacing
from riskmap.limits import MIN_POINTS
from riskmap.model.readings import Readings

# A copy lies within this share of the spacing of the samples around it.
COPY_REACH = 0.25
COPIES_SOUGHT = 4
# A close pair lies within this share of it, as 2% of random points do, and its squared difference is less
# than this share of that between neighbours.
PAIR_REACH, PAIRS_BY_CHANCE, PAIR_DIFFERENCE = 0.15, 0.02, 0.4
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


def with_pairs_joined(readings: Readings) -> Readings:
    """Split samples and a wandering GPS make pairs that are far closer, and agree far better, than neighbours
    do. They would take the nugget to zero, so each becomes one site with several readings."""
    places, count = readings.places, len(readings.places)
    gaps, others = KDTree(places).query(places, min(2 * COPIES_SOUGHT + 1, count))
    near = gaps < PAIR_REACH * local_spacing(places)[:, None]
    paired, expected = np.flatnonzero(near[:, 1] & ~near[:, -1]), PAIRS_BY_CHANCE * count
    if len(paired) < 1.5 * expected + 4 * np.sqrt(expected):
        return readings
    scores = readings.site_means(ndtri(readings.ranks))
    within, beyond = (scores[paired] - scores[others[paired, rank]] for rank in (1, near[paired].sum(axis=1)))
    leader = np.where(near, others, count).min(axis=1)
    if (
        np.sum(within**2) >= PAIR_DIFFERENCE * np.sum(beyond**2)
        or len(np.unique(leader[leader])) < MIN_POINTS
    ):
        return readings
    return readings.moved(leader[leader])


def wild_values(readings: Readings) -> Flags:
    """The few plain values that stand far apart from all others, above or below.

    >>> values = np.append(np.arange(10.0, 40), 1999.9)
    >>> values[wild_values(Readings.of(np.column_stack([np.arange(31.0), np.zeros(31)]), values))]
    array([1999.9])
    """
    values = upper = readings.middle
    if values.min() >= 0 and values.any():  # amounts are skewed, so their upper tail is judged in logarithms
        upper = np.log(values + np.median(values[values > 0]) * np.mean(values == 0))
    return (_beyond_a_gap(upper) | _beyond_a_gap(-values)) & readings.exact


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
