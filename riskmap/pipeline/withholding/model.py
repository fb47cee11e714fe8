"""A model that gives no place a sample's own value."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riskmap.arrays import Floats
from riskmap.kriging.neighbours import SAME_PLACE
from riskmap.model.fitted import Fit
from riskmap.report.wording import round_step

# The model's samples move by this share of the survey's width, so that no cell or target is at one.
NUDGE = 100 * SAME_PLACE
# A wild value is replaced by the middle of its class, and each class is this many times the one before.
WILD_CLASS_RATIO = 1.1
# The levels of a covariate are rounded to about this share of their range.
LEVEL_ROUNDING = 0.02


def without_exact_samples(fit: Fit, thresholds: Sequence[float]) -> Fit:
    """Return a model that treats every place as unsampled, and that keeps no wild value's digits."""
    readings = fit.readings
    places = readings.places + NUDGE * np.ptp(readings.places, axis=0).max()
    low = readings.low.copy()
    low[fit.wild] = _class_middles(low[fit.wild], thresholds)
    high = np.where(fit.wild & readings.exact, low, readings.high)
    wild_tails = tuple(
        tail._replace(values=_class_middles(tail.values, thresholds)) for tail in fit.calibration.wild_tails
    )
    notes = dict(fit.diagnostics.notes)
    if "covariates" in notes:
        notes["covariates"] = {name: _with_round_levels(facts) for name, facts in notes["covariates"].items()}
    return replace(
        fit,
        readings=replace(readings, places=places, low=low, high=high),
        calibration=replace(fit.calibration, wild_tails=wild_tails),
        diagnostics=replace(fit.diagnostics, notes=notes),
    )


def _class_middles(values: Floats, thresholds: Sequence[float]) -> Floats:
    """Replace each value by the middle of its class. A threshold parts classes, so no value crosses one."""
    sizes = np.maximum(np.abs(values), np.finfo(np.float32).tiny)
    inner = WILD_CLASS_RATIO ** np.floor(np.log(sizes) / np.log(WILD_CLASS_RATIO))
    start, end = np.sort(np.sign(values) * [inner, inner * WILD_CLASS_RATIO], axis=0)
    borders = np.array([-np.inf, *sorted(thresholds), np.inf])
    above = np.searchsorted(borders, values, side="right")
    return (np.maximum(start, borders[above - 1]) + np.minimum(end, borders[above])) / 2


def _with_round_levels(facts: dict[str, Any]) -> dict[str, Any]:
    """The levels are quantiles, and the highest elevation, say, would point at the sample that has it."""
    levels = facts.get("levels")
    if not levels or isinstance(levels[0], str) or not np.ptp(levels):
        return facts
    step = round_step(LEVEL_ROUNDING * float(np.ptp(levels)))
    return facts | {"levels": [float(f"{step * round(level / step):.12g}") for level in levels]}
