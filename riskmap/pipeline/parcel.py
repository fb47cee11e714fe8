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
class Parcel:
    work: Work
    journal: Journal
    directory: Path | None
    """None for a worker that shares no disk with the sender, and so sends the files back."""


@dataclass(frozen=True)
class Receipt:
    outcome: Summary | Exception
    untold: list[Event]
    files: dict[str, bytes] = field(default_factory=dict)


def attempt(task: Task, parcel: Parcel) -> Receipt:
    directory, journal = parcel.directory, parcel.journal
    if directory is None:
        with tempfile.TemporaryDirectory() as scratch:
            receipt = attempt(task, replace(parcel, directory=Path(scratch)))
            return replace(receipt, files={path.name: path.read_bytes() for path in Path(scratch).iterdir()})
    try:
        distribute = map if task.distributes_fits else parallel_map
        with journal.listening():
            summary = complete(task.command, parcel.work, directory, journal, distribute)
        outcome: Summary | Exception = write_summary(directory / task.summary_name, summary)
    except OSError:  # a full disk is no fault of this member, and would fail the rest too
        raise
    except Exception as error:
        outcome = portable(error)
    journal.tell_warnings()
    return Receipt(outcome, journal.take_held())
