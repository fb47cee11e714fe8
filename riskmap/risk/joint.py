"""The paper's bootstrap over all sites together, which any statement about an area needs."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from riskmap.arrays import Covariates, Flags, Floats, Integers, slices
from riskmap.kriging.neighbours import coinciding, distinct_places
from riskmap.kriging.vecchia import Draw
from riskmap.model.fitted import Fit
from riskmap.model.pool_ranks import NORMAL_QUANTILES
from riskmap.parallel.threads import parallel_map
from riskmap.risk.conditioning import Conditioning
from riskmap.risk.draws import MOST_DENSE_POINTS, POOL_COLUMNS, Draws, Stream, field_for, pool_table
from riskmap.risk.gap_field import GapField
from riskmap.risk.observed import Observed

Result = TypeVar("Result")

# Samples and sites together, up to which each preset uses the dense factor.
MOST_DENSE = {"default": MOST_DENSE_POINTS, "paper": 16000}
NUMBERS_IN_A_BATCH = 110_000_000
MOST_IN_A_BATCH = 1000
# This is enough for threads to spend their time outside Python, where they do not wait for each other.
NUMBERS_AT_ONCE = 400_000
ALL = slice(None)
# Normal errors are looked up in steps of this size, as far out as the pool's ends.
SHAPE_STEP = 1 / 512
SHAPE_REACH = 4
# The error of the pool's mean adds its variance to a site once, and that of the pool's spread half as much.
POOL_ERROR_VARIANCES = 1.5
LEAST_KRIGING_SPREAD = 1e-9


def batches(count: int, numbers_each: int) -> list[slice]:
    """Cut `count` replicates into batches of about equal size, if each replicate holds this many numbers."""
    most = int(np.clip(NUMBERS_IN_A_BATCH // numbers_each, 1, MOST_IN_A_BATCH))
    size = math.ceil(count / math.ceil(count / most))
    if POOL_COLUMNS < size < count:
        # Draws come in whole rows of the pool's table, so no draw is wasted at this size.
        size += -size % POOL_COLUMNS
    return slices(count, size)


class Patch(NamedTuple):
    """A compact group of sites, and their values in one batch of replicates."""

    rows: Integers
    """The sites, in rising order."""
    values: Floats
    """(sites, replicates), in the data's unit."""
    without_wild: Floats | None
    """The same replicates if the wild values were faults, or None if no wild value can reach these sites."""


class _BatchDraws(NamedTuple):
    """Everything random in one batch. Each array has a column for each replicate."""

    errors: Floats
    """At the samples and the distinct sites."""
    growth: Floats
    """The factor by which the pool's true spread differs from its estimate."""
    weights: Floats
    """The error of the pool's mean, and then those of the covariates' effects."""
    scatter: Draw
    in_gaps: Floats
    wild: Draw
    tails_are_real: list[Flags]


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
        self._fit = fit
        self._seed = seed
        self._conditioning = conditioning
        calibration = fit.calibration
        self._pool_table = pool_table(calibration.pool if calibration.is_resampled else NORMAL_QUANTILES)
        self._shape = None if calibration.is_resampled else _shape_table(calibration.pool)
        self._build_field(sites)
        self._set_moments(sites, covariates)
        # A compact patch of sites touches few zones, and lies wholly on one side of many thresholds.
        self._route = KDTree(sites, leafsize=64, balanced_tree=False, compact_nodes=False).indices

    def values(self, batch: slice, dtype: Any = np.float64) -> Floats:
        """Return the (sites, replicates) values of a batch, in the data's unit."""
        values = np.empty((len(self._centre), batch.stop - batch.start), dtype)

        def store(patch: Patch) -> None:
            values[patch.rows] = patch.values

        for _ in self.scan(batch, store, dtype):
            pass
        return values

    def scan(
        self, batch: slice, visit: Callable[[Patch], Result], dtype: Any = np.float32
    ) -> Iterator[Result]:
        """Give what `visit` makes of each patch of sites, so that all values are never held at once."""
        draws = Draws(self._pool_table, self._seed, batch)
        drawn = self._draw(draws)
        observed_rows = self._observed.rows if self._observed else np.empty(0, np.intp)
        observed_values = self._observed_values(draws, drawn, dtype)
        is_observed = np.zeros(len(self._centre), bool)
        is_observed[observed_rows] = True

        def visit_patch(stretch: slice) -> Result:
            rows = np.sort(self._route[stretch])
            ordinary = self._ordinary_values(rows, drawn, dtype)
            among = is_observed[rows]
            may_be_wild = self._fit.wild.any() and (among.any() or self._fit.calibration.wild_tails)
            values = ordinary.copy() if may_be_wild else ordinary
            self._add_wild_values(values, rows, drawn)
            values[among] = observed_values[np.searchsorted(observed_rows, rows[among])]
            without_wild = np.where(self._are_wild(values), ordinary, values) if may_be_wild else None
            return visit(Patch(rows, values, without_wild))

        return parallel_map(visit_patch, slices(len(self._centre), NUMBERS_AT_ONCE // draws.width))

    def _build_field(self, sites: Floats) -> None:
        """Factorise the errors' correlation, and find each sample's and each site's row in its replicates."""
        fit = self._fit
        points, point_of_site = _samples_then_sites(fit.readings.places, sites)
        correlation = fit.process.residual_correlation if self._conditioning else fit.process.correlation
        isotropic = correlation.isotropic(points - points[0])
        self._field = field_for(correlation, isotropic, MOST_DENSE[fit.preset])
        row_of_point = np.argsort(self._field.order)
        self._points = points[self._field.order]
        self._row_of_site = row_of_point[point_of_site]
        self._rows_of_samples = row_of_point[: len(fit.coordinates)]

    def _set_moments(self, sites: Floats, covariates: Covariates) -> None:
        """Work out each site's terms of the formula above, as columns that multiply the draws."""
        fit = self._fit
        prior = fit.prior(sites, covariates)
        if self._conditioning:
            kriged = self._conditioning.at(sites, prior)
            self._centre = kriged.centre
            whole_spread = kriged.spread
            loadings = kriged.loadings
            kriging_spread = kriged.kriging_spread
            spread = prior.spread * np.sqrt(1 + fit.process.trend_error.share)
            factor = prior.factor * np.sqrt(1 + fit.calibration.optimism)
            self._observed: Observed | None = Observed(fit, sites, covariates, kriged.may_be_sampled)
        else:
            self._centre = prior.mean
            whole_spread = np.sqrt(prior.variance)
            loadings = prior.loadings
            kriging_spread = np.zeros(len(sites))
            spread = prior.spread
            factor = prior.factor
            self._observed = None
        if self._observed:
            of_errors = np.maximum(kriging_spread / spread, LEAST_KRIGING_SPREAD)
            self._error_spread_at_observed = of_errors[self._observed.rows, None]
        if self._shape is not None:
            # The pool's errors are a part of the whole spread, and must not widen a site a second time.
            of_pool = POOL_ERROR_VARIANCES * (fit.calibration.pool_error * factor * kriging_spread) ** 2
            # Errors that come out in steps of the shape's table save a pass over the replicates.
            factor = factor / (np.sqrt(whole_spread**2 + of_pool) * SHAPE_STEP)
        self._whole_spread = _single_column(whole_spread)
        self._factor = _single_column(factor)
        self._spread = _single_column(factor * spread)
        self._gap_spread = _single_column(factor * np.sqrt(prior.gap_variance))
        self._loadings = (factor[:, None] * np.column_stack([kriging_spread, loadings])).astype(np.float32)
        self._gaps = None
        if prior.gap_variance.any():
            self._gaps = GapField(fit, sites, covariates, prior.gap_variance)

    def _draw(self, draws: Draws) -> _BatchDraws:
        fit = self._fit
        errors = self._errors(draws)
        # The pool's own mean and spread are estimates. Their errors are the same all over a replicate,
        # so they are lost in one cell's uncertainty but do not average out over a zone.
        pool_error = fit.calibration.pool_error if self._conditioning else 0.0
        normal = draws.generator(Stream.POOL).standard_normal((2, 1, draws.width), np.float32)
        error_of_mean, error_of_spread = pool_error * normal
        of_effects = draws.from_pool(self._loadings.shape[1] - 1, Stream.EFFECTS)(ALL)
        tails = fit.calibration.wild_tails
        credit_draws = draws.generator(Stream.CREDIT).random((len(tails), draws.width))
        return _BatchDraws(
            errors=errors,
            growth=1 + error_of_spread / 2**0.5,
            weights=np.vstack([error_of_mean, of_effects]),
            scatter=draws.from_pool(len(self._centre) if fit.process.scatter else 0, Stream.SCATTER),
            in_gaps=self._gaps.simulate(draws) if self._gaps else errors[:0],
            wild=draws.from_pool(len(self._points) if tails else 0, Stream.WILD_VALUES),
            tails_are_real=[drawn < tail.credit for tail, drawn in zip(tails, credit_draws, strict=True)],
        )

    def _errors(self, draws: Draws) -> Floats:
        """Simulate e at the samples and the distinct sites, less what kriging would find of it."""
        count = len(self._points)
        errors = self._field.simulate(
            draws.from_pool(count, Stream.FIELD), draws.from_pool(count, Stream.NUGGET)
        )
        if self._conditioning:
            noise_variance = _single_column(self._conditioning.residuals.noise)
            noise = np.sqrt(noise_variance) * draws.from_pool(len(noise_variance), Stream.NOISE)(ALL)
            seen = errors[self._rows_of_samples] + noise
            self._conditioning.kriging.interpolate(self._points, -seen, onto=errors)
        return errors

    def _ordinary_values(self, rows: Integers, drawn: _BatchDraws, dtype: Any) -> Floats:
        """Apply the formula above at these sites, and undo the transform."""
        scores = drawn.errors.take(self._row_of_site[rows], axis=0)
        scores *= np.dot(self._spread[rows], drawn.growth)  # `@` is slow with a single column.
        scores += np.dot(self._loadings[rows], drawn.weights)
        if scatter := self._fit.process.scatter:
            scores += self._factor[rows] * scatter**0.5 * drawn.scatter(rows)
        if self._gaps:
            scores += self._gap_spread[rows] * drawn.in_gaps[self._gaps.row_of_site[rows]]
        if self._shape is not None:
            scores += SHAPE_REACH / SHAPE_STEP
            self._shape.take(scores.astype(np.intp), mode="clip", out=scores)
            scores *= self._whole_spread[rows]
        scores = scores.astype(dtype, copy=False)
        scores += self._centre[rows, None].astype(dtype)
        return self._fit.transform.inverse(scores)

    def _add_wild_values(self, values: Floats, rows: Integers, drawn: _BatchDraws) -> None:
        for tail, are_real in zip(self._fit.calibration.wild_tails, drawn.tails_are_real, strict=True):
            tail.scatter_over(values, drawn.wild(self._row_of_site[rows]), are_real)

    def _observed_values(self, draws: Draws, drawn: _BatchDraws, dtype: Any) -> Floats:
        """Give the replicates at the samples and beside wild values, where the readings overrule kriging."""
        if not self._observed or not len(rows := self._observed.rows):
            return np.empty((0, draws.width))
        values = self._ordinary_values(rows, drawn, dtype)
        self._add_wild_values(values, rows, drawn)
        levels = ndtr(drawn.errors[self._row_of_site[rows]] / self._error_spread_at_observed)
        reach_draws = draws.generator(Stream.REACH).random((1, draws.width))
        return self._observed.replicates(values, levels, reach_draws)

    def _are_wild(self, values: Floats) -> Flags:
        """Tell which values lie as far out as a wild reading."""
        readings = self._fit.readings
        wild = readings.low[self._fit.wild].astype(values.dtype)
        ordinary = readings.middle[np.argmin(self._fit.wild)]
        lowest_high = wild[wild > ordinary].min(initial=np.inf)
        highest_low = wild[wild < ordinary].max(initial=-np.inf)
        return (values >= lowest_high) | (values <= highest_low)


def _single_column(numbers: Floats) -> Floats:
    """Make a column in single precision, as the replicates have it."""
    return numbers[:, None].astype(np.float32)


def _shape_table(pool: Floats) -> Floats:
    """Tabulate, for each step of a normal error, the pool's value at the same rank."""
    errors = np.arange(-SHAPE_REACH, SHAPE_REACH, SHAPE_STEP) + SHAPE_STEP / 2
    return np.interp(ndtr(errors) * len(pool) - 0.5, np.arange(len(pool)), pool).astype(np.float32)


def _samples_then_sites(samples: Floats, sites: Floats) -> tuple[Floats, Integers]:
    """List each distinct place once, whatever the sites' order, and give each site's place."""
    sampled_sites, their_samples = coinciding(sites, samples)
    other_sites = np.delete(np.arange(len(sites)), sampled_sites)
    first, place = distinct_places(sites[other_sites], np.ptp(samples, axis=0).max())
    point_of_site = np.empty(len(sites), np.intp)
    point_of_site[sampled_sites] = their_samples
    point_of_site[other_sites] = len(samples) + place
    return np.concatenate([samples, sites[other_sites[first]]]), point_of_site
