"""`riskmap run`: maps, targets, zones and the report."""

from dataclasses import dataclass
from functools import reduce
from pathlib import Path

from riskmap.config.layers import CONDITIONAL, Form, Question, quantity_of, with_form
from riskmap.errors import InputError
from riskmap.inputs.wanted.context import Context
from riskmap.inputs.wanted.targets import Targets
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.limits import MAX_JOINT_PROBABILITIES
from riskmap.outputs.hotspot_file import write_hotspots
from riskmap.outputs.model_file import SavedModel, write_model
from riskmap.outputs.zone_files import ZONE_FILES, write_zone_files
from riskmap.parallel.threads import side_by_side
from riskmap.pipeline.cautions import review_thresholds
from riskmap.pipeline.checking import Checks, check_fit, wanted_sites
from riskmap.pipeline.forecaster import Forecaster
from riskmap.pipeline.job import Job
from riskmap.pipeline.joint_results import JointResults, simulate_jointly
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layers import plan_rasters, polygon_files
from riskmap.pipeline.layout import Layout, lay_out
from riskmap.pipeline.mapping import MapResults, write_maps
from riskmap.pipeline.reporting import prepare_context, write_run_report
from riskmap.pipeline.run_results import RunResults, describe_run
from riskmap.pipeline.targeting import TargetResults, assess_targets, read_run_targets
from riskmap.pipeline.task import MODEL_FILE, Distribute, Summary, Task, Work
from riskmap.pipeline.zoning import ZoneAssessment, check_wild_verdicts, read_zones, shared_weights
from riskmap.report.cautions.settings import check_idle_settings, check_preset_for_verdicts
from riskmap.risk.places import Places
from riskmap.risk.pointwise import Pointwise

TARGET_FILE = "targets.csv"
PAGE = "report.html"


class RunTask(Task):
    """Reads the targets and zones, and lays out the grid."""

    command = "run"

    def prepare(self, job: Job, journal: Journal) -> "RunWork":
        """Return the run's work, with all its inputs read and checked."""
        config = job.config
        thresholds = review_thresholds(job)
        if config.zones:
            check_preset_for_verdicts(job.preset)
        check_idle_settings(config.output)
        quantities = frozenset(map(quantity_of, config.output.layers))
        is_joint = config.bootstrap.scheme == "joint"
        needs_replicates = is_joint or bool(config.zones)
        with journal.timing("read"):
            targets = read_run_targets(job)
            zones = read_zones(job, thresholds)
        layout = None
        weights = None
        if config.zones or quantities:
            with journal.timing("grid"):
                layout = lay_out(job, joint=needs_replicates, is_drawn=bool(quantities))
                if is_joint:
                    _check_joint_size(layout.grid.mapped_count, len(thresholds))
                if needs_replicates:
                    weights = shared_weights(job, layout.grid, zones)
        context = prepare_context(job, layout if quantities else None, targets, journal)
        return RunWork(job, thresholds, quantities, layout, targets, weights, context)


@dataclass(frozen=True)
class RunWork(Work):
    """Fits the model, and writes all that the config asks for. A step that is not wanted gives None."""

    thresholds: list[float]
    quantities: frozenset[str]
    """These name the computed layers behind the maps. Classes, for one, are drawn from `conditional`."""
    layout: Layout | None
    targets: Targets | None
    weights: ZoneWeights | None
    context: Context | None

    def file_names(self) -> list[str]:
        """Return the names of the maps, tables and page that the config asks for."""
        config = self.job.config
        names = [name for raster in plan_rasters(self.job) for name in raster.file_names]
        names += polygon_files(self.job)
        if config.targets:
            names.append(TARGET_FILE)
        if config.zones and config.zones.path:
            names += ZONE_FILES
        if config.output.report:
            names.append(PAGE)
        return names

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        """Carry out the run's steps in order, and return its part of the summary."""
        fitted = self._fit(directory, journal)
        model, pointwise, checks = self._krige_and_check(fitted, journal)
        joint = self._simulate(pointwise, journal, distribute)
        forecaster = self._forecaster(pointwise, joint)
        maps = self._map(forecaster, joint, directory, journal, distribute)
        targets = self._assess_targets(forecaster, joint, directory, journal)
        self._write_zones(joint, directory)
        results = RunResults(
            model=model,
            thresholds=self.thresholds,
            checks=checks,
            grid=self.layout.grid if self.layout else None,
            zones=joint.zones,
            maps=maps,
            targets=targets,
            context=self.context,
            mapped_for=self.job.mapped_for if self.layout else "",
        )
        self._write_report(results, directory, journal)
        return describe_run(self.job, results)

    def _fit(self, directory: Path, journal: Journal) -> SavedModel:
        """Return the saved model, or else fit one. That is saved too, unless the samples are withheld."""
        model = self.job.model(journal)
        if self.job.saved_fit is None and self.job.config.output.show_samples:
            write_model(directory / MODEL_FILE, model)
        return model

    def _krige_and_check(self, fitted: SavedModel, journal: Journal) -> tuple[SavedModel, Pointwise, Checks]:
        """Return the model to map with, its solved kriging system and its checks.

        The fit seldom fails its checks, so the kriging does not wait for them. It is done again if they
        put a simpler model in the fit's place.
        """
        bootstrap = self.job.config.bootstrap
        sites = wanted_sites(self.job, self.layout, self.targets)

        def krige(model: SavedModel) -> Pointwise:
            with journal.timing("kriging"):
                return Pointwise(model.fit, bootstrap.B, bootstrap.seed)

        def check() -> tuple[SavedModel, Checks]:
            return check_fit(self.job, fitted, self.thresholds, sites, journal)

        pointwise, checked = side_by_side(lambda: krige(fitted), check)
        model, checks = checked
        if model is not fitted:
            pointwise = krige(model)
        return model, pointwise, checks

    def _simulate(self, pointwise: Pointwise, journal: Journal, distribute: Distribute) -> JointResults:
        """Return what joint replicates give: the zones' table, and the joint scheme's probabilities."""
        layout = self.layout
        is_joint = self.job.config.bootstrap.scheme == "joint"
        layers = set(with_form(Form.PROBABILITY, self.quantities)) if is_joint else set()
        # Later steps rely on this order: first the cells, and then the targets.
        parts = []
        if layout and layout.sites is not None:
            parts.append(layout.cells)
        if is_joint and self.targets:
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

    def _forecaster(self, pointwise: Pointwise, joint: JointResults) -> Forecaster:
        """Return a forecaster of the layers that the joint replicates have not given."""
        config = self.job.config
        question = Question(self.thresholds, below=config.below, quantiles=config.output.quantiles)
        remaining = self.quantities.difference(joint.probabilities)
        return Forecaster.of(self.job, pointwise, question, remaining)

    def _map(
        self,
        forecaster: Forecaster,
        joint: JointResults,
        directory: Path,
        journal: Journal,
        distribute: Distribute,
    ) -> MapResults | None:
        """Write the rasters and the hot spots."""
        if not (self.layout and self.quantities):
            return None
        job = self.job
        maps = write_maps(job, self.layout, forecaster, joint.probabilities, directory, journal, distribute)
        if maps.hotspots:
            (hotspot_file,) = polygon_files(job)
            write_hotspots(directory / hotspot_file, maps.hotspots)
        return maps

    def _assess_targets(
        self, forecaster: Forecaster, joint: JointResults, directory: Path, journal: Journal
    ) -> TargetResults | None:
        if not self.targets:
            return None
        return assess_targets(self.job, self.targets, forecaster, joint, directory / TARGET_FILE, journal)

    def _write_zones(self, joint: JointResults, directory: Path) -> None:
        table = joint.zones
        if not table:
            return
        # The joint scheme makes a table for the whole map even if no verdict was asked for.
        if self.job.config.zones:
            check_wild_verdicts(table)
        if table.weights.zones:
            write_zone_files(directory, table)

    def _write_report(self, results: RunResults, directory: Path, journal: Journal) -> None:
        if self.job.config.output.report:
            with journal.timing("report"):
                write_run_report(directory / PAGE, self.job, results, journal)


def _check_joint_size(cell_count: int, threshold_count: int) -> None:
    if cell_count * threshold_count > MAX_JOINT_PROBABILITIES:
        raise InputError(
            f"{cell_count:,} cells times {threshold_count} thresholds are over the joint scheme's limit of "
            f"{MAX_JOINT_PROBABILITIES:,}. Use fewer of either, or bootstrap.scheme: pointwise."
        )
