"""Line and dot charts, laid out for the template's SVG."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from riskmap.report.content import ModelFacts
from riskmap.report.wording import number, round_step
from riskmap.validation.scores import Validation

FORECASTERS = {
    "riskmap": "riskmap",
    "indicator_kriging": "Indicator kriging",
    "ordinary_kriging": "Ordinary kriging",
    "base_rate": "Base rate",
}
# From Okabe and Ito's colour-blind-safe set. Lines differ in their dashes too.
PENS = (
    ("#0072b2", "none"),
    ("#d55e00", "7 4"),
    ("#009e73", "2 3"),
    ("#cc79a7", "9 3 2 3"),
    ("#e69f00", "4 2"),
    ("#000000", "12 4"),
)
GUIDE = ("#8a949c", "3 4")


@dataclass(frozen=True)
class Axis:
    title: str
    end: float
    ticks: Sequence[tuple[float, str]]
    start: float = 0

    def share(self, value: float) -> float:
        return (value - self.start) / (self.end - self.start)


@dataclass(frozen=True)
class Series:
    label: str
    pen: tuple[str, str]  # colour and dashes
    line: Sequence[Sequence[float]]  # x and y; a y of NaN leaves a gap
    dots: Sequence[Sequence[float]]  # x, y and radius


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]


def variogram_chart(model: ModelFacts) -> Chart:
    curves, unit = model.variogram_curves, model.distance_unit
    lags = curves["lag"]
    if unit == "metre" and lags.max() >= 5000:
        lags, unit = lags / 1000, "km"
    labels = {"corrected": "Corrected", "residual": "Residual"}
    series = [
        Series(label, pen, _rows(lags, curves[name]), _rows(lags, curves[f"{name}_pilot"], 2))
        for (name, label), pen in zip(labels.items(), PENS, strict=False)
    ]
    highest = max(point[1] for one in series for point in (*one.line, *one.dots))
    return Chart(
        "Variograms",
        rising_axis(f"Distance ({unit})", lags.max()),
        rising_axis("Semivariance", highest),
        series,
    )


def reliability_chart(validation: Validation) -> Chart:
    series = [Series("Perfect", GUIDE, [(0, 0), (1, 1)], [])]
    names = [name for name in FORECASTERS if name in validation.forecasters and name != "base_rate"]
    for name, pen in zip(names, PENS, strict=False):
        bins = [one for one in validation.forecasters[name].reliability if one["count"]]
        forecast, observed, counts = ([one[key] for one in bins] for key in ("forecast", "observed", "count"))
        radii = 2 + 6 * np.sqrt(np.array(counts) / max(sum(counts), 1))
        series.append(
            Series(FORECASTERS[name], pen, _rows(forecast, observed), _rows(forecast, observed, radii))
        )
    ticks = [(value, f"{value:.0%}") for value in np.linspace(0, 1, 6)]
    x, y = Axis("Probability given", 1, ticks), Axis("How often it happened", 1, ticks)
    return Chart("Reliability diagram", x, y, series)


def rising_axis(title: str, highest: float, spell: Callable[[float], str] = number) -> Axis:
    step = round_step(highest / 3)
    ticks = [step * index for index in range(math.floor(1.04 * highest / step) + 1)]
    return Axis(title, 1.04 * highest, [(tick, spell(tick)) for tick in ticks])


def _rows(*columns: ArrayLike) -> list[list[float]]:
    rows = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
    return rows[np.isfinite(rows).all(axis=1)].tolist()
