"""What riskmap has to tell its user. Any code may `say` something, and whoever is `listening` keeps it."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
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
    """One thing that riskmap tells its user.

    A warning is for what may change a decision, and the user has not chosen. All else is a note.
    """

    code: Code
    level: Level
    text: str
    fix: Fix | None = None

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> Self:
        """Read a message back from what `to_json` gave.

        A code that only a later release knows is no reason to refuse what that release stored.
        """
        code = next((code for code in Code if code == entry["code"]), Code.EARLIER_WARNING)
        level: Level = "note" if entry["level"] == "note" else "warning"
        return cls(code, level, str(entry["text"]))

    def to_json(self) -> dict[str, Any]:
        """Give the code, the level and the text, as summaries and saved models hold them."""
        return {"code": self.code.value, "level": self.level, "text": self.text}

    @property
    def is_warning(self) -> bool:
        """Say whether this is a warning, and not a note."""
        return self.level == "warning"

    @property
    def log_entry(self) -> tuple[int, str]:
        """Give the logging level and the line. A warning ends with its code, by which it can be accepted."""
        if self.is_warning:
            return logging.WARNING, f"{self.text} [{self.code}]"
        return logging.INFO, self.text

    def as_note(self) -> Self:
        """Give the same message as a note, as for a warning that the user has accepted."""
        return replace(self, level="note")


def _to_the_log(message: Message) -> None:
    log.log(*message.log_entry)


# A new thread has the default, so nothing that it says is lost.
_listener: ContextVar[Callable[[Message], None]] = ContextVar("listener", default=_to_the_log)


def say(code: Code, text: str, *, matters: bool = True, fix: Fix | None = None) -> None:
    """Tell the user something. `fix` has any settings that the text recommends.

    It is a warning if its code can be one and it `matters` in this case, and otherwise a note.
    """
    level: Level = "warning" if matters and code.can_warn else "note"
    repeat([Message(code, level, text, fix)])


def repeat(messages: Iterable[Message]) -> None:
    """Say again what was kept, as with a saved model or with a file that a whole batch shares."""
    listener = _listener.get()
    for message in messages:
        listener(message)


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
    """Give a list that collects what is said in the body.

    >>> with listening() as heard:
    ...     say(Code.FEW_POINTS, "30 points are few.")
    >>> heard[0].level, heard[0].text
    ('warning', '30 points are few.')
    """
    heard: list[Message] = []
    with heard_by(heard.append):
        yield heard


def by_consequence(messages: Iterable[Message]) -> list[Message]:
    """Sort the messages: first the warnings, from the gravest down, and then the notes as they came."""
    return sorted(messages, key=lambda message: message.code.rank if message.is_warning else len(Code))


def listed(words: Sequence[str], conjunction: str = "and") -> str:
    """Return one or more words as a sentence lists them, such as "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def first_few(names: Sequence[object], most: int) -> str:
    """Return a list for a message, which names at `most` so many and counts the rest.

    >>> first_few(["a", "b"], 2), first_few(["a", "b", "c", "d"], 2)
    ('a, b', 'a, b and 2 more')
    """
    named = ", ".join(map(str, names[:most]))
    return f"{named} and {len(names) - most:,} more" if len(names) > most else named
