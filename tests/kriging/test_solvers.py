import numpy as np
import pytest
from scipy.spatial.distance import cdist

from riskmap.kriging.solvers import DenseKriging, IterativeKriging, TiledKriging, kriging_for
from riskmap.parallel.threads import use_threads
from tests.surveys import (
    conditional_moments,
    gaussian_survey,
    mixture,
    needs_shared,
    normal_exceedance,
    shared_table,
    square_grid,
)

MODELS = {
    "rough": mixture((1, 0.1, 0.95)),
    "noisy": mixture((1, 0.25, 0.3)),
    "nested": mixture((1, 0.01, 0.1), (1, 0.1, 0.3), (2, 0.03, 0.1), (2, 0.3, 0.45)),
    "smooth": mixture((2, 0.05, 0.5), (2, 0.3, 0.4999)),
}


def hard_survey(count, correlation):
    """Half in two clusters, the rest around a wide gap."""
    generator = np.random.default_rng(count)
    scattered = generator.random((count, 2))
    scattered = scattered[cdist(scattered, [[0.6, 0.6]])[:, 0] > 0.25][: count // 2]
    clusters = np.tile([[0.2, 0.2], [0.3, 0.8]], (count // 4, 1)) + 0.04 * generator.normal(
        size=(count // 2, 2)
    )
    places = np.vstack([scattered, clusters])
    return places, np.linalg.cholesky(correlation.matrix(places)) @ generator.normal(size=(count, 1))


@needs_shared
def test_kriging_agrees_with_gstat():
    soil = shared_table("data/meuse.csv", "x", "y", "zinc")
    reference = shared_table("reference/kriging_gstat.csv", "x", "y", "prediction", "variance")
    kriging = DenseKriging(
        mixture((1, 300, 0.6 / 0.65)), soil[:, :2], np.log(soil[:, 2:]) - 5.9, np.zeros(len(soil))
    )
    means, variances = kriging.predict(reference[:, :2])
    assert 5.9 + means[:, 0] == pytest.approx(reference[:, 2], abs=1e-8)
    assert 0.65 * variances == pytest.approx(reference[:, 3], abs=1e-8)


def test_dense_kriging_is_the_closed_form():
    (places, values) = gaussian_survey(100, 0)
    sites = square_grid(8)
    mean, covariance = conditional_moments(places, values, sites)
    means, variances = DenseKriging(mixture((1, 0.2, 0.9)), places, values[:, None], np.zeros(100)).predict(
        sites
    )
    assert means[:, 0] == pytest.approx(mean, abs=1e-10)
    assert variances == pytest.approx(np.diag(covariance), abs=1e-10)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("count", "solver"), [(600, TiledKriging), (2400, IterativeKriging)])
def test_scalable_kriging_stays_near_the_exact_probabilities(name, count, solver):
    (places, residuals) = hard_survey(count, MODELS[name])
    sites = 1.2 * square_grid(36) - 0.1
    # In one case, the samples of the west are noisy, as where most are non-detects.
    noise = (name == "rough") * (places[:, 0] < 0.25) * np.geomspace(0.01, 100, count)
    scalable = kriging_for(MODELS[name], places, residuals, noise)
    assert type(scalable) is solver
    means, variances = scalable.predict(sites)
    exact_means, exact_variances = DenseKriging(MODELS[name], places, residuals, noise).predict(sites)
    means = means[:, 0]
    exact_means = exact_means[:, 0]
    # Each cell is tried at the thresholds that are worst for it.
    thresholds = exact_means[:, None] + np.sqrt(exact_variances)[:, None] * np.linspace(-2, 2, 9)
    exact = normal_exceedance(exact_means, exact_variances, thresholds)
    errors = np.abs(normal_exceedance(means, variances, thresholds) - exact).max(axis=1)
    assert np.quantile(errors, 0.99) < 0.01
    assert errors.max() < 0.03


def test_a_large_survey_is_kriged_alike_however_the_sites_are_split():
    (places, residuals) = hard_survey(2000, MODELS["nested"])
    sites = square_grid(20)
    kriging = kriging_for(MODELS["nested"], places, residuals, np.zeros(2000))
    with use_threads(3):
        whole = np.column_stack(kriging.predict(sites))
    parts = np.vstack([np.column_stack(kriging.predict(part)) for part in np.array_split(sites, 3)])
    assert parts == pytest.approx(whole, abs=1e-10)
    means, variances = kriging.predict(np.vstack([places[:20], [[1e6, 1e6]]]))
    assert means[:, 0] == pytest.approx([*residuals[:20, 0], 0], abs=5e-3)
    assert variances == pytest.approx([0] * 20 + [1], abs=1e-3)


def test_a_large_survey_is_kriged_as_when_its_model_was_stored():
    """The values are the first release's. The exact solution differs from them by up to 7e-5."""
    steps = np.arange(1700.0)
    places = (steps[:, None] * [0.7548776662, 0.5698402910] % 1) ** 1.5
    kriging = kriging_for(mixture((1, 0.1, 0.95)), places, np.sin(steps**2)[:, None], np.zeros(1700))
    means, variances = kriging.predict(np.array([[0.1, 0.2], [0.5, 0.5], [0.8, 0.3], [1.05, 0.9]]))
    assert means[:, 0] == pytest.approx([-0.30998224, 0.45858945, 0.83905835, 0.61543856], abs=1e-6)
    assert variances == pytest.approx([0.09777425, 0.19516804, 0.17459898, 0.66594497], abs=1e-6)
