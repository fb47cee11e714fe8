"""Strong anisotropy, which a fit cannot find by small steps from none."""

import numpy as np
from scipy.special import ndtri

from riskmap.arrays import Floats
from riskmap.fitting.likelihood import Likelihood
from riskmap.kriging.correlation import anisotropy_matrix, stretch_of
from riskmap.kriging.neighbours import thinned
from riskmap.model.process import Residuals
from riskmap.model.readings import Readings
from riskmap.parallel.threads import parallel_list

MOST_SEARCHED = 300
# Stretches are half the logarithm of the ratio of the ranges. The search starts from a ratio of 2 in the
# field or 4 in the survey's shape, and ends where a stride changes the ratio by less than 1.6.
MILD, NARROW, LAST_STRIDE = 0.35, 0.7, 0.25
# A ratio of 10, where small steps reach it, needs no further proof.
PLAINLY_STRONG = 1.15
MOST_STRIDES = 4
# The log likelihood that the result must gain over the mild stretch, and again for each unit of stretch.
LEAST_GAIN = 2.0


def strong_stretch(readings: Readings, mild: Floats) -> Floats | None:
    """The stretch under which the field looks alike in all directions, if that is far beyond a `mild` one.

    The search starts from the mild stretch, and from the one that makes the survey as wide as it is long.
    After each stride it starts afresh, as other samples are then neighbours and other ranges matter.
    """
    own_shape = stretch_of(np.linalg.inv(np.linalg.cholesky(np.cov(readings.places.T))).T)
    starts = [start for start, least in ((mild, MILD), (own_shape, NARROW)) if np.hypot(*start) > least]
    kept = thinned(len(readings.places), MOST_SEARCHED)
    places, levels = readings.places[kept], readings.site_means(ndtri(readings.ranks))[kept]
    if not (starts and np.ptp(levels)):
        return None
    field = Residuals(levels[:, None], np.zeros(len(levels)))

    def climb(stretch: Floats) -> tuple[float, Floats]:
        for _ in range(MOST_STRIDES):
            matrix = anisotropy_matrix(stretch)
            mixture = Likelihood(places @ matrix).maximise(field, anisotropic=True)
            stretch = stretch_of(matrix @ anisotropy_matrix(mixture.stretch))
            if np.hypot(*mixture.stretch) < LAST_STRIDE:
                break
        return mixture.log_likelihood - LEAST_GAIN * (1 + np.hypot(*stretch)), stretch

    merit, stretch = max(parallel_list(climb, starts), key=lambda found: found[0])
    base = Likelihood(places).maximise(field, anisotropic=True)
    is_plain = min(np.hypot(*base.stretch), np.hypot(*stretch)) > PLAINLY_STRONG
    return stretch if is_plain or merit > base.log_likelihood else None
