"""The zones' verdicts, as words and as a map."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from riskmap.decisions.verdicts import FAIL, NO_VERDICT, PASS, UNDECIDED, Rule
from riskmap.geo.grid import Lattice
from riskmap.geo.placement import place_polygons
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.messages import first_few, listed
from riskmap.outputs.zone_files import WHOLE_MAP, ZoneTable
from riskmap.report.canvas import Canvas
from riskmap.report.content import RunReport, Subject
from riskmap.report.images import Ramp
from riskmap.report.overlays import MapLabel, zone_names
from riskmap.report.ranking import RankedZone
from riskmap.report.wording import count, exact, exact_percent, number, share, with_unit

# Blue and orange stay apart for colour-blind readers, and the three differ in lightness for print.
COLOURS = {FAIL: "#d55e00", UNDECIDED: "#f7e9b5", PASS: "#8fc1e3"}
# Each verdict has a verb for one zone, and one for several.
VERBS = {
    FAIL: ("fails", "fail"),
    PASS: ("passes", "pass"),
    UNDECIDED: ("is undecided", "are undecided"),
    NO_VERDICT: ("has no verdict", "have no verdict"),
}
PIXELS_IN_A_MAP = 640_000
PIXELS_IN_ALL = 3_200_000
LABELS_IN_ALL = 500
MOST_NAMED = 5


@dataclass(frozen=True)
class VerdictMap:
    """One threshold's zones in the colours of their verdicts."""

    image: str
    """A PNG as a data URL, which covers the whole grid."""
    key: list[tuple[str, str]]
    """Each colour with its label."""
    names: list[MapLabel]


def has_verdicts(report: RunReport) -> bool:
    """Tell whether verdicts were asked for. The joint scheme also judges the whole map, but unasked."""
    table = report.zones
    return table is not None and (table.weights.zones is not None or "zones" in report.provenance.settings)


def rule_in_words(rule: Rule, *, is_weighted: bool) -> str:
    """Return a clause that says when a zone fails, such as "its mean is at or above the threshold"."""
    side = "below" if rule.below else "at or above"
    if rule.share is None:
        return f"its {'exposure-weighted ' if is_weighted else ''}mean is {side} the threshold"
    whole = "exposure" if is_weighted else "area"
    return f"{exact_percent(rule.share)} or more of its {whole} is {side} the threshold"


def verdict_sentences(table: ZoneTable, subject: Subject, index: int) -> tuple[str, str]:
    """Return a sentence on the verdicts at the threshold with this index, and the details."""
    threshold = with_unit(exact(table.thresholds[index]), subject.unit)
    whole = table.whole_map(index)
    state = VERBS[whole["verdict"]][0]
    evidence = _evidence(whole, table.verdicts.rule, subject.unit)
    zones = table.weights.zones
    if zones is None:
        doubt = " A wild value decides this verdict." if table.rests_on_wild[WHOLE_MAP, index] else ""
        return f"At {threshold}, the mapped area {state}.", evidence + doubt
    verdicts = table.verdicts.verdict[:WHOLE_MAP, index]
    counts = Counter(verdicts.tolist())
    tallies = [f"{counts[word]:,} {VERBS[word][counts[word] != 1]}" for word in (FAIL, PASS, UNDECIDED)]
    lead = f"At {threshold}, of {count(len(verdicts) - counts[NO_VERDICT], 'zone')}, {listed(tallies)}."
    worst_first = _worst_first(table, index)
    failing = [zones.names[zone] for zone in worst_first if verdicts[zone] == FAIL]
    details = [f"Failing: {first_few(failing, MOST_NAMED)}."] if failing else []
    details.append(f"The map as a whole {state}. {evidence}")
    rests_on_wild = table.rests_on_wild[:, index]
    in_doubt = [zones.names[zone] for zone in worst_first if rests_on_wild[zone]]
    if in_doubt:
        details.append(f"A wild value decides the verdict of {first_few(in_doubt, MOST_NAMED)}.")
    return lead, " ".join(details)


def _worst_first(table: ZoneTable, index: int) -> list[int]:
    """Put the zones in the order of what the rule judges, at the threshold with this index."""
    rule = table.verdicts.rule
    if rule.share is None:
        severity = -table.verdicts.mean if rule.below else table.verdicts.mean
    else:
        severity = table.statistics["fraction_mean"][:, index]
    return np.argsort(-severity[:WHOLE_MAP], kind="stable").tolist()


def _evidence(row: Mapping[str, Any], rule: Rule, unit: str | None) -> str:
    if rule.share is not None:
        return f"About {share(row['fraction_mean'])} of it is past the threshold."
    return (
        f"Its mean is about {with_unit(number(row['mean']), unit)}, with {exact_percent(rule.confidence)} "
        f"confidence limits of {number(row['mean_lcl'])} and {number(row['mean_ucl'])}."
    )


def verdict_maps(
    table: ZoneTable, canvas: Canvas, rankings: Sequence[Sequence[RankedZone]]
) -> list[VerdictMap]:
    """Return a map for each threshold, or none if there are no zones.

    They are pictures, so that their size does not follow the number of zones. Each threshold's `rankings`
    say which zones are named first.
    """
    zones = table.weights.zones
    if zones is None:
        return []
    pixels = min(PIXELS_IN_A_MAP, PIXELS_IN_ALL / len(table.thresholds))
    zone_of_pixel = _zone_of_each_pixel(zones, canvas.lattice, pixels)
    ramp = Ramp(list(COLOURS.values()), np.arange(len(COLOURS), dtype=float), list(COLOURS), ticks=())
    maps = []
    for verdicts, ranking in zip(table.verdicts.verdict[:WHOLE_MAP].T, rankings, strict=True):
        levels = np.select([verdicts == word for word in COLOURS], ramp.levels.tolist(), np.nan)
        # A pixel outside all zones has the index -1, and so gets the NaN at the end.
        image = ramp.png(np.append(levels, np.nan)[zone_of_pixel])
        key = [(colour, f"{word} ({np.sum(verdicts == word):,})") for word, colour in COLOURS.items()]
        names = zone_names(canvas, zones, ranking[: LABELS_IN_ALL // len(rankings)])
        maps.append(VerdictMap(image, key, names))
    return maps


def _zone_of_each_pixel(zones: Polygons, lattice: Lattice, pixels: float) -> np.ndarray:
    """Give each pixel's zone, or -1. Where zones overlap, the smaller lies on top."""
    from rasterio.features import rasterize

    scale = math.sqrt(pixels / (lattice.rows * lattice.columns))
    size = np.ceil(scale * np.array([lattice.columns, lattice.rows])).astype(int)
    in_cells = place_polygons(zones.geometries, zones.crs, lattice)
    in_pixels = shapely.transform(in_cells, lambda cells: cells * size / (lattice.columns, lattice.rows))
    drawn = [zone for zone in np.argsort(-shapely.area(in_pixels)).tolist() if not in_pixels[zone].is_empty]
    shapes = [(in_pixels[zone], zone) for zone in drawn]
    return np.asarray(rasterize(shapes, out_shape=tuple(size[::-1]), fill=-1, dtype=np.int32))
