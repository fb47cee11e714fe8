"""Forecasts for readings that the model has not seen, beside those of the baselines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Floats
from riskmap.errors import InputError
from riskmap.limits import MIN_POINTS
from riskmap.model.fitting import fit_readings
from riskmap.model.readings import Readings
from riskmap.model.screening import near_copies
from riskmap.model.settings import Settings
from riskmap.progress import Progress, silent
from riskmap.risk.pointwise import Pointwise
from riskmap.validation.baselines import ClassicalKriging, base_rate
from riskmap.validation.folds import assign_folds
from riskmap.validation.scores import LEVELS, Prediction, Validation, compare


@dataclass(frozen=True)
class Holdout:
    """The question that the forecasters answer, and how riskmap is set up."""

    thresholds: Sequence[float]
    settings: Settings
    B: int = 1000
    seed: int = 0
    below: bool = False

    def cross_validate(
        self, readings: Readings, method: str = "kfold", folds: int = 5, progress: Progress = silent
    ) -> Validation:
        """Refit everything without each fold in turn. The readings at a site are left out together."""
        readings = readings[~near_copies(readings)]
        held_out, sites = assign_folds(readings.places, method, folds, self.seed), len(readings.places)
        if sites - max(map(len, held_out)) < MIN_POINTS:
            raise InputError(
                f"With {sites} points and {folds} folds, a fit would have fewer than {MIN_POINTS} points. "
                "Use more folds, or a separate test file."
            )
        tests, parts = [np.isin(readings.site, fold) for fold in held_out], []
        progress("Cross-validating", 0, len(tests))
        for part in map(self._predict, ((readings[~test], readings[test]) for test in tests)):
            parts.append(part)
            progress("Cross-validating", len(parts), len(tests))
        order = np.argsort(np.concatenate([np.flatnonzero(test) for test in tests]))
        predictions = {
            name: Prediction(
                np.concatenate([part[name].exceedance for part in parts])[order],
                np.concatenate([part[name].quantiles for part in parts])[order],
            )
            for name in parts[0]
        }
        return compare(method, predictions, readings, self._limits, self.below)

    def validate_on(self, readings: Readings, test: Readings, progress: Progress = silent) -> Validation:
        progress("Validating", 0, 1)
        predictions = self._predict((readings, test))
        progress("Validating", 1, 1)
        return compare("test", predictions, test, self._limits, self.below)

    @property
    def _limits(self) -> Floats:
        return np.asarray(self.thresholds, dtype=float)

    def _predict(self, split: tuple[Readings, Readings]) -> dict[str, Prediction]:
        (training, test), limits = split, self._limits
        pointwise = Pointwise(fit_readings(training, self.settings), self.B, self.seed)
        forecast = pointwise.at(test.coordinates, test.covariates)
        classical = ClassicalKriging(
            training.coordinates, test.coordinates, training.covariates, test.covariates
        )
        return {
            "riskmap": Prediction(forecast.exceedance(limits), forecast.quantiles(LEVELS)),
            "indicator_kriging": classical.indicator(training.middle, limits),
            "ordinary_kriging": classical.ordinary(training.middle, limits),
            "base_rate": base_rate(training, len(test), limits),
        }
