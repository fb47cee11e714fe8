"""The report and the summary say which of the combined substances drive the exceedances."""

from pathlib import Path

import numpy as np
import pandas as pd

from riskmap import run


def test_the_report_and_the_summary_name_the_drivers(project):
    frame = pd.read_csv("survey.csv").rename(columns={"lead": "<lead>"})
    limits = {"<lead>": 50, "zinc": 180}
    data = {"value": list(limits), "combine": "max", "relative_to": limits, "crs": "EPSG:25832"}
    summary = run({"data": data, "grid": {"resolution": 100}}, frame)
    lead, zinc = frame["<lead>"] / 50, frame["zinc"] / 180
    exceeds = np.maximum(lead, zinc) >= 1
    expected = {"<lead>": (exceeds & (lead >= zinc)).sum(), "zinc": (exceeds & (lead < zinc)).sum()}
    assert {one["substance"]: one["largest_in"] for one in summary["drivers"][0]["drivers"]} == expected
    page = Path("out/report.html").read_text(encoding="utf-8")
    section = page.partition('<section id="drivers">')[2].partition("</section>")[0]
    assert f"{exceeds.sum()} of 80 samples" in section and "&lt;lead&gt;" in section and "<lead>" not in page
    # Each sample is drawn twice: its rim, and its colour.
    assert section.count("h0") == 2 * 80
