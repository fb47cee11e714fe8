"""The distribution of the measured values, with the thresholds and the non-detects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.inputs.measured.survey import surely_past
from riskmap.report.charts import (
    AMBER,
    BLUE,
    GREEN,
    ORANGE,
    PERCENT_TICKS,
    Axis,
    Chart,
    Pen,
    Series,
    linear_axis,
    rising_axis,
)
from riskmap.report.content import Samples, Subject
from riskmap.report.value_axis import value_axis
from riskmap.report.wording import exact, round_step

FEWEST_BINS = 10
MOST_BINS = 30
CURVE_POINTS = 300
# A threshold farther outside the values than this share of their axis would squeeze them into a corner.
THRESHOLD_REACH = 0.5
# A threshold's label needs this share of the axis for each of its characters.
CHARACTER_WIDTH = 0.022
# A value that misses a bin's edge by this share of the bin is on that edge, but for rounding.
EDGE_MARGIN = 1e-6
# The axis of counts goes at least this high, so that its ticks are whole numbers.
LEAST_COUNT = 3


@dataclass(frozen=True)
class ValueDistribution:
    """Two charts on one axis of values, and what a reader must know of them."""

    histogram: Chart
    cumulative: Chart
    thresholds_off_chart: list[float]
    censored: int
    zeros: int


def value_distribution(samples: Samples, subject: Subject) -> ValueDistribution:
    """Return the histogram of the samples, and the share of them that is past each value."""
    low, high = samples.bounds
    stated = stated_values(samples.bounds)
    own_axis = value_axis(subject.axis_title, stated)
    near = [one for one in subject.thresholds if abs(own_axis.share(one) - 0.5) <= 0.5 + THRESHOLD_REACH]
    axis, edges = _binned(value_axis(subject.axis_title, stated, np.array(near)), len(stated))
    marks = _threshold_marks(axis, near)
    return ValueDistribution(
        histogram=_histogram(samples, axis, edges, marks),
        cumulative=_cumulative(samples, axis, marks, below=subject.below),
        thresholds_off_chart=[one for one in subject.thresholds if one not in near],
        censored=int((low < high).sum()),
        zeros=int(((low == 0) & (high == 0)).sum()),
    )


def stated_values(bounds: Floats) -> Floats:
    """Return where a chart draws samples with these (2, n) bounds: a censored one is at its limit."""
    low, high = bounds
    return np.where(np.isfinite(high), high, low)


def kinds_of_samples(bounds: Floats) -> list[tuple[str, Pen, Flags]]:
    """Return the label, the pen and the members of each kind that samples with these (2, n) bounds have."""
    low, high = bounds
    kinds = [
        ("Measured", Pen(BLUE), low == high),
        ("Non-detect, at its detection limit", Pen(AMBER), (low < high) & np.isfinite(high)),
        ("Over the range, at its top", Pen(GREEN), np.isinf(high)),
    ]
    return [(label, pen, members) for label, pen, members in kinds if members.any()]


def _threshold_marks(axis: Axis, thresholds: Sequence[float]) -> list[tuple[float, str]]:
    """Give every threshold a line, and a label unless that would run into the one before."""
    marks = []
    taken_up_to = -math.inf
    for threshold in sorted(thresholds):
        label = exact(threshold)
        half_width = CHARACTER_WIDTH * (len(label) + 1) / 2
        has_room = axis.share(threshold) - half_width >= taken_up_to
        if has_room:
            taken_up_to = axis.share(threshold) + half_width
        marks.append((threshold, label if has_room else ""))
    return marks


def _histogram(samples: Samples, axis: Axis, edges: Floats, marks: list[tuple[float, str]]) -> Chart:
    low, high = samples.bounds
    stated = stated_values(samples.bounds)
    is_under_limit = (low < high) & np.isfinite(high)
    # A bin holds its lower edge, but <5 is not 5, and so belongs to the bin that ends there.
    positions = np.interp(stated, edges, np.arange(len(edges)))
    positions += np.where(is_under_limit, -EDGE_MARGIN, EDGE_MARGIN)
    bins = positions.astype(int).clip(0, len(edges) - 2)

    heights = np.zeros(len(edges) - 1, int)
    series = []
    for label, pen, is_of_kind in kinds_of_samples(samples.bounds):
        counts = np.bincount(bins[is_of_kind], minlength=len(heights))
        bars = [
            (edges[index], edges[index + 1], heights[index], heights[index] + counts[index])
            for index in np.flatnonzero(counts)
        ]
        series.append(Series(label, pen, bars=bars))
        heights = heights + counts
    count_axis = rising_axis("Samples", max(int(heights.max()), LEAST_COUNT))
    return Chart("Histogram of the values", axis, count_axis, series, marks)


def _binned(axis: Axis, sample_count: int) -> tuple[Axis, Floats]:
    """Return the axis, lengthened to hold whole bins, and their edges, which are evenly spaced along it."""
    wanted = int(np.clip(math.sqrt(sample_count), FEWEST_BINS, MOST_BINS))
    if axis.linear_below is not None:
        return axis, axis.values_at(np.linspace(0, 1, wanted + 1))
    # With round edges, each bin has room for equally many of the values that rounding leaves.
    step = round_step((axis.end - axis.start) / wanted)
    edges = step * np.arange(math.floor(axis.start / step), math.ceil(axis.end / step) + 1)
    return linear_axis(axis.title, edges.tolist()), edges


def _cumulative(samples: Samples, axis: Axis, marks: list[tuple[float, str]], *, below: bool) -> Chart:
    """Chart the share of the samples that is surely past each value, and the share that may be."""
    thresholds = [threshold for threshold, _ in marks]
    levels = np.union1d(axis.values_at(np.linspace(0, 1, CURVE_POINTS)), thresholds).tolist()
    surely = [surely_past(samples.bounds, level, below=below).mean() for level in levels]
    possibly = [1 - surely_past(samples.bounds, level, below=not below).mean() for level in levels]
    side = "below" if below else "at or above"
    is_sure = np.allclose(surely, possibly)
    label = side.capitalize() if is_sure else f"Surely {side}"
    series = [Series(label, Pen(BLUE), line=list(zip(levels, surely, strict=True)))]
    if not is_sure:
        series.append(Series("Possibly", Pen(ORANGE, "4 2"), line=list(zip(levels, possibly, strict=True))))
    share_axis = Axis(f"Samples {side} the value", 1, PERCENT_TICKS)
    return Chart(f"The share of the samples {side} each value", axis, share_axis, series, marks)
