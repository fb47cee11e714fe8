"""Messages, progress and tables on stderr: bars on a terminal, plain lines anywhere else."""

import errno
import logging
import re
import sys
from collections.abc import Collection, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

from riskmap.errors import NO_SPACE, InputError

if TYPE_CHECKING:
    import rich.progress
    import rich.table

log = logging.getLogger("riskmap")

PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}
COLOURS = {logging.WARNING: "yellow", logging.ERROR: "bold red"}
LOG_ONLY = logging.DEBUG  # This level is for what a terminal shows in a better way than by lines.
CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)  # Windows gives the second.


@dataclass(frozen=True)
class Table:
    """A table for the terminal, whose cells are already text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Terminal(logging.Handler):
    """While entered, it shows what the `riskmap` logger receives, and Python's warnings.

    If it is `quiet`, it shows only warnings and errors.
    """

    def __init__(self, quiet: bool) -> None:
        super().__init__(logging.WARNING if quiet else logging.INFO)
        self._is_live = not quiet and sys.stderr is not None and sys.stderr.isatty()
        self._level_of_plain_form = LOG_ONLY if self._is_live else logging.INFO
        self._cleanup = ExitStack()
        self._announced_stages: set[str] = set()
        self._stage_on_bar = ""

    def __enter__(self) -> Self:
        log.setLevel(LOG_ONLY)
        logging.captureWarnings(True)
        self._cleanup.callback(logging.captureWarnings, False)
        self._attach(self)
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def keep_log(self, path: Path, inputs: Collection[Path]) -> None:
        """Append every message to the file at `path` too, unless that is one of the run's `inputs`."""
        if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
            raise InputError(f"--log-file {path} is an input of this run. Name another file.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = _LogFile(path)
        except OSError as error:
            if error.errno in NO_SPACE:
                _warn_of_lost_log(path, error)
                return
            raise InputError(f"Cannot write the log {path}: {error.strerror}. Check --log-file.") from None
        self._cleanup.callback(file.close)
        self._attach(file)

    def emit(self, record: logging.LogRecord) -> None:
        """Show one record of the log on stderr."""
        text = _printable(PREFIXES.get(record.levelno, "") + self.format(record))
        if self._is_live:
            self._bars.console.print(text, style=COLOURS.get(record.levelno), soft_wrap=True)
        elif sys.stderr:
            try:
                print(text, file=sys.stderr, flush=True)
            except OSError:  # Nobody reads any more, which is no reason to lose the run.
                sys.stderr = None

    def say(self, text: str) -> None:
        """Show a line of plain information."""
        log.info(text)

    def progress(self, stage: str, done: int, total: int) -> None:
        """Show that `done` of a stage's `total` steps are done. Without a terminal, a stage gets one line."""
        if stage not in self._announced_stages:
            self._announced_stages.add(stage)
            log.log(self._level_of_plain_form, f"{stage} ...")
        if self._is_live:
            bar = self._bars.task_ids[0]
            if stage != self._stage_on_bar:
                self._stage_on_bar = stage
                self._bars.reset(bar, description=_printable(stage), visible=True)
            self._bars.update(bar, completed=done, total=total)

    def show(self, table: Table) -> None:
        """Draw the table on a terminal. Anywhere else, and in the log file, it becomes aligned lines."""
        for line in _plain_lines(table):
            log.log(self._level_of_plain_form, line)
        if self._is_live:
            self._bars.stop()
            self._bars.console.print(_drawn(table))

    @cached_property
    def _bars(self) -> "rich.progress.Progress":
        from rich import progress
        from rich.console import Console

        bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True, markup=False, highlight=False, emoji=False),
            transient=True,
            redirect_stdout=False,
        )
        bars.add_task("", visible=False)
        return self._cleanup.enter_context(bars)

    def _attach(self, handler: logging.Handler) -> None:
        for logger in (log, logging.getLogger("py.warnings")):
            logger.addHandler(handler)
            self._cleanup.callback(logger.removeHandler, handler)


def print_result(text: str) -> None:
    """Print the text on stdout. A reader that has left, as `head` does, is no failure."""
    try:
        print(text, flush=True)
    except OSError as error:
        with suppress(OSError):  # Unless stdout is closed, Python tries again as it exits.
            sys.stdout.close()
        if error.errno not in CLOSED_PIPE:
            raise OSError(f"The work is done, but stdout cannot be written: {error.strerror}.") from None


def _plain_lines(table: Table) -> list[str]:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [table.title, *aligned]


def _drawn(table: Table) -> "rich.table.Table":
    import rich.box
    import rich.table

    drawn = rich.table.Table(title=_printable(table.title), box=rich.box.SIMPLE_HEAD, title_justify="left")
    for index, name in enumerate(table.header):
        drawn.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*map(_printable, row))
    return drawn


class _LogFile(logging.FileHandler):
    """A log that cannot be written is given up, with one warning. It is no reason to lose the run."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, encoding="utf-8", errors="backslashreplace")
        self._path = path
        self._is_lost = False

    def format(self, record: logging.LogRecord) -> str:
        time = logging.Formatter().formatTime(record, "%Y-%m-%dT%H:%M:%S%z")
        return f"{time} {PREFIXES.get(record.levelno, '')}{_printable(super().format(record))}"

    def emit(self, record: logging.LogRecord) -> None:
        if not self._is_lost:
            super().emit(record)

    def handleError(self, record: logging.LogRecord) -> None:
        error = sys.exception()
        if isinstance(error, OSError):
            self._give_up(error)
        else:
            super().handleError(record)

    def close(self) -> None:
        try:
            super().close()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        if not self._is_lost:
            self._is_lost = True
            _warn_of_lost_log(self._path, error)


def _warn_of_lost_log(path: Path, error: OSError) -> None:
    log.warning(f"Cannot write the log {path}: {error.strerror}. The run goes on without it.")


def _printable(text: str) -> str:
    """Names from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
