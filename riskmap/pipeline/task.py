"""What the commands have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal

MODEL_FILE = "model.npz"

Summary = dict[str, Any]

Distribute = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""A `map` that keeps the order: over this machine's threads, or over a cluster."""


class Task(ABC):
    """The work of one command on one job, in two steps.

    `prepare` reads every other input and refuses what is wrong, before any long computation. The task can
    then be pickled, and `produce` needs none of the user's files, so it can run on another machine.
    """

    command: str
    kind = "results"
    """Its files replace those of the same kind."""
    summary_name = "summary.json"
    index_name: str | None = "index.html"
    """The page over a batch, or None if the command takes no batches."""
    writes_model = True
    needs_thresholds = True

    job: Job

    def prepare(self, job: Job, journal: Journal) -> None:
        self.job = job

    @abstractmethod
    def file_names(self) -> list[str]:
        """What `produce` will write. The summary and the model are added by the caller."""

    @abstractmethod
    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        """Write the files, and return the task's own part of the summary."""
