"""Make the system write to the disk what it has so far only promised, so that a power cut cannot lose it."""

import errno
import os
from pathlib import Path

# Windows refuses to open a folder, and some network drives refuse to sync one.
CANNOT_SYNC_FOLDERS = (errno.EACCES, errno.EPERM, errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)


def sync_file(path: Path) -> None:
    """Write a file's content to the disk. A network drive may admit only now that it is full."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Write a folder's list of names to the disk, where the system allows it."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in CANNOT_SYNC_FOLDERS:
            raise
