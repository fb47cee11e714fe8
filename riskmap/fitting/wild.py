"""Wild values: outliers that nothing confirms. They may be faults, so they have no part in the estimates."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from riskmap.arrays import Flags, Floats, Integers
from riskmap.fitting.likelihood import Likelihood
from riskmap.fitting.preliminary import PreliminaryFitter
from riskmap.model.basis import Basis
from riskmap.model.left_out import from_other_sites
from riskmap.model.readings import Readings
from riskmap.model.transform import Transform
from riskmap.model.wild_values import WildTail

# An extreme value lies this many standard deviations from the median.
EXTREME_SCORE = 4.0
# The gap below it is this share of the next value's distance from the median.
EXTREME_GAP = 0.7
# The standard deviation is told from this quantile, which the extremes do not move.
SHOULDER = 0.9
# Where nearly all values are tied, as on a dry day, it is told from this quantile of those above the median.
SHOULDER_ABOVE_TIE = 0.75
# That distance and that gap shrink with the spread that the covariates leave, but to no less than this share.
LEAST_SPREAD_LEFT = 0.5
# Extremes are a finding if forecasts from the other sites go this share of the way up to them.
CONFIRMING_SHARE = 0.25

# About this many faults are no surprise in a small survey, and this share of the sites in a large one.
USUAL_FAULTS = 3.0
USUAL_FAULT_SHARE = 0.005
# One value at several sites suggests a code or a stuck sensor, so each repeat counts as this much of a new
# value. Among a few classes, repeats are the rule and count in full.
REPEAT_WORTH = 0.25
FEW_CLASSES = 3
# Real wild values turn up anywhere at this much of their share. The places right beside them hold the rest.
SHARE_ELSEWHERE = 0.8


def wild_values(readings: Readings) -> Flags:
    """Mark the plain values that stand far apart from all others, which no neighbour or covariate explains.

    >>> places, values = np.indices((6, 6)).reshape(2, -1).T * 1.0, np.append(np.arange(10.0, 45), 1999.9)
    >>> values[wild_values(Readings.of(places, values))]
    array([1999.9])
    """
    representative = readings.representative()
    is_too_high = _wild_above(readings, readings.middle, representative)
    is_too_low = _wild_above(readings, -readings.middle, representative)
    return is_too_high | is_too_low


def _wild_above(readings: Readings, values: Floats, representative: Integers) -> Flags:
    """Mark the wild ones among the highest `values`.

    Wide gaps part those into tiers. From the top, each tier is wild until one is confirmed.
    """
    heights = _heights(values, representative)
    lower_shoulder = np.quantile(heights[representative], 1 - SHOULDER)
    # Until the effects are fitted, they are taken to explain as much as they may.
    tier_starts = _tier_starts(heights, representative, LEAST_SPREAD_LEFT if readings.covariates else 1.0)
    is_wild = np.zeros(len(heights), bool)
    for start in tier_starts[::-1]:
        is_below = heights < start
        is_in_tier = ~is_below & ~is_wild
        # No one site may stand out in the model, or some effect would be bent to fit it, and so confirm it.
        # Nor may the extremes of other tiers, or of the other tail.
        top_site = readings.site[is_in_tier][heights[is_in_tier].argmax()]
        highest_elsewhere = heights[is_below | (is_in_tier & (readings.site != top_site))].max()
        clipped = heights.clip(lower_shoulder, highest_elsewhere)
        forecasts, effects = _forecasts(readings, clipped, np.flatnonzero(is_in_tier))
        if forecasts.mean() >= CONFIRMING_SHARE * heights[is_in_tier].mean():
            break
        spread_left = _spread_left(clipped[is_below], effects[is_below])
        if start in _tier_starts(heights, representative, spread_left):
            is_wild |= is_in_tier
    return is_wild & readings.exact


def _heights(values: Floats, representative: Integers) -> Floats:
    """Give each value's height above the median. Amounts are skewed, so theirs is in logarithms."""
    amounts = values[representative]
    if values.min() < 0 or not amounts.any():
        return values - np.median(amounts)
    # The more zeros there are, the nearer they are put to the usual amount.
    offset = np.median(amounts[amounts > 0]) * np.mean(amounts == 0)
    logarithms = np.log(values + offset + 1e-300)
    return logarithms - np.median(logarithms[representative])


def _spread_left(values: Floats, effects: Floats) -> float:
    """Give the share of the values' standard deviation that the effects (values, 1 + loadings) leave."""
    # Fitted effects follow the noise too. As in Mallows's Cp, twice their own variance makes up for that.
    variance = np.var(values - effects[:, 0]) + 2 * np.var(effects[:, 1:], axis=0).sum()
    return float(np.clip(np.sqrt(variance / values.var()), LEAST_SPREAD_LEFT, 1))


def _tier_starts(heights: Floats, representative: Integers, spread_left: float) -> Floats:
    """Give the lowest height beyond each wide gap in the upper tail, in rising order."""
    usual = heights[representative]
    above_median = usual[usual > 0]
    if not len(above_median):
        return np.empty(0)
    shoulder = max(np.quantile(usual, SHOULDER), np.quantile(above_median, SHOULDER_ABOVE_TIE))
    tail = np.unique(heights[heights >= shoulder])
    is_far = tail[1:] > spread_left * EXTREME_SCORE * shoulder / ndtri(SHOULDER)
    is_apart = np.diff(tail) > spread_left * EXTREME_GAP * tail[:-1]
    return tail[1:][is_far & is_apart]


def _forecasts(readings: Readings, values: Floats, chosen: Integers) -> tuple[Floats, Floats]:
    """Give a quick model's forecasts of the `chosen` values from other sites, and its effects at all."""
    plain = replace(readings, low=values, high=values)
    basis = Basis.of(plain.places, plain.covariates)
    fitter = PreliminaryFitter(plain, Transform(), Likelihood(plain.places), basis)
    fit = fitter.shortlisted(values).fit(values)
    forecasts = from_other_sites(fit.process, plain, fit.evidence, chosen)
    return forecasts.mean, fit.process.effects.at(plain.coordinates, plain.covariates)


def wild_tails_among(readings: Readings, is_wild: Flags) -> tuple[WildTail, ...]:
    """Give the wild values of the lower and of the upper tail, where they have any chance of being real."""
    ordinary = readings.middle[~is_wild]
    is_above_median = readings.middle > np.median(ordinary)
    repeat_worth = float(np.clip(FEW_CLASSES / len(np.unique(ordinary)), REPEAT_WORTH, 1))
    usual_faults = np.hypot(USUAL_FAULTS, USUAL_FAULT_SHARE * len(readings.places))
    found = []
    for is_high in (False, True):
        is_in_tail = is_wild & (is_above_median == is_high)
        values = np.sort(readings.low[is_in_tail])
        site_count = len(np.unique(readings.site[is_in_tail]))
        distinct_count = min(len(np.unique(values)), site_count)
        independent_count = distinct_count + repeat_worth * (site_count - distinct_count)
        if independent_count > 1:
            credit = 1 - np.exp(-(((independent_count - 1) / usual_faults) ** 2))
            rate = SHARE_ELSEWHERE * readings.site_means(is_in_tail.astype(float)).mean()
            found.append(WildTail(values, is_high=is_high, credit=float(credit), rate=float(rate)))
    return tuple(found)
