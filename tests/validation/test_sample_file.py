"""validation.csv, read as a user's script would, beside the data and validation.json."""

from pathlib import Path

import geopandas
import numpy as np
import pytest
from pyproj import Transformer

from tests.results import read_rows, read_summary

TWO_FOLDS = "validate job.yaml --set validation.folds=2"


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def test_each_row_is_its_line_of_the_data_and_the_rows_give_the_scores(riskmap):
    said = riskmap(f"{TWO_FOLDS} --set direction=below --set output.report=true").stderr
    rows, data = read_rows("out/validation.csv"), read_rows("survey.csv")
    assert column(rows, "line").tolist() == list(range(2, 82))
    for own, given in (("x", "x"), ("y", "y"), ("value", "lead")):
        np.testing.assert_array_equal(column(rows, own), column(data, given))
    assert sorted(column(rows, "fold")) == [1] * 40 + [2] * 40

    scores = read_summary("out/validation.json")["validation"]["forecasters"]["riskmap"]
    values = column(rows, "value")
    errors = column(rows, "prediction") - values
    standardised = errors / column(rows, "sd")
    np.testing.assert_allclose(column(rows, "standardised_error"), standardised, atol=1e-8)
    assert scores["errors"] == pytest.approx(
        {
            "mean_error": errors.mean(),
            "rmse": np.sqrt(np.mean(errors**2)),
            "mean_standardised": standardised.mean(),
            "rms_standardised": np.sqrt(np.mean(standardised**2)),
            "without_spread": 0,
        }
    )
    assert scores["errors"]["rmse"] < values.std() / 2 and 0.6 < scores["errors"]["rms_standardised"] < 1.4
    assert scores["brier"][0] == pytest.approx(np.mean((column(rows, "p_lt_30") - (values < 30)) ** 2))
    is_held = (column(rows, "q05") <= values) & (values <= column(rows, "q95"))
    assert scores["coverage"]["90"] == pytest.approx(is_held.mean())
    page = Path("out/validation.html").read_text("utf-8")
    for text in (said, page):
        assert f"{scores['auc'][0]:.3f}" in text and f"{scores['errors']['rms_standardised']:.2f}" in text
    assert 'id="predicted"' in page


def test_kept_repeats_share_a_fold_and_censored_values_keep_their_bounds(riskmap):
    with Path("survey.csv").open("a") as file:
        for row, value in zip(read_rows("survey.csv"), ("<25", ">60", "41.5"), strict=False):
            file.write(f"{row['site']},{row['x']},{row['y']},{value},100,A\n")
    riskmap(f"{TWO_FOLDS} --set data.repeats=keep --set validation.method=blocks")
    rows = read_rows("out/validation.csv")
    assert [row["fold"] for row in rows[80:]] == [row["fold"] for row in rows[:3]]
    assert [(row["line"], row["value"], row["value_low"], row["value_high"]) for row in rows[80:]] == [
        ("82", "", "0", "25"),
        ("83", "", "60", ""),
        ("84", "41.5", "41.5", "41.5"),
    ]
    validation = read_summary("out/validation.json")["validation"]
    assert validation["censored"] == 2
    mean_error = validation["forecasters"]["riskmap"]["errors"]["mean_error"]
    assert mean_error == pytest.approx(column(rows, "error").mean())


def test_a_test_file_in_another_crs_is_listed_in_that_of_the_data(riskmap):
    data = read_rows("survey.csv")
    x, y, lead = (column(data, name) for name in ("x", "y", "lead"))
    for name, part, crs in (("data", slice(60), 25832), ("test", slice(60, None), 4258)):
        points = geopandas.points_from_xy(
            *Transformer.from_crs(25832, crs, always_xy=True).transform(x[part], y[part])
        )
        geopandas.GeoDataFrame({"lead": lead[part]}, geometry=points, crs=crs).to_file(f"{name}.gpkg")
    riskmap("validate --data data.gpkg --value lead -t 30 --set validation.test=test.gpkg")
    rows = read_rows("out/validation.csv")
    np.testing.assert_allclose([column(rows, "x"), column(rows, "y")], [x[60:], y[60:]], rtol=0, atol=0.01)
    np.testing.assert_array_equal(column(rows, "value"), lead[60:])
    assert {row["fold"] for row in rows} == {""}


def test_each_member_of_a_batch_lists_its_own_lines(riskmap):
    riskmap(f"{TWO_FOLDS} --set data.group_by=lab --threads 1")
    assert column(read_rows("out/B/validation.csv"), "line").tolist() == list(range(3, 82, 2))
