"""Forecasts for readings that the model has not seen, beside those of the baselines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import call

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.fitting.procedure import fit_readings
from riskmap.fitting.screening import near_copies
from riskmap.limits import MIN_POINTS
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings
from riskmap.parallel.threads import Distribute
from riskmap.progress import Progress, silent
from riskmap.risk.pointwise import Pointwise
from riskmap.validation.baselines import ClassicalKriging, base_rate
from riskmap.validation.folds import assign_folds
from riskmap.validation.prediction import LEVELS, Moments, Prediction, joined, standard_deviation
from riskmap.validation.scores import Validation, compare
from riskmap.validation.value_errors import ReadingErrors, reading_errors


@dataclass(frozen=True)
class HoldoutResult:
    """The scores of all forecasters, and what riskmap said of each reading that was left out."""

    validation: Validation
    readings: Readings
    folds: Integers | None
    """Each reading's fold, counted from 1. A separate test has none."""
    prediction: Prediction

    @property
    def moments(self) -> Moments:
        """The expected value and the standard deviation that riskmap gave each reading."""
        assert self.prediction.moments is not None
        return self.prediction.moments

    def errors(self) -> ReadingErrors:
        """Return riskmap's error at each reading."""
        return reading_errors(self.moments, self.prediction.quantiles, self.readings)


@dataclass(frozen=True)
class Holdout:
    """The question that the forecasters answer, and how riskmap is set up."""

    thresholds: Sequence[float]
    settings: Settings
    B: int = 1000
    seed: int = 0
    below: bool = False

    def cross_validate(
        self,
        readings: Readings,
        method: str = "kfold",
        folds: int = 5,
        progress: Progress = silent,
        distribute: Distribute = map,
    ) -> HoldoutResult:
        """Refit everything without each fold in turn. The readings at a site are left out together."""
        distinct = readings[~near_copies(readings)]
        fold_of_reading = self._deal(distinct, method, folds)
        tests = [fold_of_reading == fold for fold in np.unique(fold_of_reading)]

        # The short tasks come last, to keep every core busy when the folds do not divide among them.
        forecasters = (self._riskmap, self._baselines)
        calls = (partial(one, distinct[~test], distinct[test]) for one in forecasters for test in tests)
        call_count = len(forecasters) * len(tests)
        by_forecaster: dict[str, list[Prediction]] = {}
        progress("Cross-validating", 0, call_count)
        for done, found in enumerate(distribute(call, calls), start=1):
            for name, prediction in found.items():
                by_forecaster.setdefault(name, []).append(prediction)
            progress("Cross-validating", done, call_count)

        order = np.argsort(np.concatenate([np.flatnonzero(test) for test in tests]))
        predictions = {name: joined(parts, order) for name, parts in by_forecaster.items()}
        validation = compare(method, predictions, distinct, self._thresholds, below=self.below)
        return HoldoutResult(validation, distinct, fold_of_reading, predictions["riskmap"])

    def validate_on(self, readings: Readings, test: Readings, progress: Progress = silent) -> HoldoutResult:
        """Fit everything to all the `readings`, and score it on the `test`."""
        progress("Validating", 0, 1)
        predictions = self._riskmap(readings, test) | self._baselines(readings, test)
        progress("Validating", 1, 1)
        validation = compare("test", predictions, test, self._thresholds, below=self.below)
        return HoldoutResult(validation, test, None, predictions["riskmap"])

    @property
    def _thresholds(self) -> Floats:
        return np.asarray(self.thresholds, dtype=float)

    def _deal(self, readings: Readings, method: str, folds: int) -> Integers:
        """Return each reading's fold, counted from 1."""
        held_out = assign_folds(readings.places, method, folds, self.seed)
        site_count = len(readings.places)
        if site_count - max(map(len, held_out)) < MIN_POINTS:
            raise InputError(
                f"With {site_count} points and {folds} folds, a fit would have fewer than {MIN_POINTS} "
                "points. Use more folds, or a separate test file."
            )
        fold_of_site = np.empty(site_count, np.intp)
        for fold, sites in enumerate(held_out, start=1):
            fold_of_site[sites] = fold
        return fold_of_site[readings.site]

    def _riskmap(self, training: Readings, test: Readings) -> dict[str, Prediction]:
        try:
            pointwise = Pointwise(fit_readings(training, self.settings), self.B, self.seed)
        except InputError as error:
            raise InputError(f"Without the samples that are left out for testing: {error}") from None
        forecast = pointwise.at(test.coordinates, test.covariates)
        quantiles = forecast.quantiles(LEVELS)
        moments = Moments(forecast.mean(), standard_deviation(forecast.quantiles))
        return {"riskmap": Prediction(forecast.exceedance(self._thresholds), quantiles, moments)}

    def _baselines(self, training: Readings, test: Readings) -> dict[str, Prediction]:
        thresholds = self._thresholds
        classical = ClassicalKriging(
            training.coordinates, test.coordinates, training.covariates, test.covariates
        )
        return {
            "indicator_kriging": classical.indicator(training.middle, thresholds),
            "ordinary_kriging": classical.ordinary(training.middle, thresholds),
            "base_rate": base_rate(training, len(test), thresholds),
        }
