"""Replicates of the unknown effects in the covariates' gaps.

The effect of a smooth covariate does not average out over a zone, while that of a rough one does. So the
replicates are as smooth as the effects are among the samples.
"""

import numpy as np

from riskmap.arrays import Covariates, Floats, Integers, gaps_in
from riskmap.kriging.correlation import EXPONENTIAL, Correlation, CorrelationTerms, distances
from riskmap.kriging.neighbours import distinct_places, thinned
from riskmap.model.fitted import Fit
from riskmap.model.gaps import gaps_that_matter, hidden_by_gaps
from riskmap.risk.draws import Draws, Stream, field_for

MOST_READINGS = 600
# The scales that are tried, as shares of the longest distance between samples.
SCALES = np.geomspace(0.002, 0.5, 17)
# A small nugget keeps the correlation matrix invertible.
MOST_SMOOTH_SHARE = 0.99


class GapField:
    """Standard normal values at those of the `sites` that have a gap `variance`."""

    def __init__(self, fit: Fit, sites: Floats, covariates: Covariates, variance: Floats) -> None:
        in_gap = np.flatnonzero(variance)
        first, place = distinct_places(sites[in_gap], np.ptp(fit.coordinates, axis=0).max())
        points = sites[in_gap[first]]
        self._field = field_for(_correlation_of_effects(fit, covariates), points - points[0])
        self._count = len(points)
        self.row_of_site: Integers = np.zeros(len(sites), np.intp)
        """Each site's row in the replicates. It means nothing for a site outside the gaps."""
        self.row_of_site[in_gap] = np.argsort(self._field.order)[place]

    def simulate(self, draws: Draws) -> Floats:
        """Return one batch of (places, replicates) values."""
        smooth = draws.from_pool(self._count, Stream.GAP_FIELD)
        nugget = draws.from_pool(self._count, Stream.GAP_NUGGET)
        return self._field.simulate(smooth, nugget)


def _correlation_of_effects(fit: Fit, covariates: Covariates) -> Correlation:
    """Fit an exponential term to the products of the lacking covariates' effects at pairs of sites."""
    effects = fit.process.effects
    one_a_site = np.flatnonzero(np.diff(fit.readings.site, prepend=-1))
    readings = fit.readings[one_a_site[thinned(len(one_a_site), MOST_READINGS)]]
    names = gaps_that_matter(effects, covariates)
    effect = hidden_by_gaps(effects, names).expected(readings.coordinates, readings.covariates)
    effect -= effect.mean()
    # A site without any of these covariates says nothing of their smoothness.
    is_known = ~np.all([gaps_in(readings.covariates[name]) for name in names], axis=0)
    effect /= np.sqrt(np.sum(effect**2) / max(is_known.sum(), 1)) or 1

    pairs = np.triu_indices(len(readings), 1)
    lags = distances(readings.coordinates, readings.coordinates)[pairs]
    products = np.outer(effect, effect)[pairs]
    are_known = np.outer(is_known, is_known)[pairs]

    def fitted(scale: float) -> tuple[float, float, float]:
        shape = np.exp(-lags / scale) * are_known
        # One imagined pair without correlation keeps a scale that no pair informs from being chosen.
        share = float(np.clip(shape @ products / (shape @ shape + 1), 0, MOST_SMOOTH_SHARE))
        return float(np.sum((products - share * shape) ** 2)), scale, share

    _, scale, share = min(map(fitted, SCALES * lags.max()))
    return Correlation(
        CorrelationTerms(np.array([EXPONENTIAL]), np.array([scale])), np.array([share]), np.zeros(2)
    )
