"""Whether a raster has its peaks and its pits right at the samples, as most interpolations do."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from riskmap.arrays import Floats

if TYPE_CHECKING:
    from riskmap.inputs.covariates.rasters import SampledPixels

MOST_SAMPLES = 300
# Each sample is compared with the places around it, in these directions.
AROUND = np.array([[2, 1], [-1, 2], [-2, -1], [1, -2], [3, -2], [-3, 2], [2, 3], [-2, -3]])
LEAST_AROUND = 3
# A step of the stencil is this part of the distance from a sample to its second nearest neighbour.
STEPS_PER_SPACING = 8
# A place within this many steps of a sample has that sample's kink, so it is no fair comparison.
CLEARANCE_IN_STEPS = 1.2
# The Laplacian shows a peak. Applied twice, it shows even the faint kink of a spline.
PEAK = np.pad([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], 1)
KINK = np.array([[0, 0, 1, 0, 0], [0, 2, -8, 2, 0], [1, -8, 20, -8, 1], [0, 2, -8, 2, 0], [0, 0, 1, 0, 0]])
# These are the pixels that either filter needs, in steps from the place in their middle.
STENCIL = np.argwhere(KINK) - len(KINK) // 2
# Peaks and pits must each be this many times as frequent as chance would make them.
LEAST_EXCESS = 1.7
MAX_P_VALUE = 1e-5


def has_bulls_eyes(pixels: "SampledPixels") -> bool:
    """Tell whether the raster has both peaks and pits at the samples more often than chance allows.

    Stations may well be placed on roads or in valleys, so peaks alone prove nothing, and nor do pits.
    """
    sampled = np.unique(pixels.places, axis=0)
    chosen = np.random.default_rng(0).permutation(sampled)[:MOST_SAMPLES]
    tree = KDTree(sampled)
    spacing, _ = tree.query(chosen, k=[3])  # The first of the three is the sample itself.
    if not np.isfinite(spacing).all():
        return False
    # The stencil grows with the gaps between samples, so the size of the pixels does not matter.
    step = np.maximum(np.round(spacing / STEPS_PER_SPACING), 1)
    # Each sample's own place comes first, and the places around it follow.
    places = chosen[:, None] + step[:, :, None] * np.vstack([[0, 0], AROUND])
    # The axes of `values` are the sample, the place, and the pixel of the stencil.
    values = pixels.read(places[:, :, None] + step[:, :, None, None] * STENCIL)

    to_nearest_sample, _ = tree.query(places[:, 1:])
    is_usable = np.asarray(~np.isnan(values).any(axis=2))
    is_usable[:, 1:] &= to_nearest_sample >= CLEARANCE_IN_STEPS * step
    values[~is_usable] = np.nan
    can_be_compared = is_usable[:, 0] & (is_usable[:, 1:].sum(axis=1) >= LEAST_AROUND)
    if not can_be_compared.any():
        return False
    compared = values[can_be_compared]
    return any(_are_extremes(compared @ weights[KINK != 0]) for weights in (PEAK, KINK))


def _are_extremes(responses: Floats) -> bool:
    """Tell whether the samples have a filter's highest and lowest responses too often for chance.

    Each row holds the response at one sample, followed by those at the places around it.
    """
    at_sample = responses[:, 0]
    around = responses[:, 1:]
    # By chance, each of a row's places is equally likely to be the highest.
    chance = np.mean(1 / np.sum(~np.isnan(responses), axis=1))
    peaks = np.sum(at_sample > np.nanmax(around, axis=1))
    pits = np.sum(at_sample < np.nanmin(around, axis=1))
    if min(peaks, pits) <= LEAST_EXCESS * chance * len(responses):
        return False
    # This is the binomial probability of at least so many extremes.
    p_value = bdtrc(peaks + pits - 1, len(responses), 2 * chance)
    return bool(p_value < MAX_P_VALUE)
