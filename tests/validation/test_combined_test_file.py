"""`validation.test` beside `data.combine`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd


def test_a_long_test_file_in_other_units_scores_as_a_column_worked_out_beforehand(riskmap):
    frame = pd.read_csv("survey.csv")
    frame["worst"] = np.maximum(frame["lead"] / 50, frame["zinc"] / 180).round(9)
    rows = frame.melt(["site", "x", "y"], ["lead", "zinc"], "analyte", "result")
    frame[:55].to_csv("plain.csv", index=False)
    frame[55:].to_csv("plain_test.csv", index=False)
    rows[rows["site"] < 55].assign(unit="ug/l").to_csv("long.csv", index=False)
    later = rows[rows["site"] >= 55]
    later.assign(result=later["result"] / 1000, unit="mg/l").to_csv("long_test.csv", index=False)

    def brier(name, *flags):
        riskmap(f"validate job.yaml -t 1 --data {name}.csv --set validation.test={name}_test.csv", *flags)
        summary = json.loads(Path("out/validation.json").read_text())
        return summary["validation"]["forecasters"]["riskmap"]["brier"]

    settings = ["group_by=analyte", "combine=max", "relative_to={lead: 50, zinc: 180}"]
    combined = brier("long", "--value", "result", *(f"--set=data.{setting}" for setting in settings))
    np.testing.assert_allclose(combined, brier("plain", "--value", "worst"), atol=1e-3)
