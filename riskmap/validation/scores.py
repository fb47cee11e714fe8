"""How good forecasts were, against values that they had not seen."""

from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Floats

# Forecast distributions are compared at these quantiles, which include the ends of each interval.
LEVELS = np.arange(1, 100) / 100
INTERVALS = (50, 80, 90)
RELIABILITY_BINS = 10
# With less Brier skill than this, a map is hardly better than one probability for the whole area.
LITTLE_SKILL = 0.05


@dataclass(frozen=True)
class Scores:
    brier: list[float]
    skill: list[float | None]
    """1 - Brier score / the base rate's. None where no value, or every value, is beyond the threshold."""
    crps: float | None
    coverage: dict[str, float]
    reliability: list[dict[str, float]]


@dataclass(frozen=True)
class Validation:
    method: str
    points: int
    thresholds: list[float]
    observed_rate: list[float]
    forecasters: dict[str, Scores]


@dataclass(frozen=True)
class Prediction:
    exceedance: Floats
    """(sites, thresholds)"""
    quantiles: Floats
    """(sites, LEVELS)"""


def compare(
    method: str, predictions: dict[str, Prediction], values: Floats, thresholds: Floats, below: bool
) -> Validation:
    """Score each forecaster. One of them must be called base_rate."""
    happened = (values[:, None] >= thresholds) != below
    chances = {name: 1 - p.exceedance if below else p.exceedance for name, p in predictions.items()}
    brier = {name: np.mean((chance - happened) ** 2, axis=0) for name, chance in chances.items()}
    rate = happened.mean(axis=0)
    forecasters = {
        name: Scores(
            brier[name].tolist(),
            [
                float(1 - own / base) if 0 < share < 1 and base > 0 else None
                for own, base, share in zip(brier[name], brier["base_rate"], rate, strict=True)
            ],
            _crps(prediction.quantiles, values),
            {str(width): _coverage(prediction.quantiles, values, width) for width in INTERVALS},
            _reliability(chances[name].ravel(), happened.ravel()),
        )
        for name, prediction in predictions.items()
    }
    return Validation(method, len(values), thresholds.tolist(), rate.tolist(), forecasters)


def _crps(quantiles: Floats, values: Floats) -> float:
    """Twice the quantile loss, integrated over the levels."""
    misses = values[:, None] - quantiles
    return float(2 * np.mean(misses * (LEVELS - (misses < 0))) * len(LEVELS) / (len(LEVELS) + 1))


def _coverage(quantiles: Floats, values: Floats, width: int) -> float:
    tail = (100 - width) // 2
    return float(np.mean((quantiles[:, tail - 1] <= values) & (values <= quantiles[:, -tail])))


def _reliability(chances: Floats, happened: np.ndarray) -> list[dict[str, float]]:
    bins = np.minimum((chances * RELIABILITY_BINS).astype(int), RELIABILITY_BINS - 1)
    return [
        {
            "forecast": float(chances[inside].mean()),
            "observed": float(happened[inside].mean()),
            "count": count,
        }
        for inside in bins == np.arange(RELIABILITY_BINS)[:, None]
        if (count := int(inside.sum()))
    ]
