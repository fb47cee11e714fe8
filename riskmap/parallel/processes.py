"""A `Distribute` over this machine's processes, for work that holds the GIL too much to gain from threads.

Workers are fresh interpreters, on every system. Unlike those of `multiprocessing`, they neither import the
user's script nor inherit locks. The caller works too, and a worker takes items only once it has loaded its
modules, so a short job is over without having waited for any.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from riskmap.parallel.threads import ONE_THREAD_EACH, Distribute, share_of_threads, thread_count
from riskmap.parallel.worker import GREETING, Answer, catch_up, load, send, with_threads

ITEMS_AHEAD = 3
"""So many are queued for each process, so that workers do not run dry while the caller is busy."""
BYTES_AT_ONCE = 64 * 1024**2
"""This caps the items in work. Each needs many times its own size, so large ones get threads instead."""
WAIT_SECONDS = 0.2
"""Windows cannot interrupt a wait, so the caller waits in short turns."""
STOP_SECONDS = 5
START = (
    "import sys; sys.path[:] = sys.argv[2:]; from riskmap.parallel.worker import serve; serve(sys.argv[1])"
)

_started_early: ContextVar[list[subprocess.Popen[bytes]] | None] = ContextVar("started early", default=None)


@contextmanager
def local_processes() -> Iterator[Distribute]:
    """Give a `Distribute` over processes that share the cores which `use_threads` allows.

    No process outlives the `with` block.
    """
    with ExitStack() as cleanup:
        yield partial(_distribute, cleanup)


@contextmanager
def head_start(module: str) -> Iterator[None]:
    """Let the first worker import `module` while the caller still imports its own."""
    waiting = []
    with suppress(OSError):
        if _can_start_python():
            waiting.append(_start(module))
    token = _started_early.set(waiting)
    try:
        yield
    finally:
        _started_early.reset(token)
        for process in waiting:  # There was no work for it after all.
            with process:
                process.kill()


@dataclass
class _WorkItem:
    """One item's call, ready for whoever takes it first: the caller or a worker."""

    local_call: Callable[[], Any]
    pickled_call: bytes
    answer: Future[Answer] = field(default_factory=Future)


_WorkQueue = SimpleQueue[_WorkItem | None]
"""It holds the items that nobody has taken yet. None tells a worker's thread to end."""


def _distribute(cleanup: ExitStack, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """`cleanup` stops the workers if the reader never comes to the last result."""
    cores = thread_count()
    later_items = iter(items)
    first_items = _first_round(later_items, cores) if cores > 1 and _can_start_python() else []
    all_items = chain(first_items, later_items)
    process_count = len(first_items)  # The caller counts as one of the processes.
    if process_count < 2:
        yield from map(function, all_items)
        return

    worker_threads, spare_threads = divmod(cores, process_count)
    unclaimed: _WorkQueue = SimpleQueue()
    pending: deque[_WorkItem] = deque()
    with cleanup.enter_context(ExitStack()) as stopping:
        sample = pickle.dumps((function, first_items[0]))
        _start_workers(process_count - 1, unclaimed, sample, stopping)
        while True:
            with share_of_threads(worker_threads + spare_threads):
                for item in islice(all_items, ITEMS_AHEAD * process_count - len(pending)):
                    pickled_call = pickle.dumps(partial(with_threads, worker_threads, function, item))
                    work_item = _WorkItem(partial(function, item), pickled_call)
                    pending.append(work_item)
                    unclaimed.put(work_item)
                if not pending:
                    return
                oldest = pending.popleft()
                while not oldest.answer.done():
                    _work_or_wait(unclaimed, oldest)
            yield _result(oldest.answer.result())


def _first_round(items: Iterator[Any], cores: int) -> list[Any]:
    """Take as many items as can be in work at once, given the cores and the items' sizes."""
    taken = []
    total_bytes = 0
    for item in islice(items, cores):
        taken.append(item)
        total_bytes += len(pickle.dumps(item))
        bytes_with_one_more = total_bytes + total_bytes / len(taken)
        if bytes_with_one_more > BYTES_AT_ONCE:
            break
    return taken


def _start_workers(count: int, unclaimed: _WorkQueue, sample: bytes, stopping: ExitStack) -> None:
    """The workers end when `stopping` closes. Unpickling `sample` makes each import what the work needs."""
    with suppress(OSError):  # Where no more processes are allowed, the others do it all.
        for _ in range(count):
            stopping.callback(_Worker(unclaimed, sample).stop)
    for _ in range(count):
        stopping.callback(unclaimed.put, None)


def _can_start_python() -> bool:
    """Inside another program, such as QGIS, the executable is that program."""
    return Path(sys.executable or "").name.lower().startswith("python")


def _start(module: str = "riskmap") -> subprocess.Popen[bytes]:
    # It gets a process group of its own, so Ctrl-C reaches only the caller, which stops the rest.
    return subprocess.Popen(
        [sys.executable, "-c", START, module, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD_EACH,
        process_group=0,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _work_or_wait(unclaimed: _WorkQueue, awaited: _WorkItem) -> None:
    """Do the next unclaimed item in this process. If there is none, wait a moment for the awaited one."""
    try:
        work_item = unclaimed.get_nowait()
    except Empty:
        wait([awaited.answer], timeout=WAIT_SECONDS)
        return
    assert work_item
    try:
        work_item.answer.set_result(Answer(work_item.local_call(), error=None, warnings=[]))
    except Exception as error:  # It is raised in its turn, as it would be if a worker had met it.
        work_item.answer.set_exception(error)


def _result(answer: Answer) -> Any:
    for warning in answer.warnings:
        warnings.warn_explicit(*warning)
    if answer.error:
        raise answer.error
    return answer.result


class _Worker:
    """A process, and the thread that hands it work items."""

    def __init__(self, unclaimed: _WorkQueue, sample: bytes) -> None:
        waiting = _started_early.get()
        self._process = waiting.pop() if waiting else _start()
        assert self._process.stdin and self._process.stdout
        self._calls = self._process.stdin
        self._answers = self._process.stdout
        self._thread = threading.Thread(target=self._feed, args=(unclaimed, sample), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._thread.join(timeout=STOP_SECONDS)
        for pipe in (self._calls, self._answers):
            with suppress(OSError):
                pipe.close()

    def _feed(self, unclaimed: _WorkQueue, sample: bytes) -> None:
        if not self._warm_up(sample):
            return
        while work_item := unclaimed.get():
            try:
                work_item.answer.set_result(self._ask(work_item.pickled_call))
            except Exception as error:
                work_item.answer.set_exception(error)
                return

    def _warm_up(self, sample: bytes) -> bool:
        """Have the worker import its modules, and say whether it could.

        A worker that cannot start has lost nothing, and leaves the work to the others.
        """
        try:
            # This reads up to the greeting, before which a site's start-up script may print other lines.
            if GREETING not in self._answers:
                return False
            loading = self._ask(pickle.dumps(partial(load, sample)))
            if loading.error:
                return False
            # By now the caller has also loaded what is imported only where it is used.
            catching_up = self._ask(pickle.dumps(partial(catch_up, list(sys.modules))))
        except OSError:
            return False
        return not catching_up.error

    def _ask(self, message: bytes) -> Answer:
        with suppress(OSError):  # If the worker has ended, the missing answer shows it.
            send(self._calls, message)
        try:
            answer = pickle.load(self._answers)
        except (EOFError, pickle.UnpicklingError):
            raise ChildProcessError(
                f"A worker process ended in the middle of its work, with status {self._process.wait()}. "
                "No results were changed. If it was killed for lack of memory, try fewer --threads."
            ) from None
        return pickle.loads(answer)
