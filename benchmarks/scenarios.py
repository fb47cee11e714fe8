"""The paper's simulated fields on the unit square, whose true conditional probabilities are known."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property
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
    side: int = 20
    trend: int = 1
    variance: int = 1
    nugget: float = 0.2
    scale: float = 0.6
    smoothness: float = 0.5
    irregular: bool = False

    def design(self, generator: np.random.Generator, with_centres: bool = False) -> "Design":
        """The sites are the upper half of the grid's diagonal. The samples are the rest, or random.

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
        return Design(samples, sites, TRENDS[self.trend](*places.T), self.covariance(places))

    def covariance(self, places: Floats) -> Floats:
        """Matérn errors with a nugget, times the standard deviations."""
        matern = np.interp(3 * pdist(places) / self.scale, *_matern_table(self.smoothness))
        correlation = squareform((1 - self.nugget) * matern)
        np.fill_diagonal(correlation, 1)
        spread = np.sqrt(VARIANCES[self.variance](*places.T))
        return correlation * np.outer(spread, spread)


@cache
def _matern_table(nu: float) -> tuple[Floats, Floats]:
    lags = np.geomspace(1e-9, 15, 4000)
    return lags, lags**nu * kv(nu, lags) / (2 ** (nu - 1) * gamma(nu))


@dataclass(frozen=True)
class Design:
    samples: Floats
    sites: Floats
    mean: Floats
    """At the samples, then the sites; and so is the covariance."""
    covariance: Floats

    def draw(self, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Values at the samples, and the true probabilities (sites, THRESHOLDS) given them."""
        count, factor = len(self.samples), self._factor
        expected = self.mean + factor[:, :count] @ generator.standard_normal(count)
        spread = np.linalg.norm(factor[count:, count:], axis=1)
        return expected[:count], ndtr((expected[count:, None] - THRESHOLDS) / spread[:, None])

    @cached_property
    def _factor(self) -> Floats:
        return np.linalg.cholesky(self.covariance)


def mean_and_error(per_sample: Floats) -> tuple[Floats, Floats]:
    """The mean over independent samples, and its standard error."""
    return per_sample.mean(axis=0), per_sample.std(axis=0, ddof=1) / np.sqrt(len(per_sample))


def on_every_core(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    with ProcessPoolExecutor(available_cores(), get_context("spawn")) as pool:
        yield from pool.map(_on_one_thread, ((function, item) for item in items))


def _on_one_thread(task: tuple[Callable[[Item], Result], Item]) -> Result:
    with use_threads(1):
        return task[0](task[1])
