"""Several value columns or groups: a folder each, under one index. One that fails does not stop the rest."""

import shutil
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from riskmap.codes import Code
from riskmap.config.schema import Config
from riskmap.errors import InputError
from riskmap.formats.columns import listing
from riskmap.formats.records import Records
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.meaning.units import Unit, parse_unit
from riskmap.inputs.measured.survey import Survey, read_survey
from riskmap.limits import MAX_GROUPS, MIN_POINTS
from riskmap.memo import Memo
from riskmap.messages import Message, repeat, say
from riskmap.outputs.folder_names import folder_names
from riskmap.outputs.output_folder import OutputFolder
from riskmap.parallel.worker import portable
from riskmap.pipeline.assignment import Assignment, attempt
from riskmap.pipeline.batch_index import write_batch_index
from riskmap.pipeline.job import job_from_records
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.summary import heading
from riskmap.pipeline.task import MODEL_FILE, Distribute, Summary, Task, Work
from riskmap.pipeline.withholding.text import WITHHELD_TEXT

WITHHELD_CONSTANT = {"value": None, "at_most": None, "spelled": "equal", "unit": None}
# A member ends with its summary, or its survey if all values are equal, or the reason why it failed.
Outcome = Summary | Survey | Exception


@dataclass(frozen=True, eq=False)
class Member:
    """One variable in one group, with its rows and the name of its folder."""

    variable: str
    records: Records
    folder: str
    journal: Journal


class Batch:
    """Carries out a task for each variable and group of the records."""

    def __init__(
        self, task: Task, config: Config, records: Records, of_file: Sequence[Message], journal: Journal
    ) -> None:
        """`of_file` is what reading the records said, which concerns every member."""
        self._of_file = of_file
        self.task = task
        self.config = config
        self.records = records
        self.journal = journal
        self.sources = Sources(config.covariates)
        self.members = self._members()
        self._untold = deque(self.members)
        self._outcomes: dict[Member, Outcome] = {}

    def _members(self) -> list[Member]:
        """Make a member of each variable in each group."""
        data = self.config.require_data()
        for name in data.value_columns:
            self.records.index(name, "data.value")
        group_count = len(self.records.groups(data.batch_column).texts) if data.batch_column else 1
        member_count = len(data.variables) * group_count
        if member_count > MAX_GROUPS:
            raise InputError(
                f"The batch would make {member_count:,} sets of results, over the limit of "
                f"{MAX_GROUPS:,}. Check data.group_by, or select rows with data.where."
            )
        groups = [self.records]
        if data.batch_column:
            groups = list(self.records.split(data.batch_column).values())
            for why, count in self.records.skipped.items():
                say(Code.ROWS, f"{count:,} of the rows dropped: {why}.")
        pairs = [(variable, rows) for variable in data.variables for rows in groups]
        titles = [
            list(filter(None, (variable if data.has_folder_for_each_variable else None, rows.group)))
            for variable, rows in pairs
        ]
        members = []
        for (variable, rows), title, folder in zip(pairs, titles, folder_names(titles), strict=True):
            journal = Journal(
                self.journal.listener,
                self.config.accept,
                ", ".join(title),
                show_samples=self.journal.show_samples,
                held=[],
            )
            members.append(Member(variable, rows, folder, journal))
        return members

    def produce(self, folder: OutputFolder, distribute: Distribute, *, shares_disk: bool) -> Summary:
        """Fill the folder's staging area, and give the summary of the whole.

        `shares_disk` says whether the workers behind `distribute` can write to that folder themselves.
        """
        sent: deque[Member] = deque()

        def assignments() -> Iterator[Assignment]:
            for member, work in self._prepared(folder):
                sent.append(member)
                directory = (folder.staging / member.folder).absolute()
                directory.mkdir()
                yield Assignment(work, member.journal, directory if shares_disk else None)

        self._tell_in_order()
        for receipt in distribute(partial(attempt, self.task), assignments()):
            member = sent.popleft()
            for name, content in receipt.files.items():
                (folder.staging / member.folder / name).write_bytes(content)
            member.journal.tell(*receipt.untold)
            self._settle(member, receipt.outcome, folder)
        self._require_some_result()
        entries = [self._entry(member, folder) for member in self.members]
        self._check_units(entries)
        assert self.task.index_name
        write_batch_index(
            folder.staging / self.task.index_name, self.config, entries, self.records.group_dates
        )
        return {
            **heading(self.task.command, self.config),
            "input": {"file": self.records.file, "sha256": self.records.checksum},
            "rows_left_out": dict(self.records.skipped),
            "batch": entries,
            **self.journal.describe(),
        }

    def _require_some_result(self) -> None:
        outcomes = [self._outcomes[member] for member in self.members]
        failures = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
        if len(failures) < len(self.members):
            return
        for failure in failures:
            if not isinstance(failure, InputError):
                raise failure
        raise InputError("Every part of the batch failed, for the reasons above. Nothing was written.")

    def _check_units(self, entries: list[Summary]) -> None:
        """Each group is read on its own, so only here is it seen that they differ in unit."""
        sharing: dict[tuple[object, ...], dict[Unit, str]] = {}
        for entry in entries:
            if entry.get("unit") and entry.get("thresholds"):
                units = sharing.setdefault((entry["variable"], *entry["thresholds"]), {})
                units[parse_unit(entry["unit"])] = entry["unit"]
        for units in sharing.values():
            if len(units) > 1:
                say(
                    Code.DOUBTFUL_UNIT,
                    f"Groups in {listing(list(units.values()))} share their thresholds, which each takes "
                    "in its own unit. Set data.unit, or give each group its own thresholds.",
                )

    def _prepared(self, folder: OutputFolder) -> Iterator[tuple[Member, Work]]:
        """Yield the work of each member that can be mapped. They come one at a time, as each holds a grid."""
        memo = Memo()
        for member in self.members:
            try:
                with member.journal.listening():
                    work = self._prepare(member, folder, memo)
            except Exception as error:
                outcome = self._constant_survey(member) or portable(error)
                member.journal.tell_warnings()
                self._settle(member, outcome, folder)
            else:
                yield member, work

    def _prepare(self, member: Member, folder: OutputFolder, memo: Memo) -> Work:
        job = job_from_records(
            self.config, member.records, self._of_file, member.variable, member.journal, self.sources, memo
        )
        work = self.task.prepare(job, member.journal)
        names = [
            self.task.summary_name,
            *([MODEL_FILE] if self.task.writes_model(self.config) else []),
            *work.file_names(),
        ]
        folder.require_free([f"{member.folder}/{name}" for name in names], in_full=False)
        return work

    def _settle(self, member: Member, outcome: Outcome, folder: OutputFolder) -> None:
        self._outcomes[member] = outcome
        if isinstance(outcome, Exception):
            shutil.rmtree(folder.staging / member.folder, ignore_errors=True)
            traceback = [] if isinstance(outcome, InputError) else outcome.__notes__
            member.journal.fail("\n".join([str(outcome), *traceback]))
        self._tell_in_order()

    def _tell_in_order(self) -> None:
        """Only the first unfinished member speaks, so messages read the same however the work is spread."""
        while self._untold:
            self._untold[0].journal.release()
            if self._untold[0] not in self._outcomes:
                return
            self._untold.popleft()

    def _constant_survey(self, member: Member) -> Survey | None:
        """Give the member's samples, if they are enough for a map but all equal, as on a dry day."""
        data = self.config.require_data()
        try:
            survey = read_survey(
                member.records,
                data,
                self.config.model.crs,
                member.variable,
                to_fit=False,
                sources=self.sources,
            )
        except Exception:  # The first reading has said why.
            return None
        values = survey.values
        low, high = survey.bounds
        are_equal = np.allclose(values, values[0], rtol=1e-12, atol=0)
        may_be_equal = survey.is_censored.all() and low.max() < high.min()
        if len(values) < MIN_POINTS or not (are_equal or may_be_equal):
            return None
        value = survey.spelled(int(high.argmax()))
        with member.journal.listening():
            say(Code.JOB, f"All {len(values):,} values are {value}, so there is nothing to map.")
            repeat([*self._of_file, *survey.messages])
        return survey

    def _entry(self, member: Member, folder: OutputFolder) -> Summary:
        """Give the member's entry in the summary of the batch."""
        entry = {
            "title": member.journal.title,
            "variable": member.variable,
            "group": member.records.group,
            "folder": member.folder,
        }
        outcome = self._outcomes[member]
        show_samples = self.config.output.show_samples
        if isinstance(outcome, dict):
            kept = ("rows", "unit", "thresholds", "area_at_risk", "validation", "messages", "warnings")
            pages = [name for name in outcome["files"] if name.endswith(".html")]
            page = pages[0] if pages else self.task.summary_name
            entry |= {"status": "ok", "page": f"{member.folder}/{page}"}
            return entry | {key: outcome[key] for key in kept if key in outcome}
        if isinstance(outcome, Survey):  # Nothing is kept, so an earlier run's maps go.
            return entry | {
                "status": "constant",
                **(_constant_value(outcome) if show_samples else WITHHELD_CONSTANT),
                "rows": asdict(outcome.counts),
                **member.journal.describe(),
            }
        return entry | {
            "status": "refused" if isinstance(outcome, InputError) else "failed",
            "error": (str(outcome) or repr(outcome)) if show_samples else WITHHELD_TEXT,
            "holds_earlier_results": folder.keep(member.folder),
        }


def _constant_value(survey: Survey) -> Summary:
    """Give the one value that all samples have. For non-detects it is a range."""
    low, high = survey.bounds
    return {
        "value": float(low.min()),
        "at_most": float(high.max()),
        "spelled": survey.spelled(int(high.argmax())),
        "unit": survey.unit,
    }
