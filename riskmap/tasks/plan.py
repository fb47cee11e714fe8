"""`riskmap plan`: where to sample next."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from riskmap.codes import Code
from riskmap.config.layers import CONDITIONAL, Question
from riskmap.decisions.objectives import (
    SLOPE_LEVELS,
    BetterMap,
    Objective,
    SettledZones,
    expected_brier,
    settling,
)
from riskmap.decisions.planning import Planner
from riskmap.inputs.wanted.context import Context
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.messages import say
from riskmap.outputs.plan_files import PLAN_FILES, NextSamples, PlanAim, write_next_samples
from riskmap.pipeline.candidates import Candidates, find_candidates, thinned_grid
from riskmap.pipeline.cautions import review_thresholds
from riskmap.pipeline.checking import safeguarded_model
from riskmap.pipeline.job import Job
from riskmap.pipeline.joint_results import simulate_jointly
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layout import Layout, lay_out, with_sites
from riskmap.pipeline.mapping import CellForecasts, forecast_cells
from riskmap.pipeline.present_map import present_map
from riskmap.pipeline.reporting import prepare_context
from riskmap.pipeline.summary import describe_results
from riskmap.pipeline.task import Distribute, Summary, Task, Work
from riskmap.pipeline.zoning import ZoneAssessment, read_zones, shared_weights
from riskmap.report.cautions.settings import check_preset_for_verdicts
from riskmap.risk.pointwise import Pointwise

PAGE = "plan.html"
QUANTILES = "quantiles"


class PlanTask(Task):
    """Reads the candidates, and the zones if the plan is for their verdicts."""

    command = "plan"
    kind = "plan"
    summary_name = "plan.json"
    index_name = PAGE
    leads = False

    def prepare(self, job: Job, journal: Journal) -> "PlanWork":
        """Give the work of a plan, with its candidates and a grid that is thinned if it is large."""
        thresholds = review_thresholds(job)
        settings = job.config.zones
        is_for_verdicts = settings is not None and "rule" in settings.model_fields_set
        if is_for_verdicts:
            check_preset_for_verdicts(job.preset)
        elif settings and settings.path:
            say(
                Code.JOB,
                "The plan is for the map as a whole. To plan for the zones' verdicts, set zones.rule.",
            )
        with journal.timing("read"):
            zones = read_zones(job, thresholds) if is_for_verdicts else None
        with journal.timing("grid"):
            full = lay_out(job, joint=False)
            grid = thinned_grid(full.grid)
            if grid.mapped_count < full.grid.mapped_count:
                say(Code.JOB, f"The plan rests on {grid.mapped_count:,} of them, evenly spread.")
            layout = with_sites(replace(full, grid=grid), job.survey.frame)
            weights = shared_weights(job, layout.grid, zones)
        with journal.timing("read"):
            candidates = find_candidates(job, layout.grid, layout.cells)
        context = prepare_context(job, layout, None, journal)
        return PlanWork(
            job, thresholds, layout, weights, candidates, context, is_for_verdicts=is_for_verdicts
        )


@dataclass(frozen=True)
class PlanWork(Work):
    """Chooses the sites, and writes them with their page."""

    thresholds: list[float]
    layout: Layout
    weights: ZoneWeights
    candidates: Candidates
    context: Context | None
    is_for_verdicts: bool

    def file_names(self) -> list[str]:
        """Give the names of the new sites' files, and of the page if there is a report."""
        return [*PLAN_FILES, *([PAGE] if self.job.config.output.report else [])]

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        """Write the new sites and their page to the directory, and give the summary of the plan."""
        job = self.job
        config = job.config
        model = safeguarded_model(job, self.thresholds, journal)
        with journal.timing("kriging"):
            pointwise = Pointwise(model.fit, config.bootstrap.B, config.bootstrap.seed)
        question = Question(self.thresholds, below=config.below, quantiles=SLOPE_LEVELS.tolist())
        also = QUANTILES if self.is_for_verdicts else None
        maps = forecast_cells(
            job, self.layout.grid, self.weights, pointwise, question, also, journal, distribute
        )
        cell_weights = self.weights.of_cells()
        better_map = BetterMap(
            np.array(self.thresholds), cell_weights * expected_brier(maps.arrays[CONDITIONAL])
        )
        settled_zones = self._settling(pointwise, maps, journal, distribute) if self.is_for_verdicts else None
        with journal.timing("plan"):
            sites = self._choose(pointwise, settled_zones or better_map, journal)
        write_next_samples(directory, sites, list(map(config.probability_column, self.thresholds)))
        aim = PlanAim(
            brier=float(better_map.stakes.sum() / cell_weights.sum() / len(self.thresholds)),
            is_weighted=self.weights.exposure is not None,
            undecided=len(settled_zones.p_fail) if settled_zones else 0,
        )
        if config.output.report:
            from riskmap.report.pages import write_plan

            with journal.timing("report"):
                present = present_map(
                    job,
                    model,
                    self.thresholds,
                    self.layout,
                    self.weights.zones,
                    maps.preview,
                    self.context,
                    journal,
                )
                write_plan(directory / PAGE, present, sites, aim)
        return {
            **describe_results(job, model, self.thresholds),
            "grid": self.layout.grid.describe(),
            "plan": self._describe(sites, aim),
        }

    def _settling(
        self, pointwise: Pointwise, maps: CellForecasts, journal: Journal, distribute: Distribute
    ) -> SettledZones | None:
        """Judge the zones as `riskmap run` does, and aim at those that are undecided."""
        assessment = ZoneAssessment(self.job, self.layout.grid, self.weights, self.thresholds)
        with journal.timing("replicates"):
            table = simulate_jointly(
                pointwise,
                self.layout.cells,
                self.thresholds,
                (),
                assessment,
                self.job.config,
                journal,
                distribute,
            ).zones
        assert table
        # The whole map's own verdict counts only where there are no zones.
        weights = self.weights.matrix[:-1] if self.weights.zones else self.weights.matrix
        share_widths = table.statistics["fraction_q95"] - table.statistics["fraction_q05"]
        objective = settling(
            table.verdicts, share_widths, weights, maps.arrays[QUANTILES], maps.arrays[CONDITIONAL]
        )
        if objective is None:
            say(Code.JOB, "No verdict is undecided, so the plan is for the map as a whole.")
        return objective

    def _choose(self, pointwise: Pointwise, objective: Objective, journal: Journal) -> NextSamples:
        config = self.job.config
        candidates = self.candidates
        planner = Planner(pointwise, self.layout.cells, objective)
        chosen, gains = planner.plan(
            candidates.places, config.plan.samples, candidates.spacing, journal.progress
        )
        if not objective.stakes.any():
            say(
                Code.SHORT_PLAN,
                "The map is sure of every cell at every threshold, so no new sample is expected to change "
                "it, and none is proposed. Check the thresholds and their unit.",
            )
        elif len(chosen) < config.plan.samples:
            say(Code.SHORT_PLAN, candidates.shortfall(len(chosen), config.plan.samples))
        chances = pointwise.at(*candidates.places.take(chosen)).exceedance(self.thresholds)
        return NextSamples(
            candidates.coordinates[chosen],
            self.job.survey.frame.data_crs,
            gains,
            1 - chances if config.below else chances,
            candidates.carried(chosen),
            candidates.names(chosen),
        )

    def _describe(self, sites: NextSamples, aim: PlanAim) -> Summary:
        gain = sites.gains.sum()
        return {
            "samples": len(sites.gains),
            "candidates": len(self.candidates.spacing.free),
            "weighted_by": "exposure" if aim.is_weighted else "area",
            "objective": "verdicts" if aim.undecided else "map",
            "undecided_verdicts": aim.undecided if self.is_for_verdicts else None,
            "expected_brier_before": aim.brier,
            "expected_brier_after": None if aim.undecided else aim.brier * (1 - gain),
            "expected_gain": gain,
            "cumulative_gain": sites.gains.cumsum(),
        }
