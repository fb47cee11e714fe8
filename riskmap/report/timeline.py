"""The area at risk over time, for a batch whose groups are dates."""

import math
import re
from collections.abc import Sequence
from datetime import date

from riskmap.formats.records import BLANK_GROUP
from riskmap.report.charts import PENS, Axis, Chart, Series, rising_axis
from riskmap.report.content import IndexEntry
from riskmap.report.wording import threshold_label

# Only years that a survey can have, so that groups such as station 1042 are not taken for dates.
PERIOD = re.compile(r"((?:18|19|20)\d\d)(?:-(\d\d)(?:-(\d\d))?)?")
MAX_TICKS = 8
# The axis of shares goes at least this high.
LEAST_AXIS_END = 0.01
# From this many dates up, the dots are small.
MANY_DATES = 100
DOT_RADIUS = 3
SMALL_DOT_RADIUS = 1.5


def timelines(entries: Sequence[IndexEntry]) -> list[Chart]:
    """Return a chart for each variable that has a map, if there are several groups and all are dates."""
    groups = {entry.group or "" for entry in entries} - {BLANK_GROUP}
    days = {group: day for group in groups if (day := _first_day(group))}
    if len(days) < max(2, len(groups)):
        return []
    charts = []
    for variable in dict.fromkeys(entry.variable for entry in entries):
        dated = {days[one.group]: one for one in entries if one.variable == variable and one.group in days}
        if series := _series(dict(sorted(dated.items()))):
            highest = max(point[1] for one in series for point in one.dots)
            y = rising_axis("Expected share of the area", max(highest, LEAST_AXIS_END), _percent)
            charts.append(Chart(f"{variable}: area at risk over time", _time_axis(days), y, series))
    return charts


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _first_day(group: str) -> int | None:
    """Return the ordinal of the first day of a year, month or date, or None for any other group."""
    match = PERIOD.fullmatch(group)
    try:
        return date(*(int(part or 1) for part in match.groups())).toordinal() if match else None
    except ValueError:
        return None


def _series(entries: dict[int, IndexEntry]) -> list[Series]:
    mapped = [entry for entry in entries.values() if len(entry.shares_at_risk)]
    thresholds = sorted({threshold for entry in mapped for threshold in entry.thresholds})
    # Of more thresholds than pens, evenly spaced ones are drawn.
    step = math.ceil(len(thresholds) / len(PENS)) or 1
    radius = DOT_RADIUS if len(entries) < MANY_DATES else SMALL_DOT_RADIUS
    series = []
    for threshold, pen in zip(thresholds[::step], PENS, strict=False):
        line = [(day, _share(entry, threshold)) for day, entry in entries.items()]
        dots = [(day, share, radius) for day, share in line if not math.isnan(share)]
        label = threshold_label(threshold, mapped[0].unit, below=mapped[0].below)
        series.append(Series(label, pen, line, dots))
    return series


def _share(entry: IndexEntry, threshold: float) -> float:
    """Return the share at risk, or NaN for a gap. If all values are equal, it is none or all."""
    if entry.constant is not None:
        is_unknown = entry.at_most is not None and entry.constant < threshold < entry.at_most
        return math.nan if is_unknown else float((entry.constant >= threshold) != entry.below)
    return dict(zip(entry.thresholds, entry.shares_at_risk, strict=False)).get(threshold, math.nan)


def _time_axis(days: dict[str, int]) -> Axis:
    first = min(days.values())
    last = max(days.values())
    ticks: list[tuple[float, str]] = []
    for group in sorted(days, key=lambda group: days[group]):
        if not ticks or days[group] - ticks[-1][0] >= (last - first) / MAX_TICKS:
            ticks.append((days[group], group))
    return Axis("", start=first, end=last, ticks=ticks)
