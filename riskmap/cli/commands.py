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
    from riskmap.pipeline.task import Task

# It brings in the numerics, which any worker needs.
WORKERS_MODULE = "riskmap.validation.holdout"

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
    """Maps of the probability that a limit is exceeded, from point measurements."""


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
        options = replace(options, assignments=[*(options.assignments or []), f"bootstrap.B={replicates}"])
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
        options = replace(options, assignments=[*(options.assignments or []), f"plan.samples={samples}"])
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

    with Terminal(quiet) as terminal, exit_codes():
        options = Options(data=data, value=value, crs=crs, threshold=threshold, assignments=assignments)
        overrides = options.overrides()
        if any(override.keys[0] not in ("data", "thresholds") for override in overrides):
            raise InputError(
                "`riskmap init` takes --set only for keys under `data`. Edit the config for others."
            )
        config = load_config(None, [Override(("data", "value"), "", "--value"), *overrides])
        name = f"{Path(data).name.partition('.')[0] or 'riskmap'}.yaml"
        path = out if out and not out.is_dir() else (out or Path()) / name
        found = write_starter(config, path)
        terminal.show(describe_columns(found))
        verb = "Check" if found.value else "Choose"
        terminal.say(f"Wrote {path}. {verb} its value and thresholds, then: riskmap run {path}")


@contextmanager
def _command(
    options: Options, model: Path | None = None, scheduler: str | None = None, has_folds: bool = False
) -> Iterator[Callable[["Task"], None]]:
    """Reads the config before the command imports its task, so that errors and workers do not wait."""
    from riskmap.config.keys import input_paths
    from riskmap.config.loading import load_config
    from riskmap.parallel.processes import head_start

    statuses: set[str] = set()

    def carry_out(task: "Task") -> None:
        from riskmap.pipeline.delivery import Request, deliver

        if not gc.isenabled():  # see `main`
            gc.freeze()
            gc.enable()
        summary = deliver(
            task, Request(config, options.config, model, options.threads, scheduler), terminal.progress
        )
        for table in closing_tables(summary):
            terminal.show(table)
        suffix = ".tif" if task.command == "simulate" else ".html"
        to_open = [name for name in summary["files"] if name.endswith(suffix) and "/" not in name]
        terminal.say(f"Results: {config.output.directory / (to_open or [task.summary_name])[0]}")
        if options.json:
            print_result(json.dumps(summary, indent=2))
        statuses.update(entry["status"] for entry in summary.get("batch", []))

    with Terminal(options.quiet) as terminal, exit_codes():
        inputs = [Path(path) for path in (options.config, options.data, model) if path]
        try:
            config = load_config(options.config, options.overrides())
            inputs += input_paths(config)
        finally:  # a refused config belongs in the log too
            if options.log_file:
                terminal.keep_log(options.log_file, inputs)
        is_batch = not model and config.data is not None and config.data.is_batch
        is_shared = is_batch or (has_folds and not config.validation.test)
        uses_workers = is_shared and not scheduler and (options.threads or available_cores()) > 1
        with head_start(WORKERS_MODULE) if uses_workers else nullcontext():
            yield carry_out
    if statuses - {"ok", "constant"}:
        raise typer.Exit(FAILURE if "failed" in statuses else BAD_INPUT)
