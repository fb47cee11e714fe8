"""How long computations say where they are, without knowing who listens."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""It is called with a stage's name, the steps done and the steps in all."""


def silent(stage: str, done: int, total: int) -> None:
    """Ignore progress."""
