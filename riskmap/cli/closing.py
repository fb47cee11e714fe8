"""The short tables with which the commands end."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from riskmap.cli.terminal import Table
from riskmap.report.wording import unresolved

if TYPE_CHECKING:
    from riskmap.inputs.measured.description import Description

Summary = dict[str, Any]


def closing_tables(summary: Summary) -> Iterator[Table]:
    if "batch" in summary:
        yield _batch(summary["batch"])
    elif "validation" in summary:
        yield _scores(summary["validation"])
    elif "leave_one_out" in summary:
        yield _risk(summary)
    elif "plan" in summary and (gains := summary["plan"]["cumulative_gain"]):
        yield _gains(gains)
    elif summary["command"] == "fit":
        yield _model(summary["model"])


def describe_columns(found: "Description") -> Table:
    rows = []
    for column in found.columns:
        role = {found.x: "x", found.y: "y"}.get(column.name, str(column.role))
        if owners := column.belongs_to:
            role += f" of {owners[0]}" + " and others" * (len(owners) > 1)
        if len(values := column.values) and not column.is_label:
            content = f"{len(values):,} numbers, {values.min():.8g} to {values.max():.8g}"
        else:
            content = ", ".join(
                [text[:24] for text in column.examples[:3]] + ["..."] * (len(column.examples) > 3)
            )
        rows.append([column.name, role, content])
    title = f"{found.rows:,} rows, CRS {found.crs or 'unknown'}"
    return Table(title, ["Column", "Taken as", "Holds"], rows)


def _risk(summary: Summary) -> Table:
    check, areas = summary["leave_one_out"], summary["area_at_risk"]

    def expected(share: float) -> str:
        return unresolved(share, summary["config"]["bootstrap"]["B"]) or f"{share:.1%}"

    columns = {
        "Threshold": [f"{threshold:.12g}" for threshold in summary["thresholds"]],
        "Of samples": [f"{rate:.1%}" for rate in check["observed_rate"]],
    }
    if areas and "expected_area" in areas[0]:
        name = f"Expected area, {summary['grid']['area_unit']}"
        columns[name] = [
            f"{_amount(area['expected_area'])} ({expected(area['expected_fraction'])})" for area in areas
        ]
    if areas and areas[0].get("fraction_q05") is not None:
        is_weighted = bool((summary["config"]["zones"] or {}).get("weights"))
        if is_weighted or "expected_area" not in areas[0]:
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
        for name, style in (("brier", ".4f"), ("skill", ".2f"), ("log_score", ".3f")):
            scores = [_score(forecaster[name][index], style) for forecaster in forecasters]
            rows.append([f"{name.replace('_', ' ').capitalize()} at {threshold:.12g}", *scores])
    rare = [forecaster["under_1_percent"] for forecaster in forecasters]
    rows.append(["Forecasts under 1%", *(f"{one['count']:,}" for one in rare)])
    rows.append(["  that should pass", *(f"{one['expected']:.1f}" for one in rare)])
    rows.append(["  that did pass", *(f"{one['observed']:,}" for one in rare)])
    rows.append(["CRPS", *(_score(forecaster["crps"], ".4g") for forecaster in forecasters)])
    for level in validation["forecasters"]["riskmap"]["coverage"]:
        held = [_score(forecaster["coverage"].get(level), ".0%") for forecaster in forecasters]
        rows.append([f"In the {level}% interval", *held])
    title = f"{validation['points']:,} left-out points ({validation['method']}). Low scores are good."
    return Table(title, ["", *(name.replace("_", " ") for name in validation["forecasters"])], rows)


def _gains(cumulative: list[float]) -> Table:
    counts = sorted({max(1, len(cumulative) * quarter // 4) for quarter in range(5)})
    rows = [[f"{count:,}", f"{100 * cumulative[count - 1]:.3g}%"] for count in counts]
    return Table("Where to sample next", ["New samples", "Expected cut in the map's error"], rows)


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
        folder, status = entry["folder"], entry["status"]
        if status == "constant":
            folder, status = "", f"constant: all {entry['spelled']} {entry['unit'] or ''}".strip()
        rows.append([entry["title"], folder, status, str(len(entry.get("warnings", [])) or "")])
    done = sum("error" not in entry for entry in entries)
    return Table(f"{done} of {len(entries)} done", ["Name", "Folder", "Status", "Warnings"], rows)


def _score(number: float | None, style: str) -> str:
    return "-" if number is None else format(number, style)


def _amount(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
