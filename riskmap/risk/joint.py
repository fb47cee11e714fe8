"""The paper's bootstrap over all sites together, which any statement about an area needs."""

from collections.abc import Iterator

import numpy as np

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.fields import DenseField, Field, SparseField
from riskmap.kriging.neighbours import coinciding, distinct_places
from riskmap.kriging.solvers import kriging_for
from riskmap.model.fitted import Fit
from riskmap.threads import parallel_each

# Samples and sites together, up to which the dense factor is used.
MOST_DENSE = {"default": 3000, "paper": 16000}
NUMBERS_IN_A_BATCH = 40_000_000
MOST_IN_A_BATCH = 1000
NUMBERS_AT_ONCE = 100_000


def replicates(fit: Fit, sites: Floats, B: int, seed: int, conditional: bool = True) -> Iterator[Floats]:
    """B replicates in the data's units, as batches (sites, b) of bounded size."""
    simulation = (_Conditional if conditional else _Unconditional)(fit, sites, seed)
    width = int(np.clip(NUMBERS_IN_A_BATCH // (len(fit.values) + len(sites)), 1, MOST_IN_A_BATCH))
    return map(simulation.values, slices(B, width))


class _Simulation:
    """Trend + spread * correlated draws from the pool, at the samples and the sites."""

    def __init__(self, fit: Fit, sites: Floats, seed: int, correlation: Correlation, scale: float) -> None:
        self._fit, self._seed = fit, seed
        self._points, self._point_of_site = _samples_then_sites(fit.coordinates, sites)
        factorise = DenseField if len(self._points) <= MOST_DENSE[fit.preset] else SparseField
        self._field: Field = factorise(correlation, correlation.isotropic(self._points - self._points[0]))
        self._pool = (scale * fit.pool).astype(np.float32)
        self._centre, self._spread = fit.trend.at(self._points), fit.spread(self._points)

    def values(self, batch: slice) -> Floats:
        errors = self._errors(batch)
        values = np.empty((len(self._point_of_site), errors.shape[1]))

        def fill(rows: slice) -> None:
            at = self._point_of_site[rows]
            scores = self._centre[at, None] + self._spread[at, None] * errors[at]
            values[rows] = self._fit.transform.inverse(scores)

        parallel_each(fill, slices(len(values), NUMBERS_AT_ONCE // errors.shape[1]))
        return values

    def _errors(self, batch: slice) -> Floats:
        def draw(label: int, rows: int) -> Floats:
            generator = np.random.default_rng([self._seed, batch.start, label])
            shape = (rows, batch.stop - batch.start)
            return self._pool.take(generator.integers(len(self._pool), size=shape, dtype=np.uint16))

        return self._field.simulate(draw)


class _Unconditional(_Simulation):
    def __init__(self, fit: Fit, sites: Floats, seed: int) -> None:
        super().__init__(fit, sites, seed, fit.correlation, 1.0)


class _Conditional(_Simulation):
    """The kriged residuals, plus the kriging error of an unconditional replicate."""

    def __init__(self, fit: Fit, sites: Floats, seed: int) -> None:
        super().__init__(fit, sites, seed, fit.residual_correlation, fit.residual_spread)
        self._free = slice(len(fit.values), None)
        self._kriging = kriging_for(fit.residual_correlation, fit.coordinates, fit.standardised_residuals())
        kriged, variances = self._kriging.predict(self._points[self._free])
        self._centre[self._free] += self._spread[self._free] * kriged
        self._kriging_spread = (fit.residual_spread * np.sqrt(variances)).astype(np.float32)

    def values(self, batch: slice) -> Floats:
        values, sampled = super().values(batch), self._point_of_site < self._free.start
        values[sampled] = self._fit.values[self._point_of_site[sampled], None]
        return values

    def _errors(self, batch: slice) -> Floats:
        errors = super()._errors(batch)
        free = errors[self._free]
        free -= self._kriging.interpolate(self._points[self._free], errors[: self._free.start])
        # The pool's own mean and spread are estimates. Their errors are the same all over a replicate,
        # so they are lost in one cell's uncertainty but do not average out over a zone.
        generator = np.random.default_rng([self._seed, batch.start, 0, 1])
        shift, growth = self._fit.pool_error * generator.standard_normal((2, free.shape[1]), np.float32)
        free *= 1 + growth / 2**0.5
        free += self._kriging_spread[:, None] * shift
        return errors


def _samples_then_sites(coordinates: Floats, sites: Floats) -> tuple[Floats, Integers]:
    """Each distinct place once, in an order that does not depend on the sites', and each site's place."""
    sampled, samples = coinciding(sites, coordinates)
    free = np.delete(np.arange(len(sites)), sampled)
    first, place = distinct_places(sites[free], np.ptp(coordinates, axis=0).max())
    point_of_site = np.empty(len(sites), np.intp)
    point_of_site[sampled], point_of_site[free] = samples, len(coordinates) + place
    return np.concatenate([coordinates, sites[free[first]]]), point_of_site
