"""Every way in which a command can fail, as a message and an exit code."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from riskmap.errors import NO_SPACE, InputError

FAILURE = 1
BAD_INPUT = 2

log = logging.getLogger("riskmap")


@contextmanager
def exit_codes() -> Iterator[None]:
    """Turn any failure of the body into one error message and the exit code for its kind."""
    # A plain `kill` or `timeout` then cleans up as Ctrl-C does.
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except InputError as error:
        log.error(str(error))
        raise typer.Exit(BAD_INPUT) from None
    except (KeyboardInterrupt, MemoryError, OSError) as error:
        log.error(_explain(error))
        raise typer.Exit(FAILURE) from None
    except Exception:
        log.exception("This is a fault in riskmap. Please report it, with what follows.")
        raise typer.Exit(FAILURE) from None
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _explain(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Stopped before the end. No half-finished results were left."
    if isinstance(error, MemoryError):
        return "Out of memory. Try a coarser grid, or fewer --threads."
    if isinstance(error, OSError) and error.errno in NO_SPACE:
        return f"The results do not fit on the disk: {error.strerror}. Free some space, or use --out."
    return str(error)
