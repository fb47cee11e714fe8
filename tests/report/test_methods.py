"""The methods paragraph says what the run really did."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from riskmap.inputs.measured.row_counts import RowCounts
from riskmap.report.content import Procedure
from riskmap.report.methods import methods_paragraph
from riskmap.report.wording import share
from tests.report.examples import example_report
from tests.report.test_pages import sections
from tests.results import read_map, read_rows, read_summary

RUN = "run job.yaml --set output.report=true"


def paragraph(folder="out"):
    page = Path(folder, "report.html").read_text("utf-8")
    assert sections(page)[-1] == "methods" and "doi:10.1007/s13253-023-00555-0" in page
    return html.unescape(re.search(r'id="methods-text">(.*?)</p>', page)[1])


def test_it_tells_of_the_run_and_its_recipe_repeats_the_map(riskmap):
    first = read_rows("survey.csv")[0]
    with Path("survey.csv").open("a") as file:
        file.write(f"a,{first['x']},{first['y']},44,1,A\nb,500010,5700010,<25,1,A\nc,500020,5700020,,1,A\n")
    riskmap(
        f"{RUN} --set data.repeats=max --set bootstrap.seed=7 --set",
        "covariates.zinc={column: zinc, at: 150}",
    )
    summary, text = read_summary(), paragraph()
    for expected in (
        f"lead is at or above 30 or 50 was estimated with riskmap {summary['versions']['riskmap']}.",
        "The 83 rows read from survey.csv gave",
        "1 was left out (no value)",
        "1 was treated as censored",
        "1 covariate (zinc)",
        "are for zinc = 150.",
        f"a nugget of {share(summary['model']['variogram']['nugget'])} of the sill",
        "200 bootstrap replicates (seed 7)",
        "400 cells of 50 by 50 m in EPSG:25832",
        "{:.2f} at 30 and {:.2f} at 50".format(*summary["map_skill"]),
        summary["input"]["sha256"],
    ):
        assert expected in text
    Path("again.json").write_text(json.dumps(summary["config"]))
    riskmap("run again.json --out again")
    np.testing.assert_array_equal(read_map("again/conditional_30.tif"), read_map("out/conditional_30.tif"))
    assert paragraph("again") == text


def test_a_saved_model_is_described_as_it_was_fitted_whatever_the_config_now_says(riskmap):
    first = read_rows("survey.csv")[0]
    with Path("survey.csv").open("a") as file:
        file.write(f"a,{first['x']},{first['y']},44,1,A\nb,500010,5700010,<25,1,A\n")
    riskmap("fit job.yaml --set model.preset=paper --set bandwidth.trend=600 --set data.repeats=max")
    riskmap(f"{RUN} --model out/model.npz --set direction=below --set bootstrap.scheme=joint --out saved")
    text = paragraph("saved")
    for expected in (
        "lead is below 30 or 50",
        "as published",
        "82 rows read from survey.csv gave 81 samples at 81 sites",
        "merged into their maximum",
        "taken as half its limit",
        "modelled without a transform. The trend",
        "bandwidth set by the user",
        "simulated jointly",
        "--model FILE",
    ):
        assert expected in text


def test_a_fallback_claims_no_trend_or_variogram_and_many_thresholds_stay_short():
    report = example_report(thresholds=range(1, 51))
    model = replace(report.model, description={**report.model.description, "fallback": True})
    procedure = Procedure(RowCounts(100, 100, {}, {}, {}), 100, 2, 1, {}, 0, False, None, None)
    text = methods_paragraph(replace(report, model=model), procedure)
    assert "so it was not used" in text and "variogram" not in text and "smoothing" not in text
    assert "50 thresholds from 1 to 50" in text and "0.40 to 0.40 over 50 thresholds" in text
    assert "2 samples that copied" in text and "without 1 extreme value" in text
