"""The entries of a batch's summary, arranged as its index page wants them."""

from collections.abc import Mapping
from pathlib import Path

from riskmap.config.schema import Config
from riskmap.pipeline.task import Summary
from riskmap.report.content import IndexEntry


def write_batch_index(path: Path, config: Config, entries: list[Summary], dates: Mapping[str, str]) -> None:
    """Write the page that lists the `entries`. `dates` places groups in time, whatever their names."""
    from riskmap.report.pages import write_index

    lines = [_line(entry, dates.get(entry["group"]), below=config.below) for entry in entries]
    write_index(path, lines, config.output.title)


def _line(entry: Summary, date: str | None, *, below: bool) -> IndexEntry:
    names = {"title": entry["title"], "variable": entry["variable"], "group": date or entry["group"]}
    if "error" in entry:
        stale = " Its folder still holds an earlier run's results." if entry["holds_earlier_results"] else ""
        return IndexEntry(**names, page=None, error=entry["error"] + stale)
    areas = entry.get("area_at_risk") or []
    return IndexEntry(
        **names,
        page=entry.get("page"),
        points=entry["rows"]["used"],
        thresholds=entry.get("thresholds", ()),
        shares_at_risk=[area.get("expected_fraction", area.get("fraction_mean")) for area in areas],
        below=below,
        warnings=len(entry["warnings"]),
        unit=entry.get("unit"),
        constant=entry.get("value"),
        at_most=entry.get("at_most"),
        spelled=entry.get("spelled", ""),
    )
