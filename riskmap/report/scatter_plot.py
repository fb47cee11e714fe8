"""The plot of observed against predicted values. It shows single samples."""

import numpy as np

from riskmap.arrays import Floats
from riskmap.report.charts import BLACK, GUIDE, Axis, Chart, Pen, Series
from riskmap.report.content import PredictedSamples, Subject
from riskmap.report.distribution import kinds_of_samples, stated_values
from riskmap.report.value_axis import value_axis

# Points that share one of so many steps along both axes become one dot, so a page's size has a bound.
STEPS = 120
FAINTEST_DOT = 0.4
MOST_GROUPS = 10
LEAST_IN_GROUP = 15
MEAN_RADIUS = 2.5


def observed_against_predicted(samples: PredictedSamples, subject: Subject) -> Chart:
    """Return the chart with a dot for each left-out sample, on two axes of the same scale."""
    observed = stated_values(samples.bounds)
    x = value_axis(f"Predicted {subject.axis_title}", observed, samples.predictions)
    y = value_axis(f"Observed {subject.axis_title}", observed, samples.predictions)
    series = [Series("Equal", GUIDE, line=[(x.start, y.start), (x.end, y.end)])]
    if means := _group_means(samples):
        series.append(
            Series("Group means", Pen(BLACK), line=means, dots=[(*mean, MEAN_RADIUS) for mean in means])
        )
    points = np.column_stack([samples.predictions, observed])
    for label, pen, is_of_kind in kinds_of_samples(samples.bounds):
        series.append(Series(label, pen, cloud=_cloud(points[is_of_kind], x)))
    return Chart("Observed against predicted values", x, y, series)


def _cloud(points: Floats, axis: Axis) -> list[list[float]]:
    """Return x, y and opacity of the dots for these (n, 2) points. A darker dot stands for more of them."""
    cells, counts = np.unique(np.round(axis.shares(points) * STEPS), axis=0, return_counts=True)
    darkness = np.log1p(counts) / np.log1p(max(counts.max(), 2))
    return np.column_stack([axis.values_at(cells / STEPS), darkness.clip(FAINTEST_DOT, 1).round(1)]).tolist()


def _group_means(samples: PredictedSamples) -> list[tuple[float, float]]:
    """Return the mean predicted and observed value in groups of like predictions, if there are enough.

    Most skewed values lie below their expected value, so the dots alone would look biased.
    """
    group_count = min(MOST_GROUPS, len(samples.predictions) // LEAST_IN_GROUP)
    if group_count < 2:
        return []
    observed = samples.predictions - samples.errors
    groups = np.array_split(np.argsort(samples.predictions, kind="stable"), group_count)
    return [(float(samples.predictions[group].mean()), float(observed[group].mean())) for group in groups]
