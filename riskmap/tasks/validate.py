"""`riskmap validate`: scores on measurements that the fit never saw."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.geo.datums import check_datum
from riskmap.inputs.measured.stations import without_needless_stations
from riskmap.inputs.measured.survey import read_survey
from riskmap.messages import repeat, say
from riskmap.model.readings import Readings
from riskmap.pipeline.cautions import check_skill, review_thresholds
from riskmap.pipeline.checking import wanted_sites
from riskmap.pipeline.job import Job, readings_of
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.reporting import provenance, subject
from riskmap.pipeline.task import Distribute, Summary, Task, Work
from riskmap.validation.folds import assign_folds, held_out_distances
from riskmap.validation.holdout import Holdout
from riskmap.validation.scores import Validation

PAGE = "validation.html"
MUCH_FARTHER = 3


class ValidateTask(Task):
    command = "validate"
    kind = "validation"
    summary_name = "validation.json"
    index_name = PAGE
    writes_model = False
    distributes_fits = True

    def prepare(self, job: Job, journal: Journal) -> "ValidateWork":
        thresholds, path = review_thresholds(job), job.config.validation.test
        return ValidateWork(job, thresholds, _read_test(path, job) if path else None)


@dataclass(frozen=True)
class ValidateWork(Work):
    thresholds: list[float]
    test: Readings | None

    def file_names(self) -> list[str]:
        return [PAGE] if self.job.config.output.report else []

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        config = self.job.config
        with journal.timing("validation"):
            validation = self._score(journal, distribute)
        skill = validation.forecasters["riskmap"].skill
        check_skill(self.thresholds, skill)
        if not self.test:
            _check_distances(self.job)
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

    def _score(self, journal: Journal, distribute: Distribute) -> Validation:
        config, survey = self.job.config, self.job.survey
        readings, bootstrap = readings_of(survey), config.bootstrap
        holdout = Holdout(self.thresholds, self.job.settings, bootstrap.B, bootstrap.seed, config.below)
        if self.test:
            return holdout.validate_on(readings, self.test, journal.progress)
        return holdout.cross_validate(
            readings, config.validation.method, config.validation.folds, journal.progress, distribute
        )


def _check_distances(job: Job) -> None:
    """A score from samples that have a neighbour at hand says little of a map whose cells have none."""
    settings = job.config.validation
    places = Readings.of(job.survey.planar, job.survey.values).places
    tested = held_out_distances(
        places, assign_folds(places, settings.method, settings.folds, job.config.bootstrap.seed)
    )
    ratio = np.median(KDTree(places).query(wanted_sites(job))[0]) / np.median(tested)
    if ratio < MUCH_FARTHER:
        return
    advice = " Use validation.method: blocks." if settings.method == "kfold" else ""
    say(
        Code.FLATTERING_SCORES,
        f"The samples are clustered: a typical place is {ratio:,.0f} times as far from a sample as the "
        f"left-out ones were. These scores therefore flatter a map of the whole area.{advice}",
    )


def _read_test(path: Path, job: Job) -> Readings:
    """Read and cleaned as the data are."""
    source = job.config.require_data().model_copy(update={"path": path, "unit": job.survey.unit})
    try:
        records = read_records(source)
        source = without_needless_stations(source, records)
        if source.group_by:
            groups = records.split(source.group_by)
            groups |= {date: groups[name] for name, date in records.group_dates.items()}
            if job.origin.group not in groups:
                raise InputError(f"{records.file} has no rows of the group {job.origin.group!r}.")
            records = groups[job.origin.group]
        test = read_survey(
            records, source, value=job.origin.variable, to_fit=False, sources=job.sources, is_the_data=False
        )
    except InputError as error:
        raise InputError(f"validation.test, which is read with the settings under `data`: {error}") from None
    repeat(test.messages)
    sites = job.survey.frame.project(test.coordinates, test.frame.data_crs)
    if not np.isfinite(sites).all():
        raise InputError(f"Some points of {records.file} have no place in the model's CRS. Check their CRS.")
    check_datum("validation.test", test.frame.data_crs, sites, job.survey.frame.model_crs, job.survey.planar)
    if shared := len(set(map(tuple, sites.tolist())) & set(map(tuple, job.survey.planar.tolist()))):
        say(
            Code.FLATTERING_SCORES,
            f"{shared:,} sites of {records.file} are also in the data, so its scores are not those of "
            "new places. Remove them from one of the files.",
        )
    return readings_of(replace(test, planar=sites))
