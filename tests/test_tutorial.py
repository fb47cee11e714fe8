"""The tutorial's commands work as they stand on the page, and give the figures that it quotes.

If a figure changes, correct the page, and make its pictures again with `python -m docs.make_pictures`.
"""

import json
import re

import geopandas
import pandas as pd
import pytest

from tests.tutorial import CONFIG, PAGE, follow_tutorial

NUMBER = r"(\d+(?:,\d{3})*(?:\.\d+)?)"
# Other versions of the libraries may move a figure by this share of it.
TOLERANCE = 0.01
# A whole number may have been rounded either way from near a half. Counts must still be equal.
ROUNDING = 0.75


def agrees(quoted, actual):
    """Tell whether two numbers, as text, are the same within the tolerance or but for rounding."""
    decimals = min(len(number.partition(".")[2]) for number in (quoted, actual))
    rounding = 1.001 * 10**-decimals if decimals else ROUNDING
    first, second = (float(number.replace(",", "")) for number in (quoted, actual))
    return first == pytest.approx(second, rel=TOLERANCE, abs=rounding)


def says(text, phrase):
    """Tell whether the text has the phrase, with numbers that agree, however its lines are broken."""
    parts = re.split(NUMBER, " ".join(phrase.split()))
    pattern = r"(?<![\d.,])" + NUMBER.join(map(re.escape, parts[::2]))
    flowing = " ".join(text.replace("\n>", "\n").split())
    return any(all(map(agrees, parts[1::2], match.groups())) for match in re.finditer(pattern, flowing))


def listed(names):
    *others, last = names
    return f"{', '.join(others)} and {last}"


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def phrases_on_the_map(out):
    summary = read_json(out / "summary.json")
    (whole,) = summary["area_at_risk"]
    non_detects = sum(summary["rows"]["censored"].values())
    scores = read_json(out / "validation.json")["validation"]
    own = scores["forecasters"]["riskmap"]
    assert summary["model"]["transform"] == "normal_score"
    return [
        f"The {non_detects} results with the qualifier U",
        f"in {whole['samples']} samples of topsoil, of which {non_detects} were below the detection limit",
        f"{scores['observed_rate'][0]:.1%} of the samples reach the threshold",
        f"only {whole['expected_fraction']:.1%} of the area",
        f"About {whole['fraction_mean']:.1%} of the area",
        f"(90% interval: {whole['fraction_q05']:.1%} to {whole['fraction_q95']:.1%})",
        f"had {own['skill'][0]:.1%} less error",
        f"intervals held {own['coverage']['90']:.1%} of the hidden values",
        f"intervals held {own['coverage']['90']:.1%} of the measurements",
    ]


def phrases_on_verdicts(out, other_out):
    zones = pd.read_csv(out / "zones.csv", index_col="zone")
    other = pd.read_csv(other_out / "zones.csv", index_col="zone")
    named = zones.groupby("verdict").groups
    changed = other.index[other["verdict"] != zones["verdict"]]
    assert set(other["verdict"][changed]) == {"pass"}
    c2 = zones.loc["C2"]
    return [
        f"{listed(named['fail'])} fail. {listed(named['undecided'])} are undecided.",
        f"or more in {listed(named['fail'])}, and below that in {len(named['pass'])} parcels",
        f"do not decide {listed(named['undecided'])}, although {listed(changed)} pass",
        f"the {len(named['pass'])} passes stand, but {listed(changed)} now pass too",
        f"The mean of C2 is about {c2['mean']:.1f} mg/kg",
        f"confidence limits are {c2['mean_lcl']:.1f} and {c2['mean_ucl']:.1f}",
        f"For C2 it is {c2['student_limit']:.1f} mg/kg",
    ]


def phrases_on_the_plan(out):
    plan = read_json(out / "plan.json")["plan"]
    sites = geopandas.read_file(out / "next_samples.gpkg")
    (parcel,) = set(sites.sjoin(geopandas.read_file(out / "zones.gpkg"))["zone"])
    return [
        f"All ten sites lie in {parcel}",
        f"settle {plan['expected_gain']:.1%} of the {plan['undecided_verdicts']} undecided verdicts",
    ]


def phrases_on_the_cleanup(out):
    (total,) = read_json(out / "cleanup.json")["cleanup"]["by_threshold"]
    even_odds = {entry["confidence"]: entry["area_m2"] for entry in total["area_by_confidence"]}[0.5]
    areas = pd.read_csv(out / "cleanup.csv", index_col="zone")["area_m2"]
    return [
        f"would take {even_odds:.0f} m², so {1 - even_odds / total['area_m2']:.1%} of the digging",
        f"B1 as a pass would save {round(areas['B1'], -3):.0f} m²",
        f"Replacing about {total['area_m2'] / 10_000:.1f} ha",
    ]


def test_a_phrase_is_found_only_with_its_numbers():
    text = "It digs 374,271 m² in 15 zones,\n> with a skill of 0.78."
    assert says(text, "digs 374000 m² in 15 zones, with a skill of 0.79")
    assert not says(text, "digs 360,000 m²")
    assert not says(text, "5 zones")
    assert not says(text, "16 zones")
    assert not says(text, "a skill of 0.76")


def test_the_tutorial_gives_what_it_says(tmp_path):
    steps = follow_tutorial(tmp_path)
    not_printed = [
        (step.command, line) for step in steps for line in step.shown if not says(step.printed, line)
    ]
    assert not_printed == []

    warnings = [code for step in steps for code in re.findall(r"(?m)^Warning: .*\[(.*)\]$", step.printed)]
    assert warnings == ["refusal", "refusal", "crowded-samples"]
    assert "Field blank" in (tmp_path / CONFIG).read_text(encoding="utf-8")

    out = tmp_path / "out" / "lead"
    page = PAGE.read_text(encoding="utf-8")
    named_files = set(re.findall(r"`(?:out/lead/)?(\w+\.(?:html|tif|csv|gpkg))`", page))
    assert named_files - {file.name for file in out.iterdir()} == set()

    phrases = [
        *phrases_on_the_map(out),
        *phrases_on_verdicts(out, tmp_path / "out" / "lead_sqrt"),
        *phrases_on_the_plan(out),
        *phrases_on_the_cleanup(out),
    ]
    assert [phrase for phrase in phrases if not says(page, phrase)] == []
