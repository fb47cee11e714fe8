"""No map is given out that its own check finds clearly worse than one probability for the whole area."""

from collections.abc import Sequence

import numpy as np

from riskmap.arrays import Floats
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.fitting.flat import flattened
from riskmap.messages import Message
from riskmap.model.fitted import Fit
from riskmap.risk.support import Support
from riskmap.validation.self_check import MapErrors, map_errors

# A map is clearly worse if its Brier score is over this many times the base rate's ...
WORSE_FACTOR = 1.25
# ... by this many standard errors ...
STANDARD_ERRORS = 2.0
# ... and by more than an error of five points in each probability, or of half a sample, would add.
LEAST_EXCESS = 0.05**2
LEAST_SAMPLES = 0.5
# Where no thresholds are given, it is judged just above these quantiles of the samples.
USUAL_LEVELS = (0.1, 0.5, 0.9)
DRAWS = 1000


def failing_thresholds(fit: Fit, sites: Floats, errors: MapErrors) -> list[float]:
    """Return the thresholds at which the map is clearly worse than the base rate.

    `errors` are those that `map_errors` expects at the planar `sites`.
    """
    failing = _clearly_worse(errors)
    if not failing:
        return []
    is_far = Support(fit.coordinates).far_outside(sites)
    if not is_far.any():
        return failing
    # Far away, the samples' own rate is no fair rival, and the part among them may still be sound.
    near = fit.coordinates if is_far.all() else sites[~is_far]
    return _clearly_worse(map_errors(fit, near, failing, DRAWS, seed=0))


def _clearly_worse(errors: MapErrors) -> list[float]:
    excess = errors.own - WORSE_FACTOR * errors.base
    mean = (errors.weights * excess).sum(axis=0)
    variance = (errors.weights * (excess - mean) ** 2).sum(axis=0)
    margin = STANDARD_ERRORS * np.sqrt(variance / errors.places)
    tolerated = max(LEAST_EXCESS, LEAST_SAMPLES / errors.places)
    return errors.thresholds[mean > margin + tolerated].tolist()


def fallback(fit: Fit, failing: Sequence[float]) -> Fit:
    """Return the flat model, with a warning, to replace a `fit` that fails at these thresholds.

    The paper's preset is asked for by name, so nothing stands in for it, and it is refused.
    """
    listed = ", ".join(f"{threshold:.12g}" for threshold in failing)
    finding = (
        f"At {listed}, the fitted model predicts left-out samples clearly worse than one probability for the "
        "whole area would."
    )
    if fit.preset == "paper":
        raise InputError(
            f"{finding} The method as published does not suit these data. Use the default preset."
        )
    text = (
        f"{finding} So it is not used: every place gets the samples' own distribution, and the results show "
        "no pattern. Check the values, and fit again with the default transform and bandwidths."
    )
    return flattened(fit).with_messages([Message(Code.FALLBACK, "warning", text)])


def safeguarded(fit: Fit, thresholds: Sequence[float] = ()) -> Fit:
    """Return the fit, or its `fallback` if it fails among its own samples."""
    errors = map_errors(fit, fit.coordinates, thresholds or _usual_thresholds(fit), DRAWS, seed=0)
    failing = _clearly_worse(errors)
    return fallback(fit, failing) if failing else fit


def _usual_thresholds(fit: Fit) -> list[float]:
    values = fit.readings.middle
    levels = np.unique(values)
    above = np.searchsorted(levels, np.quantile(values, USUAL_LEVELS), "right")
    return np.unique(levels.take(above, mode="clip")).tolist()
