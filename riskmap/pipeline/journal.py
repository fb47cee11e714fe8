"""What a job tells the user as it goes, and keeps for its summary."""

import logging
import time
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from riskmap.codes import Code
from riskmap.messages import Message, by_consequence, heard_by, log
from riskmap.pipeline.withholding.text import public_messages
from riskmap.progress import Progress, silent


class LogLine(NamedTuple):
    """A line for the log, with its level as `logging` numbers them."""

    level: int
    text: str


class ProgressStep(NamedTuple):
    """How many of a stage's parts are done."""

    stage: str
    done: int
    total: int


Event = LogLine | ProgressStep
# Timings are kept to a millisecond.
TIMING_DECIMALS = 3


@dataclass
class Journal:
    """Keeps a job's messages and timings, and passes its messages and progress on to the user.

    Notes are told as they come. Warnings wait for the job's end, to be told in order of consequence.
    """

    listener: Progress = silent
    accepted: Collection[Code] = ()
    """These are the codes of warnings that the user has seen. They become notes."""
    title: str = ""
    """It names the job within a batch."""
    show_samples: bool = True
    """If not set, files get no message that could give a sample away. The user is still told all."""
    messages: list[Message] = field(default_factory=list)
    untold_warnings: list[Message] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    held: list[Event] | None = None
    """Events wait here until the jobs before this one have had their say. With None, they do not wait."""

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process has nobody to tell, and holds what happens there."""
        return vars(self) | {"listener": silent, "held": []}

    def listening(self) -> AbstractContextManager[None]:
        """Return a context in which the journal gets all that this thread says."""
        return heard_by(self._record)

    @property
    def warnings(self) -> list[Message]:
        """Return the warnings so far as files may hold them, the gravest first."""
        return [message for message in by_consequence(self._for_files) if message.is_warning]

    @property
    def _for_files(self) -> list[Message]:
        return self.messages if self.show_samples else public_messages(self.messages)

    def describe(self) -> dict[str, Any]:
        """Return the messages as a summary has them."""
        return {
            "messages": [message.to_json() for message in by_consequence(self._for_files)],
            "notes": [message.text for message in self._for_files if not message.is_warning],
            "warnings": [message.text for message in self.warnings],
        }

    def tell_warnings(self) -> None:
        """Tell the warnings that have not yet been told, the gravest first."""
        for warning in by_consequence(self.untold_warnings):
            self.tell(LogLine(*warning.log_entry))
        self.untold_warnings = []

    def fail(self, reason: str) -> None:
        """Tell why the job has failed."""
        self.tell(LogLine(logging.ERROR, reason))

    def progress(self, stage: str, done: int, total: int) -> None:
        """Tell that `done` of a stage's `total` parts are finished."""
        self.tell(ProgressStep(stage, done, total))

    def tell(self, *events: Event) -> None:
        """Pass the events on to the log and the listener, or hold them if it is not yet this job's turn."""
        for event in events:
            if self.held is not None:
                self.held.append(event)
            elif isinstance(event, LogLine):
                log.log(event.level, self._titled(event.text))
            else:
                self.listener(self._titled(event.stage), event.done, event.total)

    def take_held(self) -> list[Event]:
        """Remove and return the events that are held. Later ones are held as before."""
        if self.held is None:
            return []
        taken = self.held
        self.held = []
        return taken

    def release(self) -> None:
        """Tell what was held, and from now on everything at once."""
        waiting = self.take_held()
        self.held = None
        self.tell(*waiting)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        """Add the seconds that the body takes to the timing of this name."""
        start = time.perf_counter()
        yield
        elapsed = time.perf_counter() - start
        self.timings[name] = round(self.timings.get(name, 0) + elapsed, TIMING_DECIMALS)

    def _record(self, message: Message) -> None:
        """Keep a message, unless the same words were said before."""
        if any(message.text == earlier.text for earlier in self.messages):
            return
        if message.code in self.accepted:
            message = message.as_note()
        self.messages.append(message)
        if message.is_warning:
            self.untold_warnings.append(message)
        else:
            self.tell(LogLine(*message.log_entry))

    def _titled(self, text: str) -> str:
        return f"{self.title}: {text}" if self.title else text
