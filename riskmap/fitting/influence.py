"""What each covariate does and how much it helps, for a reader. Probabilities never depend on it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from riskmap.arrays import Floats, holds_classes, holds_days
from riskmap.fitting.preliminary import PreliminaryFit
from riskmap.fitting.transform_choice import ScoredFit, cross_validate
from riskmap.model.basis import Part
from riskmap.model.effects import Effects
from riskmap.model.transform import Transform
from riskmap.parallel.threads import parallel_list

# A part that explains less of the scores' variance is not worth naming.
LEAST_SHARE = 0.005
# A refit takes a sixth as long as a fit, so only so many gains get one, if they seem at least this large.
MOST_REFITTED = 3
LEAST_REFITTED = 0.005
# These shapes are no curve along the covariate's levels.
SHOWN_APART = ("varying", "season", "gap")
# A season is shown for the middle of each month, in any year.
MID_MONTHS = np.arange("2001-01", "2002-01", dtype="datetime64[M]") + np.timedelta64(14, "D")
# A 90% interval reaches so many standard deviations to either side.
HALF_INTERVAL = ndtri(0.95)


def describe_covariates(
    scored: ScoredFit, final: PreliminaryFit, typical: Floats
) -> dict[str, dict[str, Any]]:
    """Give for each covariate its `skill_gain`, its effect in the `final` fit, and that effect's `shapes`."""
    fitter = scored.fitter
    effects = final.process.effects
    functions = effects.basis.at(fitter.readings.coordinates, fitter.readings.covariates)
    least_variance = LEAST_SHARE * fitter.transform.forward(typical).var()
    shapes: dict[str, list[str]] = {name: [] for name in fitter.basis.levels}
    for part, columns in effects.basis.columns_of.items():
        if np.var(functions[:, columns] @ effects.weights[columns, 0]) > least_variance:
            shapes[part.covariate].append(part.shape)
    gains = _skill_gains(scored, final, typical, [name for name in shapes if shapes[name]])

    def curves(parts: list[Part], name: str, levels: np.ndarray) -> dict[str, list[float]]:
        contrasts = _contrasts(effects, functions, parts, name, levels)
        return _in_data_units(contrasts, fitter.transform, typical)

    def describe(name: str) -> dict[str, Any]:
        levels = np.unique(fitter.basis.levels[name])
        shown = levels.astype(str) if holds_days(levels) else levels
        main = [
            part for part in effects.basis.parts if part.covariate == name and part.shape not in SHOWN_APART
        ]
        facts: dict[str, Any] = {"skill_gain": gains.get(name, 0.0), "shapes": shapes[name]}
        facts["classes" if holds_classes(levels) else "levels"] = shown.tolist()
        facts |= curves(main, name, levels)
        season = Part(name, "season")
        if season in effects.basis.parts:
            facts["season"] = curves([season], name, MID_MONTHS)
        return facts

    return {name: describe(name) for name in shapes}


def _skill_gains(
    scored: ScoredFit, final: PreliminaryFit, typical: Floats, names: list[str]
) -> dict[str, float]:
    """Give the skill that would be lost without each of the named covariates."""
    if not final.regression:
        return {}
    # A Brier score goes with the errors' standard deviation, and so grows half as fast as their squares.
    estimates = {name: (1 - scored.skill) * final.regression.loss_without(name) / 2 for name in names}

    # That overstates a covariate for which the neighbours could stand in, so the largest are found by
    # refitting, and the rest scaled to match.
    large = [name for name in names if estimates[name] > LEAST_REFITTED]
    largest = sorted(large, key=lambda name: -estimates[name])[:MOST_REFITTED]
    refitted = parallel_list(lambda name: _refitted_gain(scored, name, typical), largest)
    borne_out = np.clip(sum(refitted) / sum(estimates[name] for name in largest), 0, 1) if largest else 1
    scaled = {name: float(borne_out * estimate) for name, estimate in estimates.items()}
    return scaled | dict(zip(largest, refitted, strict=True))


def _refitted_gain(scored: ScoredFit, name: str, typical: Floats) -> float:
    """Give the skill that a quick model loses without this covariate."""
    effects = scored.fit.process.effects
    others = [part for part in effects.basis.parts if part.covariate != name]
    fitter = scored.fitter.with_basis(scored.fitter.basis.with_parts(others))
    process = replace(scored.fit.process, effects=effects.only(others))
    fit = fitter.refit(scored.fit._replace(process=process, regression=None))
    return scored.skill - cross_validate(fitter, fit, typical, variance_bandwidth=None).skill


def _contrasts(
    effects: Effects, functions: Floats, parts: list[Part], name: str, levels: np.ndarray
) -> Floats:
    """Give (levels, 1 + loadings): the effect of a covariate's `parts`, less its mean over the readings.

    `functions` is the whole basis at the readings.
    """
    alone = effects.only(parts)
    # These parts do not depend on the place.
    at_levels = alone.at(np.zeros((len(levels), 2)), {name: levels})
    if not parts:
        return at_levels
    columns = np.concatenate([np.r_[effects.basis.columns_of[part]] for part in parts])
    mean_functions = np.append(functions[:, columns].mean(axis=0), 1)
    return at_levels - mean_functions @ alone.weights


def _in_data_units(contrasts: Floats, transform: Transform, typical: Floats) -> dict[str, list[float]]:
    """Give the value at each level, with its 90% interval, by adding its contrast to the median score."""
    centre = np.median(transform.forward(typical)) + contrasts[:, 0]
    margin = HALF_INTERVAL * np.linalg.norm(contrasts[:, 1:], axis=1)
    curves = {"value": centre, "low": centre - margin, "high": centre + margin}
    return {key: transform.inverse(scores).tolist() for key, scores in curves.items()}
