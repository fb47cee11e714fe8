"""Several value columns or groups: a folder each, under one index. One that fails does not stop the rest."""

import shutil
import tempfile
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from riskmap.config.schema import Config
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.survey import Survey, read_survey
from riskmap.limits import MAX_GROUPS, MIN_POINTS
from riskmap.outputs.folder_names import folder_names
from riskmap.outputs.output_folder import OutputFolder
from riskmap.pipeline.batch_index import write_batch_index
from riskmap.pipeline.job import job_from_records
from riskmap.pipeline.journal import Journal, log
from riskmap.pipeline.summary import complete, heading, write_summary
from riskmap.pipeline.task import MODEL_FILE, Distribute, Summary, Task, Work
from riskmap.progress import silent
from riskmap.threads import parallel_map


@dataclass
class Member:
    variable: str
    records: Records
    folder: str
    journal: Journal
    outcome: Summary | Survey | Exception | None = None
    """Its summary, or its survey if all values are equal, or why it failed."""


class Batch:
    def __init__(self, task: Task, config: Config, records: Records, journal: Journal) -> None:
        self.task, self.config, self.records, self.journal = task, config, records, journal
        data, self.sources = config.require_data(), Sources(config.covariates)
        variables = list(dict.fromkeys(data.value_columns))
        for variable in variables:
            records.index(variable, "data.value")
        groups = records.groups(data.group_by).texts if data.group_by else [""]
        if len(variables) * len(groups) > MAX_GROUPS:
            raise InputError(
                f"The batch would make {len(variables) * len(groups):,} sets of results, over the limit of "
                f"{MAX_GROUPS:,}. Check data.group_by, or select rows with data.where."
            )
        parts = list(records.split(data.group_by).values()) if data.group_by else [records]
        if data.group_by:
            journal.warn(
                *(f"{count:,} of the rows dropped: {why}." for why, count in records.skipped.items())
            )
        pairs = [(variable, part) for variable in variables for part in parts]
        names_variable = isinstance(data.value, list)
        titles = [list(filter(None, (name if names_variable else None, part.group))) for name, part in pairs]
        self.members = [
            Member(variable, part, folder, Journal(journal.listener, ", ".join(title)))
            for (variable, part), title, folder in zip(pairs, titles, folder_names(titles), strict=True)
        ]

    def produce(self, folder: OutputFolder, cluster: Distribute | None) -> Summary:
        """Fill the folder's staging area, and give the summary of the whole."""
        prepared = self._prepared(folder)
        if cluster:
            _produce_on_cluster(self.task, prepared, folder.staging, cluster)
        else:
            for member, work in prepared:
                directory = folder.staging / member.folder
                _settle(member, _attempt(self.task, work, member.journal, directory), directory)
        failures = [member.outcome for member in self.members if isinstance(member.outcome, Exception)]
        if len(failures) == len(self.members):
            if all(isinstance(failure, InputError) for failure in failures):
                raise InputError(
                    "Every part of the batch failed, for the reasons above. Nothing was written."
                )
            raise next(failure for failure in failures if not isinstance(failure, InputError))
        entries = [self._entry(member, folder) for member in self.members]
        assert self.task.index_name
        write_batch_index(folder.staging / self.task.index_name, self.config, entries)
        return {
            **heading(self.task.command, self.config),
            "input": {"file": self.records.file, "sha256": self.records.checksum},
            "rows_left_out": dict(self.records.skipped),
            "batch": entries,
            "warnings": self.journal.warnings,
        }

    def _prepared(self, folder: OutputFolder) -> Iterator[tuple[Member, Work]]:
        """One at a time, since each holds a grid."""
        for member in self.members:
            names = [self.task.summary_name, *([MODEL_FILE] if self.task.writes_model else [])]
            try:
                job = job_from_records(
                    self.config, member.records, member.variable, member.journal, self.sources
                )
                work = self.task.prepare(job, member.journal)
                names += work.file_names()
                folder.require_free([f"{member.folder}/{name}" for name in names], in_full=False)
            except Exception as error:
                _settle(member, self._constant_survey(member) or error, folder.staging / member.folder)
            else:
                yield member, work

    def _constant_survey(self, member: Member) -> Survey | None:
        """The member's samples, if they are enough for a map but all equal, as on a dry day."""
        data, model_crs = self.config.require_data(), self.config.model.crs
        try:
            survey = read_survey(
                member.records, data, model_crs, member.variable, to_fit=False, sources=self.sources
            )
        except Exception:  # the first reading has said why
            return None
        values, (low, high) = survey.values, survey.bounds
        is_constant = np.allclose(values, values[0], rtol=1e-12, atol=0) or (
            survey.is_censored.all() and low.max() < high.min()
        )
        if len(values) < MIN_POINTS or not is_constant:
            return None
        member.journal.note(
            f"All {len(values):,} values are {survey.spelled(int(high.argmax()))}, so there is nothing to "
            "map."
        )
        member.journal.warn(*(f"{sentence}." for sentence in survey.counts.sentences()), *survey.warnings)
        return survey

    def _entry(self, member: Member, folder: OutputFolder) -> Summary:
        entry = {
            "title": member.journal.title,
            "variable": member.variable,
            "group": member.records.group,
            "folder": member.folder,
        }
        outcome = member.outcome
        if isinstance(outcome, dict):
            kept = ("rows", "unit", "thresholds", "area_at_risk", "validation", "warnings")
            pages = [name for name in outcome["files"] if name.endswith(".html")]
            entry |= {"status": "ok", "page": f"{member.folder}/{(pages or [self.task.summary_name])[0]}"}
            return entry | {key: outcome[key] for key in kept if key in outcome}
        if isinstance(outcome, Survey):  # nothing is kept, so an earlier run's maps go
            return entry | {
                "status": "constant",
                "value": float(outcome.bounds[0].min()),
                "spelled": outcome.spelled(int(outcome.bounds[1].argmax())),
                "unit": outcome.unit,
                "rows": asdict(outcome.counts),
                "warnings": member.journal.warnings,
            }
        return entry | {
            "status": "refused" if isinstance(outcome, InputError) else "failed",
            "error": str(outcome) or repr(outcome),
            "holds_earlier_results": folder.keep(member.folder),
        }


def _attempt(task: Task, work: Work, journal: Journal, directory: Path) -> Summary | Exception:
    directory.mkdir()
    try:
        summary = complete(task.command, work, directory, journal, parallel_map)
        return write_summary(directory / task.summary_name, summary)
    except OSError:  # a full disk is no fault of this group, and would fail the rest too
        raise
    except Exception as error:
        return error


def _settle(member: Member, outcome: Summary | Survey | Exception, directory: Path) -> None:
    member.outcome = outcome
    if isinstance(outcome, Exception):
        shutil.rmtree(directory, ignore_errors=True)
        unexpected = None if isinstance(outcome, InputError) else outcome
        log.error(f"{member.journal.title}: {outcome}", exc_info=unexpected)


def _produce_on_cluster(
    task: Task, prepared: Iterator[tuple[Member, Work]], staging: Path, cluster: Distribute
) -> None:
    sent: deque[Member] = deque()

    def parcels() -> Iterator[tuple[Task, Work, Journal]]:
        for member, work in prepared:
            sent.append(member)
            yield task, work, replace(member.journal, listener=silent)

    for outcome, files in cluster(_attempt_elsewhere, parcels()):
        member = sent.popleft()
        directory = staging / member.folder
        directory.mkdir()
        for name, content in files.items():
            (directory / name).write_bytes(content)
        if isinstance(outcome, dict):
            member.journal.warn(*outcome["warnings"])
        _settle(member, outcome, directory)


def _attempt_elsewhere(parcel: tuple[Task, Work, Journal]) -> tuple[Summary | Exception, dict[str, bytes]]:
    """On a worker, which shares no disk with the client and so sends the files back."""
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch, "results")
        outcome = _attempt(*parcel, directory)
        return outcome, {path.name: path.read_bytes() for path in directory.iterdir()}
