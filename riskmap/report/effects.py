"""What each covariate does to the value, and how much it helps."""

import calendar
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskmap.report.charts import PENS, Axis, Chart, Series
from riskmap.report.content import RunReport
from riskmap.report.wording import number, round_step

# In Brier skill. Less is within the noise of the check.
LEAST_GAIN = 0.005
CLASSES_SHOWN = 12
MOST_DATE_TICKS = 4
# The others are listed, so that dozens of covariates do not bury the few that matter.
EFFECTS_SHOWN = 6


@dataclass(frozen=True)
class ClassEffect:
    name: str
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Effect:
    """A covariate that has one gets a chart or, for classes, rows from the highest value down."""

    name: str
    skill_gain: float
    shapes: list[str]
    lowest: float
    """The lowest of the typical values over the covariate's levels."""
    highest: float
    is_shown: bool
    chart: Chart | None
    classes: list[ClassEffect]
    classes_left_out: int
    scale: Axis
    season: Chart | None = None

    @property
    def helps(self) -> bool:
        return self.skill_gain >= LEAST_GAIN

    @property
    def gain_in_words(self) -> str:
        if self.helps:
            return f"adds {100 * self.skill_gain:.1f} points of skill"
        return "adds no skill beside the others" if self.shapes else "has no effect"


def effects(report: RunReport) -> list[Effect]:
    """The most helpful first, all on one scale so that their sizes can be compared."""
    described = report.model.description.get("covariates") or {}
    ranked = sorted(described, key=lambda name: _importance(described[name]), reverse=True)
    shown = [name for name in ranked if described[name]["shapes"]][:EFFECTS_SHOWN]
    curves = [described[name] for name in shown]
    curves += [one["season"] for one in curves if "season" in one["shapes"]]
    ends = [end for one in curves for end in (*one["low"], *one["high"])]
    subject = report.subject
    scale = _axis(subject.variable + (f" ({subject.unit})" if subject.unit else ""), ends or [0], margin=0.04)
    return [_effect(name, described[name], scale, name in shown) for name in ranked]


def _importance(facts: Mapping[str, Any]) -> tuple[float, float]:
    """Covariates that say the same thing add no skill beside each other, so their effects' sizes decide."""
    gain = facts["skill_gain"]
    return gain if gain >= LEAST_GAIN else 0, float(np.ptp(facts["value"]))


def _effect(name: str, facts: Mapping[str, Any], scale: Axis, is_shown: bool) -> Effect:
    chart, classes = None, []
    if facts["shapes"] and "classes" in facts:
        rows = map(ClassEffect, facts["classes"], facts["value"], facts["low"], facts["high"])
        classes = sorted(rows, key=lambda row: -row.value)
    elif set(facts["shapes"]) - {"varying", "season", "gap"}:
        levels = facts["levels"]
        if isinstance(levels[0], str):
            levels = np.array(levels, "datetime64[D]").astype(int).tolist()
            axis = _date_axis(name, levels)
        else:
            axis = _axis(name, levels)
        chart = Chart(f"The effect of {name}", axis, scale, _series(levels, facts))
    season = None
    if "season" in facts["shapes"]:
        months = list(range(1, 13))
        axis = Axis("Month", 12, [(month, calendar.month_abbr[month]) for month in months[::2]], 1)
        season = Chart(f"The season of {name}", axis, scale, _series(months, facts["season"]))
    left_out = max(len(classes) - CLASSES_SHOWN, 0)
    del classes[CLASSES_SHOWN // 2 : CLASSES_SHOWN // 2 + left_out]
    lowest, highest = min(facts["value"]), max(facts["value"])
    return Effect(
        name,
        facts["skill_gain"],
        facts["shapes"],
        lowest,
        highest,
        is_shown,
        chart,
        classes,
        left_out,
        scale,
        season,
    )


def _series(levels: Sequence[float], curves: Mapping[str, Any]) -> list[Series]:
    value, low, high = (np.column_stack([levels, curves[key]]).tolist() for key in ("value", "low", "high"))
    colour = PENS[0][0]
    return [
        Series("Typical value", (colour, "none"), value, [(*point, 2) for point in value]),
        Series("90% interval of the effect", (colour, "2 4"), [*low, (math.nan, math.nan), *high], []),
    ]


def _date_axis(title: str, days: list[int]) -> Axis:
    """For days since 1970. Its ticks are years, months or days: the coarsest of which it spans several."""
    first, last = np.array([days[0], days[-1]], "datetime64[D]")
    for unit in "YMD":
        starts = np.arange(first, last + 1).astype(f"datetime64[{unit}]")
        ticks = np.unique(starts[starts >= first])
        if len(ticks) > 1:
            break
    ticks = ticks[:: math.ceil(len(ticks) / MOST_DATE_TICKS)]
    places = ticks.astype("datetime64[D]").astype(int).tolist()
    return Axis(title, days[-1], list(zip(places, map(str, ticks), strict=True)), days[0])


def _axis(title: str, values: list[float], margin: float = 0) -> Axis:
    low, high = min(values), max(values)
    width = (high - low) or abs(high) or 1
    start, end, step = low - margin * width, low + (1 + margin) * width, round_step(width / 3)
    ticks = [step * index for index in range(math.ceil(start / step), math.floor(end / step) + 1)]
    return Axis(title, end, [(tick, number(tick, 10)) for tick in ticks], start)
