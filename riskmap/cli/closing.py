"""The short tables with which the commands end."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from riskmap.cli.terminal import Table
from riskmap.report.wording import rounded_like, unresolved

if TYPE_CHECKING:
    from riskmap.inputs.measured.description import Description

Summary = dict[str, Any]

EXAMPLES_SHOWN = 3
LONGEST_EXAMPLE = 24
# From this size up, an amount is written as a whole number.
LEAST_WHOLE_AMOUNT = 100
# Each is a score's key, its label and its format.
SCORES_BY_THRESHOLD = (
    ("brier", "Brier", ".4f"),
    ("skill", "Skill", ".2f"),
    ("log_score", "Log score", ".3f"),
    ("auc", "AUC", ".3f"),
)
RARE_COUNTS = (
    ("count", "Forecasts under 1%", ","),
    ("expected", "  that should come true", ".1f"),
    ("observed", "  that came true", ","),
)
ERRORS_IN_UNIT = (("mean_error", "Mean error"), ("rmse", "RMSE"))
STANDARDISED_ERRORS = (("mean_standardised", "Standardised, mean"), ("rms_standardised", "Standardised, RMS"))


def closing_tables(summary: Summary) -> Iterator[Table]:
    """Yield the tables that sum up a command, from its summary as that is written to JSON."""
    if "batch" in summary:
        yield _batch(summary["batch"])
    elif "validation" in summary:
        yield _scores(summary["validation"])
        yield _key_to_scores(summary["validation"], summary["input"]["unit"])
    elif "leave_one_out" in summary:
        yield _risk(summary)
        if summary["config"]["zones"]:
            yield _verdicts(summary)
    elif "plan" in summary and summary["plan"]["cumulative_gain"]:
        yield _gains(summary["plan"])
    elif "cleanup" in summary:
        yield _digging(summary["cleanup"])
    elif summary["command"] == "fit":
        yield _model(summary["model"])


def describe_columns(found: "Description") -> Table:
    """Return the table that says of each column in a data file what it is taken for, and what it holds."""
    coordinate_roles = {found.x: "x", found.y: "y"}
    rows = []
    for column in found.columns:
        role = coordinate_roles.get(column.name, str(column.role))
        if column.belongs_to:
            role += f" of {column.belongs_to[0]}"
        if len(column.belongs_to) > 1:
            role += " and others"
        values = column.values
        if len(values) and not column.is_label:
            content = f"{len(values):,} numbers, {values.min():.8g} to {values.max():.8g}"
        else:
            content = ", ".join(text[:LONGEST_EXAMPLE] for text in column.examples[:EXAMPLES_SHOWN])
            if len(column.examples) > EXAMPLES_SHOWN:
                content += ", ..."
        rows.append([column.name, role, content])
    title = f"{found.rows:,} rows, CRS {found.crs or 'unknown'}"
    return Table(title, ["Column", "Taken as", "Holds"], rows)


def _risk(summary: Summary) -> Table:
    areas = summary["area_at_risk"]
    has_areas = bool(areas) and "expected_area" in areas[0]
    has_intervals = bool(areas) and areas[0].get("fraction_q05") is not None

    def expected(share: float) -> str:
        return unresolved(share, summary["config"]["bootstrap"]["B"]) or f"{share:.1%}"

    columns = {
        "Threshold": [f"{threshold:.12g}" for threshold in summary["thresholds"]],
        "Of samples": [f"{rate:.1%}" for rate in summary["leave_one_out"]["observed_rate"]],
    }
    if has_areas:
        name = f"Expected area, {summary['grid']['area_unit']}"
        columns[name] = [
            f"{_amount(area['expected_area'])} ({expected(area['expected_fraction'])})" for area in areas
        ]
    if has_intervals:
        is_weighted = bool((summary["config"]["zones"] or {}).get("weights"))
        if is_weighted or not has_areas:
            name = "Of exposure" if is_weighted else "Of area"
            columns[name] = [expected(area["fraction_mean"]) for area in areas]
        columns["90% interval"] = [
            f"{area['fraction_q05']:.1%} to {area['fraction_q95']:.1%}" for area in areas
        ]
    columns["Skill"] = [_score(skill, ".2f") for skill in summary["map_skill"]]
    event = "below" if summary["direction"] == "below" else "at or above"
    title = f"{summary['input']['substance'] or summary['input']['variable']} {event} each threshold"
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)))


def _scores(validation: Summary) -> Table:
    forecasters = validation["forecasters"].values()
    rows = []
    for index, threshold in enumerate(validation["thresholds"]):
        for key, label, style in SCORES_BY_THRESHOLD:
            scores = [_score(one[key][index], style) for one in forecasters]
            rows.append([f"{label} at {threshold:.12g}", *scores])
    for key, label, style in RARE_COUNTS:
        rows.append([label, *(_score(one["under_1_percent"][key], style) for one in forecasters)])
    errors = [one["errors"] for one in forecasters]
    for key, label in ERRORS_IN_UNIT:
        rows.append([label, *(rounded_like(one[key], one["rmse"], digits=4) for one in errors)])
    for key, label in STANDARDISED_ERRORS:
        rows.append([label, *(_score(one[key], "z.2f") for one in errors)])
    rows.append(["CRPS", *(_score(one["crps"], ".4g") for one in forecasters)])
    for level in validation["forecasters"]["riskmap"]["coverage"]:
        held = [_score(one["coverage"].get(level), ".0%") for one in forecasters]
        rows.append([f"In the {level}% interval", *held])
    title = f"{validation['points']:,} left-out points ({validation['method']})"
    return Table(title, ["", *(name.replace("_", " ") for name in validation["forecasters"])], rows)


def _key_to_scores(validation: Summary, unit: str | None) -> Table:
    in_unit = f"in {unit}" if unit else "in the data's unit"
    rows = [
        ["Brier, log score", "The probabilities' error. Lower is better."],
        ["Skill", "0 is no better than the base rate, and 1 is perfect."],
        ["AUC", "How well places are ranked: 0.5 is chance, 1 is perfect."],
        ["Mean error", f"Predicted less measured, {in_unit}. Best near 0."],
        ["RMSE, CRPS", f"The size of the errors, {in_unit}. Lower is better."],
        ["Standardised", "Best with mean 0 and RMS 1. An RMS over 1 is too sure."],
    ]
    if censored := validation["censored"]:
        rows.append([f"{censored:,} censored", "Each counts as its forecast, cut to its bounds."])
    return Table("How to read the scores", ["Score", "Meaning"], rows)


def _verdicts(summary: Summary) -> Table:
    areas = summary["area_at_risk"]
    columns = {"Threshold": [f"{area['threshold']:.12g}" for area in areas]}
    for verdict in areas[0].get("zone_verdicts", ()):
        columns[f"Zones: {verdict}"] = [f"{area['zone_verdicts'][verdict]:,}" for area in areas]
    columns["Whole map"] = [area["verdict"] for area in areas]
    title = f"Verdicts at {100 * summary['config']['zones']['confidence']:g}% confidence"
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)))


def _digging(cleanup: Summary) -> Table:
    rows = [
        [
            f"{one['threshold']:.12g}",
            f"{one['zones_dug']:,} of {one['zones']:,}",
            _amount(one["area_m2"]),
            "-" if one["volume_m3"] is None else _amount(one["volume_m3"]),
        ]
        for one in cleanup["by_threshold"]
    ]
    title = f"What to dig, for {100 * cleanup['confidence']:g}% confidence"
    return Table(title, ["Threshold", "Zones", "Area, m²", "Volume, m³"], rows)


def _gains(plan: Summary) -> Table:
    cumulative = plan["cumulative_gain"]
    # The table has the first site, and each quarter of the plan.
    counts = sorted({max(1, len(cumulative) * quarter // 4) for quarter in range(5)})
    rows = [[f"{count:,}", f"{100 * cumulative[count - 1]:.3g}%"] for count in counts]
    heading = "Expected cut in the map's error"
    if plan["objective"] == "verdicts":
        heading = f"Expected to be settled, of {plan['undecided_verdicts']:,} undecided"
    return Table("Where to sample next", ["New samples", heading], rows)


def _model(model: Summary) -> Table:
    variogram = model["variogram"]
    rows = [
        ["Sites", f"{model['points']:,}"],
        ["Scale", model["scale"]],
        ["Nugget", f"{variogram['nugget']:.0%}"],
        [f"Practical range ({model['unit']})", _amount(variogram["practical_range"])],
    ]
    return Table("The fitted model", ["", "Value"], rows)


def _batch(entries: list[Summary]) -> Table:
    rows = []
    for entry in entries:
        if entry["status"] == "constant":
            folder = ""
            status = f"constant: all {entry['spelled']} {entry['unit'] or ''}".strip()
        else:
            folder = entry["folder"]
            status = entry["status"]
        warning_count = len(entry.get("warnings", []))
        rows.append([entry["title"], folder, status, str(warning_count or "")])
    done = sum("error" not in entry for entry in entries)
    return Table(f"{done} of {len(entries)} done", ["Name", "Folder", "Status", "Warnings"], rows)


def _score(number: float | None, style: str) -> str:
    return "-" if number is None else format(number, style)


def _amount(number: float) -> str:
    return f"{number:,.0f}" if number >= LEAST_WHOLE_AMOUNT else f"{number:.3g}"
