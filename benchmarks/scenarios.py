"""The paper's simulated fields on the unit square, whose true conditional probabilities are known."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property, partial
from multiprocessing import get_context
from typing import TypeVar

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import gamma, kv, ndtr

from riskmap.arrays import Floats
from riskmap.parallel.threads import available_cores, use_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

THRESHOLDS = np.array([2.0, 3.0, 4.0])
SITES_BY_SIDE = {15: 8, 20: 11, 30: 16}
TRENDS: dict[int, Callable[[Floats, Floats], Floats]] = {
    1: lambda x, y: 2.5 + np.sin(2 * np.pi * x) + 4 * (y - 0.5) ** 2,
    2: lambda x, y: 5.8 * (x - y + y**2),
    3: lambda x, y: np.full(len(x), 2.0),
}
VARIANCES: dict[int, Callable[[Floats, Floats], Floats]] = {
    # The paper prints x in both factors; the second is evidently meant to be y.
    1: lambda x, y: (15 / 16 * (1 - (2 * x - 1) ** 2) * (1 - (2 * y - 1) ** 2)) ** 2 + 0.1,
    2: lambda x, y: 0.5 * (1 + x + y),
    3: lambda x, y: np.ones(len(x)),
}


@dataclass(frozen=True)
class Scenario:
    """One of the paper's fields, and how it is sampled.

    The grid has `side` x `side` nodes. `trend` and `variance` are keys of `TRENDS` and `VARIANCES`.
    The errors are Matérn, with the paper's nugget c0, practical range a (`scale`) and smoothness nu.
    An `irregular` design has its samples at random places.
    """

    side: int = 20
    trend: int = 1
    variance: int = 1
    nugget: float = 0.2
    scale: float = 0.6
    smoothness: float = 0.5
    irregular: bool = False

    def design(self, generator: np.random.Generator, with_centres: bool = False) -> "SamplingDesign":
        """Lay out the samples, and the sites to be predicted.

        The sites are the upper half of the grid's diagonal. The samples are the rest, or random.
        The grid's nodes run from edge to edge, so the last site is the square's corner. `with_centres` adds
        the same sites again, as they would be if the grid were of the centres of cells.
        """
        row, column = np.indices((self.side, self.side)).reshape(2, -1)
        grid = np.column_stack([row, column]) / (self.side - 1)
        is_site = (row == column) & (row >= self.side - SITES_BY_SIDE[self.side])
        samples = generator.random(grid.shape) if self.irregular else grid[~is_site]
        sites = grid[is_site]
        if with_centres:
            sites = np.vstack([sites, (sites * (self.side - 1) + 0.5) / self.side])
        places = np.vstack([samples, sites])
        return SamplingDesign(samples, sites, TRENDS[self.trend](*places.T), self.covariance(places))

    def covariance(self, places: Floats) -> Floats:
        """Give the errors' covariance matrix at (n, 2) places in the unit square."""
        matern = np.interp(3 * pdist(places) / self.scale, *_matern_table(self.smoothness))
        correlation = squareform((1 - self.nugget) * matern)
        np.fill_diagonal(correlation, 1)
        spread = np.sqrt(VARIANCES[self.variance](*places.T))
        return correlation * np.outer(spread, spread)


@cache
def _matern_table(nu: float) -> tuple[Floats, Floats]:
    """Tabulate the correlation by scaled distance, because the Bessel function is slow."""
    lags = np.geomspace(1e-9, 15, 4000)
    return lags, lags**nu * kv(nu, lags) / (2 ** (nu - 1) * gamma(nu))


@dataclass(frozen=True)
class SamplingDesign:
    """The places of the samples and of the sites, with the field's true distribution there."""

    samples: Floats
    sites: Floats
    mean: Floats
    """The mean and the covariance cover the samples first, and then the sites."""
    covariance: Floats

    def draw(self, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw values at the samples. Give them, and the true probabilities as (sites, THRESHOLDS)."""
        count = len(self.samples)
        # The samples come first, so the Cholesky factor's first columns hold all that they say of the sites.
        given_samples = self.mean + self._factor[:, :count] @ generator.standard_normal(count)
        values = given_samples[:count]
        site_means = given_samples[count:, None]
        site_spreads = np.linalg.norm(self._factor[count:, count:], axis=1)[:, None]
        return values, ndtr((site_means - THRESHOLDS) / site_spreads)

    @cached_property
    def _factor(self) -> Floats:
        return np.linalg.cholesky(self.covariance)


def mean_and_error(per_sample: Floats) -> tuple[Floats, Floats]:
    """Give the mean over independent samples, and its standard error."""
    return per_sample.mean(axis=0), per_sample.std(axis=0, ddof=1) / np.sqrt(len(per_sample))


def on_every_core(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Give `function` of each item in order, from one process for each core."""
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        yield from pool.map(partial(_on_one_thread, function), items)


def _on_one_thread(function: Callable[[Item], Result], item: Item) -> Result:
    with use_threads(1):
        return function(item)
