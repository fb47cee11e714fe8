"""The sparse factor's own covariance, free of Monte Carlo error: its draws are the rows of an identity."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from riskmap.kriging import vecchia
from riskmap.kriging.fields import SparseField
from tests.surveys import mixture, square_grid

GENERATOR = np.random.default_rng(0)
LAYOUTS = {
    "grid": square_grid(36),
    "flat cells": square_grid(36) * [1, 0.25],
    "one row": np.linspace([0, 0], [1, 0], 1200),
    "clusters": (GENERATOR.random((40, 1, 2)) + 0.005 * GENERATOR.normal(size=(40, 30, 2))).reshape(-1, 2),
}
MODELS = {
    "rough": mixture((1, 0.2, 0.9)),
    "nested": mixture((1, 0.02, 0.2), (2, 0.25, 0.79)),
    "smooth": mixture((2, 0.4, 1 - 1e-5)),
}


def implied_covariance(field):
    first, second = np.vsplit(np.eye(2 * len(field.order), dtype=np.float32), 2)
    factor = field.simulate(first.__getitem__, second.__getitem__)[np.argsort(field.order)]
    return factor @ factor.T


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_sparse_factor_has_the_models_covariance(layout, model, monkeypatch):
    monkeypatch.setattr(vecchia, "COARSE_POINTS", 300)
    monkeypatch.setattr(vecchia, "FEWEST_BEFORE_FINEST", 0)
    points = LAYOUTS[layout]
    correlation = MODELS[model]
    found = implied_covariance(SparseField(correlation, points))
    lags = cdist(points, points)
    expected = np.where(lags > 0, correlation.exactly_at(lags), 1)
    assert np.diag(found) == pytest.approx(1, abs=0.05)
    assert np.abs(found - expected).max() < 0.1
    assert found.mean() == pytest.approx(expected.mean(), rel=0.05)
    halves = (np.diag(found)[:, None] + np.diag(found)) / 2 - found
    for low, high in ((0, 0.03), (0.03, 0.06), (0.06, 0.15), (0.15, 0.4)):
        within = (lags > low) & (lags <= high)
        assert halves[within].mean() == pytest.approx(1 - expected[within].mean(), rel=0.02)


def test_a_smooth_field_with_no_nugget_and_ranges_far_apart_is_factorised():
    correlation = mixture((2, 0.002, 0.99899), (1, 2.0, 0.001))
    points = 0.004 * square_grid(40)
    expected = correlation.exactly_at(cdist(points, points))
    assert np.abs(implied_covariance(SparseField(correlation, points)) - expected).max() < 0.01
