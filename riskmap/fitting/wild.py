"""Extreme values that nothing confirms. They may be faults, so they have no part in the estimates."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from riskmap.arrays import Flags, Floats, Integers
from riskmap.fitting.likelihood import Likelihood
from riskmap.fitting.preliminary import Drafting
from riskmap.model.basis import Basis
from riskmap.model.left_out import from_other_sites
from riskmap.model.readings import Readings
from riskmap.model.transform import Transform

# An extreme value lies this many standard deviations from the median. The gap below it is this share of the
# next value's distance from the median.
EXTREME_SCORE, EXTREME_GAP = 4.0, 0.7
# The standard deviation is told from this quantile, which the extremes do not move.
SHOULDER = 0.9
# That distance and that gap shrink with the spread that the covariates leave, but to no less than this share.
LEAST_SPREAD_LEFT = 0.5
# Extremes are a finding if forecasts from the other sites go this share of the way up to them.
CONFIRMING_SHARE = 0.25


def wild_values(readings: Readings) -> Flags:
    """The plain values that stand far apart from all others, with no neighbour or covariate to explain it.

    >>> places, values = np.indices((6, 6)).reshape(2, -1).T * 1.0, np.append(np.arange(10.0, 45), 1999.9)
    >>> values[wild_values(Readings.of(places, values))]
    array([1999.9])
    """
    usual = readings.representative()
    high, low = (
        _wild_above(readings, _upper_scale(sign * readings.middle, usual), usual) for sign in (1, -1)
    )
    return high | low


def _upper_scale(values: Floats, usual: Integers) -> Floats:
    """Amounts are skewed, so their upper tail is judged in logarithms."""
    amounts = values[usual]
    if values.min() < 0 or not amounts.any():
        return values
    return np.log(values + np.median(amounts[amounts > 0]) * np.mean(amounts == 0) + 1e-300)


def _wild_above(readings: Readings, values: Floats, usual: Integers) -> Flags:
    """Gaps part the highest `values` into tiers. From the top, each tier is wild until one is confirmed."""
    heights = values - np.median(values[usual])
    is_wild = np.zeros(len(heights), bool)
    for lowest in _tiers(heights, usual, LEAST_SPREAD_LEFT if readings.covariates else 1.0)[::-1]:
        ordinary = heights < lowest
        tier = ~ordinary & ~is_wild
        # No one site may stand out in the model, or some effect would be bent to fit it, and so confirm it.
        # Nor may the extremes of other tiers, or of the other tail.
        top_site = readings.site[tier][heights[tier].argmax()]
        highest = heights[ordinary | (tier & (readings.site != top_site))].max()
        clipped = heights.clip(np.quantile(heights[usual], 1 - SHOULDER), highest)
        forecasts, effects = _forecasts(readings, clipped, np.flatnonzero(tier))
        if forecasts.mean() >= CONFIRMING_SHARE * heights[tier].mean():
            break
        if lowest in _tiers(heights, usual, _spread_left(clipped[ordinary], effects[ordinary])):
            is_wild |= tier
    return is_wild & readings.exact


def _spread_left(values: Floats, effects: Floats) -> float:
    """The share of the values' standard deviation that the effects, as `Effects.at` gives them, leave."""
    # Fitted effects follow the noise too. As in Mallows's Cp, twice their own variance makes up for that.
    variance = np.var(values - effects[:, 0]) + 2 * np.var(effects[:, 1:], axis=0).sum()
    return float(np.clip(np.sqrt(variance / values.var()), LEAST_SPREAD_LEFT, 1))


def _tiers(heights: Floats, usual: Integers, spread_left: float) -> Floats:
    """The lowest value beyond each wide gap in the upper tail, in rising order. The median is zero."""
    above = heights[usual][heights[usual] > 0]
    if not len(above):
        return np.empty(0)
    # Where nearly all values are tied, as on a dry day, the spread is that of the others.
    shoulder = max(np.quantile(heights[usual], SHOULDER), np.quantile(above, 0.75))
    top = np.unique(heights[heights >= shoulder])
    is_far = top[1:] > spread_left * EXTREME_SCORE * shoulder / ndtri(SHOULDER)
    is_apart = np.diff(top) > spread_left * EXTREME_GAP * top[:-1]
    return top[1:][is_far & is_apart]


def _forecasts(readings: Readings, values: Floats, chosen: Integers) -> tuple[Floats, Floats]:
    """A quick model's forecasts of the `chosen` values from the other sites, and its effects at all."""
    plain = replace(readings, low=values, high=values)
    basis = Basis.of(plain.places, plain.covariates)
    drafting = Drafting(plain, Transform(), Likelihood(plain.places), basis)
    draft = drafting.shortlisted(values).first(values)
    forecasts = from_other_sites(draft.process, plain, draft.evidence, chosen)
    return forecasts.mean, draft.process.effects.at(plain.coordinates, plain.covariates)
