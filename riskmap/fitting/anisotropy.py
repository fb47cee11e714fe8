"""Strong anisotropy, which a fit cannot find by small steps from none."""

from typing import NamedTuple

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
# The strength of a stretch is half the logarithm of the ratio of the ranges.
# A search starts from a ratio of 2 in the field, or of 4 in the survey's shape.
LEAST_IN_FIELD = 0.35
LEAST_IN_SURVEY = 0.7
# It ends where a stride changes the ratio by less than 1.6.
LAST_STRIDE = 0.25
MOST_STRIDES = 4
# A ratio of 10, where small steps reach it, needs no further proof.
PLAINLY_STRONG = 1.15
# The result must gain this much log likelihood over small steps, and again for each unit of its strength.
LEAST_GAIN = 2.0


class _FoundStretch(NamedTuple):
    stretch: Floats
    penalised_likelihood: float


def strong_stretch(readings: Readings, mild: Floats) -> Floats | None:
    """Give the stretch under which the field looks alike in all directions, if it is far beyond a `mild` one.

    The search starts from the mild stretch, and from the one that makes the survey as wide as it is long.
    """
    survey_stretch = stretch_of(np.linalg.inv(np.linalg.cholesky(np.cov(readings.places.T))).T)
    starts = []
    if _strength(mild) > LEAST_IN_FIELD:
        starts.append(mild)
    if _strength(survey_stretch) > LEAST_IN_SURVEY:
        starts.append(survey_stretch)

    kept = thinned(len(readings.places), MOST_SEARCHED)
    places = readings.places[kept]
    scores = readings.site_means(ndtri(readings.ranks))[kept]
    if not starts or not np.ptp(scores):
        return None
    residuals = Residuals(scores[:, None], np.zeros(len(scores)))

    results = parallel_list(lambda start: _search(places, residuals, start), starts)
    best = max(results, key=lambda found: found.penalised_likelihood)
    by_small_steps = Likelihood(places).maximise(residuals, anisotropic=True)
    is_plain = min(_strength(by_small_steps.stretch), _strength(best.stretch)) > PLAINLY_STRONG
    return best.stretch if is_plain or best.penalised_likelihood > by_small_steps.log_likelihood else None


def _search(places: Floats, residuals: Residuals, stretch: Floats) -> _FoundStretch:
    """Fit the anisotropy that is left under a stretch, add it to that stretch, and so on.

    Each stride starts afresh, as other samples are then neighbours and other ranges matter.
    """
    for _ in range(MOST_STRIDES):
        matrix = anisotropy_matrix(stretch)
        mixture = Likelihood(places @ matrix).maximise(residuals, anisotropic=True)
        stretch = stretch_of(matrix @ anisotropy_matrix(mixture.stretch))
        if _strength(mixture.stretch) < LAST_STRIDE:
            break
    return _FoundStretch(stretch, mixture.log_likelihood - LEAST_GAIN * (1 + _strength(stretch)))


def _strength(stretch: Floats) -> float:
    return float(np.hypot(*stretch))
