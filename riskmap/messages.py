"""What riskmap has to tell its user. Any code may `say` something, and whoever is `listening` keeps it."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from riskmap.codes import Code
from riskmap.errors import Fix

log = logging.getLogger("riskmap")

Level = Literal["note", "warning"]


@dataclass(frozen=True)
class Message:
    """A warning is for what may change a decision, and the user has not chosen. All else is a note."""

    code: Code
    level: Level
    text: str
    fix: Fix | None = None

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> Self:
        """A code that only a later release knows is no reason to refuse what it stored."""
        code = next((code for code in Code if code == entry["code"]), Code.EARLIER_WARNING)
        return cls(code, "note" if entry["level"] == "note" else "warning", str(entry["text"]))

    def to_json(self) -> dict[str, Any]:
        return {"code": self.code.value, "level": self.level, "text": self.text}

    @property
    def is_warning(self) -> bool:
        return self.level == "warning"

    @property
    def log_entry(self) -> tuple[int, str]:
        """A warning ends with its code, by which it can be looked up or accepted."""
        return (
            (logging.WARNING, f"{self.text} [{self.code}]") if self.is_warning else (logging.INFO, self.text)
        )

    def as_note(self) -> Self:
        return replace(self, level="note")


def _to_the_log(message: Message) -> None:
    log.log(*message.log_entry)


# A new thread has the default, so nothing that it says is lost.
_listener: ContextVar[Callable[[Message], None]] = ContextVar("listener", default=_to_the_log)


def say(code: Code, text: str, *, matters: bool = True, fix: Fix | None = None) -> None:
    """It is a warning if its code can be one and it `matters` in this case, and otherwise a note."""
    repeat([Message(code, "warning" if matters and code.can_warn else "note", text, fix)])


def repeat(messages: Iterable[Message]) -> None:
    """Say again what was kept, as with a saved model or with a file that a whole batch shares."""
    for message in messages:
        _listener.get()(message)


@contextmanager
def heard_by(listener: Callable[[Message], None]) -> Iterator[None]:
    """What this thread says in the body goes to the `listener`, and to nobody else."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def listening() -> Iterator[list[Message]]:
    """A list that takes what is said in the body.

    >>> with listening() as heard:
    ...     say(Code.FEW_POINTS, "30 points are few.")
    >>> heard[0].level, heard[0].text
    ('warning', '30 points are few.')
    """
    heard: list[Message] = []
    with heard_by(heard.append):
        yield heard


def by_consequence(messages: Iterable[Message]) -> list[Message]:
    """The warnings, the gravest first, and then the notes as they came."""
    return sorted(messages, key=lambda message: message.code.rank if message.is_warning else len(Code))
