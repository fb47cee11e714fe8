"""What holds for every fitted model."""

import numpy as np
import pytest

import riskmap
import riskmap.api
from riskmap.fitting.procedure import fit_model
from riskmap.model.settings import Settings
from riskmap.model.storage import from_arrays, to_arrays
from tests.surveys import gaussian_survey, square_grid

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PLACES, FIELD = gaussian_survey(120, 0)
VALUES = np.round(20 * np.exp(FIELD + PLACES[:, 0]), 1)
THRESHOLDS = np.array([10, VALUES[0], 30, 80])
SITES = 1.2 * square_grid(12) - 0.1
presets = pytest.mark.parametrize("preset", ["default", "paper"])
schemes = pytest.mark.parametrize("scheme", ["pointwise", "joint"])


@presets
@schemes
def test_probabilities_are_ordered_and_exact_at_the_samples(preset, scheme):
    model = riskmap.fit(PLACES, VALUES, preset=preset)
    thresholds = np.sort(THRESHOLDS)
    chances = model.exceedance(np.vstack([PLACES, SITES]), thresholds, scheme=scheme)
    assert (chances[:120] == (VALUES[:, None] >= thresholds)).all()
    assert ((chances >= 0) & (chances <= 1)).all()
    assert (np.diff(chances, axis=1) <= 0).all()


@presets
@pytest.mark.parametrize("places", [PLACES, square_grid(12)[:120]], ids=["scattered", "regular"])
def test_order_shift_and_units_change_nothing(preset, places):
    order = np.random.default_rng(1).permutation(120)
    shift = np.array([500_000, 5_000_000])
    plain = riskmap.fit(places, VALUES, preset=preset)
    moved = riskmap.fit(3048 * places[order] + shift, VALUES[order] / 25.4, preset=preset)
    for scheme in ("pointwise", "joint"):
        found = moved.exceedance(3048 * SITES[::-1] + shift, THRESHOLDS / 25.4, scheme=scheme)[::-1]
        differences = np.abs(found - plain.exceedance(SITES, THRESHOLDS, scheme=scheme))
        assert differences.max() < 0.0011  # one replicate
        assert (differences > 0).mean() < 0.01


@schemes
def test_the_seed_decides_the_draws_and_the_threads_do_not(scheme):
    one, two = (riskmap.fit(PLACES, VALUES, threads=threads) for threads in (1, 3))
    sites = square_grid(60)
    first = one.exceedance(sites, THRESHOLDS, 200, 7, scheme=scheme)
    assert (two.exceedance(sites, THRESHOLDS, 200, 7, scheme=scheme) == first).all()
    assert (one.exceedance(sites, THRESHOLDS, 200, 8, scheme=scheme) != first).any()


def test_a_site_does_not_depend_on_the_others():
    model = riskmap.fit(PLACES, VALUES)
    apart = np.vstack([model.exceedance(part, THRESHOLDS) for part in np.array_split(SITES, 30)])
    assert (apart == model.exceedance(SITES, THRESHOLDS)).all()


def test_quantiles_invert_the_probabilities():
    model = riskmap.fit(PLACES, VALUES)
    quantiles = model.quantiles([[0.5, 0.5]], [0.1, 0.5, 0.95])[0]
    assert model.exceedance([[0.5, 0.5]], quantiles)[0] == pytest.approx([0.9, 0.5, 0.05], abs=0.002)


@presets
def test_repeated_and_nearly_repeated_places_do_no_harm(preset):
    places = np.vstack([PLACES, PLACES[:5], PLACES[5:10] + 1e-7])
    model = riskmap.fit(places, np.concatenate([VALUES, 2 * VALUES[:10]]), preset=preset)
    assert "5 samples" in model.describe()["warnings"][0]
    assert model.quantiles(PLACES[:5], [0.5])[:, 0] == pytest.approx(1.5 * VALUES[:5])
    assert np.isfinite(model.simulate(SITES, 5)).all()


def test_a_steep_trend_does_not_hide_the_errors():
    places, errors = gaussian_survey(500, 1)
    values = errors + 3000 * places[:, 0]
    low, high = riskmap.fit(places[:150], values[:150]).quantiles(places[150:], [0.05, 0.95]).T
    assert 0.8 < np.mean((low <= values[150:]) & (values[150:] <= high)) < 0.97


def test_the_variance_of_a_smooth_surface_covers_what_the_trend_misses():
    values = np.sin(4 * PLACES[:, 0]) + np.cos(3 * PLACES[:, 1])
    model = riskmap.fit(PLACES, values, transform="none")
    assert np.mean((values - model.trend(PLACES)) ** 2 / model.variance(PLACES)) < 1.2


def test_a_far_outpost_does_not_upset_the_published_method():
    model = riskmap.fit(np.vstack([[10, 6], PLACES[1:]]), VALUES, preset="paper")
    assert np.isfinite(model.describe()["bandwidths"]["variance"]).all()


@presets
def test_a_stored_model_is_whole(preset):
    fitted = fit_model(PLACES, VALUES, Settings(preset))
    original = riskmap.Model(fitted)
    restored = riskmap.Model(from_arrays(to_arrays(fitted)))
    assert restored.describe() == original.describe()
    assert (restored.simulate(SITES, 10) == original.simulate(SITES, 10)).all()


@pytest.mark.parametrize(
    ("places", "values", "settings", "cause"),
    [
        (PLACES[:5], VALUES[:5], {}, "Too few"),
        (PLACES, np.ones(120), {}, "constant"),
        (PLACES[:, [0, 0]], VALUES, {}, "one line"),
        (PLACES, PLACES[:, 0], {}, "plane"),
        (PLACES, np.where(VALUES > 50, np.nan, VALUES), {}, "finite"),
        (PLACES.T, VALUES, {}, "shape"),
        (PLACES, VALUES, {"preset": "papers"}, "Unknown preset"),
        (PLACES, VALUES, {"trend_bandwidth": [[1, 2], [2, 1]]}, "positive definite"),
        (PLACES * 1e5, VALUES, {"trend_bandwidth": 0.3}, "units of model.crs"),
        (PLACES, VALUES, {"trend_bandwidth": 0.02}, "units of model.crs"),
        (PLACES, VALUES, {"trend_bandwidth": 0.02, "preset": "paper"}, "units of model.crs"),
    ],
)
def test_bad_input_is_refused_by_name(places, values, settings, cause):
    with pytest.raises(riskmap.InputError, match=cause):
        riskmap.fit(places, values, **settings)
