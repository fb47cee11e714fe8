"""Charts of lines, dots and bars, laid out for the template's SVG."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskmap.arrays import Floats
from riskmap.report.content import ModelFacts
from riskmap.report.wording import number, round_step
from riskmap.validation.scores import Validation


class Pen(NamedTuple):
    """How a series is drawn, in the words of SVG's `stroke` and `stroke-dasharray`."""

    colour: str
    dashes: str = "none"


FORECASTERS = {
    "riskmap": "riskmap",
    "indicator_kriging": "Indicator kriging",
    "ordinary_kriging": "Ordinary kriging",
    "base_rate": "Base rate",
}
# These are from Okabe and Ito's colour-blind-safe set. Lines differ in their dashes too.
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"
PINK = "#cc79a7"
AMBER = "#e69f00"
BLACK = "#000000"
PENS = (
    Pen(BLUE),
    Pen(ORANGE, "7 4"),
    Pen(GREEN, "2 3"),
    Pen(PINK, "9 3 2 3"),
    Pen(AMBER, "4 2"),
    Pen(BLACK, "12 4"),
)
GUIDE = Pen("#8a949c", "3 4")
PERCENT_TICKS = [(value, f"{value:.0%}") for value in np.linspace(0, 1, 6)]
# An axis has at least this many steps between ticks.
FEWEST_STEPS = 3
# A rising axis ends at this multiple of its highest value.
HEADROOM = 1.04
# Ticks are round numbers, and this many digits only hide the error of adding them up.
TICK_DIGITS = 10
# From this many metres up, a variogram's distances are in km.
LEAST_IN_KM = 5000
SMALL_DOT = 2
# A dot of the reliability diagram that holds all the cases has this much more radius.
DOT_GROWTH = 6


@dataclass(frozen=True)
class Axis:
    """An axis from `start` to `end`. Each tick is a value with its label."""

    title: str
    end: float
    ticks: Sequence[tuple[float, str]]
    start: float = 0
    linear_below: float | None = None
    """If it is given, the axis is logarithmic for values of a greater size, and linear around zero."""

    def share(self, value: float) -> float:
        """Return how far along the axis a value lies, from 0 at its start to 1 at its end."""
        return float(self.shares(value))

    def shares(self, values: Floats | float) -> Floats:
        """Return the `share` of each of the values."""
        start = self._straightened(self.start)
        end = self._straightened(self.end)
        return (self._straightened(values) - start) / (end - start)

    def values_at(self, shares: Floats) -> Floats:
        """Return the values that lie so far along the axis."""
        start = self._straightened(self.start)
        end = self._straightened(self.end)
        places = start + shares * (end - start)
        return places if self.linear_below is None else self.linear_below * np.sinh(places)

    def _straightened(self, values: Floats | float) -> Floats:
        return np.asarray(values) if self.linear_below is None else np.arcsinh(values / self.linear_below)


@dataclass(frozen=True)
class Series:
    """What a chart draws with one pen, and names in its key."""

    label: str
    pen: Pen
    line: Sequence[Sequence[float]] = ()
    """Each point is x and y. A y of NaN leaves a gap."""
    dots: Sequence[Sequence[float]] = ()
    """Each is x, y and a radius."""
    cloud: Sequence[Sequence[float]] = ()
    """Each of these small dots is x, y and an opacity."""
    bars: Sequence[Sequence[float]] = ()
    """Each is its left, right, bottom and top."""


@dataclass(frozen=True)
class Chart:
    """What the template's macro `chart` draws. The first series lies on top."""

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    thresholds: Sequence[tuple[float, str]] = ()
    """Each is an upright line at a value of x, with a label that may be empty."""


def variogram_chart(model: ModelFacts) -> Chart:
    """Return the chart of the residual and the corrected variogram, with the estimates as dots."""
    curves = model.variogram_curves
    is_in_km = model.distance_unit == "metre" and curves["lag"].max() >= LEAST_IN_KM
    lags = curves["lag"] / 1000 if is_in_km else curves["lag"]
    unit = "km" if is_in_km else model.distance_unit
    series = [
        Series(
            name.capitalize(),
            pen,
            line=_finite_rows(lags, curves[name]),
            dots=_finite_rows(lags, curves[f"{name}_pilot"], SMALL_DOT),
        )
        for name, pen in zip(("corrected", "residual"), PENS, strict=False)
    ]
    highest = max(point[1] for one in series for point in (*one.line, *one.dots))
    x = rising_axis(f"Distance ({unit})", lags.max())
    y = rising_axis("Semivariance", highest)
    return Chart("Variograms", x, y, series)


def reliability_chart(validation: Validation) -> Chart:
    """Return the chart of how often events happened, against the probability that they were given."""
    series = [Series("Perfect", GUIDE, line=[(0, 0), (1, 1)])]
    names = [name for name in FORECASTERS if name in validation.forecasters and name != "base_rate"]
    for name, pen in zip(names, PENS, strict=False):
        bins = [one for one in validation.forecasters[name].reliability if one["count"]]
        forecast = [one["forecast"] for one in bins]
        observed = [one["observed"] for one in bins]
        counts = np.array([one["count"] for one in bins])
        radii = SMALL_DOT + DOT_GROWTH * np.sqrt(counts / max(counts.sum(), 1))
        line = _finite_rows(forecast, observed)
        series.append(Series(FORECASTERS[name], pen, line, dots=_finite_rows(forecast, observed, radii)))
    x = Axis("Probability given", 1, PERCENT_TICKS)
    y = Axis("How often it happened", 1, PERCENT_TICKS)
    return Chart("Reliability diagram", x, y, series)


def rising_axis(title: str, highest: float, spell: Callable[[float], str] = number) -> Axis:
    """Return an axis from zero to a little over `highest`. `spell` writes its ticks' labels."""
    step = round_step(highest / FEWEST_STEPS)
    end = HEADROOM * highest
    ticks = [step * index for index in range(math.floor(end / step) + 1)]
    return Axis(title, end, [(tick, spell(tick)) for tick in ticks])


def linear_axis(title: str, values: Sequence[float], margin: float = 0) -> Axis:
    """Return an axis over the range of the values, with the share `margin` of it to spare at each end."""
    low = min(values)
    high = max(values)
    width = (high - low) or abs(high) or 1
    start = low - margin * width
    end = low + (1 + margin) * width
    step = round_step(width / FEWEST_STEPS)
    ticks = [step * index for index in range(math.ceil(start / step), math.floor(end / step) + 1)]
    return Axis(title, end, [(tick, number(tick, TICK_DIGITS)) for tick in ticks], start)


def _finite_rows(*columns: ArrayLike) -> list[list[float]]:
    rows = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
    return rows[np.isfinite(rows).all(axis=1)].tolist()
