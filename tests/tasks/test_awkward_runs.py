"""What a run says and writes for non-detects, repeat visits, wild values and clusters."""

from pathlib import Path

import numpy as np
import pytest

from tests.results import read_map, read_rows, read_summary


def rewrite(change):
    """`change` turns a row's number and cells into the rows to stand in its place."""
    header, *rows = Path("survey.csv").read_text().splitlines()
    changed = [new for number, row in enumerate(rows) for new in change(number, row.split(","))]
    Path("survey.csv").write_text("\n".join([header, *map(",".join, changed)]))


def with_lead(cells, lead):
    return [*cells[:3], str(lead), *cells[4:]]


def test_non_detects_are_censored_in_a_run_and_in_its_saved_model(riskmap):
    rewrite(lambda _, cells: [with_lead(cells, "<35") if float(cells[3]) < 35 else cells])
    more = "-t 30 -t 35 --set targets=survey.csv --set output.layers=[quantiles] --set output.quantiles=0.001"
    said = riskmap(f"run job.yaml {more}").stderr
    rows = [row for row in read_rows("out/targets.csv") if row["lead"] == "<35"]
    assert read_summary()["rows"]["censored"] == {"non-detect, taken as below its limit": len(rows)}
    assert "runs from <35" in said and "below every detection limit" in said
    assert {row["p_ge_35"] for row in rows} == {"0"} and all(0 < float(row["p_ge_30"]) < 1 for row in rows)
    assert read_map("out/quantile_0.001.tif").min() >= 0
    riskmap(f"run job.yaml {more} --model out/model.npz --out again")
    assert read_rows("again/targets.csv") == read_rows("out/targets.csv")
    assert "taken as half its limit" in riskmap("fit job.yaml --set model.preset=paper").stderr


def test_the_default_points_to_keep_and_the_report_says_which_question_it_answers(riskmap):
    rewrite(lambda _, cells: [with_lead(cells, round(float(cells[3]) + step, 1)) for step in (-6, 0, 6)])
    line = "run job.yaml --set output.report=true"
    assert "data.repeats: keep" in riskmap(f"{line} --quiet").stderr
    assert "for the mean of the readings at a site" in Path("out/report.html").read_text()
    of_means = read_map("out/conditional_50.tif")
    assert "240 readings at 80 sites" in riskmap(f"{line} --set data.repeats=keep").stderr
    assert "for one new reading" in Path("out/report.html").read_text()
    of_readings = read_map("out/conditional_50.tif")
    assert np.mean(of_readings * (1 - of_readings)) > 1.5 * np.mean(of_means * (1 - of_means))


@pytest.mark.parametrize("rule", ["mean", "median", "max"])
def test_an_old_high_detection_limit_changes_a_map_of_merged_visits_little(riskmap, rule):
    def visits(number, cells):
        leads = float(cells[3]) * np.random.default_rng(number).lognormal(0, 0.1, 6)
        return [with_lead(cells, round(lead, 1)) for lead in leads]

    line = f"run job.yaml -t 45 --set data.repeats={rule}"
    rewrite(visits)
    riskmap(line)
    measured = read_map("out/conditional_45.tif")
    rewrite(lambda number, cells: [with_lead(cells, "<200") if number % 6 < 4 else cells])
    riskmap(line)
    assert np.abs(read_map("out/conditional_45.tif") - measured).mean() < 0.06


def test_a_probability_too_small_to_resolve_is_not_called_zero(riskmap):
    for replicates, words in ((1000, "under 0.1%"), (200, "under 0.5%")):
        said = riskmap(f"run job.yaml -t 500 --set output.report=true --set bootstrap.B={replicates}").stderr
        assert f"across {words} of the mapped area" in Path("out/report.html").read_text()
        assert f"({words})" in said


def test_a_wild_value_is_named_by_line_and_listed_first(riskmap):
    rewrite(lambda number, cells: [with_lead(cells, 1999.9) if number == 6 else cells])
    assert "survey.csv, line 8 (1999.9)" in riskmap("run job.yaml --set output.report=true").stderr
    worst = read_summary()["worst_explained"]
    assert [(sample["line"], sample["value"]) for sample in worst if sample["wild"]] == [(8, "1999.9")]
    assert worst[0]["wild"] and "<th>line 8</th>" in Path("out/report.html").read_text()


def test_the_wild_readings_of_one_site_are_named_together(riskmap):
    rewrite(
        lambda number, cells: [with_lead(cells, 1990 + day) for day in range(9)] if number == 6 else [cells]
    )
    said = " ".join(riskmap("fit job.yaml --set data.repeats=keep").stderr.split())
    assert "lines 8, 9, 10, 11, 12 and 4 more (1990 to 1998)" in said


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("data.range=[null,62]", "lies outside data.range"),
        ("data.range=[9,1]", "least value comes first"),
        ("data.repeats=keep --set model.preset=paper", "one value a site"),
        ("data.non_detects=censored --set model.preset=paper", "cannot take censored"),
    ],
)
def test_settings_that_cannot_hold_are_refused(riskmap, settings, message):
    assert message in riskmap(f"run job.yaml --set {settings}", code=2).stderr


def test_a_survey_of_non_detects_alone_is_refused(riskmap):
    rewrite(lambda number, cells: [with_lead(cells, f"<{1 + number % 2}")])
    assert "All 80 samples are non-detects" in riskmap("run job.yaml", code=2).stderr


def test_clusters_are_not_taken_for_skill(riskmap):
    generator = np.random.default_rng(1)
    places = (generator.uniform(0, 1000, (12, 1, 2)) + generator.uniform(0, 3, (12, 8, 2))).reshape(-1, 2)
    values = generator.permutation(np.linspace(-2, 2, 12)).repeat(8) + generator.normal(0, 0.05, 96)
    np.savetxt("plots.csv", np.column_stack([places, values]), delimiter=",", header="x,y,v", comments="")
    job = "--data plots.csv --value v --crs local -t 0 --set output.report=false --set validation.folds=3"
    assert "little skill" in riskmap(f"run {job} --set grid.shape=[20,20]").stderr
    assert read_summary()["leave_one_out"]["forecasters"]["riskmap"]["skill"][0] > 0.8
    assert "Use validation.method: blocks" in riskmap(f"validate {job}").stderr
    assert "little skill" in riskmap(f"validate {job} --set validation.method=blocks").stderr
