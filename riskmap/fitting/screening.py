"""Readings that would mislead a fit: copies of others, and close pairs."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from riskmap.arrays import Flags, same_entries
from riskmap.kriging.neighbours import local_spacing
from riskmap.limits import MIN_POINTS
from riskmap.model.readings import Readings

# A copy lies within the first of these shares of the spacing around it, or if its value is rare, the last.
COPY_REACHES = (0.25, 0.5, 1, 2)
COPIES_SOUGHT = 4
# Values must agree this many times as often as chance has it.
COPY_ODDS = 2
# A close pair lies within this share of it, as 2% of random points do, and its squared difference is less
# than this share of that between neighbours.
PAIR_REACH, PAIRS_BY_CHANCE, PAIR_DIFFERENCE = 0.15, 0.02, 0.4


def near_copies(readings: Readings) -> Flags:
    """Rows that say the same as an earlier one at almost the same place, as after rounding coordinates.

    Values agree by chance too, so they count only if near pairs agree far more often than other neighbours
    do, and than they come as close as can be without agreeing. Non-detects prove nothing, and a value
    proves the less the more rows have it. One that hardly any other row has may be a copy from afar.
    """
    points, count = readings.coordinates, len(readings)
    gaps, others = KDTree(points).query(points, min(2 * COPIES_SOUGHT + 1, count))
    _, level, ties = np.unique(readings.middle, return_inverse=True, return_counts=True)
    same, almost = np.ones(others.shape, bool), np.abs(level[others] - level[:, None]) == 1
    for column in (readings.low, readings.high, *readings.covariates.values()):
        same &= same_entries(column[others], column[:, None])
    earlier = readings.site[others] < readings.site[:, None]
    gaps /= local_spacing(readings.places)[readings.site, None]
    near = gaps < COPY_REACHES[0]
    telling = earlier & readings.exact[:, None]
    rare = telling & (ties[level] <= COPIES_SOUGHT)[:, None]
    weights = np.broadcast_to(np.minimum(COPIES_SOUGHT / ties[level], 1)[:, None] ** 2, same.shape)

    def agree_too_often(pairs: Flags, rate: float, deviations: float = 4) -> bool:
        expected = max(rate * weights[pairs].sum(), weights[pairs & almost].sum() / 2)
        return bool(weights[pairs & same].sum() >= COPY_ODDS * expected + deviations * np.sqrt(expected) + 1)

    apart = telling & ~near
    rate = (weights[apart & same].sum() + 1) / (weights[apart].sum() + 2)
    suspects = earlier & near & agree_too_often(telling & near, rate)
    # However rare a value is, there are only so many that a row could have.
    least_rate = 1 / len(ties)
    for inner, outer in pairwise(COPY_REACHES):
        within = rare & (gaps < outer)
        if agree_too_often(within, least_rate) and agree_too_often(within & (gaps >= inner), least_rate, 1):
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
