import numpy as np
import pytest

import riskmap
from riskmap.fitting.bandwidth import best_bandwidth, cgcv
from riskmap.fitting.smoother import Smoother, hat_matrix
from tests.surveys import exponential, gaussian_survey, needs_shared, shared_table, square_grid

BANDWIDTHS = [np.diag([0.3, 0.4]), np.array([[0.4, 0.15], [0.15, 0.3]])]


def literal_rows(places, sites, bandwidth):
    """The paper's formula: e1' (X' W X)^-1 X' W."""
    rows = []
    for site in sites:
        u = np.linalg.solve(bandwidth, (places - site).T)
        weights = np.prod(np.where(np.abs(u) < 1, (1 - u**2) ** 3, 0), axis=0)
        design = np.column_stack([np.ones(len(places)), places - site])
        rows.append(np.linalg.solve(design.T * weights @ design, design.T * weights)[0])
    return np.array(rows)


@pytest.mark.parametrize("bandwidth", BANDWIDTHS)
def test_both_smoothers_follow_the_formula(bandwidth):
    places, values = gaussian_survey(400, 0)
    sites = 0.1 + 0.8 * square_grid(15)
    assert hat_matrix(places, bandwidth) == pytest.approx(literal_rows(places, places, bandwidth), abs=5e-3)
    surface = Smoother(places, bandwidth).local_linear(values)
    assert surface.at(sites) == pytest.approx(literal_rows(places, sites, bandwidth) @ values, abs=3e-3)


@needs_shared
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_trend_agrees_with_npsp(preset):
    stations = shared_table("data/march2016_precipitation.csv", "lon", "lat", "sqrt_inches")
    reference = shared_table("reference/trend_npsp.csv", "lon", "lat", "trend")
    settings = {"transform": "none", "trend_bandwidth": [10, 8], "variance_bandwidth": 20}
    model = riskmap.fit(stations[:, :2], stations[:, 2], preset=preset, **settings)
    assert model.trend(reference[:, :2]) == pytest.approx(reference[:, 2], abs=0.002)


def test_empty_and_collinear_windows_give_neither_holes_nor_spikes():
    generator = np.random.default_rng(1)
    road = np.column_stack([np.linspace(0.5, 1, 30), np.full(30, 0.9)])
    places = np.vstack([0.3 * generator.random((100, 2)), road, [[1, 0]]])
    values = generator.uniform(-1, 1, len(places))
    surface = Smoother(places, 0.1 * np.eye(2)).local_linear(values)
    picture = surface.at(3 * square_grid(600) - 1).reshape(600, 600)
    assert np.abs(picture).max() < 2
    assert max(np.abs(np.diff(picture, axis=axis)).max() for axis in (0, 1)) < 0.5


def test_cgcv_follows_the_formula():
    places, values = gaussian_survey(200, 2)
    hat = literal_rows(places, places, BANDWIDTHS[1])
    correlation = exponential(places, places)
    expected = np.mean(((values - hat @ values) / (1 - np.trace(hat @ correlation) / 200)) ** 2)
    assert cgcv(places, values, correlation)(BANDWIDTHS[1]) == pytest.approx(expected, rel=5e-3)


def test_cgcv_does_not_take_correlated_errors_for_trend():
    places, values = gaussian_survey(300, 3, scale=0.1)
    naive, corrected = (
        np.linalg.det(best_bandwidth(cgcv(places, values, correlation), places)) ** 0.5
        for correlation in (np.eye(300), exponential(places, places, scale=0.1))
    )
    assert corrected > 2 * naive


def test_the_window_turns_along_a_diagonal_ridge():
    generator = np.random.default_rng(4)
    places = generator.random((400, 2))
    values = np.sin(7 * (places[:, 0] - places[:, 1])) + 0.3 * generator.normal(size=400)
    bandwidth = best_bandwidth(cgcv(places, values, np.eye(400)), places, least_gain=0.02)
    assert bandwidth[0, 1] > 0.3 * bandwidth[0, 0]
