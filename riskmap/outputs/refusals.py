"""What a file system's refusal means to the user."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class FileInUseError(OSError):
    """Another program keeps a file from being replaced or removed."""


@contextmanager
def naming_if_in_use(path: Path) -> Iterator[None]:
    """Turn a refusal to touch `path` into a `FileInUseError` that names it.

    Windows gives the same error for an open file and a protected one. Its shares give EBUSY to other systems.
    """
    try:
        yield
    except OSError as error:
        is_in_use = isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)
        if not is_in_use:
            raise
        raise FileInUseError(
            f"{path} is open in another program, such as Excel or QGIS, or is write-protected, so no "
            "results were written. Close it and run again, or choose another folder with --out."
        ) from error
