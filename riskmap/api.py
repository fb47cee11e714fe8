"""The Python interface: planar arrays in, probabilities out."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from riskmap.arrays import Covariates, Floats
from riskmap.errors import InputError
from riskmap.fitting.procedure import fit_model
from riskmap.limits import MAX_JOINT_SITES, MAX_REPLICATES
from riskmap.model.checks import as_covariates, as_sites
from riskmap.model.fitted import Fit
from riskmap.model.settings import Bandwidth, Preset, Settings, TransformName
from riskmap.parallel.threads import use_threads
from riskmap.risk.joint import Simulation, batches
from riskmap.risk.pointwise import Pointwise
from riskmap.risk.tally import Counter
from riskmap.validation.safety_net import safeguarded

Columns = Mapping[str, ArrayLike]


def fit(
    coordinates: ArrayLike,
    values: ArrayLike,
    *,
    covariates: Columns | None = None,
    preset: Preset = "default",
    transform: TransformName = "auto",
    trend_bandwidth: Bandwidth = "cgcv",
    variance_bandwidth: Bandwidth = "cgcv",
    variogram_bandwidth: Literal["cv"] | float = "cv",
    threads: int | None = None,
) -> "Model":
    """Fit the model to `values` (n,) measured at planar `coordinates` (n, 2).

    `covariates` has a column (n,) for each name: numbers, dates, or text, booleans or categories for classes.
    NaN or None is a gap, where the covariate's effect is unknown and the spread wider.
    The model then needs the same names wherever it is asked about sites.

    The settings are the config's `model.*` and `bandwidth.*`. `threads` caps the cores that the fit and
    the model use. Bad input raises `InputError`.

    >>> generator = np.random.default_rng(0)
    >>> places = generator.random((100, 2))
    >>> model = fit(places, 10 * places[:, 0] + generator.normal(size=100))
    >>> model.exceedance([[0.1, 0.5], [0.9, 0.5]], [5]).round(1).tolist()
    [[0.0], [1.0]]
    """
    settings = Settings(preset, transform, trend_bandwidth, variance_bandwidth, variogram_bandwidth)
    points = as_sites(coordinates, "coordinates")
    with use_threads(threads):
        fitted = fit_model(points, values, settings, covariates=as_covariates(covariates, len(points)))
        # The published method is there to be studied, so it is given as it comes.
        return Model(fitted if preset == "paper" else safeguarded(fitted), threads)


class Model:
    """A fitted model, made by `fit`. Sites are (m, 2), in the coordinates of the samples.

    The methods share some arguments. `B` is the number of bootstrap draws, and the `seed` fixes them.
    `covariates` has a column (m,) for each covariate that the model was fitted to. With `conditional=False`,
    the samples near a site are not taken into account, and only the fitted trend and variance are.

    Well outside the samples, the probabilities are guesses that can look sure.
    """

    def __init__(self, fitted: Fit, threads: int | None = None) -> None:
        self._fit = fitted
        self._threads = threads
        self._last_pointwise: dict[tuple[int, int], Pointwise] = {}

    def exceedance(
        self,
        sites: ArrayLike,
        thresholds: ArrayLike,
        B: int = 1000,
        seed: int = 0,
        *,
        scheme: Literal["pointwise", "joint"] = "pointwise",
        conditional: bool = True,
        covariates: Columns | None = None,
    ) -> Floats:
        """Give P[value >= threshold], as (sites, thresholds). One minus it is the chance of falling below.

        The `scheme` "joint" counts joint replicates, which is slower and has more Monte Carlo noise.
        """
        places, columns = self._checked(sites, covariates)
        threshold_values = _numbers(thresholds, "thresholds")
        _require_bootstrap(B, seed)
        if scheme not in ("pointwise", "joint"):
            raise InputError(f"Unknown scheme {scheme!r}. Use 'pointwise' or 'joint'.")
        with use_threads(self._threads):
            if scheme == "pointwise":
                forecast = self._pointwise(B, seed).at(places, columns)
                return forecast.exceedance(threshold_values, conditional=conditional)
            simulation = self._simulation(places, columns, B, seed, conditional=conditional)
            counter = Counter(threshold_values, len(places))
            exceedances = np.zeros((len(places), len(threshold_values)))
            if len(places):
                for batch in self._batches(places, B):
                    exceedances += counter.count(simulation, batch).exceedances
            return exceedances / B

    def quantiles(
        self,
        sites: ArrayLike,
        probabilities: ArrayLike,
        B: int = 1000,
        seed: int = 0,
        *,
        covariates: Columns | None = None,
    ) -> Floats:
        """Give conditional quantiles in the data's units, as (sites, probabilities)."""
        levels = _numbers(probabilities, "probabilities")
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError("Probabilities must lie between 0 and 1: 0.95, not 95.")
        _require_bootstrap(B, seed)
        places, columns = self._checked(sites, covariates)
        with use_threads(self._threads):
            return self._pointwise(B, seed).at(places, columns).quantiles(levels)

    def simulate(
        self,
        sites: ArrayLike,
        B: int = 100,
        seed: int = 0,
        *,
        conditional: bool = True,
        covariates: Columns | None = None,
    ) -> Floats:
        """Give joint replicates in the data's units, as (sites, B)."""
        _require_bootstrap(B, seed)
        places, columns = self._checked(sites, covariates)
        with use_threads(self._threads):
            simulation = self._simulation(places, columns, B, seed, conditional=conditional)
            return np.hstack([simulation.values(batch) for batch in self._batches(places, B)])

    def trend(self, sites: ArrayLike, *, covariates: Columns | None = None) -> Floats:
        """Give the trend plus any covariates' effects, on the scale that `describe()["scale"]` names."""
        places, columns = self._checked(sites, covariates)
        return self._fit.prior(places, columns).mean

    def variance(self, sites: ArrayLike, *, covariates: Columns | None = None) -> Floats:
        """Give the variance of a reading around the trend, corrected for bias, on the trend's scale."""
        places, columns = self._checked(sites, covariates)
        return self._fit.prior(places, columns).variance

    def describe(self) -> dict[str, Any]:
        """Give the transform, bandwidths, variogram and warnings as plain values."""
        return {
            **self._fit.describe(),
            "warnings": [message.text for message in self._fit.diagnostics.messages],
        }

    def _checked(self, sites: ArrayLike, covariates: Columns | None) -> tuple[Floats, Covariates]:
        places = as_sites(sites)
        return places, as_covariates(covariates, len(places), like=self._fit.readings.covariates)

    def _simulation(
        self, sites: Floats, covariates: Covariates, B: int, seed: int, *, conditional: bool
    ) -> Simulation:
        _require_few_sites(sites)
        conditioning = self._pointwise(B, seed).conditioning if conditional else None
        return Simulation(self._fit, sites, covariates, seed, conditioning)

    def _batches(self, sites: Floats, B: int) -> list[slice]:
        return batches(B, len(self._fit.coordinates) + len(sites))

    def _pointwise(self, B: int, seed: int) -> Pointwise:
        """Give the pointwise bootstrap, and keep it for the next call, as it holds the solved system."""
        pointwise = self._last_pointwise.get((B, seed)) or Pointwise(self._fit, B, seed)
        self._last_pointwise = {(B, seed): pointwise}
        return pointwise


def _numbers(given: ArrayLike, name: str) -> Floats:
    numbers = np.atleast_1d(np.asarray(given, dtype=float))
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise InputError(f"The {name} must be a list of finite numbers.")
    return numbers


def _require_bootstrap(B: int, seed: int) -> None:
    if not isinstance(B, int | np.integer) or not 1 <= B <= MAX_REPLICATES:
        raise InputError(f"B is {B!r}. Use a whole number from 1 to {MAX_REPLICATES:,}.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed is {seed!r}. Use a whole number, 0 or more.")


def _require_few_sites(sites: Floats) -> None:
    if len(sites) > MAX_JOINT_SITES:
        raise InputError(f"Joint replicates take at most {MAX_JOINT_SITES:,} sites. Use a coarser grid.")
