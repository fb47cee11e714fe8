"""The effects are set by hand, in a model that leaves a standard deviation of 1 unexplained."""

from types import SimpleNamespace

import numpy as np
import pytest

from riskmap.model.basis import Basis, Part
from riskmap.model.effects import Effects
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.risk.extrapolation import Cause, Extrapolation, Reason, reason_codes

USUAL = {"strong": 0.5, "weak": 0.5, "idle": 0.5, "soil": "clay", "colour": "red", "rock": "chalk"}
SIZES = {
    Part("strong", "linear"): 1.0,
    Part("weak", "linear"): 0.02,
    Part("soil", "classes"): 2.0,
    Part("colour", "classes"): 0.02,
}
FAR = Cause(Reason.DISTANCE)
HIGH = Cause(Reason.RANGE, "height")


@pytest.fixture(scope="module")
def extrapolation():
    places = np.random.default_rng(0).random((200, 2))
    covariates = dict.fromkeys(("strong", "weak", "idle"), np.linspace(0, 1, 200))
    for name, classes in (("soil", ["clay", "sand"]), ("colour", ["red", "tan"]), ("rock", ["chalk"])):
        covariates[name] = np.resize(classes, 200)
    basis = Basis.of(places, covariates).with_parts(list(SIZES))
    weights = np.zeros((basis.columns()[-1].stop + 1, 1))
    weights[[columns.start for columns in basis.columns()], 0] = list(SIZES.values())
    process = SimpleNamespace(
        effects=Effects(basis, weights), spread=lambda sites: np.ones(len(sites)), scatter=0.0
    )
    readings = SimpleNamespace(coordinates=places, covariates=covariates)
    return Extrapolation(SimpleNamespace(coordinates=places, readings=readings, process=process))


def causes_at(extrapolation, x=0.5, **changes):
    covariates = {name: np.array([value]) for name, value in (USUAL | changes).items()}
    return extrapolation.causes(np.array([[x, 0.5]]), covariates)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({}, 0),
        ({"x": 3}, 1),
        # The slope is 1 / 0.296, so the effect has changed by 0.2 at 0.059 past either end.
        ({"strong": 1.05}, 0),
        ({"strong": 1.07}, 2),
        ({"strong": -0.05}, 0),
        ({"strong": -0.07}, 2),
        ({"weak": 3.0}, 0),
        ({"weak": 100.0}, 2),
        ({"idle": 1e9}, 0),
        ({"soil": "peat"}, 4),
        ({"colour": "blue"}, 0),
        ({"rock": "slate"}, 4),
        ({"strong": np.nan}, 0),
        ({"soil": ""}, 0),
        ({"strong": 9.0, "weak": 100.0}, 2),
        ({"x": 3, "strong": np.nan, "weak": 100.0, "soil": "peat"}, 7),
    ],
)
def test_a_place_has_the_sum_of_the_reasons_that_could_move_its_result(extrapolation, changes, code):
    assert reason_codes(causes_at(extrapolation, **changes), 1).tolist() == [code]


def test_a_cause_names_its_covariate(extrapolation):
    assert [cause.in_words for cause in causes_at(extrapolation, strong=2.0, soil="peat")] == [
        "strong beyond the samples' range",
        "soil in a class that no sample has",
    ]


def test_shares_are_summed_over_blocks_and_judged_at_the_worst_threshold_with_something_at_stake():
    tally = ExtrapolationTally()
    tally.add(np.array([90.0]), {}, np.array([[0.5, 0.1, 0]]))
    causes = {FAR: np.array([True, True]), HIGH: np.array([False, True])}
    tally.add(np.array([6.0, 4.0]), causes, np.array([[0.5, 0.5, 0.001], [1, 0.75, 0.001]]))
    assert tally.share == pytest.approx((0.1, 6 / 15, 1))
    assert tally.ranked_causes() == [(FAR, tally.share), (HIGH, pytest.approx((0.04, 3 / 15, 1)))]


def test_without_probabilities_only_the_area_is_judged():
    tally = ExtrapolationTally()
    tally.add(np.array([3.0, 1.0]), {FAR: np.array([False, True])}, None)
    assert tally.share == (0.25, 0, None)


def test_a_date_is_beyond_the_samples_by_its_trend_and_not_by_its_season():
    places = np.random.default_rng(0).random((200, 2))
    covariates = {"day": np.datetime64("2020-01-01") + 5 * np.arange(200)}
    basis = Basis.of(places, covariates).with_parts([Part("day", "linear"), Part("day", "season")])
    weights = np.zeros((basis.columns()[-1].stop + 1, 1))
    weights[[columns.start for columns in basis.columns()], 0] = 0.2, 3
    process = SimpleNamespace(
        effects=Effects(basis, weights), spread=lambda sites: np.ones(len(sites)), scatter=0.0
    )
    readings = SimpleNamespace(coordinates=places, covariates=covariates)
    judge = Extrapolation(SimpleNamespace(coordinates=places, readings=readings, process=process))
    # The trend has changed by 0.2 about 300 days past the last date, 2022-09-22.
    days = np.array(["2021-06-01", "2023-03-01", "2023-12-01", "NaT"], "datetime64[D]")
    assert reason_codes(judge.causes(np.full((4, 2), 0.5), {"day": days}), 4).tolist() == [0, 0, 2, 0]
