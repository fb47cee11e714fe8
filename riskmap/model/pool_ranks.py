"""The ranks at which a smoothed pool of errors is tabulated, and the normal pool at those ranks."""

import numpy as np
from scipy.special import ndtri

SMOOTHED_SIZE = 4096
# Each entry of a pool stands for an equal part of the distribution, and lies at the middle of that part.
SHARES = (np.arange(SMOOTHED_SIZE) + 0.5) / SMOOTHED_SIZE
NORMAL_QUANTILES = ndtri(SHARES)
