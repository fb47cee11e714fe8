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
AROUND = np.array([[2, 1], [-1, 2], [-2, -1], [1, -2], [3, -2], [-3, 2]])
# The Laplacian, applied twice. It is zero on a smooth surface, and shows even the faint kink of a spline.
KINK = np.array([[0, 0, 1, 0, 0], [0, 2, -8, 2, 0], [1, -8, 20, -8, 1], [0, 2, -8, 2, 0], [0, 0, 1, 0, 0]])
# The share of samples that must be peaks, and the share that must be pits. By chance it is one in seven.
LEAST_SHARE = 0.24
CHANCE = 1e-5


def has_bulls_eyes(pixels: "SampledPixels") -> bool:
    """Stations may well be placed on roads or in valleys, so peaks alone prove nothing, and nor do pits."""
    sampled = np.unique(pixels.places, axis=0)
    chosen = np.random.default_rng(0).permutation(sampled)[:MOST_SAMPLES]
    spacing = KDTree(sampled).query(chosen, [3])[0]
    if not np.isfinite(spacing).all():
        return False
    # The stencil grows with the gaps between samples, so the size of the pixels does not matter.
    step = np.maximum(np.round(spacing / 8), 1)[:, :, None, None]
    stencil = np.argwhere(KINK) - 2
    centres = np.vstack([[0, 0], AROUND])
    kinks = pixels.read(chosen[:, None, None] + step * (centres[:, None] + stencil)) @ KINK[KINK != 0]
    return _are_extremes(kinks[~np.isnan(kinks).any(axis=1)])


def _are_extremes(kinks: Floats) -> bool:
    """The first column is of the samples, and the others are of the places around them."""
    count, places = kinks.shape
    peaks = np.sum(kinks[:, 0] > kinks[:, 1:].max(axis=1))
    pits = np.sum(kinks[:, 0] < kinks[:, 1:].min(axis=1))
    if min(peaks, pits) <= LEAST_SHARE * count:
        return False
    return bool(bdtrc(peaks + pits - 1, count, 2 / places) < CHANCE)
