"""Dozens of covariates, of which a few matter."""

import numpy as np
import pytest

import riskmap
from riskmap.fitting.regression import Design, Regression
from riskmap.fitting.shrinkage import own_size
from riskmap.fitting.wild import wild_values
from riskmap.limits import MAX_COVARIATES
from riskmap.model.basis import Basis, Part
from riskmap.model.readings import Readings
from tests.surveys import brier, held, lognormal_survey

PLACES, VALUES, SITES, TRUTH = lognormal_survey(400, 0, nugget=0.3)
GENERATOR = np.random.default_rng(0)


def columns(count, noise):
    """Three that matter, then copies of the first that say nearly the same, then noise."""
    generator = np.random.default_rng(count + noise)
    line = generator.normal(size=count)
    wave = generator.normal(size=count)
    rock = generator.integers(4, size=count)
    copies = {f"copy {k}": line + generator.normal(0, 0.3, count) for k in range(12)}
    useless = {f"noise {k}": generator.lognormal(size=count) for k in range(noise)}
    effect = line + 1.5 * np.cos(2 * wave) + np.array([0, 1.5, 0, -1])[rock]
    return copies | useless | {"line": line, "wave": wave, "rock": rock.astype(str)}, effect


def test_the_few_that_matter_are_found_among_a_hundred():
    (here, effect) = columns(400, 85)
    (there, effect_there) = columns(401, 85)
    there = {name: column[:400] for name, column in there.items()}
    truth = np.log(TRUTH) + effect_there[:400]

    def few(given):
        return {name: given[name] for name in ("line", "wave", "rock")}

    many, ideal = (riskmap.fit(PLACES, np.log(VALUES) + effect, covariates=one) for one in (here, few(here)))
    limits = np.array([-1.0, 0.5, 2])
    best = brier(ideal, SITES, truth, limits, covariates=few(there))
    assert brier(many, SITES, truth, limits, covariates=there) < 1.15 * best
    assert 0.85 < held(many, SITES, truth, covariates=there) < 0.96
    gains = {name: facts["skill_gain"] for name, facts in many.describe()["covariates"].items()}
    assert set(sorted(gains, key=gains.get)[-2:]) == {"wave", "rock"} and len(gains) == 100
    assert max(gain for name, gain in gains.items() if "noise" in name) < 0.01


def test_a_parts_size_does_not_depend_on_the_size_that_it_has_so_far():
    functions = GENERATOR.normal(size=(50, 4))
    response = functions @ [0.3, -0.2, 0, 0.1] + GENERATOR.normal(size=50)
    found = []
    for present in (0, 0.01, 0.8):
        solved = np.linalg.solve(np.eye(50) + present * functions @ functions.T, functions)
        found.append(own_size(solved.T @ functions, solved.T @ response, 0.7, present))
    assert (
        found[0].variance > 0 and found[1] == pytest.approx(found[0]) and found[2] == pytest.approx(found[0])
    )


def test_the_loss_without_a_covariate_is_that_of_fitting_again():
    given = {name: GENERATOR.normal(size=400) for name in "ab"}
    given["b"] += given["a"]
    response = 0.4 * given["a"] + 0.5 * given["b"] + GENERATOR.normal(size=400)

    def fitted(names):
        basis = Basis.of(PLACES, given).with_parts([Part(name, "linear") for name in names])
        design = Design.of(basis, PLACES, given)
        rows = response - response.mean()
        means = design.functions.mean(axis=0)
        regression = Regression(design, np.column_stack([design.functions - means, rows]), response.var())
        effects = regression.effects(means)
        # A copy of the columns is not the one that it was fitted to, so this takes the long way.
        assert effects.at(PLACES, dict(given)) == pytest.approx(effects.at(PLACES, given))
        return regression, np.mean((rows - effects.expected(PLACES, given)) ** 2)

    (both, with_it) = fitted("ab")
    (_, without) = fitted("a")
    assert both.loss_without("b") == pytest.approx(without - with_it - 2 / 400, rel=0.1)


def test_too_many_are_refused_before_anything_is_read():
    names = [f"c{number}" for number in range(MAX_COVARIATES + 1)]
    with pytest.raises(riskmap.InputError, match="over the limit of 300"):
        riskmap.fit(PLACES, VALUES, covariates=dict.fromkeys(names, VALUES))
    with pytest.raises(riskmap.InputError, match="over the limit of 300"):
        riskmap.run(
            {"data": {"path": "none.csv", "value": "v"}, "covariates": dict.fromkeys(names, "none.tif")}
        )


def test_among_dozens_of_covariates_a_stuck_sensor_is_wild_and_an_ore_unit_is_not():
    given, effect = columns(400, 25)
    given["unit"] = np.where(np.arange(400) < 5, "ore", "host")
    values = 20 + effect + np.log(VALUES) + 200 * (given["unit"] == "ore")
    values[100] = 19999.9
    readings = Readings.of(PLACES, values, covariates=given)
    assert readings.low[wild_values(readings)].tolist() == [19999.9]
