"""What each covariate does and how much it helps, for a reader. Probabilities never depend on it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from riskmap.arrays import Floats, holds_classes, holds_days
from riskmap.fitting.preliminary import Draft, Drafting
from riskmap.fitting.transform_choice import Trial, judge
from riskmap.model.basis import Part
from riskmap.model.transform import Transform
from riskmap.parallel.threads import parallel_list

# A part that explains less of the scores' variance is not worth naming.
LEAST_SHARE = 0.005
# A refit takes a sixth as long as a fit, so only so many gains get one, if they seem at least this large.
MOST_REFITTED, LEAST_REFITTED = 3, 0.005
# These are no curve along the covariate's levels.
SHOWN_APART = ("varying", "season", "gap")
# A season is shown for the middle of each month, in any year.
MID_MONTHS = np.arange("2001-01", "2002-01", dtype="datetime64[M]") + np.timedelta64(14, "D")


def describe_covariates(trial: Trial, draft: Draft, typical: Floats) -> dict[str, dict[str, Any]]:
    """For each covariate: its `skill_gain`, its effect in the final `draft`, and that effect's `shapes`."""
    drafting, effects, readings = trial.drafting, draft.process.effects, trial.drafting.readings
    least = LEAST_SHARE * drafting.transform.forward(typical).var()
    functions = effects.basis.at(readings.coordinates, readings.covariates)
    columns = effects.basis.columns_of
    shapes: dict[str, list[str]] = {name: [] for name in drafting.basis.levels}
    for part, own in columns.items():
        if np.var(functions[:, own] @ effects.weights[own, 0]) > least:
            shapes[part.covariate].append(part.shape)

    # A Brier score goes with the errors' standard deviation, and so grows half as fast as their squares.
    gains = {
        name: (1 - trial.skill) * draft.regression.loss_without(name) / 2
        if draft.regression and found
        else 0.0
        for name, found in shapes.items()
    }
    # That overstates a covariate for which the neighbours could stand in, so the largest are found by
    # refitting, and the rest scaled to match.
    largest = sorted((name for name in gains if gains[name] > LEAST_REFITTED), key=lambda name: -gains[name])
    refitted = largest[:MOST_REFITTED]
    found = parallel_list(lambda name: _gain(trial, name, typical), refitted)
    borne_out = np.clip(sum(found) / sum(gains[name] for name in refitted), 0, 1) if refitted else 1
    gains = {name: float(borne_out * gain) for name, gain in gains.items()} | dict(
        zip(refitted, found, strict=True)
    )

    def curves(parts: list[Part], name: str, levels: np.ndarray) -> dict[str, list[float]]:
        rows = np.concatenate([np.arange(0), *(np.r_[columns[part]] for part in parts)])
        alone = effects.only(parts)
        typical_effect = np.append(functions[:, rows].mean(axis=0), 1) @ alone.weights * bool(parts)
        contrasts = alone.at(np.zeros((len(levels), 2)), {name: levels}) - typical_effect
        return _in_data_units(contrasts, drafting.transform, typical)

    def describe(name: str) -> dict[str, Any]:
        levels = np.unique(drafting.basis.levels[name])
        main = [part for part in columns if part.covariate == name and part.shape not in SHOWN_APART]
        shown = levels.astype(str) if holds_days(levels) else levels
        facts: dict[str, Any] = {"skill_gain": gains[name], "shapes": shapes[name]}
        facts["classes" if holds_classes(levels) else "levels"] = shown.tolist()
        facts |= curves(main, name, levels)
        if (season := Part(name, "season")) in columns:
            facts["season"] = curves([season], name, MID_MONTHS)
        return facts

    return {name: describe(name) for name in shapes}


def _gain(trial: Trial, name: str, typical: Floats) -> float:
    """The skill that a quick model loses without this covariate."""
    drafting, effects = trial.drafting, trial.draft.process.effects
    others = [part for part in effects.basis.parts if part.covariate != name]
    without = Drafting(
        drafting.readings, drafting.transform, drafting.likelihood, drafting.basis.with_parts(others)
    )
    process = replace(trial.draft.process, effects=effects.only(others))
    draft = without.improved(trial.draft._replace(process=process, regression=None))
    return trial.skill - judge(without, draft, typical, None).skill


def _in_data_units(contrasts: Floats, transform: Transform, typical: Floats) -> dict[str, list[float]]:
    """The value at each level, with its 90% interval, from its effect's contrast with the typical one."""
    centre = np.median(transform.forward(typical)) + contrasts[:, 0]
    margin = ndtri(0.95) * np.linalg.norm(contrasts[:, 1:], axis=1)
    curves = {"value": centre, "low": centre - margin, "high": centre + margin}
    return {key: transform.inverse(scores).tolist() for key, scores in curves.items()}
