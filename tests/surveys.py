"""Simulated surveys and hand-built models with a known truth."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from riskmap import Model
from riskmap.fitting.pool import standardised
from riskmap.fitting.procedure import fit_readings
from riskmap.kriging.correlation import Correlation, CorrelationTerms
from riskmap.model.evidence import Normal
from riskmap.model.fitted import Calibration, Fit
from riskmap.model.process import Process
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface
from riskmap.model.transform import Transform

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data in ../shared are absent")
NORMAL_POOL = standardised(ndtri((np.arange(4096) + 0.5) / 4096))


def shared_table(name, *columns):
    table = np.genfromtxt(SHARED / name, delimiter=",", names=True)
    return np.column_stack([table[column] for column in columns])


def mixture(*terms):
    """From (power, scale, weight) triples."""
    powers, scales, weights = map(np.array, zip(*terms, strict=True))
    return Correlation(CorrelationTerms(powers, scales), weights)


def exponential(a, b, scale=0.2, nugget=0.1):
    lags = cdist(a, b)
    return np.where(lags == 0, 1, (1 - nugget) * np.exp(-lags / scale))


def gaussian_survey(count, seed, **shape):
    generator = np.random.default_rng(seed)
    places = generator.random((count, 2))
    return places, np.linalg.cholesky(exponential(places, places, **shape)) @ generator.normal(size=count)


def known_model(places, values, pool=NORMAL_POOL, mean=0.0, variance=1.0):
    """The model of `gaussian_survey`, as if it had been fitted without error."""
    process = Process(Surface.constant(mean), Surface.constant(np.log(variance)), mixture((1, 0.2, 0.9)))
    readings, zeros = Readings.of(places, values), np.zeros(len(values))
    return Fit(readings, zeros > 0, Transform(), Normal(readings.low, zeros), process, Calibration(pool))


def conditional_moments(places, values, sites):
    """The closed form for `gaussian_survey`: the mean and the covariance at the sites."""
    weights = np.linalg.solve(exponential(places, places), exponential(places, sites))
    return values @ weights, exponential(sites, sites) - exponential(sites, places) @ weights


def normal_exceedance(mean, variance, thresholds):
    return ndtr((mean[:, None] - np.asarray(thresholds)) / np.sqrt(variance)[:, None])


def square_grid(side):
    return (np.indices((side, side)).reshape(2, -1).T + 0.5) / side


def lognormal_survey(count, seed, places=None, sites=None, **shape):
    """Places and values, then sites on a grid and the true values there."""
    generator = np.random.default_rng(seed)
    places = generator.random((count, 2)) if places is None else places
    sites = square_grid(20) if sites is None else sites
    both = np.vstack([places, sites])
    values = np.exp(np.linalg.cholesky(exponential(both, both, **shape)) @ generator.normal(size=len(both)))
    return places, values[: len(places)], sites, values[len(places) :]


def model_of(places, low, high=None, covariates=None, **settings):
    return Model(fit_readings(Readings.of(places, low, high, covariates), Settings(**settings)), threads=1)


def brier(model, sites, truth, thresholds, **options):
    return np.mean((model.exceedance(sites, thresholds, **options) - (truth[:, None] >= thresholds)) ** 2)


def held(model, sites, truth, **options):
    """The share of the truth within the 90% intervals."""
    low, high = model.quantiles(sites, [0.05, 0.95], **options).T
    return np.mean((low <= truth) & (truth <= high))
