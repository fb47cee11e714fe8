"""The paper's bootstrap applied to each site on its own, so that one set of draws serves the whole map."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from riskmap.arrays import Floats, Integers
from riskmap.kriging.neighbours import coinciding
from riskmap.kriging.solvers import kriging_for
from riskmap.model.fitted import Fit
from riskmap.model.transform import Transform


def balanced_draws(pool: Floats, count: int, seed: int) -> Floats:
    """Sorted draws, one from each of `count` equal parts of the pool: little Monte Carlo error is left."""
    ranks = (np.arange(count) + np.random.default_rng(seed).random(count)) * (len(pool) / count)
    return pool[np.minimum(ranks.astype(np.intp), len(pool) - 1)]


@dataclass(frozen=True)
class Distribution:
    """At each site, that of the inverse transform of centre + spread * draw."""

    transform: Transform
    centre: Floats
    spread: Floats
    draws: Floats

    def exceedance(self, thresholds: ArrayLike) -> Floats:
        cuts = self.transform.cuts(np.asarray(thresholds, dtype=float))
        below = np.searchsorted(self.draws, (cuts[:, None] - self.centre) / self.spread)
        return ((len(self.draws) - below) / len(self.draws)).T

    def quantiles(self, probabilities: ArrayLike) -> Floats:
        draws = np.quantile(self.draws, np.asarray(probabilities, dtype=float))
        return self.transform.inverse(self.centre[:, None] + self.spread[:, None] * draws)


class Pointwise:
    def __init__(self, fit: Fit, B: int, seed: int) -> None:
        self._arguments = (fit, B, seed)
        self.fit = fit
        self.draws = balanced_draws(fit.pool, B, seed)
        self.kriging = kriging_for(fit.residual_correlation, fit.coordinates, fit.standardised_residuals())

    def __reduce__(self) -> tuple[Callable[..., "Pointwise"], tuple[Any, ...]]:
        """A factorisation is quicker to redo than to send."""
        return Pointwise, self._arguments

    def at(self, sites: Floats) -> "Forecast":
        return Forecast(self, sites)


class Forecast:
    """What the model says about some sites. Each part is computed when it is first asked for."""

    def __init__(self, model: Pointwise, sites: Floats) -> None:
        self._model, self._fit, self._sites = model, model.fit, sites
        self.trend = self._fit.trend.at(sites)
        self._spread = self._fit.spread(sites)
        self._kriged: tuple[Distribution, Integers, Floats] | None = None

    @property
    def variance(self) -> Floats:
        return self._spread**2

    def exceedance(self, thresholds: ArrayLike, conditional: bool = True) -> Floats:
        if not conditional:
            return self._distribution(self.trend, self._spread).exceedance(thresholds)
        distribution, sampled, observed = self._conditional()
        probabilities = distribution.exceedance(thresholds)
        probabilities[sampled] = observed[:, None] >= np.asarray(thresholds)
        return probabilities

    def quantiles(self, probabilities: ArrayLike) -> Floats:
        distribution, sampled, observed = self._conditional()
        quantiles = distribution.quantiles(probabilities)
        quantiles[sampled] = observed[:, None]
        return quantiles

    def _distribution(self, centre: Floats, spread: Floats) -> Distribution:
        return Distribution(self._fit.transform, centre, spread, self._model.draws)

    def _conditional(self) -> tuple[Distribution, Integers, Floats]:
        """The distribution at every site, the sites that are samples, and the values observed there."""
        # Not a cached_property: before Python 3.12, that takes one lock for all threads and instances.
        if self._kriged is None:
            fit = self._fit
            kriged, variances = self._model.kriging.predict(self._sites)
            # Away from a sample the variance is at least the nugget, so few sites need looking up.
            nugget = fit.residual_correlation.nugget
            suspects = np.flatnonzero(variances < 0.9 * nugget)
            sampled, samples = coinciding(self._sites[suspects], fit.coordinates)
            spread = self._spread * fit.residual_spread * np.sqrt(np.maximum(variances, nugget))
            distribution = self._distribution(self.trend + self._spread * kriged, spread)
            self._kriged = distribution, suspects[sampled], fit.values[samples]
        return self._kriged
