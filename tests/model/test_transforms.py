import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskmap
from riskmap.model.transform import fit_transform, possible_transforms
from tests.surveys import conditional_moments, gaussian_survey, normal_exceedance, square_grid

PLACES, FIELD = gaussian_survey(150, 0)
AWKWARD = {
    "many zeros": np.maximum(FIELD - np.quantile(FIELD, 0.7), 0),
    "three values not zero": np.where(np.arange(150) < 3, np.exp(FIELD), 0),
    "presence": (FIELD > 0).astype(float),
    "classes": np.round(FIELD + 3),
    "negative": FIELD - 10,
    "outliers": np.where(np.arange(150) < 2, 1e7, np.exp(FIELD)),
    "detection limit": np.maximum(np.exp(FIELD), 1),
    "tiny": 1e-12 * np.exp(FIELD),
    "six decades": 10 ** (2 * FIELD),
}
TIED = ("many zeros", "three values not zero", "presence", "classes", "detection limit")


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(-3, 40), min_size=20, max_size=200).filter(lambda v: len(set(v)) > 1))
def test_a_score_is_over_the_cut_exactly_when_its_value_is_over_the_threshold(numbers):
    values = np.array(numbers, dtype=float) ** 3
    thresholds = np.unique(np.concatenate([values, values + 0.5, values - 0.5]))
    for name in possible_transforms(values):
        transform = fit_transform(name, values)
        scores = transform.forward(values)
        cuts = transform.cuts(thresholds)
        assert ((scores[:, None] >= cuts - 1e-12) == (values[:, None] >= thresholds)).all()
        assert transform.inverse(scores) == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_values_give_sensible_probabilities(name, preset):
    values = AWKWARD[name]
    model = riskmap.fit(
        PLACES, values, preset=preset, transform="auto" if preset == "default" else "normal_score"
    )
    width = np.ptp(values)
    inside = np.unique(np.quantile(values, [0.1, 0.5, 0.8, 0.95], method="higher"))
    thresholds = [values.min() - 100 * width, *inside, values.max() + 1000 * width]
    chances = model.exceedance(square_grid(20), thresholds)
    assert (np.diff(chances, axis=1) <= 0).all()
    assert chances[:, 0].min() == 1
    assert chances[:, -1].max() < 0.01
    # The published method has no answer to a large tie, and must say so.
    warned = any("repeat a common value" in warning for warning in model.describe()["warnings"])
    assert warned == (preset == "paper" and name in TIED)
    if warned:
        return
    assert chances[:, 1:-1].mean(axis=0) == pytest.approx((values[:, None] >= inside).mean(axis=0), abs=0.12)


def test_rain_is_never_negative_and_any_rain_is_as_likely_as_it_was_seen():
    model = riskmap.fit(PLACES, AWKWARD["many zeros"])
    sites = square_grid(20)
    assert model.exceedance(sites, [0]).min() == 1
    assert model.exceedance(sites, [1e-9]).mean() == pytest.approx(0.3, abs=0.08)
    assert model.quantiles(sites, [0.01]).min() == 0


def test_a_large_tie_costs_little_against_the_true_probabilities():
    sites = square_grid(15)
    errors = []
    for seed in range(4):
        places, field = gaussian_survey(200, seed)
        limit = np.quantile(field, 0.6)
        mean, covariance = conditional_moments(places, field, sites)
        truth = normal_exceedance(mean, np.diag(covariance), [limit, limit + 0.5])
        model = riskmap.fit(places, np.maximum(field - limit, 0))
        errors.append(np.mean((model.exceedance(sites, [1e-9, 0.5]) - truth) ** 2))
    assert np.mean(errors) < 0.01


def test_a_large_tie_does_not_make_the_fit_depend_on_units():
    values = AWKWARD["many zeros"]
    sites = square_grid(10)
    plain = riskmap.fit(PLACES, values).exceedance(sites, [0.1])
    moved = riskmap.fit(1e3 * PLACES[::-1] + 1e6, 7 * values[::-1]).exceedance(1e3 * sites + 1e6, [0.7])
    assert moved == pytest.approx(plain, abs=0.0011)


def test_a_hot_spot_stands_out_from_a_clean_background():
    generator = np.random.default_rng(1)
    places = generator.random((200, 2))
    hot = np.hypot(*(places - 0.3).T) < 0.25
    model = riskmap.fit(places, 10 + generator.normal(size=200) + hot * generator.lognormal(7, 0.3, 200))
    sites = square_grid(30)
    chances = model.exceedance(sites, [50])[:, 0]
    distances = np.hypot(*(sites - 0.3).T)
    assert chances[distances > 0.45].mean() < 0.04
    assert chances[distances < 0.15].mean() > 0.85


def test_a_threshold_just_beyond_the_data_keeps_some_probability():
    values = np.exp(FIELD)
    model = riskmap.fit(PLACES, values, transform="normal_score")
    beside_the_peak = PLACES[[values.argmax()]] + 0.003
    assert 0.02 < model.exceedance(beside_the_peak, [1.05 * values.max()])[0, 0] < 0.5


def test_auto_leaves_skewed_values_transformed():
    chosen = {
        riskmap.fit(places, np.exp(1.5 * field)).describe()["transform"]
        for places, field in (gaussian_survey(200, seed) for seed in range(4))
    }
    assert chosen <= {"log", "normal_score"}


def test_a_logarithm_of_negative_values_is_refused():
    with pytest.raises(riskmap.InputError, match=r"negative.*normal_score"):
        riskmap.fit(PLACES, FIELD, transform="log")
