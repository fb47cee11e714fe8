"""A real scheduler and two worker processes on loopback."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import pytest
from geopandas import read_file

from tests.results import checksums, read_summary, wait_for_line

distributed = pytest.importorskip("distributed", reason="needs the `cluster` extra")

TILES = "run job.yaml --set grid.resolution=null --set grid.shape=[4,10000] --set bootstrap.B=1000"
GROUPS = (
    "run job.yaml --set data.group_by=lab --set targets=wells.csv --set output.layers=[conditional,hotspots]"
)


def results(folder):
    """A GeoPackage holds the time of its making, so it counts by its features."""
    return {
        name: read_file(Path(folder, name)).to_json() if name.endswith(".gpkg") else digest
        for name, digest in checksums(folder).items()
        if not name.endswith((".json", ".html"))
    }


def test_a_cluster_gives_the_local_results_even_if_a_worker_dies(project, riskmap, start):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        address = cluster.scheduler_address
        workers = {}
        for name in ("first", "second"):
            (project / name).mkdir()
            flags = (
                f"--name {name} --host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard --no-nanny"
            )
            line = f"{address} {flags} --nthreads 1 --local-directory ."
            workers[name] = start(line, "distributed.cli.dask_worker", cwd=name, stderr=subprocess.DEVNULL)
        client.wait_for_workers(2, timeout=120)

        riskmap(f"{GROUPS} --out groups_here")
        riskmap(f"{GROUPS} --out groups_there --scheduler {address}")
        assert results("groups_there") == results("groups_here")
        assert read_summary("groups_there/summary.json")["batch"][0]["status"] == "ok"

        joint = "run job.yaml --set bootstrap.scheme=joint --set bootstrap.B=2500 --set targets=wells.csv"
        for line in (joint, "simulate job.yaml --replicates 5"):
            riskmap(f"{line} --out joint_here")
            done = cluster.scheduler.n_tasks
            riskmap(f"{line} --out joint_there --scheduler {address}")
            assert cluster.scheduler.n_tasks - done >= (5 if line == joint else 2)
        assert results("joint_there") == results("joint_here")
        assert (
            read_summary("joint_there/summary.json")["area_at_risk"]
            == read_summary("joint_here/summary.json")["area_at_risk"]
        )

        for command in ("cleanup", "plan --samples 3"):
            line = f"{command} job.yaml -t 30 -t 40 --set zones.rule=mean --model joint_here/model.npz"
            riskmap(f"{line} --out dug_here")
            riskmap(f"{line} --out dug_there --scheduler {address}")
        assert results("dug_there") == results("dug_here")

        riskmap("validate job.yaml --set validation.folds=2 --out folds_here")
        riskmap(f"validate job.yaml --set validation.folds=2 --out folds_there --scheduler {address}")
        here, there = (read_summary(f"folds_{place}/validation.json") for place in ("here", "there"))
        assert here["validation"] == there["validation"]

        process = start(f"{TILES} --out there --scheduler {address}")
        wait_for_line(process, "Mapping")
        victim = next(w for w in cluster.scheduler.workers.values() if w.name == "first")
        while not victim.processing:
            assert process.poll() is None, "the run ended without giving the worker a tile"
            time.sleep(0.002)
        workers["first"].kill()
        assert not Path("there/summary.json").exists()
        assert process.wait(timeout=300) == 0, process.stderr.read()

    riskmap(f"{TILES} --out here")
    assert results("there") == results("here")


PAGE_FAULTS = """
import pickle, resource
from riskmap.parallel.cluster import _call

def page_faults(arrays):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(arrays):
        b"x" * 1_000_000
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

print(page_faults(100), _call(page_faults, pickle.dumps(100)))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_worker_reuses_freed_memory_though_dask_tells_it_not_to():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", PAGE_FAULTS], env=environment)
    unprepared, prepared = map(int, printed.split())
    assert prepared < unprepared / 10
