"""`riskmap simulate`: joint replicates as the bands of a GeoTIFF."""

from dataclasses import dataclass
from pathlib import Path

from riskmap.errors import InputError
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
    """Lays out the grid. The replicates honour the measurements if they are `conditional`."""

    command = "simulate"
    index_name = None
    leads = False
    needs_thresholds = False

    def __init__(self, *, conditional: bool) -> None:
        self.is_conditional = conditional
        # The two kinds of replicates have names of their own, so that neither replaces the other.
        self.kind = f"replicates_{_adjective(conditional=conditional)}"
        self.summary_name = f"{self.kind}.json"

    def prepare(self, job: Job, journal: Journal) -> "SimulateWork":
        """Return the work of simulating, unless there are too many replicates or cells."""
        if job.config.bootstrap.B > MAX_BANDS:
            raise InputError(f"A GeoTIFF holds at most {MAX_BANDS:,} bands. Ask for fewer with --replicates.")
        layout = lay_out(job, joint=True)
        return SimulateWork(job, layout, f"{self.kind}.tif", is_conditional=self.is_conditional)


@dataclass(frozen=True)
class SimulateWork(Work):
    """Draws the replicates, and writes each as a band."""

    layout: Layout
    file_name: str
    is_conditional: bool

    def file_names(self) -> list[str]:
        """Return the name of the one GeoTIFF."""
        return [self.file_name]

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        """Write the GeoTIFF, and return what the summary says of the model and the grid."""
        job = self.job
        grid = self.layout.grid
        count = job.config.bootstrap.B
        model = safeguarded_model(job, thresholds=(), journal=journal)
        conditioning = Conditioning(model.fit) if self.is_conditional else None
        cells = self.layout.cells
        replicator = Replicator(
            model.fit, cells.sites, cells.covariates, job.config.bootstrap.seed, conditioning
        )
        batches = replicator.values(replicator.batches(count), distribute, journal)
        adjective = _adjective(conditional=self.is_conditional)
        band_names = [f"{job.origin.name}, {adjective} replicate {number}" for number in range(1, count + 1)]
        tags = common_tags(job, model.fit) | {"scheme": "joint", "replicates": adjective}
        with journal.timing("replicates"):
            write_bands(directory / self.file_name, grid, batches, band_names, tags, job.survey.unit)
        return {"model": describe_model(model), "grid": grid.describe(), "replicates": count}


def _adjective(*, conditional: bool) -> str:
    return "conditional" if conditional else "unconditional"
