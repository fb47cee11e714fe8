"""All that a run has found, and its part of the summary."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from riskmap.decisions.verdicts import FAIL, PASS, UNDECIDED
from riskmap.geo.areas import area_unit
from riskmap.geo.grid import Grid
from riskmap.inputs.wanted.context import Context
from riskmap.outputs.model_file import SavedModel
from riskmap.outputs.zone_files import WHOLE_MAP, ZoneTable
from riskmap.pipeline.checking import Checks
from riskmap.pipeline.job import Job
from riskmap.pipeline.mapping import MapResults
from riskmap.pipeline.summary import describe_results
from riskmap.pipeline.targeting import TargetResults
from riskmap.pipeline.task import Summary
from riskmap.report.drivers import describe_drivers


@dataclass(frozen=True, kw_only=True)
class RunResults:
    """The results of a run's steps. What was not asked for is None."""

    model: SavedModel
    thresholds: Sequence[float]
    checks: Checks
    grid: Grid | None
    """Zones need a grid even if no map is wanted."""
    zones: ZoneTable | None
    maps: MapResults | None
    targets: TargetResults | None
    context: Context | None
    mapped_for: str
    """This is the value of each column covariate on the grid, such as "depth = 30", or is empty."""


def describe_run(job: Job, results: RunResults) -> Summary:
    """Return the part of summary.json that only `riskmap run` has."""
    return {
        **describe_results(job, results.model, results.thresholds),
        "grid": _describe_grid(results.grid, results.maps) if results.grid else None,
        "area_at_risk": _area_at_risk(results),
        **asdict(results.checks),
        **describe_drivers(job.survey, results.thresholds),
    }


def _describe_grid(grid: Grid, maps: MapResults | None) -> Summary:
    description = grid.describe() | {"area_unit": area_unit(grid.crs)}
    if maps:
        description["area"] = maps.areas.mapped
        description["extrapolated_area"] = maps.areas.extrapolation.extrapolated.size
    return description


def _area_at_risk(results: RunResults) -> list[Summary]:
    """Return an entry for each threshold, unless neither zones nor maps say anything of it."""
    entries: list[Summary] = []
    for index, threshold in enumerate(results.thresholds):
        from_zones = _zone_totals(results.zones, index) if results.zones else {}
        from_maps = _map_totals(results.maps, index) if results.maps else {}
        if from_zones or from_maps:
            entries.append({"threshold": threshold, **from_zones, **from_maps})
    return entries


def _zone_totals(table: ZoneTable, threshold_index: int) -> Summary:
    totals = table.whole_map(threshold_index)
    if table.weights.zones:
        verdicts = table.verdicts.verdict[:WHOLE_MAP, threshold_index].tolist()
        totals["zone_verdicts"] = {word: verdicts.count(word) for word in (PASS, FAIL, UNDECIDED)}
    return totals


def _map_totals(maps: MapResults, threshold_index: int) -> Summary:
    areas = maps.areas
    totals: Summary = {}
    if areas.expected is not None and areas.likely is not None:
        expected = areas.expected[threshold_index]
        likely = areas.likely[threshold_index]
        totals |= {
            "expected_area": expected,
            "expected_fraction": expected / areas.mapped,
            "likely_area": likely,
            "likely_fraction": likely / areas.mapped,
        }
    if maps.hotspots:
        totals["hotspots"] = len(maps.hotspots.ranked[threshold_index])
    return totals
