"""`riskmap run`: maps, targets, zones and the report."""

from dataclasses import asdict, dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.config.layers import CONDITIONAL, LAYERS, Form, Question, quantity_of, with_form
from riskmap.decisions.verdicts import FAIL, PASS, UNDECIDED
from riskmap.errors import InputError
from riskmap.geo.areas import area_unit
from riskmap.inputs.wanted.context import Context
from riskmap.inputs.wanted.targets import Targets, read_targets
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.limits import MAX_JOINT_PROBABILITIES
from riskmap.outputs.hotspot_file import write_hotspots
from riskmap.outputs.hotspot_tracing import HotspotTracer
from riskmap.outputs.model_file import SavedModel, write_model
from riskmap.outputs.target_file import write_targets
from riskmap.outputs.zone_files import WHOLE_MAP, ZONE_FILES, write_zone_files
from riskmap.parallel.threads import side_by_side
from riskmap.pipeline.cautions import (
    check_classes,
    check_extrapolation,
    check_idle_settings,
    review_thresholds,
)
from riskmap.pipeline.checking import check_fit, wanted_sites
from riskmap.pipeline.job import Job
from riskmap.pipeline.joint_results import JointResults, simulate_jointly
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layers import plan_rasters
from riskmap.pipeline.layout import Layout, lay_out
from riskmap.pipeline.mapping import Areas, Forecaster, map_grid
from riskmap.pipeline.reporting import RunResults, prepare_context, write_run_report
from riskmap.pipeline.summary import describe_results
from riskmap.pipeline.task import MODEL_FILE, Distribute, Summary, Task, Work
from riskmap.pipeline.zoning import ZoneAssessment, check_wild_verdicts, read_zones, shared_weights
from riskmap.report.preview import Preview
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.risk.extrapolation import Extrapolation
from riskmap.risk.places import Places
from riskmap.risk.pointwise import Pointwise


class RunTask(Task):
    command = "run"

    def prepare(self, job: Job, journal: Journal) -> "RunWork":
        config, frame = job.config, job.survey.frame
        thresholds = review_thresholds(job)
        check_idle_settings(config.output)
        quantities = frozenset(map(quantity_of, config.output.layers))
        is_joint = config.bootstrap.scheme == "joint"
        targets = layout = weights = None
        with journal.timing("read"):
            if config.targets:
                targets = read_targets(
                    config.targets, frame, job.survey.planar, config.data, job.sources, job.sampled_covariates
                )
                check_classes(job, targets.covariates, "among the targets")
            zones = read_zones(job, thresholds)
        if config.zones or quantities:
            with journal.timing("grid"):
                layout = lay_out(job, joint=is_joint or bool(config.zones))
                if is_joint:
                    _check_joint_size(layout.grid.mapped_count, len(thresholds))
                if is_joint or config.zones:
                    weights = shared_weights(job, layout.grid, zones)
        context = prepare_context(job, layout if quantities else None, targets, journal)
        return RunWork(job, thresholds, quantities, layout, targets, weights, context)


@dataclass(frozen=True)
class RunWork(Work):
    thresholds: list[float]
    quantities: frozenset[str]
    """The arrays that the maps show."""
    layout: Layout | None
    targets: Targets | None
    weights: ZoneWeights | None
    context: Context | None

    @property
    def is_joint(self) -> bool:
        return self.job.config.bootstrap.scheme == "joint"

    @property
    def polygon_files(self) -> list[str]:
        names = with_form(Form.POLYGONS, dict.fromkeys(self.job.config.output.layers))
        return [f"{LAYERS[name].file_stem}.gpkg" for name in names]

    def file_names(self) -> list[str]:
        config = self.job.config
        return [
            *(name for raster in plan_rasters(self.job) for name in raster.file_names),
            *self.polygon_files,
            *(["targets.csv"] if config.targets else []),
            *(ZONE_FILES if config.zones and config.zones.path else []),
            *(["report.html"] if config.output.report else []),
        ]

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        config, fitted = self.job.config, self.job.model(journal)
        if self.job.saved_fit is None:
            write_model(directory / MODEL_FILE, fitted)
        sites = wanted_sites(self.job, self.layout, self.targets)

        def solve(model: SavedModel) -> Pointwise:
            with journal.timing("kriging"):
                return Pointwise(model.fit, config.bootstrap.B, config.bootstrap.seed)

        pointwise, checked = side_by_side(
            lambda: solve(fitted), lambda: check_fit(self.job, fitted, self.thresholds, sites, journal)
        )
        model, checks = checked
        if model is not fitted:
            pointwise = solve(model)
        joint = self._simulate(pointwise, journal, distribute)
        forecaster = Forecaster(
            pointwise,
            Extrapolation(model.fit),
            self.job.survey.frame,
            Question(self.thresholds, config.below, config.output.quantiles),
            self.quantities.difference(joint.probabilities),
        )
        results = RunResults(model, self.thresholds, checks, zones=joint.zones, context=self.context)
        results.mapped_for = self.job.mapped_for if self.layout else ""
        if self.layout and self.quantities:
            self._map(self.layout, forecaster, joint, results, directory, journal, distribute)
        if self.targets:
            results.targets = self.targets
            results.target_risk = self._assess_targets(self.targets, forecaster, joint, directory, journal)
        if results.hotspots:
            write_hotspots(directory / self.polygon_files[0], results.hotspots)
        if joint.zones and config.zones:
            check_wild_verdicts(joint.zones)
        if joint.zones and joint.zones.weights.zones:
            write_zone_files(directory, joint.zones)
        if config.output.report:
            with journal.timing("report"):
                write_run_report(directory / "report.html", config, results, journal)
        return {
            **describe_results(self.job, model, self.thresholds),
            "grid": self._describe_grid(results.areas),
            "area_at_risk": _area_at_risk(results),
            **asdict(checks),
        }

    def _simulate(self, pointwise: Pointwise, journal: Journal, distribute: Distribute) -> JointResults:
        """Zones need joint replicates whatever the scheme; the joint scheme takes its maps from them too."""
        layout = self.layout
        parts = [layout.cells] if layout and layout.sites is not None else []
        layers = set(with_form(Form.PROBABILITY, self.quantities)) if self.is_joint else set()
        if self.is_joint and self.targets:
            parts.append(Places(self.targets.planar, self.targets.covariates))
            layers.add(CONDITIONAL)
        if not parts:
            return JointResults({}, None)
        places = reduce(Places.joined, parts)
        with journal.timing("replicates"):
            zones = None
            if layout and self.weights:
                zones = ZoneAssessment(self.job, layout.grid, self.weights, self.thresholds)
            return simulate_jointly(
                pointwise, places, self.thresholds, layers, zones, self.job.config, journal, distribute
            )

    def _map(
        self,
        layout: Layout,
        forecaster: Forecaster,
        joint: JointResults,
        results: RunResults,
        directory: Path,
        journal: Journal,
        distribute: Distribute,
    ) -> None:
        config, grid, tracer = self.job.config, layout.grid, None
        if self.polygon_files:
            level = config.output.hotspot_level
            tracer = HotspotTracer(grid.lattice, self.job.survey, self.thresholds, config.below, level)
        results.layout = layout
        results.preview = Preview(grid, len(self.thresholds)) if config.output.report else None
        rasters, known = plan_rasters(self.job, results.model.fit), joint.probabilities
        results.areas = map_grid(
            grid, forecaster, known, rasters, results.preview, tracer, directory, journal, distribute
        )
        check_extrapolation(results.areas.extrapolation, "the mapped area", self.thresholds)
        if tracer:
            with journal.timing("hotspots"):
                results.hotspots = tracer.result()

    def _assess_targets(
        self, targets: Targets, forecaster: Forecaster, joint: JointResults, directory: Path, journal: Journal
    ) -> Floats:
        sites = targets.planar
        with journal.timing("targets"):
            if self.is_joint:
                risk = joint.probabilities[CONDITIONAL][-len(sites) :]
            else:
                risk = forecaster.conditional_risk(sites, targets.covariates)
            names = map(self.job.config.probability_column, self.thresholds)
            write_targets(directory / "targets.csv", targets, dict(zip(names, risk.T, strict=True)))
        tally = ExtrapolationTally()
        tally.add(np.ones(len(sites)), forecaster.extrapolation.causes(sites, targets.covariates), risk)
        check_extrapolation(tally, "the set of targets", self.thresholds)
        return risk

    def _describe_grid(self, areas: Areas | None) -> Summary | None:
        if self.layout is None:
            return None
        grid = self.layout.grid
        description = grid.describe() | {"area_unit": area_unit(grid.crs)}
        if areas:
            description |= {"area": areas.mapped, "extrapolated_area": areas.extrapolation.extrapolated.size}
        return description


def _check_joint_size(cells: int, thresholds: int) -> None:
    if cells * thresholds > MAX_JOINT_PROBABILITIES:
        raise InputError(
            f"{cells:,} cells times {thresholds} thresholds are over the joint scheme's limit of "
            f"{MAX_JOINT_PROBABILITIES:,}. Use fewer of either, or bootstrap.scheme: pointwise."
        )


def _area_at_risk(results: RunResults) -> list[Summary]:
    areas, zones = results.areas, results.zones
    entries: list[Summary] = []
    for index, threshold in enumerate(results.thresholds):
        entry = zones.whole_map(index) if zones else {}
        if zones and zones.weights.zones:
            verdicts = zones.verdicts.verdict[:WHOLE_MAP, index].tolist()
            entry["zone_verdicts"] = {word: verdicts.count(word) for word in (PASS, FAIL, UNDECIDED)}
        if areas and areas.expected is not None and areas.likely is not None:
            entry |= {
                "expected_area": areas.expected[index],
                "expected_fraction": areas.expected[index] / areas.mapped,
                "likely_area": areas.likely[index],
                "likely_fraction": areas.likely[index] / areas.mapped,
            }
        if results.hotspots:
            entry["hotspots"] = len(results.hotspots.ranked[index])
        if entry:
            entries.append({"threshold": threshold, **entry})
    return entries
