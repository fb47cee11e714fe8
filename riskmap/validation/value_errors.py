"""How far predicted values were from the measured ones, in the data's unit.

An error is the prediction less the measurement, so a positive one is a prediction that was too high.

A censored reading has no one error. It counts as every value within its bounds, each as likely as the
forecast itself makes it. Leaving such readings out, or putting half the limit in their place, would give even
a perfect forecaster a mean error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.readings import Readings
from riskmap.validation.prediction import Moments

# A standard deviation under this share of the prediction is rounding: the forecast is of one sure value.
ROUNDING = 1e-9


@dataclass(frozen=True)
class ErrorScores:
    """One forecaster's errors over all the readings."""

    mean_error: float
    rmse: float
    mean_standardised: float | None
    """The mean of the errors, each divided by its own forecast's standard deviation."""
    rms_standardised: float | None
    """Their root mean square. Both are None if no forecast has a spread."""
    without_spread: int
    """How many forecasts were of one sure value, and so have no standardised error."""


class ReadingErrors(NamedTuple):
    """Each reading's error. For a censored one, these are means over the values that it may have."""

    error: Floats
    squared_error: Floats
    sd: Floats
    """The forecast's standard deviation, or NaN where it has no spread."""

    @property
    def standardised(self) -> Floats:
        """Each error in its forecast's standard deviations, or NaN where that has no spread."""
        return self.error / self.sd


def reading_errors(moments: Moments, quantiles: Floats, readings: Readings) -> ReadingErrors:
    """Return the errors of forecasts that have these moments and these evenly spaced quantiles."""
    low = readings.low[:, None]
    high = readings.high[:, None]
    is_within = (low <= quantiles) & (quantiles <= high)
    # If no quantile lies within the bounds, all are moved to the nearest one. So it is for a plain value.
    counts = is_within | ~is_within.any(axis=1, keepdims=True)
    errors = moments.mean[:, None] - quantiles.clip(low, high)
    has_spread = moments.sd > ROUNDING * np.abs(moments.mean)
    return ReadingErrors(
        error=errors.mean(axis=1, where=counts),
        squared_error=(errors**2).mean(axis=1, where=counts),
        sd=np.where(has_spread, moments.sd, np.nan),
    )


def error_scores(errors: ReadingErrors) -> ErrorScores:
    """Return the means and the root mean squares of the errors, plain and standardised."""
    has_spread = ~np.isnan(errors.sd)
    mean_standardised = rms_standardised = None
    if has_spread.any():
        mean_standardised = float(errors.standardised[has_spread].mean())
        rms_standardised = float(np.sqrt((errors.squared_error / errors.sd**2)[has_spread].mean()))
    return ErrorScores(
        mean_error=float(errors.error.mean()),
        rmse=float(np.sqrt(errors.squared_error.mean())),
        mean_standardised=mean_standardised,
        rms_standardised=rms_standardised,
        without_spread=int((~has_spread).sum()),
    )
