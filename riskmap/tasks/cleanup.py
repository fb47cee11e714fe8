"""`riskmap cleanup`: the least area to dig, so that each zone passes its rule."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from riskmap.codes import Code
from riskmap.config.layers import CONDITIONAL, Question
from riskmap.config.schema import label
from riskmap.decisions.cleanup import FootprintSeries, Goal, Judging, Ordering
from riskmap.errors import InputError
from riskmap.formats.columns import listing
from riskmap.inputs.wanted.context import Context
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.messages import say
from riskmap.outputs.cleanup_files import (
    CLEANUP_FILES,
    Cleanup,
    ThresholdCleanup,
    ZoneCleanup,
    write_cleanup_files,
)
from riskmap.pipeline.cautions import review_thresholds
from riskmap.pipeline.checking import check_fit, wanted_sites
from riskmap.pipeline.dig_blocks import DigSite, lay_out_blocks
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layout import Layout, lay_out
from riskmap.pipeline.mapping import CellForecasts, forecast_cells
from riskmap.pipeline.present_map import present_map
from riskmap.pipeline.replication import Replicator
from riskmap.pipeline.reporting import prepare_context
from riskmap.pipeline.summary import describe_results
from riskmap.pipeline.task import Distribute, Summary, Task, Work
from riskmap.pipeline.zoning import (
    NUMBERS_IN_A_SUM,
    read_zones,
    rule_of,
    shared_weights,
    sums_in_a_replicate,
)
from riskmap.report.cautions.settings import check_preset_for_verdicts
from riskmap.report.wording import with_unit
from riskmap.risk.pointwise import Pointwise
from riskmap.risk.tally import is_past

PAGE = "cleanup.html"
MEAN = "mean"
# The order of the blocks gains little from more than a few hundred replicates. So a large grid gets only
# as many as make this many cell values, but still that many. All their burdens must fit in memory, too.
ORDERING_VALUES = 100_000_000
FEWEST_TO_ORDER = 300
BURDENS_KEPT = 40_000_000
# The second pass has this much room for its sums before it needs smaller batches than `riskmap run`.
SPARE_SUMS = 100_000
CONFIDENCES_SHOWN = (0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95, 0.975, 0.99)


class CleanupTask(Task):
    """Reads the zones and cuts them into blocks."""

    command = "cleanup"
    kind = "cleanup"
    summary_name = "cleanup.json"
    index_name = PAGE
    leads = False

    def prepare(self, job: Job, journal: Journal) -> "CleanupWork":
        """Give the work of a clean-up, with the goal checked and the zones cut into blocks."""
        config = job.config
        rule = rule_of(config)
        _require_possible_replacement(job)
        check_preset_for_verdicts(job.preset)
        goal = Goal(_reachable(review_thresholds(job), job), rule, config.cleanup.replacement)
        with journal.timing("read"):
            zones = read_zones(job, goal.thresholds)
        with journal.timing("grid"):
            layout = lay_out(job, joint=True)
            weights = shared_weights(job, layout.grid, zones)
            site = lay_out_blocks(layout.grid, layout.mask, weights, config.cleanup.block, len(goal.series))
        assumed = "" if layout.grid.crs else " The local coordinates are taken to be metres."
        say(Code.JOB, f"The ground is dug in blocks of {site.block_side:.4g} m (cleanup.block).{assumed}")
        return CleanupWork(job, goal, layout, weights, site, prepare_context(job, layout, None, journal))


@dataclass(frozen=True)
class CleanupWork(Work):
    """Finds the footprints, and writes them with their page."""

    goal: Goal
    layout: Layout
    weights: ZoneWeights
    site: DigSite
    context: Context | None

    def file_names(self) -> list[str]:
        """Give the names of the footprints' files, and of the page if there is a report."""
        return [*CLEANUP_FILES, *([PAGE] if self.job.config.output.report else [])]

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        """Write the footprints and their page to the directory, and give the summary of the clean-up."""
        job = self.job
        thresholds = self.goal.thresholds
        model, _ = check_fit(job, job.model(journal), thresholds, wanted_sites(job, self.layout), journal)
        with journal.timing("kriging"):
            pointwise = Pointwise(model.fit, job.config.bootstrap.B, job.config.bootstrap.seed)
        question = Question(thresholds, below=job.config.below)
        maps = forecast_cells(
            job, self.layout.grid, self.weights, pointwise, question, MEAN, journal, distribute
        )
        with journal.timing("replicates"):
            all_series = self._series(pointwise, maps, journal, distribute)
        with journal.timing("outlines"):
            cleanup = self._cleanup(all_series)
            write_cleanup_files(directory, cleanup)
        _check_wild_footprints(cleanup)
        if job.config.output.report:
            from riskmap.report.pages import write_cleanup

            with journal.timing("report"):
                present = present_map(
                    job,
                    model,
                    thresholds,
                    self.layout,
                    self.weights.zones,
                    maps.preview,
                    self.context,
                    journal,
                )
                write_cleanup(
                    directory / PAGE, present, cleanup, is_weighted=self.weights.exposure is not None
                )
        return {
            **describe_results(job, model, thresholds),
            "grid": self.layout.grid.describe(),
            "cleanup": _describe(cleanup),
        }

    def _series(
        self, pointwise: Pointwise, maps: CellForecasts, journal: Journal, distribute: Distribute
    ) -> list[FootprintSeries]:
        ground = self.site.ground
        bootstrap = self.job.config.bootstrap
        cells = self.layout.cells
        means = maps.arrays[MEAN][:, 0]
        replicator = Replicator(pointwise.fit, *cells, bootstrap.seed, pointwise.conditioning)

        ordering = Ordering(ground, self.goal)
        burdens_each = ground.block_count * len(self.goal.series)
        worthwhile = max(ORDERING_VALUES // len(cells.sites), FEWEST_TO_ORDER)
        count = min(bootstrap.B, worthwhile, BURDENS_KEPT // burdens_each)
        # They are numbered after those of the second pass, and so are independent of them.
        parts = replicator.batches(count, 2 * NUMBERS_IN_A_SUM * burdens_each, first=bootstrap.B)
        batches = replicator.counts(ordering.counter, parts, distribute, journal)
        steps = ordering.steps(batches, count, means, maps.arrays[CONDITIONAL])

        judging = Judging(ground, self.goal, steps, has_wild_values=bool(pointwise.fit.wild.any()))
        # With the batches of `riskmap run`, these are its replicates, so the two agree on which zones pass.
        as_in_a_run = sums_in_a_replicate(self.weights, self.job.thresholds())
        sums_each = max(as_in_a_run, NUMBERS_IN_A_SUM * judging.row_count - SPARE_SUMS)
        parts = replicator.batches(bootstrap.B, sums_each)
        batches = replicator.counts(judging.counter, parts, distribute, journal)
        return judging.series(batches, bootstrap.B, means)

    def _cleanup(self, all_series: list[FootprintSeries]) -> Cleanup:
        by_threshold = [
            self._at_threshold(series, index, threshold)
            for series, thresholds in zip(all_series, self.goal.series, strict=True)
            for index, threshold in enumerate(thresholds)
        ]
        depth = self.job.config.cleanup.depth
        crs = self.layout.grid.crs
        return Cleanup(by_threshold, self.goal.rule, self.goal.replacement, self.site.block_side, depth, crs)

    def _at_threshold(self, series: FootprintSeries, index: int, threshold: float) -> ThresholdCleanup:
        site = self.site
        zones = []
        for zone, footprint in enumerate(series.footprints(index)):
            zone_area = float(site.ground.zones[zone].areas.sum())
            zones.append(
                ZoneCleanup(site.names[zone], zone_area, footprint, site.outline(zone, footprint.is_dug))
            )
        confidences = sorted({*CONFIDENCES_SHOWN, self.goal.rule.confidence})
        areas = {
            confidence: site.total_area(series.blocks_needed(index, confidence)) for confidence in confidences
        }
        return ThresholdCleanup(threshold, zones, areas[self.goal.rule.confidence], areas)


def _require_possible_replacement(job: Job) -> None:
    """A fill that is cleaner than any ground can be would make too small a footprint look enough."""
    replacement = job.config.cleanup.replacement
    floor, ceiling = job.survey.possible
    if np.isinf(floor) and job.survey.values.min() >= 0:
        floor = 0
    if not floor <= replacement <= ceiling:
        side, end = ("below", floor) if replacement < floor else ("above", ceiling)
        raise InputError(
            f"cleanup.replacement is {label(replacement)}, but the values are taken never to lie {side} "
            f"{label(end)}. Set it to the value of the fill, or say in data.range which values can occur."
        )


def _reachable(thresholds: list[float], job: Job) -> list[float]:
    """Leave out the thresholds that the replacement itself is past, and refuse the job if none is left."""
    replacement = job.config.cleanup.replacement
    below = job.config.below
    unreachable = [one for one in thresholds if is_past(np.array(replacement), one, below=below)]
    if not unreachable:
        return thresholds
    listed = with_unit(", ".join(map(label, unreachable)), job.survey.unit)
    reason = (
        f"No clean-up can reach {listed}: dug ground is given the value {label(replacement)}, which is "
        f"itself {'below' if below else 'at or above'} that. Set cleanup.replacement to the fill's value"
    )
    if unreachable == thresholds:
        raise InputError(f"{reason}, or choose another threshold.")
    say(Code.UNREACHABLE_GOAL, f"{reason}. Only the other thresholds have results.")
    return [one for one in thresholds if one not in unreachable]


def _check_wild_footprints(cleanup: Cleanup) -> None:
    all_zones = (zone for one in cleanup.by_threshold for zone in one.zones)
    if affected := list(dict.fromkeys(zone.name for zone in all_zones if zone.footprint.rests_on_wild)):
        say(
            Code.WILD_VERDICT,
            f"Only a wild value calls for the digging in {listing(affected)}: none would be needed if that "
            "value were a fault. Check the value, or sample the place again, before you dig.",
        )


def _describe(cleanup: Cleanup) -> Summary:
    return {
        "block": cleanup.block_side,
        "confidence": cleanup.rule.confidence,
        "by_threshold": [
            {
                "threshold": one.threshold,
                "zones": len(one.zones),
                "zones_dug": len(one.dug_zones),
                "area_m2": one.area,
                "volume_m3": cleanup.volume(one.area),
                "area_by_confidence": [
                    {"confidence": confidence, "area_m2": area}
                    for confidence, area in one.area_by_confidence.items()
                ],
            }
            for one in cleanup.by_threshold
        ],
    }
