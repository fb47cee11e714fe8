"""The variance of repeated readings about the level of their site."""

import numpy as np

from riskmap.model.evidence import Normal, weights_in_site
from riskmap.model.readings import Readings

ITERATIONS = 12
# The scatter is at least this share of the scores' variance, so that its precision is finite.
LEAST_SHARE = 1e-6
# So many degrees of freedom count against scatter. What it then lacks is found in the nugget.
DOUBT = 2


def scatter_within_sites(readings: Readings, evidence: Normal) -> float:
    """Give the variance w of readings about their site's level, by restricted maximum likelihood. It solves

    sum t^2 (score - site's mean)^2 = sum t (1 - t / site's total of t),    t = 1 / (w + noise)
    """
    repeats = len(readings) - len(readings.places)
    if not repeats:
        return 0.0
    total_variance = float(evidence.mean.var())
    scatter = total_variance
    for _ in range(ITERATIONS):
        precisions = 1 / (evidence.variance + scatter)
        weights, _site_noise = weights_in_site(readings, 1 / precisions)
        deviations = evidence.mean - readings.site_sums(weights * evidence.mean)[readings.site]
        left_over_right = np.sum((precisions * deviations) ** 2) / np.sum(precisions * (1 - weights))
        scatter = float(np.clip(scatter * left_over_right, LEAST_SHARE * total_variance, total_variance))
    return scatter * repeats / (repeats + DOUBT)
