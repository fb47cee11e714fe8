"""The CPU time that Linux's control groups allow this process, as `docker run --cpus` sets it."""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def cpu_quota(root: Path = Path("/")) -> float:
    """In cores, and infinite if there is none. The tightest of the nested groups holds."""
    return min(map(_quota_of, _own_groups(root)), default=math.inf)


def _own_groups(root: Path) -> Iterator[Path]:
    """The folders of the groups that this process is in, and of all that enclose them."""
    own_paths = {}
    for line in _text_of(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            own_paths["cgroup2"] = PurePosixPath(path)
        elif "cpu" in controllers.split(","):
            own_paths["cgroup"] = PurePosixPath(path)
    for line in _text_of(root / "proc/self/mountinfo").splitlines():
        mount, _, file_system = line.partition(" - ")
        own_path = own_paths.get(file_system.partition(" ")[0])
        if own_path is None:
            continue
        # A container is often shown only its own branch of the host's groups.
        branch, mount_point = mount.split()[3:5]
        top = root / mount_point.lstrip("/")
        inner = own_path.relative_to(branch) if own_path.is_relative_to(branch) else PurePosixPath()
        yield from (top / group for group in (inner, *inner.parents))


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
    """Empty on a system that lacks the file or hides it."""
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
