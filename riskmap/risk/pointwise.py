"""The paper's bootstrap applied to each site on its own, so that one set of draws serves the whole map."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from riskmap.arrays import Covariates, Floats, Integers
from riskmap.model.fitted import Fit
from riskmap.risk.conditioning import Conditioning
from riskmap.risk.observed import Observed

# For an expected value, the pool is cut at these normal scores, so that its tails are cut finely too.
MEAN_CUTS = np.linspace(-3.6, 3.6, 61)


def balanced_draws(pool: Floats, count: int, seed: int) -> Floats:
    """Return sorted draws, one from each of `count` equal parts of the pool, so that little noise is left.

    >>> balanced_draws(np.repeat([1, 2, 3], 100), 3, seed=0)
    array([1, 2, 3])
    """
    ranks = (np.arange(count) + np.random.default_rng(seed).random(count)) * (len(pool) / count)
    return pool[np.minimum(ranks.astype(np.intp), len(pool) - 1)]


@dataclass(frozen=True)
class Distribution:
    """The value at each site is the inverse transform of centre + spread * draw, or by chance a wild one."""

    fit: Fit
    centre: Floats
    spread: Floats
    draws: Floats

    def exceedance(self, thresholds: ArrayLike) -> Floats:
        """Return the (sites, thresholds) share of the draws at or above (T(threshold) - centre) / spread."""
        thresholds = np.asarray(thresholds, dtype=float)
        cuts = self.fit.transform.cuts(thresholds)
        below = np.searchsorted(self.draws, (cuts[:, None] - self.centre) / self.spread)
        chances: Floats = ((len(self.draws) - below) / len(self.draws)).T
        for tail in self.fit.calibration.wild_tails:
            chances = tail.exceedance(chances, thresholds)
        return chances

    def mean(self) -> Floats:
        """Return each site's expected value, in the data's unit."""
        pool = self.fit.calibration.pool
        starts = np.unique(np.append(0, ndtr(MEAN_CUTS) * len(pool)).astype(np.intp))
        sizes = np.diff(starts, append=len(pool))
        typical_errors = np.add.reduceat(pool, starts) / sizes
        means: Floats = np.zeros(len(self.centre))
        for error, size in zip(typical_errors, sizes, strict=True):
            means += size / len(pool) * self.fit.transform.inverse(self.centre + self.spread * error)
        for tail in self.fit.calibration.wild_tails:
            means += tail.chance * (tail.values.mean() - means)
        return means

    def quantiles(self, probabilities: ArrayLike) -> Floats:
        """Return (sites, k) quantiles. The probabilities are (k,), or (sites, k) if each site has its own."""
        quantiles: Callable[[Floats], Floats] = self._ordinary_quantiles
        for tail in self.fit.calibration.wild_tails:
            quantiles = partial(tail.quantiles, ordinary=quantiles)
        return quantiles(np.asarray(probabilities, dtype=float))

    def _ordinary_quantiles(self, levels: Floats) -> Floats:
        count = len(self.draws)
        # As published, they are the draws' own. But each draw stands for the middle of its part of the pool,
        # and the extreme quantiles are only right if that is allowed for.
        positions = levels * (count - 1) if self.fit.calibration.is_resampled else levels * count - 0.5
        draws = np.interp(positions, np.arange(count), self.draws)
        return self.fit.transform.inverse(self.centre[:, None] + self.spread[:, None] * draws)

    def take(self, rows: np.ndarray) -> "Distribution":
        """Return the distribution of these sites alone."""
        return replace(self, centre=self.centre[rows], spread=self.spread[rows])


class Pointwise:
    """A fitted model that is ready to forecast any site, with `B` draws from its pool."""

    def __init__(self, fit: Fit, B: int, seed: int) -> None:
        self.fit = fit
        self.draws = balanced_draws(fit.calibration.pool, B, seed)
        self.conditioning = Conditioning(fit)

    def at(self, sites: Floats, covariates: Covariates | None = None) -> "Forecast":
        """Return the forecast for (n, 2) planar sites that have these covariates."""
        return Forecast(self, sites, covariates or {})


class Forecast:
    """What the model says about some sites. Kriging waits until it is first needed."""

    def __init__(self, model: Pointwise, sites: Floats, covariates: Covariates) -> None:
        self._model = model
        self._sites = sites
        self._covariates = covariates
        self._prior = model.fit.prior(sites, covariates)
        self._kriged: tuple[Distribution, Observed] | None = None

    @property
    def trend(self) -> Floats:
        """The trend plus the covariates' effects, on the model's scale."""
        return self._prior.mean

    @property
    def variance(self) -> Floats:
        """The variance of a reading about the trend, on the model's scale."""
        return self._prior.variance

    def exceedance(self, thresholds: ArrayLike, conditional: bool = True) -> Floats:
        """Return P[value >= threshold] as (sites, thresholds), given the samples if it is `conditional`."""
        if not conditional:
            return self._distribution(self.trend, np.sqrt(self.variance)).exceedance(thresholds)
        distribution, observed = self._conditional()
        return observed.exceedance(distribution.exceedance(thresholds), np.asarray(thresholds, dtype=float))

    def mean(self) -> Floats:
        """Return each site's expected value given the samples, in the data's unit."""
        distribution, observed = self._conditional()
        return observed.mean(distribution.mean())

    def quantiles(self, probabilities: ArrayLike) -> Floats:
        """Return the (sites, probabilities) quantiles given the samples, in the data's unit."""
        distribution, observed = self._conditional()
        levels = np.asarray(probabilities, dtype=float)

        def model_quantiles(rows: Integers, own_levels: Floats) -> Floats:
            return distribution.take(rows).quantiles(own_levels)

        return observed.quantiles(levels, distribution.quantiles(levels), model_quantiles)

    def _distribution(self, centre: Floats, spread: Floats) -> Distribution:
        return Distribution(self._model.fit, centre, spread, self._model.draws)

    def _conditional(self) -> tuple[Distribution, Observed]:
        # Not a cached_property: before Python 3.12, that takes one lock for all threads and instances.
        if self._kriged is None:
            kriged = self._model.conditioning.at(self._sites, self._prior)
            observed = Observed(self._model.fit, self._sites, self._covariates, kriged.may_be_sampled)
            self._kriged = self._distribution(kriged.centre, kriged.spread), observed
        return self._kriged
