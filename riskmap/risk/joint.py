"""The paper's bootstrap over all sites together, which any statement about an area needs."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from riskmap.arrays import Covariates, Floats, Integers, slices
from riskmap.kriging.fields import DenseField, Field, SparseField
from riskmap.kriging.neighbours import coinciding, distinct_places
from riskmap.kriging.vecchia import Draw
from riskmap.model.fitted import Fit
from riskmap.model.pool_ranks import NORMAL_QUANTILES
from riskmap.parallel.threads import parallel_map
from riskmap.risk.conditioning import Conditioning
from riskmap.risk.gap_field import GapField
from riskmap.risk.observed import Observed

Result = TypeVar("Result")

# Samples and sites together, up to which the dense factor is used.
MOST_DENSE = {"default": 2000, "paper": 16000}
NUMBERS_IN_A_BATCH = 110_000_000
MOST_IN_A_BATCH = 1000
# Enough for threads to spend their time outside Python, where they do not wait for each other.
NUMBERS_AT_ONCE = 400_000
POOL_ROWS, POOL_COLUMNS = 8192, 16
# Each kind of draw has a stream of its own.
FIELD, POOL, NOISE, EFFECTS, SCATTER, REACH, NUGGET, STRAYS, CREDIT, GAP_FIELD, GAP_NUGGET = range(11)
ALL = slice(None)
# Normal errors are looked up in steps of this size, as far out as the pool's ends.
SHAPE_STEP, SHAPE_REACH = 1 / 512, 4


def batches(count: int, numbers_each: int) -> list[slice]:
    """Of replicates, about equal in size, where each replicate takes this many numbers of memory."""
    most = int(np.clip(NUMBERS_IN_A_BATCH // numbers_each, 1, MOST_IN_A_BATCH))
    size = math.ceil(count / math.ceil(count / most))
    return slices(count, size + -size % POOL_COLUMNS if POOL_COLUMNS < size < count else size)


class Simulation:
    """Replicates of the values at some sites. The seed and a batch's start decide its draws.

        score = centre + s shape(factor * (spread * e + loadings @ z + sqrt(scatter) * e2 + g) / s)

    z holds the errors of the pool's mean and of the covariates' effects, and e has the errors' correlation.
    Given a `conditioning`, the centre is kriged, and e becomes e - K[e + noise]: the error that kriging
    would make on this replicate. s is the forecast's whole standard deviation. g is the unknown effect of
    the covariates that a site lacks.

    As published, the draws come from the pool and the shape changes nothing. Otherwise they are normal, and
    the shape gives the pool's value at the same rank, so that a site has its pointwise distribution.
    """

    def __init__(
        self, fit: Fit, sites: Floats, covariates: Covariates, seed: int, conditioning: Conditioning | None
    ) -> None:
        self._fit, self._seed, self._conditioning = fit, seed, conditioning
        points, point_of_site = _samples_then_sites(fit.readings.places, sites)
        pool, is_resampled = fit.calibration.pool, fit.calibration.is_resampled
        self._pool = _as_table(pool if is_resampled else NORMAL_QUANTILES)
        self._shape = None if is_resampled else _shape_table(pool)
        correlation = fit.process.residual_correlation if conditioning else fit.process.correlation
        factorise = DenseField if len(points) <= MOST_DENSE[fit.preset] else SparseField
        self._field: Field = factorise(correlation, correlation.isotropic(points - points[0]))
        row = np.argsort(self._field.order)
        self._points, self._point_of_site = points[self._field.order], row[point_of_site]
        self._samples = row[: len(fit.coordinates)]
        # A compact run of sites touches few zones, and lies wholly on one side of many thresholds.
        self._route = KDTree(sites, leafsize=64, balanced_tree=False, compact_nodes=False).indices

        prior = fit.prior(sites, covariates)
        self._centre, spread, loadings, factor, variance, of_gaps = prior
        whole_spread = np.sqrt(variance)
        self._observed_rows: Integers = np.empty(0, np.intp)
        of_shift: Floats = np.zeros(len(sites))
        if conditioning:
            kriged = conditioning.at(sites, prior)
            self._centre, loadings, of_shift = kriged.centre, kriged.loadings, kriged.kriging_spread
            whole_spread = kriged.spread
            spread = spread * np.sqrt(1 + fit.process.trend_error.share)
            factor = factor * np.sqrt(1 + fit.calibration.optimism)
            self._observed = Observed(fit, sites, covariates, kriged.may_be_sampled)
            self._observed_rows = self._observed.rows
            self._kriging_spread = np.maximum(of_shift / spread, 1e-9)[self._observed_rows, None]
        self._whole_spread = whole_spread[:, None].astype(np.float32)
        if self._shape is not None:
            # The pool's errors are a part of the whole spread, and must not widen a site a second time.
            of_pool = 1.5 * (fit.calibration.pool_error * factor * of_shift) ** 2
            # Errors that come out in steps of the shape's table save a pass over the replicates.
            factor = factor / (np.sqrt(whole_spread**2 + of_pool) * SHAPE_STEP)
        self._spread, self._factor, self._loadings = (
            (factor[:, None] * part).astype(np.float32)
            for part in (spread[:, None], 1, np.column_stack([of_shift, loadings]))
        )
        self._gaps = GapField(fit, sites, covariates, of_gaps) if of_gaps.any() else None
        self._gap_spread = (factor * np.sqrt(of_gaps))[:, None].astype(np.float32)

    def values(self, batch: slice, dtype: Any = np.float64) -> Floats:
        """(sites, replicates), in the data's units."""
        values = np.empty((len(self._centre), batch.stop - batch.start), dtype)
        for _ in self.scan(batch, values.__setitem__, dtype):
            pass
        return values

    def scan(
        self, batch: slice, visit: Callable[[Integers, Floats], Result], dtype: Any = np.float32
    ) -> Iterator[Result]:
        """What `visit` makes of each run of sites and their values, which are never all held at once."""
        errors, width = self._errors(batch), batch.stop - batch.start
        # The pool's own mean and spread are estimates. Their errors are the same all over a replicate,
        # so they are lost in one cell's uncertainty but do not average out over a zone.
        pool_error = self._fit.calibration.pool_error if self._conditioning else 0.0
        shift, growth = pool_error * self._generator(batch, POOL).standard_normal((2, 1, width), np.float32)
        growth = 1 + growth / 2**0.5
        weights = np.vstack([shift, self._draws(batch, self._loadings.shape[1] - 1, EFFECTS)(ALL)])
        scatter = self._fit.process.scatter
        draw_scatter = self._draws(batch, len(self._centre) if scatter else 0, SCATTER)
        gaps = self._gaps
        in_gaps = gaps.simulate(partial(self._draws, batch), (GAP_FIELD, GAP_NUGGET)) if gaps else errors[:0]
        strays = self._fit.calibration.strays
        draw_strays = self._draws(batch, len(self._points) if strays else 0, STRAYS)
        credit_draws = self._generator(batch, CREDIT).random((len(strays), width))
        are_real = [draws < one.credit for one, draws in zip(strays, credit_draws, strict=True)]

        def in_units(rows: Integers) -> Floats:
            scores = errors.take(self._point_of_site[rows], axis=0)
            scores *= np.dot(self._spread[rows], growth)  # `@` is slow with a single column
            scores += np.dot(self._loadings[rows], weights)
            if scatter:
                scores += self._factor[rows] * scatter**0.5 * draw_scatter(rows)
            if gaps:
                scores += self._gap_spread[rows] * in_gaps[gaps.row_of_site[rows]]
            if self._shape is not None:
                scores += SHAPE_REACH / SHAPE_STEP
                self._shape.take(scores.astype(np.intp), mode="clip", out=scores)
                scores *= self._whole_spread[rows]
            scores = scores.astype(dtype, copy=False)
            scores += self._centre[rows, None].astype(dtype)
            values = self._fit.transform.inverse(scores)
            for one, real in zip(strays, are_real, strict=True):
                one.scatter_over(values, draw_strays(self._point_of_site[rows]), real)
            return values

        known, corrected = self._observed_rows, np.empty((0, width))
        if len(known):
            levels = ndtr(errors[self._point_of_site[known]] / self._kriging_spread)
            reach = self._generator(batch, REACH).random((1, width))
            corrected = self._observed.replicates(in_units(known), levels, reach)

        is_known = np.zeros(len(self._centre), bool)
        is_known[known] = True

        def visit_run(run: slice) -> Result:
            rows = np.sort(self._route[run])
            values = in_units(rows)
            among = rows[is_known[rows]]
            values[is_known[rows]] = corrected[np.searchsorted(known, among)]
            return visit(rows, values)

        return parallel_map(visit_run, slices(len(self._centre), NUMBERS_AT_ONCE // width))

    def _errors(self, batch: slice) -> Floats:
        """At the samples and the distinct sites."""
        errors = self._field.simulate(
            *(self._draws(batch, len(self._points), kind) for kind in (FIELD, NUGGET))
        )
        if self._conditioning:
            noise = self._conditioning.residuals.noise[:, None].astype(np.float32)
            seen = errors[self._samples] + np.sqrt(noise) * self._draws(batch, len(noise), NOISE)(ALL)
            self._conditioning.kriging.interpolate(self._points, -seen, onto=errors)
        return errors

    def _generator(self, batch: slice, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, batch.start, stream])

    def _draws(self, batch: slice, count: int, stream: int) -> Draw:
        """`count` rows. One random row of the pool's table serves several replicates."""
        width = batch.stop - batch.start
        shape = count, math.ceil(width / POOL_COLUMNS)
        picks = self._generator(batch, stream).integers(POOL_ROWS, size=shape, dtype=np.uint16)

        def draw(rows: Integers | slice) -> Floats:
            drawn = self._pool.take(picks[rows], axis=0, mode="clip")
            return drawn.reshape(*drawn.shape[:-2], shape[1] * POOL_COLUMNS)[..., :width]

        return draw


def _as_table(pool: Floats) -> Floats:
    """Each column is the whole pool, in an order of its own."""
    column = pool[((np.arange(POOL_ROWS) + 0.5) * (len(pool) / POOL_ROWS)).astype(np.intp)]
    table = np.tile((column - column.mean()) / column.std(), (POOL_COLUMNS, 1)).T
    return np.ascontiguousarray(np.random.default_rng(0).permuted(table, axis=0), np.float32)


def _shape_table(pool: Floats) -> Floats:
    """For each step of a normal error, the pool's value at the same rank."""
    errors = np.arange(-SHAPE_REACH, SHAPE_REACH, SHAPE_STEP) + SHAPE_STEP / 2
    return np.interp(ndtr(errors) * len(pool) - 0.5, np.arange(len(pool)), pool).astype(np.float32)


def _samples_then_sites(coordinates: Floats, sites: Floats) -> tuple[Floats, Integers]:
    """Each distinct place once, in an order that does not depend on the sites', and each site's place."""
    sampled, samples = coinciding(sites, coordinates)
    free = np.delete(np.arange(len(sites)), sampled)
    first, place = distinct_places(sites[free], np.ptp(coordinates, axis=0).max())
    point_of_site = np.empty(len(sites), np.intp)
    point_of_site[sampled], point_of_site[free] = samples, len(coordinates) + place
    return np.concatenate([coordinates, sites[free[first]]]), point_of_site
