"""`riskmap simulate`: joint replicates as the bands of a GeoTIFF."""

from dataclasses import dataclass
from pathlib import Path

from riskmap.errors import InputError
from riskmap.inputs.covariates.cells import covariates_of
from riskmap.limits import MAX_BANDS
from riskmap.outputs.rasters import write_bands
from riskmap.pipeline.checking import safeguarded_model
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layers import common_tags
from riskmap.pipeline.layout import Layout, lay_out
from riskmap.pipeline.replication import Replicator
from riskmap.pipeline.summary import describe_model
from riskmap.pipeline.task import Distribute, Summary, Task, Work
from riskmap.risk.conditioning import Conditioning


class SimulateTask(Task):
    command = "simulate"
    index_name = None
    writes_model = False
    needs_thresholds = False

    def __init__(self, conditional: bool) -> None:
        self.adjective = "conditional" if conditional else "unconditional"
        self.kind = f"replicates_{self.adjective}"
        self.summary_name = f"{self.kind}.json"

    def prepare(self, job: Job, journal: Journal) -> "SimulateWork":
        if job.config.bootstrap.B > MAX_BANDS:
            raise InputError(f"A GeoTIFF holds at most {MAX_BANDS:,} bands. Ask for fewer with --replicates.")
        return SimulateWork(job, lay_out(job, joint=True), self.adjective)


@dataclass(frozen=True)
class SimulateWork(Work):
    layout: Layout
    adjective: str

    def file_names(self) -> list[str]:
        return [f"replicates_{self.adjective}.tif"]

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        job, grid, sites = self.job, self.layout.grid, self.layout.sites
        assert sites is not None
        model = safeguarded_model(job, (), journal)
        count, seed = job.config.bootstrap.B, job.config.bootstrap.seed
        conditioning = Conditioning(model.fit) if self.adjective == "conditional" else None
        replicator = Replicator(model.fit, sites, covariates_of(grid), seed, conditioning)
        batches = replicator.values(replicator.batches(count), distribute, journal)
        names = [f"{job.origin.name}, {self.adjective} replicate {n}" for n in range(1, count + 1)]
        tags = common_tags(job, model.fit) | {"scheme": "joint", "replicates": self.adjective}
        with journal.timing("replicates"):
            write_bands(directory / self.file_names()[0], grid, batches, names, tags, job.survey.unit)
        return {"model": describe_model(model), "grid": grid.describe(), "replicates": count}
