"""What a job tells the user as it goes, and keeps for its summary."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from riskmap.progress import Progress, silent

log = logging.getLogger("riskmap")

Event = tuple[int, str] | tuple[str, int, int]
"""A message with its level, or a step of progress."""


@dataclass
class Journal:
    listener: Progress = silent
    title: str = ""
    """Names the job within a batch."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    held: list[Event] | None = None
    """What waits to be told, until the jobs before this one have had their say."""

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process has nobody to tell, and holds what happens there."""
        return vars(self) | {"listener": silent, "held": []}

    def note(self, *sentences: str) -> None:
        self._record(sentences, self.notes, logging.INFO)

    def warn(self, *sentences: str) -> None:
        self._record(sentences, self.warnings, logging.WARNING)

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

    def _record(self, sentences: Iterable[str], kept: list[str], level: int) -> None:
        for sentence in sentences:
            if sentence not in kept:
                kept.append(sentence)
                self.tell((level, sentence))

    def _titled(self, text: str) -> str:
        return f"{self.title}: {text}" if self.title else text
