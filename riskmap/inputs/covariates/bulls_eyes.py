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
# The Laplacian shows a peak. Applied twice, it shows even the faint kink of a spline.
PEAK = np.pad([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], 1)
KINK = np.array([[0, 0, 1, 0, 0], [0, 2, -8, 2, 0], [1, -8, 20, -8, 1], [0, 2, -8, 2, 0], [0, 0, 1, 0, 0]])
# Peaks and pits must each be this many times as frequent as chance would make them.
LEAST_EXCESS = 1.7
CHANCE = 1e-5


def has_bulls_eyes(pixels: "SampledPixels") -> bool:
    """Stations may well be placed on roads or in valleys, so peaks alone prove nothing, and nor do pits."""
    sampled = np.unique(pixels.places, axis=0)
    chosen = np.random.default_rng(0).permutation(sampled)[:MOST_SAMPLES]
    tree = KDTree(sampled)
    spacing = tree.query(chosen, [3])[0]
    if not np.isfinite(spacing).all():
        return False
    # The stencil grows with the gaps between samples, so the size of the pixels does not matter.
    step = np.maximum(np.round(spacing / 8), 1)
    places = chosen[:, None] + step[:, :, None] * np.vstack([[0, 0], AROUND])
    read = pixels.read(places[:, :, None] + step[:, :, None, None] * (np.argwhere(KINK) - 2))
    # A place beside another sample has that sample's kink, so it is no fair comparison.
    read[:, 1:][tree.query(places[:, 1:])[0] < 1.2 * step] = np.nan
    is_whole = np.isnan(read).sum(axis=2) == 0
    read[~is_whole] = np.nan
    read = read[is_whole[:, 0] & (is_whole[:, 1:].sum(axis=1) >= LEAST_AROUND)]
    if not len(read):
        return False
    return any(_are_extremes(read @ shape[KINK != 0]) for shape in (PEAK, KINK))


def _are_extremes(kinks: Floats) -> bool:
    """The first column is of the samples, and the others are of the places around them."""
    chance = np.mean(1 / np.sum(~np.isnan(kinks), axis=1))
    peaks = np.sum(kinks[:, 0] > np.nanmax(kinks[:, 1:], axis=1))
    pits = np.sum(kinks[:, 0] < np.nanmin(kinks[:, 1:], axis=1))
    if min(peaks, pits) <= LEAST_EXCESS * chance * len(kinks):
        return False
    return bool(bdtrc(peaks + pits - 1, len(kinks), 2 * chance) < CHANCE)
