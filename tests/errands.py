"""What the tests of worker processes send to them, which must be importable there."""

import os
import signal
import subprocess
import time
import warnings

from riskmap.errors import InputError
from riskmap.parallel.threads import thread_count

_is_worker = False


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] in ("", "Z")


def once_shared(caller, marker, function, item):
    """A worker leaves its process id in `marker`, for which the caller waits."""
    global _is_worker
    _is_worker = os.getpid() != caller
    if _is_worker:
        marker.with_suffix(".new").write_text(str(os.getpid()))
        marker.with_suffix(".new").replace(marker)
    wait_until(marker.exists)
    return function(item)


def act(item):
    if item == "refuse":
        raise InputError("No good.")
    if item == "die" and _is_worker:
        os.kill(os.getpid(), signal.SIGKILL)
    if item:
        print(item)
        warnings.warn(item, stacklevel=1)
    return item, os.getpid(), thread_count()


def attempt(task, assignment):
    from riskmap.pipeline.assignment import attempt

    return attempt(task, assignment)


def stall(task, assignment):
    """Only a signal ends a worker's part."""
    time.sleep(600 * _is_worker)
    return attempt(task, assignment)
