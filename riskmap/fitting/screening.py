"""Readings that would mislead a fit: copies of others, and close pairs."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from riskmap.arrays import Flags, same_entries
from riskmap.kriging.neighbours import local_spacing
from riskmap.limits import MIN_POINTS
from riskmap.model.readings import Readings

# Each point is compared with so many of the nearest, of which the first is itself.
NEAREST_COMPARED = 9
# A copy lies within the first of these shares of the spacing around it, or if its value is rare, the last.
COPY_REACHES = (0.25, 0.5, 1, 2)
# A value is rare if at most so many rows have it.
MOST_ROWS_OF_RARE = 4
# Values must agree this many times as often as chance has it.
COPY_ODDS = 2
# A count must also exceed chance by so many standard deviations, and that in a ring of reach by so many.
SIGNIFICANT = 4
SIGNIFICANT_IN_RING = 1
# A close pair lies within this share of the spacing, as this share of random points do.
PAIR_REACH = 0.15
PAIRS_BY_CHANCE = 0.02
# Close pairs must be this many times as frequent as that.
PAIR_ODDS = 1.5
# Their squared differences must be less than this share of those between neighbours.
PAIR_DIFFERENCE = 0.4


def near_copies(readings: Readings) -> Flags:
    """Mark the rows that say the same as an earlier one at almost the same place, as after rounding.

    Values agree by chance too. So they count only if near pairs agree far more often than other neighbours
    do, and far more often than they have adjacent values. Non-detects prove nothing, and a value proves the
    less the more rows have it. One that hardly any other row has may be a copy from afar.
    """
    points = readings.coordinates
    _, value_rank, ties = np.unique(readings.middle, return_inverse=True, return_counts=True)
    rows_with_value = ties[value_rank][:, None]

    # The arrays from here on are (readings, nearest), with an entry for each pair.
    lags, others = KDTree(points).query(points, min(NEAREST_COMPARED, len(readings)))
    spacings_apart = lags / local_spacing(readings.places)[readings.site, None]
    is_same = np.ones(others.shape, bool)
    for column in (readings.low, readings.high, *readings.covariates.values()):
        is_same &= same_entries(column[others], column[:, None])
    is_adjacent = np.abs(value_rank[others] - value_rank[:, None]) == 1
    is_earlier = readings.site[others] < readings.site[:, None]
    is_near = spacings_apart < COPY_REACHES[0]
    is_telling = is_earlier & readings.exact[:, None]
    weights = np.broadcast_to(np.minimum(MOST_ROWS_OF_RARE / rows_with_value, 1) ** 2, others.shape)

    def agree_too_often(pairs: Flags, chance_rate: float, deviations: float = SIGNIFICANT) -> bool:
        # A value has two adjacent ones, so chance would give half as many agreements as those.
        expected = max(chance_rate * weights[pairs].sum(), weights[pairs & is_adjacent].sum() / 2)
        found = weights[pairs & is_same].sum()
        return bool(found >= COPY_ODDS * expected + deviations * np.sqrt(expected) + 1)

    is_apart = is_telling & ~is_near
    rate_apart = (weights[is_apart & is_same].sum() + 1) / (weights[is_apart].sum() + 2)
    is_suspect = is_earlier & is_near & agree_too_often(is_telling & is_near, rate_apart)

    # However rare a value is, there are only so many that a row could have.
    least_rate = 1 / len(ties)
    is_rare = is_telling & (rows_with_value <= MOST_ROWS_OF_RARE)
    for inner, outer in pairwise(COPY_REACHES):
        is_within = is_rare & (spacings_apart < outer)
        is_in_ring = is_within & (spacings_apart >= inner)
        if agree_too_often(is_within, least_rate) and agree_too_often(
            is_in_ring, least_rate, SIGNIFICANT_IN_RING
        ):
            is_suspect = is_within | (is_earlier & is_near)
    return np.asarray((is_same & is_suspect).any(axis=1))


def with_pairs_joined(readings: Readings) -> Readings:
    """Make each close pair one site with several readings, if the survey has many that agree well.

    Split samples and a wandering GPS make pairs that are far closer, and agree far better, than neighbours
    do. They would take the nugget to zero.
    """
    places = readings.places
    count = len(places)
    lags, others = KDTree(places).query(places, min(NEAREST_COMPARED, count))
    is_close = lags < PAIR_REACH * local_spacing(places)[:, None]
    # A site is paired if its nearest is close, unless all that were compared are.
    paired = np.flatnonzero(is_close[:, 1] & ~is_close[:, -1])
    by_chance = PAIRS_BY_CHANCE * count
    if len(paired) < PAIR_ODDS * by_chance + SIGNIFICANT * np.sqrt(by_chance):
        return readings

    scores = readings.site_means(ndtri(readings.ranks))
    partner = others[paired, 1]
    first_beyond = others[paired, is_close[paired].sum(axis=1)]
    squares_within = np.sum((scores[paired] - scores[partner]) ** 2)
    squares_beyond = np.sum((scores[paired] - scores[first_beyond]) ** 2)
    if squares_within >= PAIR_DIFFERENCE * squares_beyond:
        return readings

    # Each site joins the first one that is close to it, or the one which that site joins.
    first_close = np.where(is_close, others, count).min(axis=1)
    destination = first_close[first_close]
    return readings if len(np.unique(destination)) < MIN_POINTS else readings.moved(destination)
