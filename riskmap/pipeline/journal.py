"""What a job tells the user as it goes, and keeps for its summary."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from riskmap.progress import Progress, silent

log = logging.getLogger("riskmap")


@dataclass
class Journal:
    listener: Progress = silent
    title: str = ""
    """Names the job within a batch."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)

    def note(self, *sentences: str) -> None:
        self._record(sentences, self.notes, logging.INFO)

    def warn(self, *sentences: str) -> None:
        self._record(sentences, self.warnings, logging.WARNING)

    def progress(self, stage: str, done: int, total: int) -> None:
        self.listener(self._titled(stage), done, total)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[name] = round(self.timings.get(name, 0) + time.perf_counter() - start, 3)

    def _record(self, sentences: Iterable[str], kept: list[str], level: int) -> None:
        for sentence in sentences:
            if sentence not in kept:
                kept.append(sentence)
                log.log(level, self._titled(sentence))

    def _titled(self, text: str) -> str:
        return f"{self.title}: {text}" if self.title else text
