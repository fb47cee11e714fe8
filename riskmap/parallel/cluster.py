"""A `Distribute` over dask.distributed.

Every input travels inside a task, never as scattered data, so the scheduler can repeat whatever a lost
worker held.
"""

import os
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from riskmap.errors import InputError
from riskmap.parallel.threads import Distribute, keep_freed_memory, prepare_process
from riskmap.version import own_version

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 10
WORKERLESS_SECONDS = 120
TASKS_PER_THREAD = 2
"""So many are submitted ahead, to keep the workers busy while memory stays bounded."""

_client_processes: set[int] = set()
"""A cluster of threads has its workers in the very program that connects to it."""


@contextmanager
def connect(address: str) -> Iterator[Distribute]:
    """Give a `Distribute` over the scheduler at `address`. Its workers must have this version of riskmap."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs dask.distributed. Install riskmap again with its `cluster` extra."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}. Write it as tcp://HOST:PORT.") from None
    except OSError:
        raise ConnectionError(f"No dask scheduler answers at {address}. Check that it is running.") from None
    _client_processes.add(os.getpid())
    with client:
        _await_worker(client)
        _require_same_version(client)
        yield partial(_distribute, client)


def _require_same_version(client: "Client") -> None:
    for worker, found in client.run(version, "riskmap", on_error="return").items():
        is_lost = isinstance(found, OSError)  # A lost worker does no harm.
        if found != own_version() and not is_lost:
            raise ConnectionError(f"The worker {worker} needs riskmap {own_version()}, but has: {found}")


def _distribute(client: "Client", function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    # The function can be large, so it is sent once, as a task that all the others depend on.
    shared_function = client.submit(pickle.loads, pickle.dumps(function), pure=False)
    pending: deque[Future] = deque()
    for item in items:
        pending.append(client.submit(_call, shared_function, pickle.dumps(item), pure=False))
        while len(pending) > TASKS_PER_THREAD * _worker_threads(client):
            yield _result(client, pending.popleft())
    while pending:
        yield _result(client, pending.popleft())


def _worker_threads(client: "Client") -> int:
    """Count the cluster's threads anew each time, because workers come and go."""
    return max(1, sum(client.nthreads().values()))


def _call(function: Callable[[Any], Any], item: bytes) -> Any:
    _prepare_worker()
    return function(pickle.loads(item))


@cache
def _prepare_worker() -> None:
    """Set the process up as a local run does. It stays so, since undoing it would race with other threads."""
    prepare_process()
    if os.getpid() not in _client_processes:
        keep_freed_memory()


def _result(client: "Client", future: "Future") -> Any:
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError

    while True:
        try:
            return future.result(timeout=CONNECT_SECONDS)
        except TimeoutError:
            if future.status == "error":  # The timeout is the task's own, and not that of this wait.
                raise
            _await_worker(client)
        except (KilledWorker, FutureCancelledError) as error:
            raise ConnectionError(f"The cluster gave up on the work: {error}") from None


def _await_worker(client: "Client") -> None:
    """An unattended run must not wait for ever, holding the folder's lock."""
    try:
        client.wait_for_workers(1, timeout=WORKERLESS_SECONDS)
    except TimeoutError:
        raise ConnectionError(
            f"The scheduler has had no workers for {WORKERLESS_SECONDS} s. Start some with `dask worker`."
        ) from None
