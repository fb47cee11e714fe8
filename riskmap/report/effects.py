"""What each covariate does to the value, and how much it helps.

Throughout, `facts` are one covariate's entry under "covariates" in `Fit.describe()`.
"""

import calendar
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskmap.report.charts import BLUE, SMALL_DOT, Axis, Chart, Pen, Series, linear_axis
from riskmap.report.content import RunReport

# A smaller gain in Brier skill is within the noise of the check.
LEAST_GAIN = 0.005
CLASSES_SHOWN = 12
# The labels along an axis of dates, with a space after each, have at most this many characters.
DATE_CHARACTERS = 44
# The others are listed, so that dozens of covariates do not bury the few that matter.
EFFECTS_SHOWN = 6
SCALE_MARGIN = 0.04
# These are the keys of the typical value at each level, and of the ends of its interval.
CURVES = ("value", "low", "high")


@dataclass(frozen=True)
class ClassEffect:
    """The typical value in one class, with its 90% interval."""

    name: str
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class CovariateEffect:
    """A covariate that has an effect gets a chart or, for classes, rows from the highest value down."""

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
    season: Chart | None

    @property
    def helps(self) -> bool:
        """Whether the map would be measurably worse without this covariate."""
        return self.skill_gain >= LEAST_GAIN

    @property
    def gain_in_words(self) -> str:
        """The end of a sentence that starts with the covariate's name."""
        if self.helps:
            return f"adds {100 * self.skill_gain:.1f} points of skill"
        return "adds no skill beside the others" if self.shapes else "has no effect"


def effects(report: RunReport) -> list[CovariateEffect]:
    """Return the effects, the most helpful first, all on one scale so that their sizes can be compared."""
    described = report.model.description.get("covariates") or {}
    ranked = sorted(described, key=lambda name: _importance(described[name]), reverse=True)
    shown = [name for name in ranked if described[name]["shapes"]][:EFFECTS_SHOWN]
    curves = [described[name] for name in shown]
    seasons = [facts["season"] for facts in curves if "season" in facts["shapes"]]
    ends = [end for one in curves + seasons for end in (*one["low"], *one["high"])]
    scale = linear_axis(report.subject.axis_title, ends or [0], margin=SCALE_MARGIN)
    return [_effect(name, described[name], scale, is_shown=name in shown) for name in ranked]


def _importance(facts: Mapping[str, Any]) -> tuple[float, float]:
    """Covariates that say the same thing add no skill beside each other, so their effects' sizes decide."""
    gain = facts["skill_gain"] if facts["skill_gain"] >= LEAST_GAIN else 0
    return gain, float(np.ptp(facts["value"]))


def _effect(name: str, facts: Mapping[str, Any], scale: Axis, *, is_shown: bool) -> CovariateEffect:
    classes = _ranked_classes(facts)
    left_out = max(len(classes) - CLASSES_SHOWN, 0)
    half = CLASSES_SHOWN // 2
    return CovariateEffect(
        name=name,
        skill_gain=facts["skill_gain"],
        shapes=facts["shapes"],
        lowest=min(facts["value"]),
        highest=max(facts["value"]),
        is_shown=is_shown,
        chart=_curve_chart(name, facts, scale) if _has_curve(facts) else None,
        classes=classes[:half] + classes[half + left_out :],
        classes_left_out=left_out,
        scale=scale,
        season=_season_chart(name, facts["season"], scale) if "season" in facts["shapes"] else None,
    )


def _ranked_classes(facts: Mapping[str, Any]) -> list[ClassEffect]:
    if not (facts["shapes"] and "classes" in facts):
        return []
    rows = map(ClassEffect, facts["classes"], facts["value"], facts["low"], facts["high"])
    return sorted(rows, key=lambda row: -row.value)


def _has_curve(facts: Mapping[str, Any]) -> bool:
    """Tell whether the covariate has an effect, and the fit's description changes along its levels."""
    return bool(facts["shapes"]) and "levels" in facts and any(np.ptp(facts[key]) > 0 for key in CURVES)


def _curve_chart(name: str, facts: Mapping[str, Any], scale: Axis) -> Chart:
    is_date = isinstance(facts["levels"][0], str)
    if is_date:
        levels = np.array(facts["levels"], "datetime64[D]").astype(int).tolist()
        axis = _date_axis(name, levels)
    else:
        levels = facts["levels"]
        axis = linear_axis(name, levels)
    return Chart(f"The effect of {name}", axis, scale, _series(levels, facts))


def _season_chart(name: str, curves: Mapping[str, Any], scale: Axis) -> Chart:
    months = list(range(1, 13))
    ticks = [(month, calendar.month_abbr[month]) for month in months]
    # Each value is for the middle of its month.
    axis = Axis("Month", start=0.5, end=12.5, ticks=ticks)
    return Chart(f"The season of {name}", axis, scale, _series(months, curves))


def _series(levels: Sequence[float], curves: Mapping[str, Any]) -> list[Series]:
    value, low, high = (np.column_stack([levels, curves[key]]).tolist() for key in CURVES)
    gap = (math.nan, math.nan)
    return [
        Series("Typical value", Pen(BLUE), line=value, dots=[(*point, SMALL_DOT) for point in value]),
        Series("90% interval of the effect", Pen(BLUE, "2 4"), line=[*low, gap, *high]),
    ]


def _date_axis(title: str, days: list[int]) -> Axis:
    """Return an axis for days since 1970. Its ticks are the coarsest of years, months and days that fit."""
    first, last = np.array([days[0], days[-1]], "datetime64[D]")
    for unit in ("Y", "M", "D"):
        periods = np.arange(first, last + 1).astype(f"datetime64[{unit}]")
        starts = np.unique(periods[periods >= first])
        if len(starts) > 1:
            break
    room = DATE_CHARACTERS // (len(str(starts[0])) + 1)
    ticks = starts[:: math.ceil(len(starts) / room)]
    places = ticks.astype("datetime64[D]").astype(int).tolist()
    return Axis(title, start=days[0], end=days[-1], ticks=list(zip(places, map(str, ticks), strict=True)))
