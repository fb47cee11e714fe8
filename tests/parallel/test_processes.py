"""Real worker processes. The caller dawdles until a worker has taken an item, so each test involves one."""

import os
import signal
import subprocess
import sys
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest

from riskmap.errors import InputError
from riskmap.parallel import processes
from riskmap.parallel.processes import head_start, local_processes
from riskmap.parallel.threads import thread_count, use_threads
from tests.errands import act, has_ended, once_shared, wait_until
from tests.results import checksums, read_summary


def shared(folder, items, cores=2):
    with use_threads(cores), local_processes() as distribute:
        return list(distribute(partial(once_shared, os.getpid(), folder / "taken", act), items))


def worker_of(folder):
    wait_until(lambda: (folder / "taken").exists())
    return int((folder / "taken").read_text())


def test_results_and_warnings_come_in_order_and_the_cores_are_shared_out(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "BYTES_AT_ONCE", 2500)  # room for two
    items = [letter * 1000 for letter in "abcdefgh"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        texts, pids, threads = zip(*shared(tmp_path, items, cores=5), strict=True)
    assert list(texts) == items == sorted(str(warning.message) for warning in caught)
    assert set(zip(pids, threads, strict=True)) == {(os.getpid(), 3), (worker_of(tmp_path), 2)}
    assert has_ended(worker_of(tmp_path))


@pytest.mark.parametrize(
    ("item", "error", "message"),
    [("refuse", InputError, "No good"), ("die", ChildProcessError, "status -9.*fewer --threads")],
)
def test_a_worker_s_error_or_death_is_raised(tmp_path, item, error, message):
    with pytest.raises(error, match=message):
        shared(tmp_path, ["", item])
    assert has_ended(worker_of(tmp_path))


@pytest.mark.parametrize(("cores", "items", "executable"), [(1, 3, None), (2, 1, None), (2, 3, "qgis.exe")])
def test_where_no_worker_is_started_the_threads_stay(monkeypatch, cores, items, executable):
    monkeypatch.setattr(sys, "executable", executable or sys.executable)
    monkeypatch.setattr(subprocess, "Popen", None)
    with use_threads(cores), local_processes() as distribute:
        assert list(distribute(lambda _: thread_count(), range(items))) == [cores] * items


def test_the_caller_does_it_all_if_no_worker_can_start(monkeypatch):
    monkeypatch.setattr(processes, "START", "raise SystemExit(1)")
    with use_threads(2), local_processes() as distribute:
        assert list(distribute(abs, range(-20, 0))) == list(range(20, 0, -1))


@pytest.fixture
def started(monkeypatch):
    """The id of each worker that is started, and the module that it is to import."""
    found = []
    start = processes._start

    def spy(*module):
        process = start(*module)
        found.append((process.pid, *module))
        return process

    monkeypatch.setattr(processes, "_start", spy)
    return found


def test_a_worker_with_a_head_start_is_the_one_that_works(tmp_path, started):
    with head_start("json"):
        shared(tmp_path, ["", ""])
    assert started == [(worker_of(tmp_path), "json")]


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("validate --threads 2", 1),
        ("fit --threads 2 --set data.group_by=lab", 1),
        ("validate --threads 1", 0),
        ("run --threads 2", 0),
    ],
)
def test_only_shared_work_gets_a_head_start_and_a_refusal_ends_it(riskmap, started, line, count):
    riskmap(f"{line} job.yaml --value unknown", code=2)
    assert len(started) == count
    assert all(has_ended(pid) for pid, _ in started)


SCRIPT = """
import os, sys
from functools import partial
from pathlib import Path
sys.path.append({root!r})
from riskmap.parallel import threads
from riskmap.pipeline import batch
from tests import errands
threads.available_cores = lambda: 2
batch.partial = lambda _, task: partial(
    errands.once_shared, os.getpid(), Path("taken"), partial(errands.{action}, task)
)
"""
FIT_AS_IN_A_TERMINAL = """
import signal
from riskmap.cli import main
# A shell's background jobs, such as `make test &`, ignore Ctrl-C, and their children inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.argv[1:] = ["fit", "job.yaml", "--value", "zinc"]
main()
"""


@pytest.fixture
def start_script(project):
    """Start a script without a `__main__` guard, which is killed after the test if it is still there.

    It runs as a file, like the installed command. Under `python -m`, Python ends by SIGINT whatever the exit
    code if a Ctrl-C, even one that was handled, happened to land in an `exec` of some import.
    """
    with ExitStack() as cleanup:

        def launch(action, ending, **options):
            beginning = SCRIPT.format(root=str(Path(__file__).parents[2]), action=action)
            Path("script.py").write_text(beginning + ending)
            command = [sys.executable, "script.py"]
            pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            process = cleanup.enter_context(subprocess.Popen(command, text=True, **pipes, **options))
            cleanup.callback(process.kill)
            return process

        yield launch


def test_a_batch_from_a_script_gives_the_files_and_messages_of_one_process(riskmap, start_script):
    job = Path("job.yaml").read_text().replace("value: lead", "value: lead, group_by: lab")
    Path("job.yaml").write_text(job.replace("report: false", "report: true") + "targets: wells.csv\n")
    said = riskmap("run job.yaml --threads 1 --quiet").stderr
    Path("out").rename("alone")
    _, said_shared = start_script("attempt", "import riskmap; riskmap.run('job.yaml')").communicate()
    assert "B: 40 points are few" in said and said_shared == said.replace("Warning: ", "")
    alone = checksums("alone")
    together = checksums()
    assert {name for name in alone if alone[name] != together[name] and "summary.json" not in name} == set()
    assert read_summary()["batch"] == read_summary("alone/summary.json")["batch"]


@pytest.mark.parametrize(
    ("victim", "how", "message"),
    [
        ("group", signal.SIGINT, "Stopped before the end"),
        ("caller", signal.SIGKILL, ""),
        ("worker", signal.SIGKILL, "A worker process ended"),
    ],
)
def test_a_stopped_batch_leaves_no_worker_and_the_old_results(
    project, riskmap, start_script, victim, how, message
):
    Path("job.yaml").write_text(Path("job.yaml").read_text().replace("lead", "lead, group_by: lab"))
    riskmap("fit job.yaml --threads 1")
    before = checksums()
    process = start_script("stall", FIT_AS_IN_A_TERMINAL, start_new_session=True)
    worker = worker_of(project)
    os.kill({"group": -process.pid, "caller": process.pid, "worker": worker}[victim], how)
    _, said = process.communicate(timeout=60)
    assert message in said and "Traceback" not in said
    assert process.returncode == (1 if message else -how)
    wait_until(lambda: has_ended(worker))
    assert checksums() == before
