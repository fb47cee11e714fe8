"""`riskmap fit`: the model alone."""

from pathlib import Path

from riskmap.outputs.model_file import write_model
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.summary import describe_model
from riskmap.pipeline.task import MODEL_FILE, Distribute, Summary, Task


class FitTask(Task):
    command = "fit"
    needs_thresholds = False

    def file_names(self) -> list[str]:
        return []

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        model = self.job.model(journal)
        write_model(directory / MODEL_FILE, model)
        return {"model": describe_model(model)}
