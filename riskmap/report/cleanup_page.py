"""What the page of a clean-up shows beside the report's own map."""

import numpy as np
import shapely

from riskmap.outputs.cleanup_files import Cleanup, ThresholdCleanup
from riskmap.report.canvas import MAX_VERTICES, Canvas
from riskmap.report.charts import PENS, Axis, Chart, Pen, Series, rising_axis
from riskmap.report.content import Subject
from riskmap.report.findings import Finding, told_thresholds
from riskmap.report.overlays import LONGEST_NAME, MAX_HOTSPOT_VERTICES_IN_ALL, MapArea
from riskmap.report.wording import count, exact, exact_percent, number, share, with_unit

EVEN_ODDS = 0.5
DOT_RADIUS = 2.5
CHOSEN_RADIUS = 6
CONFIDENCE_TICKS = (0.5, 0.6, 0.7, 0.8, 0.9, 1)


def pit_areas(canvas: Canvas, cleanup: Cleanup) -> list[list[MapArea]]:
    """Return each threshold's footprints, in the order of its `dug_zones`."""
    vertices = min(MAX_VERTICES, MAX_HOTSPOT_VERTICES_IN_ALL // len(cleanup.by_threshold))
    all_areas = []
    for index, one in enumerate(cleanup.by_threshold):
        outlines = np.array([zone.outline for zone in one.dug_zones], object)
        paths = canvas.areas(shapely.transform(outlines, canvas.lattice.in_cells), vertices)
        all_areas.append(
            [
                MapArea(f"pit-{index}-{row}", zone.name[:LONGEST_NAME], path)
                for row, (zone, path) in enumerate(zip(one.dug_zones, paths, strict=True))
            ]
        )
    return all_areas


def cost_chart(one: ThresholdCleanup, confidence: float) -> Chart | None:
    """Return the chart of the area to dig against the confidence, unless no confidence needs any."""
    points = list(one.area_by_confidence.items())
    largest = max(one.area_by_confidence.values())
    if not largest:
        return None
    chosen = (confidence, one.area_by_confidence[confidence], CHOSEN_RADIUS)
    return Chart(
        "The area to dig against the confidence",
        Axis(
            "Confidence that each zone passes",
            1,
            [(one, f"{one:.0%}") for one in CONFIDENCE_TICKS],
            EVEN_ODDS,
        ),
        rising_axis("Area to dig (m²)", largest),
        [
            Series("Area needed", PENS[0], points, [(*point, DOT_RADIUS) for point in points]),
            Series(f"This plan, at {exact_percent(confidence)}", Pen(PENS[1].colour), dots=[chosen]),
        ],
    )


def cleanup_findings(cleanup: Cleanup, subject: Subject) -> list[Finding]:
    """Return the findings that open the page."""
    chosen = told_thresholds(len(cleanup.by_threshold))
    return [_at_threshold(cleanup, cleanup.by_threshold[index], subject) for index in chosen]


def _at_threshold(cleanup: Cleanup, one: ThresholdCleanup, subject: Subject) -> Finding:
    threshold = with_unit(exact(one.threshold), subject.unit)
    confidence = exact_percent(cleanup.rule.confidence)
    if not one.dug_zones:
        who = "Every zone" if len(one.zones) > 1 else "The zone"
        return Finding(
            f"At {threshold}, nothing needs digging.", f"{who} already passes with {confidence} confidence."
        )
    volume = f", or {number(cleanup.volume(one.area))} m³," if cleanup.depth else ""
    where = (
        f"in {len(one.dug_zones):,} of {count(len(one.zones), 'zone')}" if len(one.zones) > 1 else "in all"
    )
    at_even_odds = one.area_by_confidence[EVEN_ODDS]
    for_certainty = 1 - at_even_odds / one.area_by_confidence[cleanup.rule.confidence]
    return Finding(
        f"To pass at {threshold} with {confidence} confidence, dig {number(one.area)} m²{volume} {where}.",
        f"Even odds would take {number(at_even_odds)} m², so {share(for_certainty)} of the digging pays for "
        "certainty. More samples can save a part of that.",
    )
