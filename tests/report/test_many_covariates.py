import re
from dataclasses import replace

import numpy as np
import pytest

from riskmap.report.extrapolation import extrapolation_matters, main_causes
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.risk.extrapolation import Cause, Reason
from tests.report.examples import example_report
from tests.report.test_pages import render, words  # noqa: F401


def covariate(gain, rise):
    curves = {key: [10, 10 + rise] for key in ("value", "low", "high")}
    return {"skill_gain": gain, "shapes": ["linear"] if rise else [], "levels": [0, 1], **curves}


def test_the_covariates_that_matter_are_plotted_and_the_rest_are_listed(render):  # noqa: F811
    described = {f"helps{i}": covariate(0.01 * i, 1) for i in range(1, 5)}
    described |= {f"<b>{i}": covariate(0.004 / i, i) for i in range(1, 21)}
    described["idle"] = covariate(0, 0)
    report = example_report()
    model = replace(report.model, description={**report.model.description, "covariates": described})
    page = render(replace(report, model=model))
    plotted = re.findall(r"<p><strong>(.*?)</strong> adds", page)
    assert plotted == ["helps4", "helps3", "helps2", "helps1", "&lt;b&gt;20", "&lt;b&gt;19"]
    for expected in (
        "helps2 adds 2.0 points of skill; 1 more adds less.",
        "18 more covariates with an effect",
        "<b>18 10 to 28 none",
        "No effect was found for idle.",
    ):
        assert expected in words(page)


@pytest.mark.parametrize(("rise", "charts"), [(0, ["season"]), (3, ["effect", "season"])])
def test_a_date_has_a_curve_beside_its_season_only_if_the_fit_describes_one(render, rise, charts):  # noqa: F811
    season = {key: list(range(12)) for key in ("value", "low", "high")}
    day = covariate(0.1, rise) | {
        "shapes": ["season"],
        "levels": ["2018-01-05", "2023-11-30"],
        "season": season,
    }
    report = example_report()
    model = replace(report.model, description={**report.model.description, "covariates": {"day": day}})
    page = render(replace(report, model=model))
    assert re.findall(r'aria-label="The (\w+) of day"', page) == charts
    assert ("2019 2020 2021 2022 2023 day" in words(page)) == bool(rise)


def test_dozens_of_columns_make_a_short_finding_with_the_whole_list_folded_away(render):  # noqa: F811
    values = ", ".join(f"column{i} = {i}" for i in range(40))
    page = render(replace(example_report(), mapped_for=values))
    lead = re.search(r"<strong>(Maps and areas.*?)</strong>", page)[1]
    assert lead.endswith("column5 = 5, and one value of each other column.")
    assert f"</summary>{values}</details>" in page
    assert "are for depth = 30.</strong>" in render(replace(example_report(), mapped_for="depth = 30"))


def test_many_reasons_stay_short_and_their_names_stay_text(render):  # noqa: F811
    tally = ExtrapolationTally()
    beyond = "beyond the samples' range"
    causes = {Cause(Reason.RANGE, f"<b>{i}"): np.arange(20) < i for i in range(1, 13)}
    tally.add(np.ones(20), causes, None)
    assert (
        main_causes(tally)
        == f"The reasons: <b>12 {beyond}; <b>11 {beyond}; <b>10 {beyond}; and 9 lesser ones."
    )
    report = example_report()
    page = render(replace(report, maps=replace(report.maps, extrapolation=tally)))
    assert "<b>12" not in page and f"<b>3 {beyond} 15% The table leaves out 2 lesser reasons." in words(page)


@pytest.mark.parametrize(
    ("area", "risk", "matters"), [(5, 0.2, False), (5, 0.25, True), (24, 0, False), (25, 0, True)]
)
def test_extrapolation_matters_with_a_tenth_of_the_risk_or_a_quarter_of_the_area(area, risk, matters):
    tally = ExtrapolationTally()
    causes = {Cause(Reason.DISTANCE): np.array([False, True])}
    tally.add(np.array([100 - area, area]), causes, np.array([[0.1], [risk]]))
    assert extrapolation_matters(tally) == matters
