"""The errors that riskmap raises on purpose, and those of the system that mean a full disk."""

import errno
from typing import Any, NamedTuple

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Fix(NamedTuple):
    """The settings that a message or an error speaks of, so that `init` can write them."""

    settings: dict[str, Any]
    """By key under `data`."""
    reason: str
    """A few words for a comment beside them."""
    is_sure: bool = False
    """If not, the settings are an example, and the choice is the user's."""


class InputError(ValueError):
    """Bad data or settings. The message names the cause and the way out."""

    def __init__(self, *args: object, fix: Fix | None = None) -> None:
        super().__init__(*args)
        self.fix = fix
