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
"""This is a `map` that keeps the order, over this machine's threads or processes, or over a cluster."""

ONE_THREAD_EACH = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL", "GDAL")}
"""riskmap runs its own threads. Libraries read these variables as they load."""

# These two settings of glibc's allocator have their numbers from malloc.h.
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3
LARGEST_MMAP_THRESHOLD = 32 * 1024**2

BEFORE_ANY_ITEM = -1
"""An error that is filed under this number is raised in preference to those of the items."""

# A new thread starts with the default, so a map inside a map runs in sequence.
_workers: ContextVar[int] = ContextVar("workers", default=1)


def available_cores() -> int:
    """Count the cores that this process may use.

    A container sees all the cores of its host, but more workers than its quota would only wait.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


@contextmanager
def use_threads(count: int | None = None) -> Iterator[None]:
    """Let the maps below use `count` threads, or every available core."""
    with prepare_process(), share_of_threads(count or available_cores()):
        yield


def prepare_process() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, as every process that runs the numerics must.

    The limit holds at once. If the result is used in a `with`, BLAS gets its threads back at the end.
    """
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
        mallopt(M_MMAP_THRESHOLD, LARGEST_MMAP_THRESHOLD)
        mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_MMAP_THRESHOLD)


@contextmanager
def share_of_threads(count: int) -> Iterator[None]:
    """Let the maps use only `count` threads for a part of `use_threads`, while others have the rest."""
    token = _workers.set(count)
    try:
        yield
    finally:
        _workers.reset(token)


def thread_count() -> int:
    """Give the number of threads that a map which starts here may use."""
    return _workers.get()


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Give the results in order, computed only a little ahead of the reader so that memory stays bounded."""
    workers = _workers.get()
    remaining = iter(items)
    first = list(islice(remaining, 2))
    all_items = chain(first, remaining)
    if workers == 1 or len(first) < 2:  # A lone item keeps the threads for any map inside it.
        yield from map(function, all_items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for item in all_items:
            pending.append(pool.submit(function, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def parallel_list(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Give all results at once, in order.

    Each thread, the caller's too, fetches its next item itself, so none waits. After a failure no further
    item is begun. The error raised is Ctrl-C, or else the one that a single thread would have met first.
    """
    numbered = enumerate(items)
    first = list(islice(numbered, _workers.get()))
    unclaimed = chain(first, numbered)
    if len(first) < 2:
        return [function(item) for _, item in unclaimed]
    claiming = threading.Lock()
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}

    def work() -> None:
        number = BEFORE_ANY_ITEM
        try:
            while not errors:
                with claiming:
                    claimed = next(unclaimed, None)
                if claimed is None:
                    return
                number, item = claimed
                results[number] = function(item)
        except Exception as error:
            errors[number] = error
        except BaseException as interruption:
            errors[BEFORE_ANY_ITEM] = interruption

    further_threads = len(first) - 1
    with ThreadPoolExecutor(further_threads) as pool, share_of_threads(1):
        try:
            for _ in range(further_threads):
                pool.submit(work)
            work()
        except BaseException as error:  # It came before the caller's work began, and must stop the others.
            errors[BEFORE_ANY_ITEM] = error
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(results))]


def side_by_side(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """Run two steps at once, and give both results. It suits steps that each keep only one core busy."""
    calls: list[Callable[[], Any]] = [first, second]
    first_result, second_result = parallel_list(lambda call: call(), calls)
    return first_result, second_result
