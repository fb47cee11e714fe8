"""`riskmap validate`: scores on measurements that the fit never saw."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.geo.datums import datum_warnings
from riskmap.inputs.survey import read_survey
from riskmap.model.readings import Readings
from riskmap.pipeline.cautions import review_thresholds, skill_warnings
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.reporting import provenance, subject
from riskmap.pipeline.task import Distribute, Summary, Task, Work
from riskmap.validation.holdout import Holdout
from riskmap.validation.scores import Validation

PAGE = "validation.html"


class ValidateTask(Task):
    command = "validate"
    kind = "validation"
    summary_name = "validation.json"
    index_name = PAGE
    writes_model = False

    def prepare(self, job: Job, journal: Journal) -> "ValidateWork":
        thresholds, path = review_thresholds(job, journal), job.config.validation.test
        return ValidateWork(job, thresholds, _read_test(path, job, journal) if path else None)


@dataclass(frozen=True)
class ValidateWork(Work):
    thresholds: list[float]
    test: tuple[Floats, Floats] | None

    def file_names(self) -> list[str]:
        return [PAGE] if self.job.config.output.report else []

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        config = self.job.config
        with journal.timing("validation"):
            validation = self._score(journal)
        journal.warn(*skill_warnings(validation))
        if config.output.report:
            from riskmap.report.content import ValidationReport
            from riskmap.report.pages import write_validation

            topic = subject(config, self.job.origin, self.thresholds, self.job.survey.unit)
            report = ValidationReport(topic, validation, provenance(config, self.job.survey, journal))
            write_validation(directory / PAGE, report)
        return {
            "thresholds": self.thresholds,
            "direction": config.direction,
            "validation": asdict(validation),
        }

    def _score(self, journal: Journal) -> Validation:
        config, survey = self.job.config, self.job.survey
        readings, bootstrap = Readings.of(survey.planar, survey.values), config.bootstrap
        holdout = Holdout(self.thresholds, config.settings, bootstrap.B, bootstrap.seed, config.below)
        if self.test:
            return holdout.validate_on(readings, Readings.of(*self.test), journal.progress)
        return holdout.cross_validate(
            readings, config.validation.method, config.validation.folds, journal.progress
        )


def _read_test(path: Path, job: Job, journal: Journal) -> tuple[Floats, Floats]:
    """Planar coordinates and values, read and cleaned as the data are."""
    source = job.config.require_data().model_copy(update={"path": path})
    try:
        records = read_records(source)
        if source.group_by:
            groups = records.split(source.group_by)
            if job.origin.group not in groups:
                raise InputError(f"{records.file} has no rows of the group {job.origin.group!r}.")
            records = groups[job.origin.group]
        test = read_survey(records, source, value=job.origin.variable, to_fit=False)
    except InputError as error:
        raise InputError(f"validation.test, which is read with the settings under `data`: {error}") from None
    journal.warn(*(f"{records.file}: {sentence}." for sentence in test.counts.sentences()), *test.warnings)
    sites = job.survey.frame.project(test.coordinates, test.frame.data_crs)
    if not np.isfinite(sites).all():
        raise InputError(f"Some points of {records.file} have no place in the model's CRS. Check their CRS.")
    journal.warn(*datum_warnings("validation.test", test.frame.data_crs, sites, job.survey.frame.model_crs))
    if shared := len(set(map(tuple, sites.tolist())) & set(map(tuple, job.survey.planar.tolist()))):
        journal.warn(
            f"{shared:,} sites of {records.file} are also in the data, so its scores are not those of "
            "new places. Remove them from one of the files."
        )
    return sites, test.values
