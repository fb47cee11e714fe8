"""Readings that would mislead a fit: copies of others, close pairs, and lone extremes."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from riskmap.arrays import Flags, Floats, Integers
from riskmap.kriging.neighbours import local_spacing
from riskmap.limits import MIN_POINTS
from riskmap.model.readings import Readings
from riskmap.model.transform import in_large_tie

# A copy lies within the first of these shares of the spacing around it, or if its value is rare, the last.
COPY_REACHES = (0.25, 0.5, 1, 2)
COPIES_SOUGHT = 4
# Values must agree this many times as often as chance has it.
COPY_ODDS = 2
# A close pair lies within this share of it, as 2% of random points do, and its squared difference is less
# than this share of that between neighbours.
PAIR_REACH, PAIRS_BY_CHANCE, PAIR_DIFFERENCE = 0.15, 0.02, 0.4
# A wild value is this many standard deviations from the middle, and this many times as far as any other.
WILD_SCORE, WILD_JUMP = 4.0, 1.7
# More extremes than this are a hot spot, which the transform takes in. One site or one value counts once.
MOST_WILD, MOST_WILD_SHARE = 4, 0.01
MOST_SHARE_OF_FEW = 0.06


def near_copies(readings: Readings) -> Flags:
    """Rows that say the same as an earlier one at almost the same place, as after rounding coordinates.

    Values agree by chance too, so they count only if near pairs agree far more often than other neighbours
    do, and than they come as close as can be without agreeing. Non-detects and dry days prove nothing, as
    they agree wherever the field is low. A value that hardly any other row has may be a copy from afar.
    """
    points, count = readings.coordinates, len(readings)
    gaps, others = KDTree(points).query(points, min(2 * COPIES_SOUGHT + 1, count))
    _, level, ties = np.unique(readings.middle, return_inverse=True, return_counts=True)
    same, almost = np.ones(others.shape, bool), np.abs(level[others] - level[:, None]) == 1
    for column in (readings.low, readings.high, *readings.covariates.values()):
        same &= column[others] == column[:, None]
    earlier = readings.site[others] < readings.site[:, None]
    gaps /= local_spacing(readings.places)[readings.site, None]
    near = gaps < COPY_REACHES[0]
    telling = earlier & (readings.exact & ~in_large_tie(readings.middle))[:, None]
    rare = telling & (ties[level] <= COPIES_SOUGHT)[:, None]

    def agree_too_often(pairs: Flags, rate: float, deviations: float = 4) -> bool:
        expected = max(rate * pairs.sum(), almost[pairs].sum() / 2)
        return bool(same[pairs].sum() >= COPY_ODDS * expected + deviations * np.sqrt(expected) + 1)

    rate = (same[telling & ~near].sum() + 1) / ((telling & ~near).sum() + 2)
    suspects = earlier & near & agree_too_often(telling & near, rate)
    for inner, outer in pairwise(COPY_REACHES):
        within = rare & (gaps < outer)
        if agree_too_often(within, 1 / count) and agree_too_often(within & (gaps >= inner), 1 / count, 1):
            suspects = within | (earlier & near)
    return np.asarray((same & suspects).any(axis=1))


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
    usual = readings.representative()
    if values.min() >= 0 and values[usual].any():
        # Amounts are skewed, so their upper tail is judged in logarithms.
        amounts = values[usual]
        upper = np.log(values + np.median(amounts[amounts > 0]) * np.mean(amounts == 0) + 1e-300)
    high, low = (_beyond_a_gap(side, readings.site, usual) for side in (upper, -values))
    return (high | low) & readings.exact


def _beyond_a_gap(values: Floats, site: Integers, usual: Integers) -> Flags:
    values = values - np.median(values[usual])
    if not len(above := values[usual][values[usual] > 0]):
        return np.zeros(len(values), bool)
    # Where nearly all values are tied, as on a dry day, the spread is that of the others.
    shoulder = max(np.quantile(values[usual], 0.9), np.quantile(above, 0.75))
    most = min(max(MOST_WILD, MOST_WILD_SHARE * len(usual)), MOST_SHARE_OF_FEW * len(usual))
    top = np.unique(values[values >= shoulder])
    for lowest in top[1:][top[1:] > np.maximum(WILD_SCORE * shoulder / ndtri(0.9), WILD_JUMP * top[:-1])]:
        beyond = values >= lowest
        if min(len(np.unique(values[beyond])), len(np.unique(site[beyond]))) <= most:
            return beyond
    return np.zeros(len(values), bool)
