"""One member of a batch, carried out in this process, in another, or on another machine."""

import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

from riskmap.parallel.threads import parallel_map
from riskmap.parallel.worker import portable
from riskmap.pipeline.journal import Event, Journal
from riskmap.pipeline.summary import complete, write_summary
from riskmap.pipeline.task import Summary, Task, Work


@dataclass(frozen=True)
class Assignment:
    """All that a worker needs to carry out one member of a batch."""

    work: Work
    journal: Journal
    directory: Path | None
    """Where to write. It is None for a worker that shares no disk, and so sends the files back."""


@dataclass(frozen=True)
class Receipt:
    """What a worker sends back."""

    outcome: Summary | Exception
    untold: list[Event]
    """What the member said, which the user has not yet been told."""
    files: dict[str, bytes] = field(default_factory=dict)
    """The content of each file by its name, if the worker shares no disk."""


def attempt(task: Task, assignment: Assignment) -> Receipt:
    """Carry out the assignment, and give its summary or the error that stopped it."""
    directory = assignment.directory
    journal = assignment.journal
    if directory is None:
        with tempfile.TemporaryDirectory() as scratch:
            receipt = attempt(task, replace(assignment, directory=Path(scratch)))
            return replace(receipt, files={path.name: path.read_bytes() for path in Path(scratch).iterdir()})
    try:
        distribute = map if task.distributes_fits else parallel_map
        with journal.listening():
            summary = complete(task.command, assignment.work, directory, journal, distribute)
        outcome: Summary | Exception = write_summary(directory / task.summary_name, summary)
    except OSError:  # A full disk is no fault of this member, and would fail the rest too.
        raise
    except Exception as error:
        outcome = portable(error)
    journal.tell_warnings()
    return Receipt(outcome, journal.take_held())
