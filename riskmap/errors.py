"""The errors that riskmap raises on purpose, and those of the system that mean a full disk."""

import errno
from typing import Any, NamedTuple

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Fix(NamedTuple):
    """The settings that a message or an error speaks of, so that `init` can write them."""

    settings: dict[str, Any]
    """Each is named by its key under `data`."""
    reason: str
    """These few words become a comment beside them."""
    is_sure: bool = False
    """If the fix is not sure, the settings are an example, and the choice is the user's."""


class InputError(ValueError):
    """The data or the settings are bad. The message names the cause and the way out.

    `fix` has any settings that the message recommends.
    """

    def __init__(self, *args: object, fix: Fix | None = None) -> None:
        super().__init__(*args)
        self.fix = fix
