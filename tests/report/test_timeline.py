import re

import numpy as np
import pytest

from riskmap.report.content import IndexEntry
from riskmap.report.pages import write_index
from riskmap.report.timeline import timelines


def mapped(group, share=0.5, variable="rain"):
    return IndexEntry(group, "a.html", None, 30, [5, 20], [share, share / 2], variable=variable, group=group)


def test_dates_keep_their_distances_a_failure_is_a_gap_and_a_dry_day_is_zero(tmp_path):
    entries = [
        mapped("(blank)"),
        mapped("2024-02-28", 0.4),
        IndexEntry("", None, points=30, constant=0.0, variable="rain", group="2024-03-01"),
        IndexEntry("", None, "Too few", variable="rain", group="2024-03-02"),
        mapped("2024-03-09", 0.8),
    ]
    (chart,) = timelines(entries)
    days, shares = np.transpose(chart.series[1].line)
    assert chart.series[1].label == "≥ 20"
    np.testing.assert_allclose([chart.x.share(day) for day in days], [0, 0.2, 0.3, 1])
    np.testing.assert_allclose(shares, [0.2, 0, np.nan, 0.4])
    write_index(tmp_path / "index.html", entries)
    line = re.search(r'class="line"[^>]* d="([^"]*)', (tmp_path / "index.html").read_text("utf-8"))[1]
    assert re.sub(r"[\d. ]", "", line) == "MLM"


@pytest.mark.parametrize(
    ("groups", "charts"),
    [
        ("2023 2024", 2),
        ("2023-12 2024-01", 2),
        ("2024", 0),
        ("1041 1042", 0),
        ("2024-12 2024-13", 0),
        ("2023 2024 A", 0),
    ],
)
def test_each_variable_has_a_chart_if_the_groups_are_dates(groups, charts):
    assert (
        len(timelines([mapped(group, 0, name) for name in ("a", "b") for group in groups.split()])) == charts
    )


def test_a_date_of_non_detects_says_nothing_of_a_threshold_below_their_limit():
    unseen = IndexEntry("", None, constant=0.0, at_most=20.0, variable="rain", group="2024-03-02")
    (chart,) = timelines([mapped("2024-03-01"), unseen])
    assert [series.line[1][1] for series in chart.series] == pytest.approx([np.nan, 0], nan_ok=True)
