"""`riskmap fit`: the model alone."""

from pathlib import Path

from riskmap.outputs.model_file import write_model
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.summary import describe_model
from riskmap.pipeline.task import MODEL_FILE, Distribute, Summary, Task, Work


class FitTask(Task):
    """Fits the model and saves it, without any map."""

    command = "fit"
    needs_thresholds = False

    def prepare(self, job: Job, journal: Journal) -> "FitWork":
        """Give the work, which needs no input but the job."""
        return FitWork(job)


class FitWork(Work):
    """The fit of one job."""

    def file_names(self) -> list[str]:
        """Give no names, since the model is all that is written."""
        return []

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        """Write the model, and give its description for the summary."""
        model = self.job.model(journal)
        write_model(directory / MODEL_FILE, model)
        return {"model": describe_model(model)}
