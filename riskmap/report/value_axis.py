"""An axis for measured values, which may be skewed and may hold zeros."""

import math

import numpy as np

from riskmap.arrays import Floats
from riskmap.report.charts import Axis, linear_axis
from riskmap.report.wording import number

# Values are skewed if their median lies in this lowest share of their range.
SKEWED_MEDIAN = 0.15
# A logarithmic axis turns linear at half this quantile of the values' sizes, so that zero has a place on it.
SMALL_QUANTILE = 0.02
# Over a smaller ratio of large to small values, a logarithm would change little.
LEAST_RATIO = 20
MARGIN = 0.03
# Two ticks are at least this share of the axis apart.
TICK_SPACING = 0.1
# The ticks of a logarithmic axis are powers of ten, times the first of these sets that has room.
TICK_FACTORS = ((1, 2, 5), (1, 3), (1,))


def value_axis(title: str, values: Floats, marks: Floats | None = None) -> Axis:
    """Return an axis that holds the values and the `marks`. It is logarithmic if the values are skewed."""
    held = values if marks is None else np.append(values, marks)
    ends = [float(held.min()), float(held.max())]
    linear_below = _linear_part(values)
    if linear_below is None:
        return linear_axis(title, ends, margin=MARGIN)
    tight = Axis(title, end=ends[1], ticks=[], start=ends[0], linear_below=linear_below)
    start, end = tight.values_at(np.array([-MARGIN, 1 + MARGIN])).tolist()
    bare = Axis(title, end, [], start, linear_below)
    ticks = [(tick, number(tick)) for tick in _logarithmic_ticks(bare, linear_below)]
    return Axis(f"{title}, log scale", end, ticks, start, linear_below)


def _linear_part(values: Floats) -> float | None:
    """Return the size below which a logarithmic axis turns linear, or None if all of it should be linear."""
    # Ties, as of non-detects or zeros, say nothing of how the other values are spread.
    distinct = np.unique(values)
    if np.median(distinct) - distinct[0] >= SKEWED_MEDIAN * np.ptp(distinct):
        return None
    small = float(np.quantile(np.abs(values[values != 0]), SMALL_QUANTILE))
    return small / 2 if distinct[-1] > LEAST_RATIO * small else None


def _logarithmic_ticks(axis: Axis, linear_below: float) -> list[float]:
    largest = max(axis.end, -axis.start)
    exponents = range(math.floor(math.log10(linear_below)), math.ceil(math.log10(largest)) + 1)
    for factors in TICK_FACTORS:
        sizes = [factor * 10.0**exponent for exponent in exponents for factor in factors]
        if axis.share(largest) - axis.share(largest / 10) >= TICK_SPACING * (len(factors) + 0.5):
            break
    ticks: list[float] = []
    for tick in [0.0, *sizes, *(-size for size in sizes)]:
        has_room = all(abs(axis.share(tick) - axis.share(other)) >= TICK_SPACING for other in ticks)
        if has_room and axis.start <= tick <= axis.end:
            ticks.append(tick)
    return sorted(ticks)
