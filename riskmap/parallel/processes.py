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
"""For each process. Workers must not run dry while the caller is busy with an item of its own."""
BYTES_AT_ONCE = 64 * 1024**2
"""Of the items in work. Each needs many times its own size, so large ones get threads instead."""
START = (
    "import sys; sys.path[:] = sys.argv[2:]; from riskmap.parallel.worker import serve; serve(sys.argv[1])"
)

_started_early: ContextVar[list[subprocess.Popen[bytes]] | None] = ContextVar("started early", default=None)


@contextmanager
def local_processes() -> Iterator[Distribute]:
    """They share the cores that `use_threads` allows. None outlives the block."""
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
        for process in waiting:  # there was no work for it after all
            with process:
                process.kill()


@dataclass
class _Errand:
    call: Callable[[], Any]
    message: bytes
    answer: Future[Answer] = field(default_factory=Future)


def _distribute(cleanup: ExitStack, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    cores, remaining = thread_count(), iter(items)
    first = _first_round(remaining, cores) if cores > 1 and _can_start_python() else []
    if len(first) < 2:
        yield from map(function, chain(first, remaining))
        return
    count, threads = len(first), cores // len(first)
    remaining, sample = chain(first, remaining), pickle.dumps((function, first[0]))
    unclaimed: SimpleQueue[_Errand | None] = SimpleQueue()
    pending: deque[_Errand] = deque()
    with cleanup.enter_context(ExitStack()) as workers:
        with suppress(OSError):  # where no more processes are allowed, the others do it all
            for _ in range(count - 1):
                workers.callback(_Worker(unclaimed, sample).stop)
        for _ in range(count - 1):
            workers.callback(unclaimed.put, None)
        while True:
            with share_of_threads(threads + cores % count):
                for item in islice(remaining, ITEMS_AHEAD * count - len(pending)):
                    message = pickle.dumps(partial(with_threads, threads, function, item))
                    pending.append(_Errand(partial(function, item), message))
                    unclaimed.put(pending[-1])
                if not pending:
                    return
                while not pending[0].answer.done():
                    _work_or_wait(unclaimed, pending[0])
            yield _result(pending.popleft().answer.result())


def _first_round(items: Iterator[Any], cores: int) -> list[Any]:
    """As many as can be in work at once."""
    first, size = [], 0
    for item in islice(items, cores):
        first.append(item)
        size += len(pickle.dumps(item))
        if size + size / len(first) > BYTES_AT_ONCE:
            break
    return first


def _can_start_python() -> bool:
    """Inside another program, such as QGIS, the executable is that program."""
    return Path(sys.executable or "").name.lower().startswith("python")


def _start(module: str = "riskmap") -> subprocess.Popen[bytes]:
    # In a group of its own, so that Ctrl-C reaches only the caller, which then stops the rest.
    return subprocess.Popen(
        [sys.executable, "-c", START, module, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD_EACH,
        process_group=0,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _work_or_wait(unclaimed: SimpleQueue[_Errand | None], awaited: _Errand) -> None:
    try:
        errand = unclaimed.get_nowait()
    except Empty:
        wait([awaited.answer], timeout=0.2)  # Windows cannot interrupt a wait
        return
    assert errand
    try:
        errand.answer.set_result(Answer(errand.call(), None, []))
    except Exception as error:  # raised in its turn, so that the same one is whoever meets it
        errand.answer.set_exception(error)


def _result(answer: Answer) -> Any:
    for warning in answer.warnings:
        warnings.warn_explicit(*warning)
    if answer.error:
        raise answer.error
    return answer.result


class _Worker:
    """A process, and the thread that hands it errands."""

    def __init__(self, unclaimed: SimpleQueue[_Errand | None], sample: bytes) -> None:
        waiting = _started_early.get()
        self._process = waiting.pop() if waiting else _start()
        assert self._process.stdin and self._process.stdout
        self._calls, self._answers = self._process.stdin, self._process.stdout
        self._thread = threading.Thread(target=self._feed, args=(unclaimed, sample), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._thread.join(timeout=5)
        for pipe in (self._calls, self._answers):
            with suppress(OSError):
                pipe.close()

    def _feed(self, unclaimed: SimpleQueue[_Errand | None], sample: bytes) -> None:
        if not self._has_started(sample):
            return
        while errand := unclaimed.get():
            try:
                errand.answer.set_result(self._ask(errand.message))
            except Exception as error:
                errand.answer.set_exception(error)
                return

    def _has_started(self, sample: bytes) -> bool:
        """A worker that cannot start has lost nothing, and leaves the work to the others."""
        try:
            if GREETING not in self._answers:  # a site's start-up script may print lines before it
                return False
            failed = self._ask(pickle.dumps(partial(load, sample))).error
            # By now the caller has also loaded what is imported only where it is used.
            return not (failed or self._ask(pickle.dumps(partial(catch_up, list(sys.modules)))).error)
        except OSError:
            return False

    def _ask(self, message: bytes) -> Answer:
        with suppress(OSError):  # the missing answer tells
            send(self._calls, message)
        try:
            answer = pickle.load(self._answers)
        except (EOFError, pickle.UnpicklingError):
            raise ChildProcessError(
                f"A worker process ended in the middle of its work, with status {self._process.wait()}. "
                "No results were changed. If it was killed for lack of memory, try fewer --threads."
            ) from None
        return pickle.loads(answer)
