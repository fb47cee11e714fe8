"""validation.csv, which has a row for each sample that was left out."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.inputs.measured.survey import Survey
from riskmap.outputs.csv_output import write_csv
from riskmap.validation.holdout import HoldoutResult


def write_left_out_samples(
    path: Path, survey: Survey, result: HoldoutResult, probabilities: Mapping[str, Floats]
) -> None:
    """Write the samples of `survey` that `result` forecasts, in the order of their file.

    `probabilities` are the last columns, by name. Each has a number for every one of `result.readings`.
    """
    readings = result.readings
    empty = np.full(len(readings), np.nan)
    x, y = survey.coordinates[readings.rows].T
    lines = empty if survey.lines is None else survey.lines[readings.rows]
    lower, upper = result.prediction.interval(90)
    errors = result.errors()
    columns = {
        "x": x,
        "y": y,
        "line": lines,
        "fold": empty if result.folds is None else result.folds,
        # A text such as <5 would make a GIS read the whole column as text, so the bounds have their own.
        "value": np.where(readings.exact, readings.low, np.nan),
        "value_low": readings.low,
        "value_high": np.where(np.isfinite(readings.high), readings.high, np.nan),
        "prediction": result.moments.mean,
        "sd": result.moments.sd,
        "q05": lower,
        "q95": upper,
        "error": errors.error,
        "standardised_error": errors.standardised,
        **probabilities,
    }
    table = np.column_stack(list(columns.values()))
    in_file_order = np.argsort(lines, kind="stable")
    write_csv(path, list(columns), (row.tolist() for row in table[in_file_order]))
