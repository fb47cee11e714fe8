"""The far end of `processes.py`: a Python that takes calls on stdin and answers them on stdout."""

import gc
import os
import pickle
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

from riskmap.parallel.threads import keep_freed_memory, use_threads

GREETING = b"riskmap worker\n"
STDIN = 0
STDOUT = 1


class Answer(NamedTuple):
    """What came of a call: its result or its error, and the warnings that it raised."""

    result: Any
    error: Exception | None
    warnings: list[tuple[str, type[Warning], str, int]]
    """Each is given as the arguments of `warnings.warn_explicit`."""


def serve(module: str) -> None:
    """Answer calls until the parent ends. `module` is imported while the first call is awaited."""
    # The pipes move aside, so that no library can print into them or wait on them.
    calls = os.fdopen(os.dup(STDIN), "rb")
    answers = os.fdopen(os.dup(STDOUT), "wb")
    for descriptor in (STDIN, STDOUT):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    received: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(calls, received), daemon=True).start()
    keep_freed_memory()
    gc.disable()  # `load` turns the collector on again.
    __import__(module)
    with suppress(OSError):  # The parent has gone.
        answers.write(b"\n" + GREETING)
        answers.flush()
        while True:
            send(answers, _answer(received.get()))
    os._exit(1)


def send(pipe: IO[bytes], message: bytes) -> None:
    """Write a message to a pipe, from which one `pickle.load` reads it back whole."""
    pickle.dump(message, pipe)
    pipe.flush()


def load(sample: bytes) -> None:
    """Import what this pickle needs. That makes many objects and no garbage, so the collector keeps off."""
    pickle.loads(sample)
    gc.freeze()
    gc.enable()


def catch_up(modules: list[str]) -> None:
    """Import those of the parent's modules that belong to the subpackages in use here."""
    for name in modules:
        package = name.rpartition(".")[0]
        if package.startswith("riskmap.") and package in sys.modules:
            __import__(name)


def with_threads(count: int, function: Callable[[Any], Any], item: Any) -> Any:
    """Give `function(item)`, computed with `count` threads."""
    with use_threads(count):
        return function(item)


def portable(error: Exception) -> Exception:
    """Give a copy of the error that can be pickled, with its traceback as a note."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note("".join(traceback.format_exception(error)))
    return copy


def _listen(calls: IO[bytes], received: SimpleQueue[bytes]) -> None:
    """However the parent ends, its pipe closes. The worker then ends too, even in the middle of a call."""
    try:
        while True:
            received.put(pickle.load(calls))
    finally:
        os._exit(1)


def _answer(message: bytes) -> bytes:
    """Make the pickled call, and give its pickled `Answer`."""
    result = None
    error = None
    with warnings.catch_warnings(record=True) as caught:
        try:
            call: Callable[[], Any] = pickle.loads(message)
            result = call()
        except Exception as raised:
            error = portable(raised)
    warned = [(str(one.message), one.category, one.filename, one.lineno) for one in caught]
    return pickle.dumps(Answer(result, error, warned))
