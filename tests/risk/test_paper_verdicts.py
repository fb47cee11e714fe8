"""Which misses of the published tables benchmarks.paper lets pass."""

import numpy as np
import pytest

from benchmarks.paper import Row, verdict
from benchmarks.scenarios import Scenario


def errors(mean, error=0.01):
    """Two samples with this mean and standard error at c = 3, and none at the other thresholds."""
    return np.array([mean - error, mean + error])[:, None, None] * np.array([[0, 1, 0]])


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        ({"riskmap": errors(0.22)}, ""),
        ({"riskmap": errors(0.23)}, "UNEXPLAINED"),
        ({"riskmap": errors(0.3), "centres": errors(0.19)}, "explained"),
        ({"riskmap": errors(0.3), "centres": errors(0.25, error=0.1)}, "UNEXPLAINED"),
    ],
)
def test_a_miss_is_explained_only_by_a_sensitivity_that_reaches_the_published_mean(found, expected):
    assert verdict(Row(4, "", Scenario(irregular=True), 3, published=0.2), found) == expected


def test_the_centres_are_added_without_changing_the_study():
    plain, both = (
        Scenario(side=15, irregular=True).design(np.random.default_rng(0), with_centres)
        for with_centres in (False, True)
    )
    assert both.sites[:, 0] == pytest.approx([*np.arange(7, 15) / 14, *np.arange(7.5, 15) / 15])
    (values, truth), (same_values, longer) = (d.draw(np.random.default_rng(1)) for d in (plain, both))
    assert same_values == pytest.approx(values)
    assert longer[:8] == pytest.approx(truth)
