"""`riskmap plan`: where to sample next."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.codes import Code
from riskmap.config.layers import CONDITIONAL, Question
from riskmap.decisions.planning import Planner
from riskmap.decisions.uncertainty_reduction import Places, doubt
from riskmap.inputs.covariates.cells import covariates_of
from riskmap.inputs.wanted.context import Context
from riskmap.inputs.wanted.zone_weights import weigh_zones
from riskmap.messages import say
from riskmap.outputs.model_file import SavedModel
from riskmap.outputs.plan_files import PLAN_FILES, NextSamples, write_next_samples
from riskmap.pipeline.candidates import Candidates, find_candidates, thinned_grid
from riskmap.pipeline.cautions import check_extrapolation, review_thresholds
from riskmap.pipeline.checking import safeguarded_model
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layout import Layout, lay_out, locate_cells
from riskmap.pipeline.mapping import Forecaster
from riskmap.pipeline.reporting import prepare_context, provenance, samples, subject
from riskmap.pipeline.summary import describe_model
from riskmap.pipeline.task import Distribute, Summary, Task, Work
from riskmap.report import content
from riskmap.report.preview import Preview
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.risk.extrapolation import Extrapolation
from riskmap.risk.pointwise import Pointwise

PAGE = "plan.html"


class PlanTask(Task):
    command = "plan"
    kind = "plan"
    summary_name = "plan.json"
    index_name = PAGE
    writes_model = False

    def prepare(self, job: Job, journal: Journal) -> "PlanWork":
        thresholds, zones = review_thresholds(job), job.config.zones
        with journal.timing("grid"):
            layout = lay_out(job, joint=False)
            grid = thinned_grid(layout.grid)
            if grid.mapped_count < layout.grid.mapped_count:
                say(Code.JOB, f"The plan rests on {grid.mapped_count:,} of them, evenly spread.")
            mapped, sites = locate_cells(grid.mapped, grid.centres(), grid.crs, job.survey.frame)
            layout = replace(layout, grid=replace(grid, mapped=mapped))
            cells = Places(sites, covariates_of(layout.grid))
            weights = weigh_zones(layout.grid, None, zones.weights if zones else None)
        with journal.timing("read"):
            candidates = find_candidates(job, layout.grid, cells)
        context = prepare_context(job, layout, None, journal)
        return PlanWork(job, thresholds, layout, cells, weights.matrix.toarray()[-1], candidates, context)


@dataclass(frozen=True)
class PlanWork(Work):
    thresholds: list[float]
    layout: Layout
    cells: Places
    weights: Floats
    """Each cell's area or exposure."""
    candidates: Candidates
    context: Context | None

    @property
    def is_weighted(self) -> bool:
        return bool(self.job.config.zones and self.job.config.zones.weights)

    def file_names(self) -> list[str]:
        return [*PLAN_FILES, *([PAGE] if self.job.config.output.report else [])]

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        config, model = self.job.config, safeguarded_model(self.job, self.thresholds, journal)
        with journal.timing("kriging"):
            pointwise = Pointwise(model.fit, config.bootstrap.B, config.bootstrap.seed)
        with journal.timing("maps"):
            stakes, preview = self._map(pointwise, journal, distribute)
        with journal.timing("plan"):
            sites = self._choose(pointwise, stakes, journal)
        write_next_samples(directory, sites, list(map(config.probability_column, self.thresholds)))
        brier, gain = float(stakes.sum() / self.weights.sum() / len(self.thresholds)), sites.gains.sum()
        if config.output.report:
            with journal.timing("report"):
                self._write_page(directory / PAGE, model, sites, brier, preview, journal)
        return {
            "model": describe_model(model),
            "unit": self.job.survey.unit,
            "thresholds": self.thresholds,
            "direction": config.direction,
            "grid": self.layout.grid.describe(),
            "plan": {
                "samples": len(sites.gains),
                "candidates": len(self.candidates.spacing.free),
                "weighted_by": "exposure" if self.is_weighted else "area",
                "expected_brier_before": brier,
                "expected_brier_after": brier * (1 - gain),
                "expected_gain": gain,
                "cumulative_gain": sites.gains.cumsum(),
            },
        }

    def _map(self, pointwise: Pointwise, journal: Journal, distribute: Distribute) -> tuple[Floats, Preview]:
        """Each cell's weighted doubt, and the present map."""
        grid, frame, below = self.layout.grid, self.job.survey.frame, self.job.config.below
        question, wanted = Question(self.thresholds, below), frozenset({CONDITIONAL})
        forecaster = Forecaster(pointwise, Extrapolation(pointwise.fit), frame, question, wanted)
        stakes, preview, blocks = self.weights.copy(), Preview(grid, len(self.thresholds)), grid.blocks()
        tally = ExtrapolationTally()
        for done, (block, arrays, causes) in enumerate(distribute(forecaster, blocks), 1):
            rows = grid.positions(block)
            stakes[rows] *= doubt(arrays[CONDITIONAL])
            tally.add(self.weights[rows], causes, arrays[CONDITIONAL])
            preview.add(block, CONDITIONAL, arrays[CONDITIONAL])
            journal.progress("Mapping", done, len(blocks))
        whole = "the exposure" if self.is_weighted else "the mapped area"
        check_extrapolation(tally, whole, self.thresholds)
        return stakes, preview

    def _choose(self, pointwise: Pointwise, stakes: Floats, journal: Journal) -> NextSamples:
        config, candidates = self.job.config, self.candidates
        planner = Planner(pointwise, np.array(self.thresholds), self.cells, stakes)
        chosen, gains = planner.plan(
            candidates.places, config.plan.samples, candidates.spacing, journal.progress
        )
        if not stakes.any():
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

    def _write_page(
        self,
        path: Path,
        model: SavedModel,
        sites: NextSamples,
        brier: float,
        preview: Preview,
        journal: Journal,
    ) -> None:
        from riskmap.report.pages import write_plan

        config, survey = self.job.config, model.survey
        present = content.RunReport(
            subject(config, model.origin, self.thresholds, survey.unit),
            samples(model),
            content.ModelFacts(model.fit.describe(), {}, survey.frame.unit),
            provenance(config, survey, journal),
            maps=content.Maps(preview, np.nan, ExtrapolationTally(), None, None, self.layout.mask),
            context=self.context,
            mapped_for=self.job.mapped_for,
        )
        write_plan(path, present, sites, brier, self.is_weighted)
