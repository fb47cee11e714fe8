"""The charts of the samples' values: their distribution, and observed against predicted."""

from dataclasses import replace

import numpy as np
import pytest

from riskmap.report.content import PredictedSamples, Subject, ValidationReport
from riskmap.report.distribution import value_distribution
from riskmap.report.pages import write_validation
from riskmap.report.scatter_plot import observed_against_predicted
from tests.report.examples import example_report
from tests.report.test_pages import render, sections, words  # noqa: F401

SKEWED = np.exp(np.random.default_rng(0).normal(0, 2, 2000))


def distribution(low, high=None, thresholds=(1,), below=False):
    bounds = np.array([low, low if high is None else high], dtype=float)
    samples = replace(example_report().samples, bounds=bounds)
    return value_distribution(samples, Subject("lead", "soil.csv", thresholds, below=below))


@pytest.mark.parametrize(
    ("values", "is_logarithmic"),
    [
        (SKEWED, True),
        (SKEWED * 1e-9, True),
        (np.where(SKEWED < 1, 0, SKEWED), True),
        (SKEWED - 0.5, True),
        (np.append(np.log(SKEWED) + 20, 1e7), True),
        (np.log(SKEWED), False),
        (1000 + SKEWED / 1000, False),
        (np.log(SKEWED).round(), False),
        (SKEWED > 1, False),
    ],
)
def test_every_sample_is_in_the_bar_over_its_value_and_the_axis_can_be_read(values, is_logarithmic):
    chart = distribution(values, thresholds=[float(values.max())]).histogram
    (series,) = chart.series
    for left, right, bottom, top in series.bars:
        margin = 1e-7 * (right - left)
        assert top - bottom == np.sum((left - margin <= values) & (values < right - margin))
    assert sum(top for *_, top in series.bars) == len(values)
    assert ("log scale" in chart.x.title) == is_logarithmic
    places = [chart.x.share(tick) for tick, _ in chart.x.ticks]
    assert len(places) >= 3 and min(np.diff(places)) >= 0.1 and -1e-9 <= places[0] < places[-1] <= 1 + 1e-9


def test_a_non_detect_is_drawn_below_its_limit_and_a_measurement_of_the_limit_is_not():
    found = distribution([0, 0, 5, 8, 10], [5, 5, 5, 8, np.inf])
    measured, non_detects, over_range = (np.array(series.bars) for series in found.histogram.series)
    assert (non_detects[0, 1], non_detects[0, 3], measured[0, 0], over_range[0, 0]) == pytest.approx(
        (5, 2, 5, 10)
    )


@pytest.mark.parametrize(("below", "expected"), [(False, [0.6, 0.8]), (True, [0.2, 0.4])])
def test_the_curves_bracket_the_share_past_a_threshold_under_a_limit(below, expected):
    chart = distribution([0, 1, 4, 6, 9], [5, 1, 4, 6, 9], thresholds=[4], below=below).cumulative
    assert [dict(series.line)[4] for series in chart.series] == pytest.approx(expected)


def test_many_thresholds_get_few_labels_and_a_far_one_does_not_squeeze_the_values():
    found = distribution(np.arange(100), thresholds=[*range(100), 1e6])
    marks = found.histogram.thresholds
    assert len(marks) == 100 and 5 < sum(bool(label) for _, label in marks) < 20
    assert found.thresholds_off_chart == [1e6] and found.histogram.x.end < 120


def test_the_note_counts_zeros_and_censored_samples_and_names_far_thresholds(render):  # noqa: F811
    report = example_report(thresholds=(5, 1e6), sample_count=4)
    samples = replace(report.samples, bounds=np.array([(0, 0), (0, 0), (0, 2), (9, 9)], float).T)
    text = words(render(replace(report, samples=samples)))
    assert "zero in 2 samples. Only bounds are known for 1 sample." in text
    assert "side. Too far from the values to be drawn: the threshold 1000000." in text


def test_the_plot_of_100_000_skewed_samples_is_small_and_its_means_show_the_bias(render):  # noqa: F811
    generator = np.random.default_rng(1)
    expected = np.exp(generator.normal(0, 1.5, 100_000))
    values = expected * np.exp(generator.normal(-0.5, 1, 100_000))
    samples = PredictedSamples(np.array([values, values]), 2 * expected, 2 * expected - values)
    report = example_report()
    chart = observed_against_predicted(samples, report.subject)
    _, means, dots = chart.series
    assert [observed / predicted for predicted, observed in means.line] == pytest.approx([0.5] * 10, rel=0.1)
    assert np.max(dots.cloud, axis=0)[:2] == pytest.approx([2 * expected.max(), values.max()], rel=0.06)
    validation = ValidationReport(report.subject, report.check, report.provenance, samples)
    page = render(validation, write_validation)
    assert len(page) < 200_000 and "riskmap -0.25 6.00 0.02 1.10" in words(page)
    assert "predicted" not in sections(render(replace(validation, predicted=None), write_validation))
