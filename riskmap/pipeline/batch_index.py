"""The entries of a batch's summary, arranged as its index page wants them."""

from pathlib import Path

from riskmap.config.schema import Config
from riskmap.pipeline.task import Summary
from riskmap.report.content import IndexEntry


def write_batch_index(path: Path, config: Config, entries: list[Summary]) -> None:
    from riskmap.report.pages import write_index

    write_index(path, [_line(entry, config.below) for entry in entries], config.output.title)


def _line(entry: Summary, below: bool) -> IndexEntry:
    names = {key: entry[key] for key in ("title", "variable", "group")}
    if "error" in entry:
        stale = " Its folder still holds an earlier run's results." * entry["holds_earlier_results"]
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
        spelled=entry.get("spelled", ""),
    )
