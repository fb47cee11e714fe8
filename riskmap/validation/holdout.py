"""Forecasts for values that the model has not seen, beside those of the baselines."""

from collections.abc import Sequence

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.kriging.neighbours import compact_groups, leave_one_out_kriging, thinned, without_ties
from riskmap.limits import MIN_POINTS
from riskmap.model.fitted import Fit
from riskmap.model.fitting import fit_model
from riskmap.model.settings import Settings
from riskmap.progress import Progress, silent
from riskmap.risk.pointwise import Distribution, Pointwise, balanced_draws
from riskmap.validation.baselines import ClassicalKriging, base_rate
from riskmap.validation.scores import LEVELS, Prediction, Validation, compare

Thresholds = Sequence[float] | Floats

MOST_LEFT_OUT = 5000
BLOCKS_PER_FOLD = 4


def leave_one_out(fit: Fit, thresholds: Thresholds, B: int, seed: int, below: bool = False) -> Validation:
    """Each sample kriged from the others. Optimistic, because the model was fitted to them all."""
    limits, chosen = np.asarray(thresholds, dtype=float), thinned(len(fit.values), MOST_LEFT_OUT)
    residuals, sites = fit.standardised_residuals(), fit.coordinates[chosen]
    kriged, variances = leave_one_out_kriging(fit.residual_correlation, fit.coordinates, residuals, chosen)
    centre = fit.trend.at(sites) + fit.spread(sites) * kriged
    spread = fit.spread(sites) * fit.residual_spread * np.sqrt(variances)
    forecast = Distribution(fit.transform, centre, spread, balanced_draws(fit.pool, B, seed))
    predictions = {
        "riskmap": Prediction(forecast.exceedance(limits), forecast.quantiles(LEVELS)),
        "base_rate": base_rate(fit.values, len(chosen), limits),
    }
    return compare("leave_one_out", predictions, fit.values[chosen], limits, below)


def cross_validate(
    coordinates: Floats,
    values: Floats,
    thresholds: Thresholds,
    settings: Settings,
    method: str = "kfold",
    folds: int = 5,
    B: int = 1000,
    seed: int = 0,
    progress: Progress = silent,
    below: bool = False,
) -> Validation:
    """Refit everything without each fold in turn. With `blocks`, a fold is a few compact areas."""
    order = np.lexsort(coordinates.T)
    coordinates, values, limits = coordinates[order], values[order], np.asarray(thresholds, dtype=float)
    held_out = assign_folds(coordinates, method, folds, seed)
    if len(values) - max(map(len, held_out)) < MIN_POINTS:
        raise InputError(
            f"With {len(values)} points and {folds} folds, a fit would have fewer than {MIN_POINTS} points. "
            "Use more folds, or a separate test file."
        )
    parts = []
    progress("Cross-validating", 0, len(held_out))
    for test in held_out:
        training = np.delete(coordinates, test, axis=0), np.delete(values, test)
        parts.append(_predict(*training, coordinates[test], limits, settings, B, seed))
        progress("Cross-validating", len(parts), len(held_out))
    predictions = {
        name: Prediction(
            np.concatenate([part[name].exceedance for part in parts]),
            np.concatenate([part[name].quantiles for part in parts]),
        )
        for name in parts[0]
    }
    return compare(method, predictions, values[np.concatenate(held_out)], limits, below)


def validate_on(
    coordinates: Floats,
    values: Floats,
    test_coordinates: Floats,
    test_values: Floats,
    thresholds: Thresholds,
    settings: Settings,
    B: int = 1000,
    seed: int = 0,
    progress: Progress = silent,
    below: bool = False,
) -> Validation:
    limits = np.asarray(thresholds, dtype=float)
    progress("Validating", 0, 1)
    predictions = _predict(coordinates, values, test_coordinates, limits, settings, B, seed)
    progress("Validating", 1, 1)
    return compare("test", predictions, test_values, limits, below)


def assign_folds(coordinates: Floats, method: str, folds: int, seed: int) -> list[Integers]:
    """The rows of each fold."""
    size = max(len(coordinates) // (folds * BLOCKS_PER_FOLD), 1) if method == "blocks" else 1
    units = compact_groups(without_ties(coordinates), np.arange(len(coordinates)), size)
    dealt = np.random.default_rng(seed).permutation(len(units))
    return [
        np.concatenate([units[unit] for unit in dealt[fold::folds]]) for fold in range(min(folds, len(units)))
    ]


def _predict(
    coordinates: Floats,
    values: Floats,
    sites: Floats,
    thresholds: Floats,
    settings: Settings,
    B: int,
    seed: int,
) -> dict[str, Prediction]:
    fit = fit_model(coordinates, values, settings)
    forecast = Pointwise(fit, B, seed).at(sites)
    classical = ClassicalKriging(fit.coordinates, sites)
    return {
        "riskmap": Prediction(forecast.exceedance(thresholds), forecast.quantiles(LEVELS)),
        "indicator_kriging": classical.indicator(fit.values, thresholds),
        "ordinary_kriging": classical.ordinary(fit.values, thresholds),
        "base_rate": base_rate(fit.values, len(sites), thresholds),
    }
