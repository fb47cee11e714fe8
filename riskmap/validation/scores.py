"""How good forecasts were, against values that they had not seen."""

from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.model.readings import Readings

# Forecast distributions are compared at these quantiles, which include the ends of each interval.
LEVELS = np.arange(1, 100) / 100
INTERVALS = (50, 80, 90)
RELIABILITY_BINS = 10
# With less Brier skill than this, a map is hardly better than one probability for the whole area.
LITTLE_SKILL = 0.05
# In the log score no forecast is surer than this, or one miss would outweigh all else. It is half of what
# 1,000 replicates resolve.
LEAST_CHANCE = 0.0005
RARE_CHANCE = 0.01


@dataclass(frozen=True)
class RareForecasts:
    """Those under `RARE_CHANCE`, over all thresholds. Land is cleared on them."""

    count: int
    expected: float
    """How many of them should have come true: the sum of their probabilities."""
    observed: int


@dataclass(frozen=True)
class Scores:
    brier: list[float]
    skill: list[float | None]
    """1 - Brier score / the base rate's. None where no value, or every value, is beyond the threshold."""
    crps: float | None
    coverage: dict[str, float]
    reliability: list[dict[str, float]]
    log_score: list[float]
    under_1_percent: RareForecasts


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
    method: str, predictions: dict[str, Prediction], readings: Readings, thresholds: Floats, below: bool
) -> Validation:
    """Score each forecaster. One of them must be called base_rate.

    At a threshold below its limit, a non-detect cannot tell what happened, and is not counted.
    """
    above, known = readings.outcomes(thresholds)
    happened, low, high = above != below, readings.low[:, None], readings.high[:, None]
    chances = {name: 1 - p.exceedance if below else p.exceedance for name, p in predictions.items()}
    brier = {name: brier_scores(chance, happened, known) for name, chance in chances.items()}
    forecasters = {
        name: Scores(
            brier[name].tolist(),
            skills(brier[name], brier["base_rate"], happened, known),
            _crps(prediction.quantiles, low, high),
            {str(width): _coverage(prediction.quantiles, low, high, width) for width in INTERVALS},
            _reliability(chances[name][known], happened[known]),
            log_scores(chances[name], happened, known).tolist(),
            _rare_forecasts(chances[name][known], happened[known]),
        )
        for name, prediction in predictions.items()
    }
    return Validation(
        method, len(readings), thresholds.tolist(), (happened & known).mean(axis=0).tolist(), forecasters
    )


def brier_scores(chances: Floats, happened: Flags, known: Flags) -> Floats:
    """mean((chance - happened)^2) at each threshold.

    >>> brier_scores(np.array([[0.8], [0.4]]), np.array([[True], [False]]), np.ones((2, 1), bool))
    array([0.1])
    """
    return _mean_where_known((chances - happened) ** 2, known)


def log_scores(chances: Floats, happened: Flags, known: Flags) -> Floats:
    """mean(-log(the chance given to what happened)) at each threshold. It punishes a sure miss hardest."""
    given = np.where(happened, chances, 1 - chances)
    return _mean_where_known(-np.log(given.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)), known)


def _mean_where_known(losses: Floats, known: Flags) -> Floats:
    return (losses * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)


def _rare_forecasts(chances: Floats, happened: Flags) -> RareForecasts:
    # The margin keeps 1 - 0.99 from counting as less than 1%.
    is_rare = chances < RARE_CHANCE - 1e-9
    return RareForecasts(int(is_rare.sum()), float(chances[is_rare].sum()), int(happened[is_rare].sum()))


def skills(own: Floats, base: Floats, happened: Flags, known: Flags) -> list[float | None]:
    judged = (happened & known).any(axis=0) & (~happened & known).any(axis=0) & (base > 0)
    return [float(1 - own[k] / base[k]) if judged[k] else None for k in range(len(own))]


def _crps(quantiles: Floats, low: Floats, high: Floats) -> float:
    """Twice the quantile loss, integrated over the levels. A quantile within a reading's bounds is a hit."""
    misses = quantiles.clip(low, high) - quantiles
    return float(2 * np.mean(misses * (LEVELS - (misses < 0))) * len(LEVELS) / (len(LEVELS) + 1))


def _coverage(quantiles: Floats, low: Floats, high: Floats, width: int) -> float:
    """A reading with bounds counts by the share of its forecast within them that lies in the interval."""
    tail = (100 - width) // 2
    touches = (quantiles[:, tail - 1] <= high[:, 0]) & (low[:, 0] <= quantiles[:, -tail])
    within = (low <= quantiles) & (quantiles <= high) & (low < high)
    shares = np.divide(
        within[:, tail : -tail + 1].sum(axis=1), within.sum(axis=1), touches * 1.0, where=within.any(axis=1)
    )
    return float(shares.mean())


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
