"""Forecasts for readings that the model has not seen, beside those of the baselines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import call

import numpy as np

from riskmap.arrays import Floats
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
        self,
        readings: Readings,
        method: str = "kfold",
        folds: int = 5,
        progress: Progress = silent,
        distribute: Distribute = map,
    ) -> Validation:
        """Refit everything without each fold in turn. The readings at a site are left out together."""
        readings = readings[~near_copies(readings)]
        held_out, sites = assign_folds(readings.places, method, folds, self.seed), len(readings.places)
        if sites - max(map(len, held_out)) < MIN_POINTS:
            raise InputError(
                f"With {sites} points and {folds} folds, a fit would have fewer than {MIN_POINTS} points. "
                "Use more folds, or a separate test file."
            )
        tests = [np.isin(readings.site, fold) for fold in held_out]
        # The short tasks come last, to keep every core busy when the folds do not divide among them.
        forecasters = (self._riskmap, self._baselines)
        calls = (partial(one, readings[~test], readings[test]) for one in forecasters for test in tests)
        parts: list[dict[str, Prediction]] = [{} for _ in tests]
        progress("Cross-validating", 0, 2 * len(tests))
        for done, part in enumerate(distribute(call, calls)):
            parts[done % len(tests)] |= part
            progress("Cross-validating", done + 1, 2 * len(tests))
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
        predictions = self._riskmap(readings, test) | self._baselines(readings, test)
        progress("Validating", 1, 1)
        return compare("test", predictions, test, self._limits, self.below)

    @property
    def _limits(self) -> Floats:
        return np.asarray(self.thresholds, dtype=float)

    def _riskmap(self, training: Readings, test: Readings) -> dict[str, Prediction]:
        try:
            pointwise = Pointwise(fit_readings(training, self.settings), self.B, self.seed)
        except InputError as error:
            raise InputError(f"Without the samples that are left out for testing: {error}") from None
        forecast = pointwise.at(test.coordinates, test.covariates)
        return {"riskmap": Prediction(forecast.exceedance(self._limits), forecast.quantiles(LEVELS))}

    def _baselines(self, training: Readings, test: Readings) -> dict[str, Prediction]:
        limits = self._limits
        classical = ClassicalKriging(
            training.coordinates, test.coordinates, training.covariates, test.covariates
        )
        return {
            "indicator_kriging": classical.indicator(training.middle, limits),
            "ordinary_kriging": classical.ordinary(training.middle, limits),
            "base_rate": base_rate(training, len(test), limits),
        }
