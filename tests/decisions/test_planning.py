"""Against dense algebra, on a model with every part: effects, noise, scatter, trend error and widening."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr, ndtri, owens_t
from scipy.stats.qmc import Sobol

from riskmap.decisions import planning
from riskmap.decisions import uncertainty_reduction as learning
from riskmap.decisions.objectives import BetterMap, expected_brier
from riskmap.decisions.planning import Planner, Spacing
from riskmap.fitting.procedure import fit_readings
from riskmap.model.process import TrendError
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.model.surface import Surface
from riskmap.parallel.threads import use_threads
from riskmap.risk.places import Places
from riskmap.risk.pointwise import Pointwise
from tests.surveys import NORMAL_POOL, gaussian_survey, known_model, mixture, square_grid

THRESHOLDS = np.array([10.0, 11.5])


def with_heights(sites):
    return Places(sites, {"height": np.sin(40 * sites[:, 0]) + np.cos(31 * sites[:, 1])})


CELLS = with_heights(square_grid(18))
CANDIDATES = with_heights(np.random.default_rng(2).random((60, 2)))
WEIGHTS = 1 + 5 * CELLS.sites[:, 1]


@pytest.fixture(autouse=True)
def one_thread():
    with use_threads(1):
        yield


@pytest.fixture(scope="module")
def model():
    sites, errors = gaussian_survey(50, 1)
    visits = np.r_[0:50, 0:15]
    places = with_heights(sites[visits])
    values = 10 + errors[visits] + places.covariates["height"] + np.random.default_rng(0).normal(0, 0.3, 65)
    readings = Readings.of(
        places.sites, np.where(values < 9, -np.inf, values), values.clip(9), places.covariates
    )
    with use_threads(1):
        fit = fit_readings(readings, Settings(transform="none"))
    effects = fit.process.effects
    assert fit.process.scatter > 0.02 and fit.evidence.variance.any() and effects.weights.shape[1] > 1
    process = replace(
        fit.process,
        correlation=replace(mixture((1, 0.2, 0.9)), stretch=np.array([0.3, 0.1])),
        log_variance=Surface.plane(sites, sites[:, 0] - 0.5),
        trend_error=TrendError(0.3, 0.5),
        effects=replace(
            effects, weights=effects.weights * np.where(np.arange(effects.weights.shape[1]), 2, 1)
        ),
    )
    calibration = replace(fit.calibration, pool=NORMAL_POOL, optimism=0.4)
    return Pointwise(replace(fit, process=process, calibration=calibration), 4096, 0)


def posterior(fit, places):
    """The covariance of one new reading at each place, from every reading on its own."""
    count, process = len(fit.readings), fit.process
    sites, covariates = Places(fit.readings.coordinates, fit.readings.covariates).joined(places)
    prior, correlation = fit.prior(sites, covariates), process.residual_correlation
    lags = cdist(*[correlation.isotropic(sites)] * 2)
    spread = process.residual_spread(sites)
    covariance = np.where(lags == 0, 1, correlation.exactly_at(lags)) * np.outer(spread, spread)
    covariance += np.diag(process.scatter + np.append(fit.evidence.variance, np.zeros(len(places.sites))))
    weights = np.linalg.solve(covariance[:count, :count], covariance[:count, count:])
    widening = prior.factor[count:] * np.sqrt(1 + fit.calibration.optimism)
    left = covariance[count:, count:] - covariance[count:, :count] @ weights
    loadings = prior.loadings[count:] - weights.T @ prior.loadings[:count]  # these already know the readings
    return (left + loadings @ loadings.T) * np.outer(widening, widening)


class Literal:
    def __init__(self, model, cells, weights, candidates):
        self.covariance = posterior(model.fit, candidates.joined(cells))
        self.cells, self.weights = slice(len(candidates.sites), None), weights
        self.centre, spread = model.conditioning.at(cells.sites, model.fit.prior(*cells))[:2]
        self.variance = self.covariance.diagonal()[self.cells]
        assert self.variance == pytest.approx(spread**2, rel=0.005)

    def pulls(self, chosen):
        """Of independent standard normal surprises in the new readings on the cells' means."""
        factor = np.linalg.cholesky(self.covariance[np.ix_(chosen, chosen)])
        return np.linalg.solve(factor, self.covariance[chosen, self.cells])

    def doubt_after(self, chosen):
        """By Owen's T function."""
        share = ((self.pulls(chosen) ** 2).sum(axis=0) / self.variance)[:, None] if len(chosen) else 0
        scores = (self.centre[:, None] - THRESHOLDS) / np.sqrt(self.variance)[:, None]
        return self.weights @ (2 * owens_t(scores, np.sqrt((1 - share) / (1 + share)))).sum(axis=1)

    def gain(self, chosen):
        return 1 - self.doubt_after(chosen) / self.doubt_after([])

    def greedy(self, count):
        chosen = []
        for _ in range(count):
            others = [row for row in range(self.cells.start) if row not in chosen]
            chosen.append(min(others, key=lambda row: self.doubt_after([*chosen, row])))
        return chosen


def planner(model, cells=CELLS, weights=WEIGHTS):
    return Planner(
        model, cells, BetterMap(THRESHOLDS, weights * expected_brier(model.at(*cells).exceedance(THRESHOLDS)))
    )


def test_the_picks_and_their_gains_are_those_of_a_literal_search(model):
    literal, plan = Literal(model, CELLS, WEIGHTS, CANDIDATES), planner(model).plan(CANDIDATES, 6)
    assert plan.chosen.tolist() == literal.greedy(6)
    expected = [literal.gain(plan.chosen[:count]) for count in range(1, 7)]
    assert plan.gains.cumsum() == pytest.approx(expected, rel=0.01)


def test_the_promised_gain_is_the_mean_over_simulated_readings(model):
    literal, plan = Literal(model, CELLS, WEIGHTS, CANDIDATES), planner(model).plan(CANDIDATES, 8)
    pulls = literal.pulls(plan.chosen)
    centres = literal.centre + ndtri(Sobol(8, rng=0).random(4096)) @ pulls
    spread = np.sqrt(literal.variance - (pulls**2).sum(axis=0))
    chances = ndtr((centres[..., None] - THRESHOLDS) / spread[:, None])
    after = (chances * (1 - chances)).sum(axis=2).mean(axis=0) @ WEIGHTS
    before = expected_brier(model.at(*CELLS).exceedance(THRESHOLDS)) @ WEIGHTS
    assert plan.gains.sum() == pytest.approx(1 - after / before, rel=0.01)


def test_a_shortlist_and_a_draw_of_cells_lose_little_and_promise_no_more(model, monkeypatch):
    cells, candidates = with_heights(square_grid(32)), with_heights(square_grid(21))
    whole = planner(model, cells, 1).plan(candidates, 8)
    bounds = {"PAIRS": 5000, "FEWEST_CELLS": 300, "FEWEST_LISTED": 50, "MOST_LISTED": 100}
    for name, value in bounds.items():
        monkeypatch.setattr(planning, name, value)
    plan = planner(model, cells, 1).plan(candidates, 8)
    real = Literal(model, cells, np.ones(1024), candidates.take(plan.chosen)).gain(list(range(8)))
    assert real > 0.9 * whole.gains.sum()
    assert plan.gains.sum() == pytest.approx(real, rel=0.03)


def test_neither_threads_nor_batches_change_the_plan(model, monkeypatch):
    plan = planner(model).plan(CANDIDATES, 5)
    with use_threads(3):
        assert np.array_equal(planner(model).plan(CANDIDATES, 5), plan)
    monkeypatch.setattr(learning, "NUMBERS_KRIGED_AT_ONCE", 3000)
    assert np.allclose(planner(model).plan(CANDIDATES, 5), plan, rtol=1e-5)


def test_spacing_holds_from_samples_and_between_sites_until_no_room_is_left(model, monkeypatch):
    monkeypatch.setattr(planning, "MOST_LISTED", 3)
    monkeypatch.setattr(planning, "LISTED_FOR_EACH_SITE", 0)
    samples = model.fit.coordinates
    plan = planner(model).plan(CELLS, 100, Spacing(0.12, CELLS.sites, samples))
    sites = CELLS.sites[plan.chosen]
    assert len(sites) > 6 and min(pdist(sites).min(), cdist(sites, samples).min()) >= 0.12
    assert cdist(CELLS.sites, np.vstack([sites, samples])).min(axis=1).max() < 0.12
    assert (np.diff(plan.gains) <= 0).all()


def test_no_place_is_sampled_twice():
    places, values = gaussian_survey(30, 0)
    model, cells = Pointwise(known_model(places, values + 10.5, mean=10.5), 1000, 0), Places(CELLS.sites, {})
    candidates = Places(np.vstack([places, [[0.5, 0.5], [0.2, 0.7], [0.5, 0.5]]]), {})
    chosen = planner(model, cells).plan(candidates, 10).chosen
    assert sorted(candidates.sites[chosen].tolist()) == [[0.2, 0.7], [0.5, 0.5]]
