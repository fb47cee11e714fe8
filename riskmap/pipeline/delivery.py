"""From a config to published results: read, lock, check, compute, and only then replace what was there."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from riskmap.codes import Code
from riskmap.config.keys import input_paths
from riskmap.config.schema import Config
from riskmap.errors import InputError
from riskmap.formats.date_columns import require_fitting_period
from riskmap.formats.files import checksum
from riskmap.formats.reading import read_records
from riskmap.messages import first_few, listening, say
from riskmap.model.checks import require_few_covariates
from riskmap.outputs.model_file import read_model
from riskmap.outputs.output_folder import PUBLIC, FileSet, OutputFolder
from riskmap.parallel.processes import local_processes
from riskmap.parallel.threads import parallel_map, use_threads
from riskmap.pipeline.batch import Batch
from riskmap.pipeline.job import Job, job_from_model, job_from_records
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.recipe import recipe
from riskmap.pipeline.summary import complete, write_summary
from riskmap.pipeline.task import MODEL_FILE, Distribute, Summary, Task, Work
from riskmap.progress import Progress, silent

if TYPE_CHECKING:
    from pandas import DataFrame

NAMES_LISTED = 6


@dataclass(frozen=True)
class Request:
    """What the user asked for: a config, and the options of the command."""

    config: Config
    config_file: Path | None = None
    model_file: Path | None = None
    threads: int | None = None
    scheduler: str | None = None
    frame: "DataFrame | None" = None
    """Stands in for the file at `data.path`."""

    @property
    def inputs(self) -> list[Path]:
        """Every file that is read, which no result may replace."""
        return [*input_paths(self.config), *filter(None, [self.config_file, self.model_file])]


def deliver(task: Task, request: Request, progress: Progress = silent) -> Summary:
    """Carry out the task, publish its results, and give their summary."""
    config = request.config
    journal = Journal(progress, config.accept, show_samples=config.output.show_samples)
    try:
        with use_threads(request.threads), journal.listening():
            return _deliver(task, request, journal)
    finally:  # A warning may explain a failure.
        journal.tell_warnings()


def _deliver(task: Task, request: Request, journal: Journal) -> Summary:
    config = request.config
    require_few_covariates(len(config.covariates))
    if task.command == "fit" and not config.output.show_samples:
        raise InputError(
            "A model file holds every sample, so `riskmap fit` cannot work with output.show_samples: false. "
            "Fit into a private folder with --set output.show_samples=true, and map that with --model."
        )
    if request.model_file:
        job = job_from_model(config, read_model(request.model_file), journal)
        return _deliver_one(task, job, request, journal)
    data = config.require_data()
    if task.needs_thresholds and not data.relative_to:
        config.require_thresholds()
    with journal.timing("read"), listening() as of_file:
        records = require_fitting_period(read_records(data, request.frame), data)
    if not data.is_batch:
        job = job_from_records(config, records, of_file, data.variables[0], journal)
        return _deliver_one(task, job, request, journal)
    if task.index_name is None:
        raise InputError(
            f"`riskmap {task.command}` takes one variable at a time. Choose a column with --value, a "
            "group with data.where in place of data.group_by, or one group's model with --model."
        )
    batch = Batch(task, config, records, of_file, journal)
    basis = recipe(config, records.checksum)
    with _publishing(task, request, basis, in_processes=True) as (folder, distribute):
        folder.require_free([task.summary_name, task.index_name], in_full=False)
        _check_private_files(folder)
        summary = batch.produce(folder, distribute, shares_disk=not request.scheduler)
        return write_summary(folder.staging / task.summary_name, summary)


def _deliver_one(task: Task, job: Job, request: Request, journal: Journal) -> Summary:
    work = task.prepare(job, journal)
    origin = job.origin
    basis = [origin.recipe, origin.variable, origin.group]
    with _publishing(task, request, basis, in_processes=task.distributes_fits) as (folder, distribute):
        kept_files = _make_room(task, work, request.model_file, folder)
        _check_private_files(folder)
        if not task.leads and folder.has_other_model():
            say(
                Code.STALE_RESULTS,
                f"The model and maps in {folder.path} come from other data or settings than these results.",
            )
        summary = complete(task.command, work, folder.staging, journal, distribute)
        return write_summary(folder.staging / task.summary_name, summary | {"files": kept_files})


def _make_room(task: Task, work: Work, model_file: Path | None, folder: OutputFolder) -> dict[str, str]:
    """Check that the results can be written, and bring a saved model along.

    Give the checksum, by its name, of a model that is already in the folder and stays there.
    """
    names = [task.summary_name, *work.file_names()]
    in_place = folder.path / MODEL_FILE
    kept_files = {}
    writes_model = task.writes_model(work.job.config)
    if writes_model and model_file and in_place.exists() and in_place.samefile(model_file):
        folder.keep(MODEL_FILE)
        kept_files[MODEL_FILE] = checksum(in_place)
    elif writes_model:
        names.append(MODEL_FILE)
    folder.require_free(names)
    if model_file and MODEL_FILE in names:
        shutil.copyfile(model_file, folder.staging / MODEL_FILE)
    return kept_files


def _check_private_files(folder: OutputFolder) -> None:
    if names := folder.private_leftovers():
        say(
            Code.TRACEABLE_SAMPLES,
            "The output folder still holds results that show the samples: "
            f"{first_few(names, NAMES_LISTED)}. Do not publish it as it is. "
            "`riskmap run` with output.show_samples: false removes them.",
        )


@contextmanager
def _publishing(
    task: Task, request: Request, basis: object, *, in_processes: bool
) -> Iterator[tuple[OutputFolder, Distribute]]:
    """Yield the locked folder and a way to spread work. What is staged is published unless the body fails.

    `basis` is all that the model depends on, by which results of other data or settings are recognised.
    """
    fingerprint = hashlib.sha256(json.dumps(basis, sort_keys=True).encode()).hexdigest()
    output = request.config.output
    prefix = "" if output.show_samples else PUBLIC
    files = FileSet(task.kind, task.summary_name, prefix + fingerprint, leads=task.leads)
    with OutputFolder(output.directory, files, request.inputs).locked() as folder:
        with _distributing(request.scheduler, in_processes=in_processes) as distribute:
            yield folder, distribute
        if task.command == "fit" and folder.has_staged_models():
            say(Code.JOB, f"{folder.path} already holds this very model, so its results stay as they are.")
            return
        removed, changed = folder.publish()
    if removed:
        say(Code.JOB, f"Removed as out of date: {first_few(removed, NAMES_LISTED)}.")
    if changed:
        say(
            Code.STALE_RESULTS,
            "Out of date, but left in place because another program changed them: "
            f"{first_few(changed, NAMES_LISTED)}.",
        )


def _distributing(scheduler: str | None, *, in_processes: bool) -> AbstractContextManager[Distribute]:
    if scheduler:
        from riskmap.parallel.cluster import connect

        return connect(scheduler)
    return local_processes() if in_processes else nullcontext(parallel_map)
