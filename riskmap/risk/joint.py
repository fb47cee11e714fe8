"""The paper's bootstrap over all sites together, which any statement about an area needs."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from riskmap.arrays import Covariates, Floats, Integers, slices
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.fields import DenseField, Field, SparseField
from riskmap.kriging.neighbours import coinciding, distinct_places
from riskmap.model.fitted import Fit
from riskmap.risk.conditioning import Conditioning
from riskmap.risk.observed import Observed
from riskmap.threads import parallel_each

# Samples and sites together, up to which the dense factor is used.
MOST_DENSE = {"default": 3000, "paper": 16000}
NUMBERS_IN_A_BATCH = 40_000_000
MOST_IN_A_BATCH = 1000
NUMBERS_AT_ONCE = 100_000
# Each kind of draw has a stream of its own.
POOL, NOISE, EFFECTS, SCATTER, REACH = range(1, 6)


def replicates(
    fit: Fit, sites: Floats, B: int, seed: int, conditional: bool = True, covariates: Covariates | None = None
) -> Iterator[Floats]:
    """B replicates in the data's units, as batches (sites, b) of bounded size."""
    simulation = (_Conditional if conditional else _Unconditional)(fit, sites, covariates or {}, seed)
    width = int(np.clip(NUMBERS_IN_A_BATCH // (len(fit.readings.places) + len(sites)), 1, MOST_IN_A_BATCH))
    return map(simulation.values, slices(B, width))


class _Unconditional:
    """mean + factor * (spread * e + loadings @ z + scatter * e'), with e correlated and all from the pool."""

    def __init__(self, fit: Fit, sites: Floats, covariates: Covariates, seed: int) -> None:
        self._fit, self._seed, self._prior = fit, seed, fit.prior(sites, covariates)
        self._points, self._point_of_site = _samples_then_sites(fit.readings.places, sites)
        factorise = DenseField if len(self._points) <= MOST_DENSE[fit.preset] else SparseField
        correlation = self._correlation()
        self._field: Field = factorise(correlation, correlation.isotropic(self._points - self._points[0]))
        self._pool = fit.calibration.pool.astype(np.float32)
        self._centre, self._spread, self._loadings, self._factor = self._prior[:4]

    def values(self, batch: slice) -> Floats:
        return self._in_units(batch, self._errors(batch))

    def _correlation(self) -> Correlation:
        return self._fit.process.correlation

    def _draw(self, batch: slice, rows: int, *labels: int) -> Floats:
        generator = np.random.default_rng([self._seed, batch.start, *labels])
        shape = (rows, batch.stop - batch.start)
        return self._pool.take(generator.integers(len(self._pool), size=shape, dtype=np.uint16))

    def _errors(self, batch: slice) -> Floats:
        """At the samples and the distinct sites."""
        return self._field.simulate(lambda label, rows: self._draw(batch, rows, label))

    def _in_units(self, batch: slice, errors: Floats) -> Floats:
        values, scatter = np.empty((len(self._centre), errors.shape[1])), self._fit.process.scatter
        weights = self._draw(batch, self._loadings.shape[1], 0, EFFECTS)

        def fill(rows: slice) -> None:
            scores = self._spread[rows, None] * errors[self._point_of_site[rows]]
            if len(weights):
                scores += self._loadings[rows] @ weights
            if scatter:
                scores += scatter**0.5 * self._draw(batch, len(scores), rows.start, SCATTER)
            scores *= self._factor[rows, None]
            scores += self._centre[rows, None]
            values[rows] = self._fit.transform.inverse(scores)

        parallel_each(fill, slices(len(values), NUMBERS_AT_ONCE // errors.shape[1]))
        return values


class _Conditional(_Unconditional):
    """Around the kriged centre, with what kriging leaves of each part: e becomes e - K[e + noise]."""

    def __init__(self, fit: Fit, sites: Floats, covariates: Covariates, seed: int) -> None:
        super().__init__(fit, sites, covariates, seed)
        self._conditioning = Conditioning(fit)
        kriged = self._conditioning.at(sites, self._prior)
        self._observed = Observed(fit, sites, covariates, kriged.may_be_sampled)
        self._centre, self._loadings = kriged.centre, kriged.loadings
        self._spread = self._spread * np.sqrt(1 + fit.process.trend_error.share)
        self._factor = self._factor * np.sqrt(1 + fit.calibration.optimism)
        self._kriging_spread = np.zeros(len(self._points), np.float32)
        self._kriging_spread[self._point_of_site] = kriged.kriging_spread / self._spread

    def values(self, batch: slice) -> Floats:
        errors = self._errors(batch)

        def levels(rows: Integers) -> Floats:
            points = self._point_of_site[rows]
            return ndtr(errors[points] / np.maximum(self._kriging_spread[points, None], 1e-9))

        reach = np.random.default_rng([self._seed, batch.start, 0, REACH]).random(errors.shape[1:])
        return self._observed.replicates(self._in_units(batch, errors), levels, reach)

    def _correlation(self) -> Correlation:
        return self._fit.process.residual_correlation

    def _errors(self, batch: slice) -> Floats:
        errors, noise = super()._errors(batch), self._conditioning.residuals.noise
        seen = errors[: len(noise)] + np.sqrt(noise[:, None], dtype=np.float32) * self._draw(
            batch, len(noise), 0, NOISE
        )
        wanted = slice(self._point_of_site.min(initial=len(noise)), None)
        errors[wanted] -= self._conditioning.kriging.interpolate(self._points[wanted], seen)
        # The pool's own mean and spread are estimates. Their errors are the same all over a replicate,
        # so they are lost in one cell's uncertainty but do not average out over a zone.
        generator = np.random.default_rng([self._seed, batch.start, 0, POOL])
        shift, growth = self._fit.calibration.pool_error * generator.standard_normal(
            (2, errors.shape[1]), np.float32
        )
        errors *= 1 + growth / 2**0.5
        errors += self._kriging_spread[:, None] * shift
        return errors


def _samples_then_sites(coordinates: Floats, sites: Floats) -> tuple[Floats, Integers]:
    """Each distinct place once, in an order that does not depend on the sites', and each site's place."""
    sampled, samples = coinciding(sites, coordinates)
    free = np.delete(np.arange(len(sites)), sampled)
    first, place = distinct_places(sites[free], np.ptp(coordinates, axis=0).max())
    point_of_site = np.empty(len(sites), np.intp)
    point_of_site[sampled], point_of_site[free] = samples, len(coordinates) + place
    return np.concatenate([coordinates, sites[free[first]]]), point_of_site
