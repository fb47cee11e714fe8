"""How good forecasts were, against values that they had not seen.

Throughout, `chances` are the forecast probabilities of an event, `happened` says whether it came about, and
`known` whether the reading's bounds can tell. Each is (readings, thresholds).
"""

from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.model.readings import Readings
from riskmap.validation.prediction import LEVELS, Prediction
from riskmap.validation.value_errors import ErrorScores, error_scores, reading_errors

# The central intervals whose coverage is scored, in percent.
INTERVALS = (50, 80, 90)
RELIABILITY_BINS = 10
# With less Brier skill than this, a map is hardly better than one probability for the whole area.
LITTLE_SKILL = 0.05
# In the log score no forecast is surer than this, or one miss would outweigh all else. It is half of what
# 1,000 replicates resolve.
LEAST_CHANCE = 0.0005
RARE_CHANCE = 0.01
# This margin keeps 1 - 0.99 from counting as less than 1%.
ROUNDING_MARGIN = 1e-9


@dataclass(frozen=True)
class RareForecasts:
    """The forecasts under `RARE_CHANCE`, over all thresholds. Land is cleared on them."""

    count: int
    expected: float
    """How many of them should have come true: the sum of their probabilities."""
    observed: int


@dataclass(frozen=True)
class Scores:
    """One forecaster's scores. The lists of numbers have one for each threshold."""

    brier: list[float]
    skill: list[float | None]
    """1 - Brier score / the base rate's. None where no value, or every value, is beyond the threshold."""
    crps: float | None
    coverage: dict[str, float]
    """The share of the values that each of the `INTERVALS` held."""
    reliability: list[dict[str, float]]
    log_score: list[float]
    under_1_percent: RareForecasts
    auc: list[float | None]
    """The area under the ROC curve. It is None where the skill is, and for the base rate."""
    errors: ErrorScores | None
    """None if the forecaster gave no expected values."""


@dataclass(frozen=True)
class Validation:
    """The scores of all forecasters on the same readings. `dataclasses.asdict` gives its JSON."""

    method: str
    points: int
    thresholds: list[float]
    observed_rate: list[float]
    forecasters: dict[str, Scores]
    censored: int = 0
    """How many of the points are known only to lie between two bounds."""


def compare(
    method: str, predictions: dict[str, Prediction], readings: Readings, thresholds: Floats, *, below: bool
) -> Validation:
    """Return the scores of each forecaster. One of them must be called base_rate.

    `method` names how the readings were left out. With `below`, the event is a value under the threshold.
    At a threshold below its limit, a non-detect cannot tell what happened, and is not counted.
    """
    above, known = readings.outcomes(thresholds)
    happened = above != below
    base_brier = brier_scores(predictions["base_rate"].chances(below=below), happened, known)

    def score(name: str, prediction: Prediction) -> Scores:
        chances = prediction.chances(below=below)
        brier = brier_scores(chances, happened, known)
        # The base rate ranks no place above another. It differs between folds only by what they left out.
        is_ranking = name != "base_rate"
        return Scores(
            brier=brier.tolist(),
            skill=skills(brier, base_brier, happened, known),
            crps=_crps(prediction, readings),
            coverage={str(percent): _coverage(prediction, readings, percent) for percent in INTERVALS},
            reliability=_reliability(chances[known], happened[known]),
            log_score=log_scores(chances, happened, known).tolist(),
            under_1_percent=_rare_forecasts(chances[known], happened[known]),
            auc=roc_areas(chances, happened, known) if is_ranking else [None] * len(thresholds),
            errors=_errors(prediction, readings),
        )

    return Validation(
        method=method,
        points=len(readings),
        thresholds=thresholds.tolist(),
        observed_rate=(happened & known).mean(axis=0).tolist(),
        forecasters={name: score(name, prediction) for name, prediction in predictions.items()},
        censored=int((~readings.exact).sum()),
    )


def brier_scores(chances: Floats, happened: Flags, known: Flags) -> Floats:
    """Return mean((chance - happened)^2) at each threshold.

    >>> brier_scores(np.array([[0.8], [0.4]]), np.array([[True], [False]]), np.ones((2, 1), bool))
    array([0.1])
    """
    return _mean_where_known((chances - happened) ** 2, known)


def log_scores(chances: Floats, happened: Flags, known: Flags) -> Floats:
    """Return mean(-log(the chance given to what happened)) at each threshold. A sure miss costs most."""
    given = np.where(happened, chances, 1 - chances)
    return _mean_where_known(-np.log(given.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)), known)


def skills(own: Floats, base: Floats, happened: Flags, known: Flags) -> list[float | None]:
    """Return 1 - own / base for Brier scores at each threshold, or None where all outcomes are alike."""
    is_judged = (happened & known).any(axis=0) & (~happened & known).any(axis=0) & (base > 0)
    return [float(1 - own[k] / base[k]) if is_judged[k] else None for k in range(len(own))]


def roc_areas(chances: Floats, happened: Flags, known: Flags) -> list[float | None]:
    """Return the area under the ROC curve at each threshold, or None where all outcomes are alike.

    Of all pairs of a reading with the event and one without, it is the share in which the first was given
    the higher chance. A tie counts as half.
    """
    return [
        _roc_area(column[is_known & is_event], column[is_known & ~is_event])
        for column, is_event, is_known in zip(chances.T, happened.T, known.T, strict=True)
    ]


def _roc_area(at_events: Floats, at_others: Floats) -> float | None:
    if not (len(at_events) and len(at_others)):
        return None
    ordered = np.sort(at_others)
    lower = np.searchsorted(ordered, at_events, "left")
    lower_or_tied = np.searchsorted(ordered, at_events, "right")
    return float(np.mean(lower + lower_or_tied) / 2 / len(ordered))


def _errors(prediction: Prediction, readings: Readings) -> ErrorScores | None:
    if prediction.moments is None:
        return None
    return error_scores(reading_errors(prediction.moments, prediction.quantiles, readings))


def _mean_where_known(losses: Floats, known: Flags) -> Floats:
    return (losses * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)


def _rare_forecasts(chances: Floats, happened: Flags) -> RareForecasts:
    is_rare = chances < RARE_CHANCE - ROUNDING_MARGIN
    return RareForecasts(
        count=int(is_rare.sum()),
        expected=float(chances[is_rare].sum()),
        observed=int(happened[is_rare].sum()),
    )


def _crps(prediction: Prediction, readings: Readings) -> float:
    """Integrate twice the quantile loss over the levels. A quantile within a reading's bounds is a hit."""
    quantiles = prediction.quantiles
    misses = quantiles.clip(readings.low[:, None], readings.high[:, None]) - quantiles
    losses = misses * (LEVELS - (misses < 0))
    return float(2 * np.mean(losses) * len(LEVELS) / (len(LEVELS) + 1))


def _coverage(prediction: Prediction, readings: Readings, percent: int) -> float:
    """Return the share of the readings that the central interval held.

    A censored reading counts by the share of its forecast within its bounds that lies in the interval.
    """
    lower, upper = prediction.interval(percent)
    touches = (lower <= readings.high) & (readings.low <= upper)
    quantiles = prediction.quantiles
    is_within = (readings.low[:, None] <= quantiles) & (quantiles <= readings.high[:, None])
    is_within &= ~readings.exact[:, None]
    tail = (100 - percent) // 2
    shares = np.divide(
        is_within[:, tail : -tail + 1].sum(axis=1),
        is_within.sum(axis=1),
        out=touches.astype(float),
        where=is_within.any(axis=1),
    )
    return float(shares.mean())


def _reliability(chances: Floats, happened: Flags) -> list[dict[str, float]]:
    """For each bin of chances that is not empty, give their mean and how often the event happened."""
    bins = np.minimum((chances * RELIABILITY_BINS).astype(int), RELIABILITY_BINS - 1)
    members = [bins == index for index in range(RELIABILITY_BINS)]
    return [
        {
            "forecast": float(chances[inside].mean()),
            "observed": float(happened[inside].mean()),
            "count": int(inside.sum()),
        }
        for inside in members
        if inside.any()
    ]
