"""The commands. Each imports its work only when called, so that `--help` is quick."""

import gc
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from riskmap.cli.closing import closing_tables, describe_columns
from riskmap.cli.exits import BAD_INPUT, FAILURE, exit_codes
from riskmap.cli.options import (
    Assignments,
    Crs,
    ModelFile,
    Options,
    Quiet,
    Scheduler,
    Thresholds,
    Values,
    with_options,
)
from riskmap.cli.terminal import Terminal, print_result
from riskmap.errors import InputError
from riskmap.parallel.threads import available_cores

if TYPE_CHECKING:
    from riskmap.config.schema import Config
    from riskmap.pipeline.task import Summary, Task

# Workers import this while they wait. It brings in the numerics, which any worker needs.
WORKERS_MODULE = "riskmap.validation.holdout"
# A job of a batch that ends with one of these statuses is no reason for an exit code other than 0.
GOOD_STATUSES = frozenset({"ok", "constant"})

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print_result(f"riskmap {version('riskmap')}")
        raise typer.Exit


@app.callback()
def riskmap(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Maps of the probability that a threshold is exceeded, from point measurements."""


@app.command()
@with_options
def run(options: Options, model: ModelFile = None, scheduler: Scheduler = None) -> None:
    """Fit, map and report."""
    with _command(options, model, scheduler) as carry_out:
        from riskmap.tasks.run import RunTask

        carry_out(RunTask())


@app.command()
@with_options
def fit(options: Options, scheduler: Scheduler = None) -> None:
    """Fit only, and save the model for `run --model`."""
    with _command(options, scheduler=scheduler) as carry_out:
        from riskmap.tasks.fit import FitTask

        carry_out(FitTask())


@app.command()
@with_options
def validate(options: Options, scheduler: Scheduler = None) -> None:
    """Score the model on left-out measurements, beside kriging and the base rate."""
    with _command(options, scheduler=scheduler, has_folds=True) as carry_out:
        from riskmap.tasks.validate import ValidateTask

        carry_out(ValidateTask())


@app.command()
@with_options
def simulate(
    options: Options,
    model: ModelFile = None,
    scheduler: Scheduler = None,
    unconditional: Annotated[
        bool, typer.Option("--unconditional", help="Do not make the replicates honour the measurements.")
    ] = False,
    replicates: Annotated[int | None, typer.Option(min=1, help="How many. Default: bootstrap.B.")] = None,
) -> None:
    """Write joint replicates as the bands of a GeoTIFF."""
    if replicates:
        options = _with_assignment(options, f"bootstrap.B={replicates}")
    with _command(options, model, scheduler) as carry_out:
        from riskmap.tasks.simulate import SimulateTask

        carry_out(SimulateTask(conditional=not unconditional))


@app.command()
@with_options
def plan(
    options: Options,
    samples: Annotated[int | None, typer.Option(min=1, help="How many. Default: plan.samples.")] = None,
    model: ModelFile = None,
    scheduler: Scheduler = None,
) -> None:
    """Choose the new sampling sites that would improve the maps, or settle the zones' verdicts, most."""
    if samples:
        options = _with_assignment(options, f"plan.samples={samples}")
    with _command(options, model, scheduler) as carry_out:
        from riskmap.tasks.plan import PlanTask

        carry_out(PlanTask())


@app.command()
@with_options
def cleanup(options: Options, model: ModelFile = None, scheduler: Scheduler = None) -> None:
    """Find the least area to dig so that each zone passes its rule."""
    with _command(options, model, scheduler) as carry_out:
        from riskmap.tasks.cleanup import CleanupTask

        carry_out(CleanupTask())


@app.command()
def init(
    data: Annotated[str, typer.Argument(help="The file of measurements.")],
    value: Values = None,
    crs: Crs = None,
    threshold: Thresholds = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The config to write. Default: named as the data.")
    ] = None,
    assignments: Assignments = None,
    quiet: Quiet = False,
) -> None:
    """Describe a data file, and write a commented config for it."""
    from riskmap.config.loading import Override, load_config
    from riskmap.tasks.init import write_starter

    with Terminal(quiet=quiet) as terminal, exit_codes():
        options = Options(data=data, value=value, crs=crs, threshold=threshold, assignments=assignments)
        overrides = options.overrides()
        if any(override.keys[0] not in ("data", "thresholds") for override in overrides):
            raise InputError(
                "`riskmap init` takes --set only for keys under `data`. Edit the config for others."
            )
        # A config needs a value column, but here the user need not know one yet.
        no_value_yet = Override(("data", "value"), "", "--value")
        config = load_config(None, [no_value_yet, *overrides])
        path = _starter_path(Path(data), out)
        found = write_starter(config, path)
        terminal.show(describe_columns(found))
        verb = "Check" if found.value else "Choose"
        terminal.say(f"Wrote {path}. {verb} its value and thresholds, then: riskmap run {path}")


def _starter_path(data: Path, out: Path | None) -> Path:
    """Return where `init` writes its config. `out` may name the file or its folder."""
    if out and not out.is_dir():
        return out
    stem = data.name.partition(".")[0] or "riskmap"
    folder = out or Path()
    return folder / f"{stem}.yaml"


def _with_assignment(options: Options, assignment: str) -> Options:
    """Return the options as if they had ended with one more --set."""
    return replace(options, assignments=[*(options.assignments or []), assignment])


@contextmanager
def _command(
    options: Options, model: Path | None = None, scheduler: str | None = None, *, has_folds: bool = False
) -> Iterator[Callable[["Task"], None]]:
    """Set up the terminal and the config, and yield a function that carries out a task with them.

    A command imports its task in the body, which is slow. By then a bad config has been refused, and any
    worker processes are starting. `has_folds` says that the task fits once for each fold of a validation.
    """
    from riskmap.parallel.processes import head_start

    batch_statuses: set[str] = set()
    with Terminal(quiet=options.quiet) as terminal, exit_codes():
        config = _read_config(options, model, terminal)

        def carry_out(task: "Task") -> None:
            from riskmap.pipeline.delivery import Request, deliver

            _resume_garbage_collection()
            request = Request(config, options.config, model, options.threads, scheduler)
            summary = deliver(task, request, terminal.progress)
            for table in closing_tables(summary):
                terminal.show(table)
            terminal.say(f"Results: {config.output.directory / _file_to_open(task, summary)}")
            if options.json:
                print_result(json.dumps(summary, indent=2))
            batch_statuses.update(entry["status"] for entry in summary.get("batch", []))

        is_batch = not model and config.data is not None and config.data.is_batch
        fits_each_fold = has_folds and not config.validation.test
        has_many_fits = is_batch or fits_each_fold
        uses_workers = has_many_fits and not scheduler and (options.threads or available_cores()) > 1
        with head_start(WORKERS_MODULE) if uses_workers else nullcontext():
            yield carry_out
    if batch_statuses - GOOD_STATUSES:
        raise typer.Exit(FAILURE if "failed" in batch_statuses else BAD_INPUT)


def _read_config(options: Options, model: Path | None, terminal: Terminal) -> "Config":
    """Return the config, and start the log file, which must not overwrite any input."""
    from riskmap.config.keys import input_paths
    from riskmap.config.loading import load_config

    inputs = [Path(path) for path in (options.config, options.data, model) if path]
    try:
        config = load_config(options.config, options.overrides())
        inputs += input_paths(config)
    finally:
        # The refusal of a config belongs in the log too.
        if options.log_file:
            terminal.keep_log(options.log_file, inputs)
    return config


def _resume_garbage_collection() -> None:
    """Turn on the collector, which `riskmap.cli.main` turned off, and spare it all that imports made."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def _file_to_open(task: "Task", summary: "Summary") -> str:
    """Return the name of the result to look at first: the page or the replicates, or else the summary."""
    suffix = ".tif" if task.command == "simulate" else ".html"
    for name in summary["files"]:
        is_in_subfolder = "/" in name
        if name.endswith(suffix) and not is_in_subfolder:
            return name
    return task.summary_name
