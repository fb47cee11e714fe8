"""The simplest model: every place has the samples' own distribution. It stands in for a fit that fails."""

from dataclasses import replace

import numpy as np

from riskmap.fitting.marginal import typical_values
from riskmap.fitting.pool import standardised
from riskmap.kriging.correlation import EXPONENTIAL, Correlation, CorrelationTerms
from riskmap.model.effects import Effects
from riskmap.model.evidence import Normal
from riskmap.model.fitted import Calibration, Fit
from riskmap.model.normal_scores import plain_knots
from riskmap.model.pool_ranks import NORMAL_QUANTILES
from riskmap.model.process import Process
from riskmap.model.surface import Surface
from riskmap.model.transform import Transform

# The solvers need a term, so there is one that is too slight to matter.
SLIGHT_WEIGHT = 1e-6


def flattened(fit: Fit) -> Fit:
    """Give a model of the same readings with no trend, effect or correlation. Wild values stay wild."""
    readings = fit.readings[~fit.wild]
    representative = readings.representative()
    knots = plain_knots(typical_values(readings.low[representative], readings.high[representative]))
    transform = Transform(
        "normal_score", floor=fit.transform.floor, knots=knots, ceiling=fit.transform.ceiling
    )

    term = CorrelationTerms(np.array([EXPONENTIAL]), np.ptp(readings.places, axis=0).max(keepdims=True))
    correlation = Correlation(term, np.array([SLIGHT_WEIGHT]))
    effects = Effects.none(fit.process.effects.basis)
    zero = Surface.constant(0.0)
    process = Process(trend=zero, log_variance=zero, correlation=correlation, effects=effects)
    calibration = Calibration(
        standardised(NORMAL_QUANTILES),
        pool_error=len(readings.places) ** -0.5,
        wild_tails=fit.calibration.wild_tails,
        is_resampled=False,
    )

    notes = {
        "fallback": True,
        "bandwidths": fit.diagnostics.notes["bandwidths"] | {"trend": None, "variance": None},
        "bias_correction": {"rounds": 0, "variance_factor": 1.0},
    }
    curves = fit.diagnostics.curves | {"corrected": np.ones(len(fit.diagnostics.curves["lag"]))}
    # No reading tells anything of another place, so their scores do not matter.
    zeros = np.zeros(len(fit.readings))
    return replace(
        fit,
        transform=transform,
        evidence=Normal(zeros, zeros),
        process=process,
        calibration=calibration,
        diagnostics=replace(fit.diagnostics, notes=notes, curves=curves),
    )
