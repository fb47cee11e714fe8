import math
import os

import pytest

from riskmap.parallel import threads
from riskmap.parallel.cpu_quota import cpu_quota

V2 = "30 25 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "31 25 0:27 {} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"


def version_1(group, quota):
    folder = f"cpu,cpuacct/{group}"
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "50000\n"}


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "cores"),
    [
        ("0::/", V2, {"cpu.max": "250000 100000\n"}, 2.5),
        ("0::/", V2, {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/", V2, {"cpu.max": "nonsense"}, math.inf),
        ("0::/a/b", V2, {"a/cpu.max": "200000 100000", "a/b/cpu.max": "400000 100000"}, 2),
        ("0::/a/b", V2, {"a/b/cpu.max": "300000 100000", "a/c/cpu.max": "100000 100000"}, 3),
        (
            "4:cpu,cpuacct:/a/b\n3:cpuset:/c",
            V1.format("/"),
            version_1("a", 75000) | version_1("a/b", -1),
            1.5,
        ),
        ("4:cpu,cpuacct:/docker/x/job", V1.format("/docker/x"), version_1("job", 200000), 4),
        ("4:cpu,cpuacct:/elsewhere\n0::/", f"{V2}\n{V1.format('/docker/x')}", version_1(".", 100000), 2),
    ],
)
def test_the_tightest_enclosing_quota_holds(tmp_path, groups, mounts, files, cores):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == cores


def test_a_system_without_control_groups_has_no_quota(tmp_path):
    assert cpu_quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "workers"), [(0.2, 1), (2.5, 3), (100, 64), (math.inf, 64)])
def test_the_default_workers_follow_the_quota(monkeypatch, quota, workers):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    assert threads.available_cores() == workers
