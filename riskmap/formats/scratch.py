"""A temporary folder whose troubles are not blamed on the user's file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from riskmap.errors import NO_SPACE

_ADVICE = "Free some space, or name another folder in the environment variable TMPDIR."


class ScratchError(OSError):
    """The temporary folder cannot be written."""


@contextmanager
def scratch_folder(file: str) -> Iterator[Path]:
    """Give a temporary folder for a working copy of `file`, and raise ScratchError if there is no room."""
    try:
        folder = TemporaryDirectory(prefix="riskmap-", ignore_cleanup_errors=True)
    except OSError as error:
        raise ScratchError(
            f"Reading {file} needs a temporary folder, and none can be made: {error}. {_ADVICE}"
        ) from None
    with folder as name:
        try:
            yield Path(name)
        except OSError as error:
            if error.errno not in NO_SPACE:
                raise
            raise ScratchError(
                f"A working copy of {file} does not fit in the temporary folder {gettempdir()}: "
                f"{error.strerror}. {_ADVICE}"
            ) from None
