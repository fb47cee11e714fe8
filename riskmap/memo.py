"""What the jobs of a batch would each read or work out alike."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from riskmap.messages import Message, listening, repeat

Result = TypeVar("Result")


class _Remembered(NamedTuple):
    basis: object
    result: Any
    messages: list[Message]


class Memo:
    """Keeps one result under each name, so that memory does not grow with the batch.

    >>> memo = Memo()
    >>> memo.get("mask", 1, lambda: "read"), memo.get("mask", 1, lambda: "read again")
    ('read', 'read')
    >>> memo.get("mask", 2, lambda: "read again")
    'read again'
    """

    def __init__(self) -> None:
        self._last: dict[str, _Remembered] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """It serves while work is prepared, and does not travel with it."""
        return Memo, ()

    def get(self, name: str, basis: object, make: Callable[[], Result]) -> Result:
        """Give the result of `make`, which is called only if `name` was last made on another basis, or never.

        `basis` is all that the result depends on and that can differ between the jobs.
        What `make` says is said again to each job that gets its result.
        """
        if name not in self._last or self._last[name].basis != basis:
            with listening() as heard:
                result = make()
            self._last[name] = _Remembered(basis, result, heard)
        remembered = self._last[name]
        repeat(remembered.messages)
        return remembered.result
