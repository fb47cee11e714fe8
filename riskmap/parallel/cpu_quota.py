"""The CPU time that Linux's control groups allow this process, as `docker run --cpus` sets it."""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def cpu_quota(root: Path = Path("/")) -> float:
    """Give the quota in cores, or infinity if there is none. The tightest of the nested groups holds.

    `root` is where the file system that holds `proc` and `sys` begins.
    """
    return min(map(_quota_of, _own_groups(root)), default=math.inf)


def _own_groups(root: Path) -> Iterator[Path]:
    """Give the folders of the groups that this process is in, and of all that enclose them."""
    own_paths = _own_paths(root)
    # A line reads "ID PARENT DEVICE BRANCH MOUNT_POINT OPTIONS... - TYPE SOURCE OPTIONS".
    for line in _text_of(root / "proc/self/mountinfo").splitlines():
        mount, _, file_system = line.partition(" - ")
        file_system_type = file_system.partition(" ")[0]
        own_path = own_paths.get(file_system_type)
        if own_path is None:
            continue
        # A container is often shown only its own branch of the host's groups.
        branch, mount_point = mount.split()[3:5]
        top = root / mount_point.lstrip("/")
        inner = own_path.relative_to(branch) if own_path.is_relative_to(branch) else PurePosixPath()
        yield from (top / group for group in (inner, *inner.parents))


def _own_paths(root: Path) -> dict[str, PurePosixPath]:
    """Give this process's group in version 1 ("cgroup") and version 2 ("cgroup2") of control groups."""
    own_paths = {}
    # A line reads "ID:CONTROLLERS:PATH". That of version 2 names no controllers.
    for line in _text_of(root / "proc/self/cgroup").splitlines():
        _, _, after_id = line.partition(":")
        controllers, _, path = after_id.partition(":")
        if not controllers:
            own_paths["cgroup2"] = PurePosixPath(path)
        elif "cpu" in controllers.split(","):
            own_paths["cgroup"] = PurePosixPath(path)
    return own_paths


def _quota_of(group: Path) -> float:
    """Version 2 keeps the quota and its period in one file, and version 1 in two."""
    numbers = _text_of(group / "cpu.max").split()
    if not numbers:
        numbers = [_text_of(group / "cpu.cfs_quota_us"), _text_of(group / "cpu.cfs_period_us")]
    try:
        quota, period = map(int, numbers)
    except ValueError:  # The files are missing, or the quota is "max".
        return math.inf
    return quota / period if quota > 0 and period > 0 else math.inf


def _text_of(path: Path) -> str:
    """Give an empty text on a system that lacks the file or hides it."""
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
