"""Quick made-up fields and surveys of any size, for the studies of speed."""

import numpy as np
from scipy.ndimage import map_coordinates

from riskmap.arrays import Floats

FEATURES_ACROSS = (5, 25, 125)


def field_at(places: Floats, generator: np.random.Generator) -> Floats:
    """Draw a field with a variance of 1, and give its values at (n, 2) places in the unit square.

    It is a sum of interpolated noise with large, middling and small features, the larger ones the stronger.
    """
    total = np.zeros(len(places))
    for features in FEATURES_ACROSS:
        noise = generator.normal(size=(features + 1, features + 1))
        total += map_coordinates(noise, places.T * features, order=1) / np.sqrt(features)
    return total / total.std()


def skewed_values(signal: Floats, generator: np.random.Generator) -> Floats:
    """Give log-normal measurements with a median of about 10, which follow the signal with some noise."""
    return 10 * np.exp(0.5 * signal + generator.normal(0, 0.2, len(signal)))
