"""Only riskmap's own processes may change how the allocator gives memory back."""

import os
import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")

PROBE = """
import resource

def keeps_freed_memory(_=None):
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    for _ in range(100):
        b"x" * (len(__name__) + 1_000_000)
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before < 2_000
"""
LIBRARY = """
import numpy as np, riskmap
random = np.random.default_rng(0)
riskmap.fit(random.uniform(size=(30, 2)), random.normal(size=30))
"""
CLUSTER_OF_THREADS = """
from distributed import LocalCluster
from riskmap.parallel.cluster import connect
with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
    with connect(cluster.scheduler_address) as distribute:
        assert list(distribute(abs, [-1])) == [1]
"""
COMMAND = """
import contextlib, sys
from riskmap.cli import main
sys.argv[1:] = ["--version"]
with contextlib.suppress(SystemExit):
    main()
"""
WORKER = """
import pickle, probe
from riskmap.parallel import processes, worker
with processes._start() as process:
    assert worker.GREETING in process.stdout
    worker.send(process.stdin, pickle.dumps(probe.keeps_freed_memory))
    answer = pickle.loads(pickle.load(process.stdout)).result
probe.keeps_freed_memory = lambda: answer
"""


@pytest.mark.parametrize(
    ("program", "keeps"),
    [(LIBRARY, False), (CLUSTER_OF_THREADS, False), (COMMAND, True), (WORKER, True)],
    ids=["library", "cluster of threads", "command", "worker"],
)
def test_who_keeps_freed_memory(program, keeps, tmp_path):
    if program == CLUSTER_OF_THREADS:
        pytest.importorskip("distributed")
    (tmp_path / "probe.py").write_text(PROBE)
    program += "import probe; print(probe.keeps_freed_memory())"
    environment = os.environ | {"MALLOC_MMAP_THRESHOLD_": "131072"}
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=environment, cwd=tmp_path, text=True
    )
    assert printed.split()[-1] == str(keeps)
