"""All threads start here. BLAS stays on one thread, so results do not depend on the number of cores."""

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import chain, islice
from typing import Any, TypeVar

from riskmap.parallel.cpu_quota import cpu_quota

Item = TypeVar("Item")
Result = TypeVar("Result")

Distribute = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""A `map` that keeps the order: over this machine's threads or processes, or over a cluster."""

ONE_THREAD_EACH = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL", "GDAL")}
"""riskmap runs its own threads. Libraries read these variables as they load."""
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h

# A new thread starts with the default, so a map inside a map runs in sequence.
_workers: ContextVar[int] = ContextVar("workers", default=1)


def available_cores() -> int:
    """A container sees all the cores of its host, but more workers than its quota would only wait."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


@contextmanager
def use_threads(count: int | None = None) -> Iterator[None]:
    """Let the maps below use `count` threads, or every available core."""
    with prepare_process(), share_of_threads(count or available_cores()):
        yield


def prepare_process() -> AbstractContextManager[object]:
    """For the numerics, in any process that runs them. BLAS gets its threads back if the result is exited."""
    import scipy.linalg  # noqa: F401  (a BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[object] = threadpool_limits(1)
    return limits


def keep_freed_memory() -> None:
    """Raise glibc's thresholds for giving memory back as far as it ever would itself (see mallopt(3)).

    Otherwise every temporary array faults its pages in anew. That takes a tenth of a run, and half of it in a
    dask worker, whose environment holds the thresholds down. It cannot be undone, so it is only for
    processes that are riskmap's own: the command and its workers, but no program that imports riskmap.
    """
    import ctypes

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, 32 * 1024**2)
        mallopt(M_TRIM_THRESHOLD, 64 * 1024**2)


@contextmanager
def share_of_threads(count: int) -> Iterator[None]:
    """Within `use_threads`, while other processes have the rest."""
    token = _workers.set(count)
    try:
        yield
    finally:
        _workers.reset(token)


def thread_count() -> int:
    return _workers.get()


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Results in order, computed only a little ahead of the reader so that memory stays bounded."""
    workers = _workers.get()
    remaining = iter(items)
    first = list(islice(remaining, 2))
    items = chain(first, remaining)
    if workers == 1 or len(first) < 2:  # a lone item keeps the threads for any map inside it
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def parallel_list(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """All results at once. Each thread, the caller's too, fetches its next item itself, so none waits."""
    workers, numbered = _workers.get(), enumerate(items)
    first = list(islice(numbered, workers))
    remaining, lock = chain(first, numbered), threading.Lock()
    if len(first) < 2:
        return [function(item) for _, item in remaining]
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}

    def work() -> None:
        number = -1
        try:
            while not errors:
                with lock:
                    taken = next(remaining, None)
                if taken is None:
                    return
                number = taken[0]
                results[number] = function(taken[1])
        except BaseException as error:
            errors[number if isinstance(error, Exception) else -1] = error

    with ThreadPoolExecutor(len(first) - 1) as pool, share_of_threads(1):
        try:
            for _ in first[1:]:
                pool.submit(work)
            work()
        except BaseException as error:  # before the caller began, which must stop the others all the same
            errors[-1] = error
    if errors:
        raise errors[min(errors)]  # Ctrl-C, or else the one that a single thread would have met
    return [results[number] for number in range(len(results))]


def side_by_side(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """For two steps that each keep only one core busy."""
    calls: list[Callable[[], Any]] = [first, second]
    one, other = parallel_list(lambda call: call(), calls)
    return one, other
