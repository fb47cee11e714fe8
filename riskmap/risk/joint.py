"""The paper's bootstrap over all sites together, which any statement about an area needs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from riskmap.arrays import Floats, Integers, slices
from riskmap.model.fit import Fit
from riskmap.model.neighbours import coinciding, distinct_places
from riskmap.risk.fields import DenseField, Field, SparseField
from riskmap.risk.kriging import kriging_for
from riskmap.threads import parallel_each

# Samples and sites together, up to which the dense factor is used.
MOST_DENSE = {"default": 3000, "paper": 16000}
NUMBERS_IN_A_BATCH = 40_000_000
MOST_IN_A_BATCH = 1000
NUMBERS_AT_ONCE = 100_000


def replicates(fit: Fit, sites: Floats, B: int, seed: int, conditional: bool = True) -> Iterator[Floats]:
    """B replicates in the data's units, as batches (sites, b) of bounded size."""
    count = len(fit.values)
    points, point_of_site = _samples_then_sites(fit.coordinates, sites)
    correlation = fit.residual_correlation if conditional else fit.correlation
    factorise = DenseField if len(points) <= MOST_DENSE[fit.preset] else SparseField
    field: Field = factorise(correlation, correlation.isotropic(points - points[0]))
    pool = (fit.pool * (fit.residual_spread if conditional else 1)).astype(np.float32)
    centre, spread = fit.trend.at(points)[:, None], fit.spread(points)[:, None]
    if conditional:
        kriging = kriging_for(correlation, fit.coordinates, fit.standardised_residuals())
        centre[count:] += spread[count:] * kriging.predict(points[count:])[0][:, None]

    def draw(batch: slice, label: int, rows: int) -> Floats:
        generator = np.random.default_rng([seed, batch.start, label])
        return pool.take(
            generator.integers(len(pool), size=(rows, batch.stop - batch.start), dtype=np.uint16)
        )

    def simulate(batch: slice) -> Floats:
        errors = field.simulate(partial(draw, batch))
        if conditional:
            errors[count:] -= kriging.interpolate(points[count:], errors[:count])
        values = np.empty((len(sites), errors.shape[1]))

        def fill(rows: slice) -> None:
            at = point_of_site[rows]
            values[rows] = fit.transform.inverse(centre[at] + spread[at] * errors[at])
            if conditional:
                values[rows][at < count] = fit.values[at[at < count], None]

        parallel_each(fill, slices(len(sites), NUMBERS_AT_ONCE // errors.shape[1]))
        return values

    width = int(np.clip(NUMBERS_IN_A_BATCH // max(len(points), len(sites)), 1, MOST_IN_A_BATCH))
    return map(simulate, slices(B, width))


def _samples_then_sites(coordinates: Floats, sites: Floats) -> tuple[Floats, Integers]:
    """Each distinct place once, in an order that does not depend on the sites', and each site's place."""
    sampled, samples = coinciding(sites, coordinates)
    free = np.delete(np.arange(len(sites)), sampled)
    first, place = distinct_places(sites[free], np.ptp(coordinates, axis=0).max())
    point_of_site = np.empty(len(sites), np.intp)
    point_of_site[sampled], point_of_site[free] = samples, len(coordinates) + place
    return np.concatenate([coordinates, sites[free[first]]]), point_of_site
