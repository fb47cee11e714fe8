"""A warning is for what may change a decision. Each has a code, by which it is explained and accepted."""

import re
from pathlib import Path

import pytest

from riskmap.codes import Code
from tests.results import read_summary
from tests.tasks.test_awkward_runs import rewrite, with_lead

ROOT = Path(__file__).parents[2]
WELLS = ROOT / "sample_data" / "well_results.csv"


def warning_codes(path="out/summary.json"):
    return [message["code"] for message in read_summary(path)["messages"] if message["level"] == "warning"]


def test_every_code_is_said_somewhere_and_explained_in_its_order():
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `([a-z-]+)` \| \S", page, re.MULTILINE) == list(Code)
    sources = (path for path in (ROOT / "riskmap").rglob("*.py") if path.name != "codes.py")
    used = set(re.findall(r"Code\.([A-Z_]+)", "".join(path.read_text(encoding="utf-8") for path in sources)))
    assert used == {code.name for code in Code}


@pytest.mark.parametrize("config", sorted(path.name for path in (ROOT / "configs").glob("*.yaml")))
def test_the_shipped_configs_are_quiet(riskmap, config):
    assert riskmap("run --quiet --out out --set output.report=false", ROOT / "configs" / config).stderr == ""


def test_the_readmes_wells_are_quiet_and_named_for_their_substance(riskmap):
    assert riskmap("init -q --set data.where.Analyte=Arsenic --set data.unit=ug/l -t 10", WELLS).stderr == ""
    assert riskmap("run well_results.yaml -q --set grid.shape=[20,20]").stderr == ""
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "<h1>Risk map of Arsenic</h1>" in report and "before you act" not in report
    riskmap("run -t 10 --model out/model.npz --set grid.shape=[20,20] --out saved")
    assert "<h1>Risk map of Arsenic</h1>" in Path("saved/report.html").read_text(encoding="utf-8")


def test_a_group_of_one_substance_is_named_once(riskmap):
    job = "--value Result -t 10 --set data.group_by=Analyte --set grid.shape=[20,20] --set data.unit=ug/l"
    riskmap(f"run {job} --data", WELLS)
    assert "<h1>Risk map of Arsenic</h1>" in Path("out/Arsenic/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("every", "codes"), [(30, []), (1, ["unlike-rows", "single-readings"])])
def test_merging_unlike_rows_is_judged_by_its_effect(riskmap, every, codes):
    Path("survey.csv").write_text(Path("survey.csv").read_text().replace(",lab", ",fraction"))

    def both_fractions(number, cells):
        filtered = [[*with_lead(cells, round(0.7 * float(cells[3]), 1))[:5], "Dissolved"]]
        return [[*cells[:5], "Total"], *filtered * (number % every == 0)]

    rewrite(both_fractions)
    riskmap("run job.yaml -t 40")
    assert warning_codes() == codes and "unlike-rows" in [one["code"] for one in read_summary()["messages"]]
    riskmap("run job.yaml -t 40 --model out/model.npz --out saved")
    assert warning_codes("saved/summary.json") == codes[:1]


@pytest.mark.parametrize(
    ("lost", "lead", "codes"), [(2, 30, []), (8, 30, ["rows-dropped"]), (1, 99, ["rows-dropped"])]
)
def test_rows_without_a_place_matter_if_they_are_many_or_the_highest(riskmap, lost, lead, codes):
    Path("survey.csv").write_text(Path("survey.csv").read_text() + f"new,,,{lead},100,A\n" * lost)
    riskmap("run job.yaml")
    assert warning_codes() == codes


def test_warnings_come_gravest_first_and_can_be_accepted(riskmap):
    rewrite(lambda number, cells: [with_lead(cells, -9999) if number == 3 else cells])
    line = "run job.yaml -q -t 500 --set bootstrap.B=50 --set output.report=true"
    codes = ["missing-value-code", "beyond-the-data", "wild-value", "few-replicates"]
    assert re.findall(r"\[([a-z-]+)\]", riskmap(line).stderr) == warning_codes() == codes
    summary = read_summary()
    assert [message["text"] for message in summary["messages"]] == summary["warnings"] + summary["notes"]
    assert "The first: survey.csv, line 5: the value -9999" in Path("out/report.html").read_text()

    assert riskmap(f"{line} --set accept=[{','.join(codes)}]").stderr == ""
    assert set(summary["warnings"]) < set(read_summary()["notes"])
    assert "wild-value" in riskmap(f"{line} --set accept=[wild-values]", code=2).stderr


def test_each_member_of_a_batch_is_told_what_they_share_once(riskmap):
    Path("survey.csv").write_text(Path("survey.csv").read_text() + "short,500100,5700100,25\n")
    said = riskmap(
        "run job.yaml -q --value lead --value zinc --set", "thresholds={lead: [30], zinc: [150]}"
    ).stderr
    assert said.count("[doubtful-file]") == 2
    assert [warning_codes(f"out/{name}/summary.json") for name in ("lead", "zinc")] == [["doubtful-file"]] * 2


def test_a_warning_that_comes_before_a_refusal_is_not_lost(riskmap):
    said = riskmap("run job.yaml -q -t 500 --set targets=nowhere.csv", code=2).stderr
    assert said.index("[beyond-the-data]") < said.index("nowhere.csv")
