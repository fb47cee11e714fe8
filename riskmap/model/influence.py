"""What each covariate does and how much it helps, for a reader. Probabilities never depend on it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from riskmap.arrays import Floats, holds_classes, holds_days
from riskmap.model.basis import Part
from riskmap.model.draft import Drafting
from riskmap.model.effects import Effects
from riskmap.model.transform_choice import Trial, judge
from riskmap.threads import parallel_list

# A part that explains less of the scores' variance is not worth naming.
LEAST_SHARE = 0.005
# A season is shown for the middle of each month, in any year.
MID_MONTHS = np.arange("2001-01", "2002-01", dtype="datetime64[M]") + np.timedelta64(14, "D")


def describe_covariates(trial: Trial, effects: Effects, typical: Floats) -> dict[str, dict[str, Any]]:
    drafting, basis = trial.drafting, trial.drafting.basis

    readings, least = drafting.readings, LEAST_SHARE * drafting.transform.forward(typical).var()

    def matters(part: Part) -> bool:
        return bool(effects.only([part]).at(readings.coordinates, readings.covariates)[:, 0].var() > least)

    def describe(name: str) -> dict[str, Any]:
        shapes = [part.shape for part in effects.basis.parts if part.covariate == name and matters(part)]
        gain = 0.0
        if shapes:
            others = basis.with_parts([part for part in effects.basis.parts if part.covariate != name])
            without = Drafting(readings, drafting.transform, drafting.likelihood, others)
            process = replace(trial.draft.process, effects=effects.only(list(others.parts)))
            draft = without.improved(trial.draft._replace(process=process))
            gain = trial.skill - judge(without, draft, typical, None).skill
        return {"skill_gain": gain, "shapes": shapes, **_main_effect(drafting, effects, name, typical)}

    return dict(zip(basis.levels, parallel_list(describe, basis.levels), strict=True))


def _main_effect(drafting: Drafting, effects: Effects, name: str, typical: Floats) -> dict[str, Any]:
    """The value at each level of the covariate, and for a date, in each month of its season."""
    levels = np.unique(drafting.basis.levels[name])
    parts = [part for part in effects.basis.parts if part.covariate == name]
    main = effects.only([part for part in parts if part.shape not in ("varying", "season", "gap")])
    key = "classes" if holds_classes(levels) else "levels"
    shown = levels.astype(str) if holds_days(levels) else levels
    facts: dict[str, Any] = {key: shown.tolist(), **_curves(drafting, main, name, levels, typical)}
    if (season := Part(name, "season")) in parts:
        facts["season"] = _curves(drafting, effects.only([season]), name, MID_MONTHS, typical)
    return facts


def _curves(
    drafting: Drafting, alone: Effects, name: str, levels: np.ndarray, typical: Floats
) -> dict[str, list[float]]:
    """The value at each of the levels, with its 90% interval, where all else is typical."""
    readings, transform = drafting.readings, drafting.transform
    contrasts = alone.at(np.zeros((len(levels), 2)), {name: levels})
    contrasts -= alone.at(readings.coordinates, readings.covariates).mean(axis=0)
    centre = np.median(transform.forward(typical)) + contrasts[:, 0]
    margin = ndtri(0.95) * np.linalg.norm(contrasts[:, 1:], axis=1)
    curves = {"value": centre, "low": centre - margin, "high": centre + margin}
    return {key: transform.inverse(scores).tolist() for key, scores in curves.items()}
