"""What a job tells the user as it goes, and keeps for its summary."""

import logging
import time
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any

from riskmap.codes import Code
from riskmap.messages import Message, by_consequence, heard_by, log
from riskmap.progress import Progress, silent

Event = tuple[int, str] | tuple[str, int, int]
"""A line for the log with its level, or a step of progress."""


@dataclass
class Journal:
    """Notes are told as they come. Warnings wait for the job's end, to be told in order of consequence."""

    listener: Progress = silent
    accepted: Collection[Code] = ()
    """Warnings that the user has seen. They become notes."""
    title: str = ""
    """Names the job within a batch."""
    messages: list[Message] = field(default_factory=list)
    untold_warnings: list[Message] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    held: list[Event] | None = None
    """What waits to be told, until the jobs before this one have had their say."""

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process has nobody to tell, and holds what happens there."""
        return vars(self) | {"listener": silent, "held": []}

    def listening(self) -> AbstractContextManager[None]:
        """It keeps what this thread says in the body."""
        return heard_by(self._record)

    @property
    def warnings(self) -> list[Message]:
        return [message for message in by_consequence(self.messages) if message.is_warning]

    def describe(self) -> dict[str, Any]:
        """The messages, as a summary has them."""
        return {
            "messages": [message.to_json() for message in by_consequence(self.messages)],
            "notes": [message.text for message in self.messages if not message.is_warning],
            "warnings": [message.text for message in self.warnings],
        }

    def tell_warnings(self) -> None:
        self.tell(*(message.log_entry for message in by_consequence(self.untold_warnings)))
        self.untold_warnings = []

    def fail(self, reason: str) -> None:
        self.tell((logging.ERROR, reason))

    def progress(self, stage: str, done: int, total: int) -> None:
        self.tell((stage, done, total))

    def tell(self, *events: Event) -> None:
        for event in events:
            if self.held is not None:
                self.held.append(event)
            elif len(event) == 2:
                log.log(event[0], self._titled(event[1]))
            else:
                self.listener(self._titled(event[0]), *event[1:])

    def take_held(self) -> list[Event]:
        taken, self.held = self.held or [], None if self.held is None else []
        return taken

    def release(self) -> None:
        """Tell what was held, and from now on everything at once."""
        held, self.held = self.take_held(), None
        self.tell(*held)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[name] = round(self.timings.get(name, 0) + time.perf_counter() - start, 3)

    def _record(self, message: Message) -> None:
        if any(message.text == earlier.text for earlier in self.messages):
            return
        if message.code in self.accepted:
            message = message.as_note()
        self.messages.append(message)
        if message.is_warning:
            self.untold_warnings.append(message)
        else:
            self.tell(message.log_entry)

    def _titled(self, text: str) -> str:
        return f"{self.title}: {text}" if self.title else text
