"""What the commands have in common: a `Task` prepares `Work`, which produces files and a summary."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from riskmap.config.schema import Config
from riskmap.parallel.threads import Distribute
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal

MODEL_FILE = "model.npz"

Summary = dict[str, Any]


@dataclass(frozen=True)
class Work(ABC):
    """All that a command needs for one job.

    It pickles and needs none of the user's files, so it can be carried out on another machine.
    """

    job: Job

    @abstractmethod
    def file_names(self) -> list[str]:
        """Return the names of the files that `produce` will write, without the summary and the model."""

    @abstractmethod
    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        """Write the files into `directory`, and return the command's own part of the summary.

        `distribute` works like `map`, and may spread its calls over threads, processes or a cluster.
        """


class Task(ABC):
    """A command: how its results are published, and how a job becomes `Work`."""

    command: str
    kind = "results"
    """Its files replace those of the same kind."""
    summary_name = "summary.json"
    index_name: str | None = "index.html"
    """This names the page that lists a batch's jobs. It is None if the command takes no batches."""
    leads = True
    """Its model becomes the folder's, so that results of any other model go out of date."""
    needs_thresholds = True
    distributes_fits = False
    """Its work hands whole fits to `distribute`, which gain from processes and little from threads."""

    def writes_model(self, config: Config) -> bool:
        """Tell whether the model is among the files. It holds every sample, so it may be withheld."""
        return self.leads and config.output.show_samples

    @abstractmethod
    def prepare(self, job: Job, journal: Journal) -> Work:
        """Return the job's work. Read every other input and refuse what is wrong, before any long step."""
