"""The paper's bootstrap over all sites together, which any statement about an area needs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.fit import Fit
from riskmap.model.neighbours import coinciding, distinct_places
from riskmap.risk.fields import DenseField, Field, SparseField
from riskmap.risk.kriging import kriging_for

# Samples and sites together, up to which the dense factor is used.
MOST_DENSE = {"default": 3000, "paper": 16000}
NUMBERS_IN_A_BATCH = 50_000_000
MOST_IN_A_BATCH = 1000
SITES_AT_ONCE = 2048


def replicates(fit: Fit, sites: Floats, B: int, seed: int, conditional: bool = True) -> Iterator[Floats]:
    """B replicates in the data's units, as batches (sites, b) of bounded size."""
    count = len(fit.values)
    sampled, samples = coinciding(sites, fit.coordinates)
    free = np.setdiff1d(np.arange(len(sites)), sampled, assume_unique=True)
    first, place = distinct_places(sites[free], np.ptp(fit.coordinates, axis=0).max())
    points = np.concatenate([fit.coordinates, sites[free[first]]])
    point_of_site = np.empty(len(sites), np.intp)
    point_of_site[sampled], point_of_site[free] = samples, count + place

    correlation = fit.residual_correlation if conditional else fit.correlation
    factorise = DenseField if len(points) <= MOST_DENSE[fit.preset] else SparseField
    field: Field = factorise(correlation, correlation.isotropic(points - points[0]))
    kriging = kriging_for(correlation, fit.coordinates, fit.standardised_residuals()) if conditional else None
    kriged = kriging.predict(points[count:])[0][:, None] if kriging else 0
    pool = (fit.pool * (fit.residual_spread if conditional else 1)).astype(np.float32)
    trend, spread = fit.trend.at(sites)[:, None], fit.spread(sites)[:, None]
    generator = np.random.default_rng(seed)

    def draw(width: int, rows: int) -> Floats:
        return pool[generator.integers(len(pool), size=(rows, width), dtype=np.int32)]

    def batch(width: int) -> Floats:
        errors = field.simulate(partial(draw, width))
        if kriging:
            errors[count:] -= kriging.interpolate(points[count:], errors[:count])
            errors[count:] += kriged
        values = np.empty((len(sites), width))
        for start in range(0, len(sites), SITES_AT_ONCE):
            rows = slice(start, start + SITES_AT_ONCE)
            values[rows] = fit.transform.inverse(trend[rows] + spread[rows] * errors[point_of_site[rows]])
        if conditional:
            values[sampled] = fit.values[samples, None]
        return values

    widest = int(np.clip(NUMBERS_IN_A_BATCH // max(len(points), len(sites)), 1, MOST_IN_A_BATCH))
    for done in range(0, B, widest):
        yield batch(min(widest, B - done))
