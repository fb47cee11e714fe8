"""What the page of a plan shows beside the report's own map."""

import numpy as np

from riskmap.outputs.plan_files import NextSamples, PlanAim
from riskmap.report.canvas import Canvas
from riskmap.report.charts import PENS, Axis, Chart, Series, rising_axis
from riskmap.report.findings import Finding
from riskmap.report.overlays import LONGEST_NAME, MapLabel
from riskmap.report.wording import count, number, round_step, small_percent

# With more sites than this, their numbers would hide the map.
MAX_NUMBERED = 100
FEWEST_TICKS = 5
DOT_RADIUS = 2.5
# An axis needs some length, even if nothing is gained.
LEAST_AXIS_END = 1e-6
# With fewer sites, it says nothing which of them bring half of the gain.
FEWEST_TO_COMPARE = 4


def site_marks(canvas: Canvas, sites: NextSamples) -> list[MapLabel]:
    """Return the new sites' ranks for the map. The best come last, and so lie on top."""
    places = canvas.place(sites.coordinates[:MAX_NUMBERED], sites.crs)
    marks = []
    for index in np.flatnonzero(canvas.holds(places))[::-1].tolist():
        rank = index + 1
        name = f", {sites.names[index][:LONGEST_NAME]}" if sites.names else ""
        label = f"Site {rank}{name}: a gain of {small_percent(sites.gains[index])}"
        marks.append(MapLabel(f"site-{rank}", label, str(rank), *places[index].tolist()))
    return marks


def gain_chart(sites: NextSamples, aim: PlanAim) -> Chart:
    """Return the chart of the expected gain against the number of new samples."""
    total = len(sites.gains)
    cumulative = [0.0, *sites.gains.cumsum().tolist()]
    line = list(enumerate(cumulative))
    step = int(round_step(max(total / FEWEST_TICKS, 1)))
    ticks = [(tick, f"{tick:,}") for tick in range(0, total + 1, step)]
    dots = [(*point, DOT_RADIUS) for point in line[1:]] if total <= MAX_NUMBERED else []
    return Chart(
        "Expected gain against the number of new samples",
        Axis("New samples", total, ticks),
        rising_axis(
            "Undecided verdicts settled" if aim.undecided else "Expected cut in the error",
            max(cumulative[-1], LEAST_AXIS_END),
            small_percent,
        ),
        [Series("The sites in order of rank", PENS[0], line, dots)],
    )


def plan_findings(sites: NextSamples, aim: PlanAim) -> list[Finding]:
    """Return the findings that open a plan's page."""
    gains = sites.gains
    if not len(gains):
        return [Finding("No site is proposed.", "The warnings say why.", caution=True)]
    total = float(gains.sum())
    findings = [_promise(count(len(gains), "new sample"), total, aim)]
    if len(gains) >= FEWEST_TO_COMPARE:
        half = int(np.searchsorted(gains.cumsum(), total / 2)) + 1
        findings.append(
            Finding(
                f"Half of that gain comes from the first {count(half, 'site').removeprefix('1 ')}.",
                f"The first site brings {small_percent(gains[0])}, "
                f"and the last one {small_percent(gains[-1])}.",
            )
        )
    return findings


def _promise(samples: str, gain: float, aim: PlanAim) -> Finding:
    if aim.undecided:
        return Finding(
            f"{samples} should settle about {number(gain * aim.undecided, 2)} of "
            f"{count(aim.undecided, 'undecided verdict')}.",
            "A verdict, of one zone at one threshold, is settled once it is pass or fail. A zone whose true "
            "value lies close to the threshold may stay undecided after any number of samples.",
        )
    return Finding(
        f"{samples} should cut the map's error by about {small_percent(gain)}.",
        f"The error is the Brier score that the model expects, averaged over the thresholds and the "
        f"{'exposure' if aim.is_weighted else 'mapped area'}. It would fall from {number(aim.brier)} to "
        f"{number(aim.brier * (1 - gain))}.",
    )
