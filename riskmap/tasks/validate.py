"""`riskmap validate`: scores on measurements that the fit never saw."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Floats
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.records import Records
from riskmap.geo.crs import transform
from riskmap.geo.datums import check_datum
from riskmap.inputs.measured.stations import without_needless_stations
from riskmap.inputs.measured.survey import Survey, read_survey
from riskmap.messages import repeat, say
from riskmap.model.readings import Readings
from riskmap.outputs.validation_file import write_left_out_samples
from riskmap.pipeline.cautions import review_thresholds
from riskmap.pipeline.checking import wanted_sites
from riskmap.pipeline.job import Job, readings_of
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.reporting import provenance, subject
from riskmap.pipeline.task import Distribute, Summary, Task, Work
from riskmap.report.cautions.reliability import check_skill
from riskmap.validation.folds import assign_folds, held_out_distances
from riskmap.validation.holdout import Holdout, HoldoutResult

PAGE = "validation.html"
SAMPLE_FILE = "validation.csv"
# The scores flatter a map whose places are this many times as far from a sample as the left-out ones were.
MUCH_FARTHER = 3


class ValidateTask(Task):
    """The command that scores riskmap and the baselines on left-out samples."""

    command = "validate"
    kind = "validation"
    summary_name = "validation.json"
    index_name = PAGE
    leads = False
    distributes_fits = True

    def prepare(self, job: Job, journal: Journal) -> "ValidateWork":
        """Review the thresholds, and read the test file if there is one."""
        thresholds = review_thresholds(job)
        test_path = job.config.validation.test
        return ValidateWork(job, thresholds, _read_test(test_path, job) if test_path else None)


@dataclass(frozen=True)
class ValidateWork(Work):
    """The validation of one variable or group."""

    thresholds: list[float]
    test: Survey | None
    """The samples of `validation.test`, placed in the data's frame. Without them, folds are left out."""

    def file_names(self) -> list[str]:
        """Return the names of the files that `produce` writes."""
        output = self.job.config.output
        return [*([SAMPLE_FILE] if output.show_samples else []), *([PAGE] if output.report else [])]

    def produce(self, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
        """Score the forecasters, write the files, and return the scores for the summary."""
        config = self.job.config
        with journal.timing("validation"):
            result = self._score(journal, distribute)
        check_skill(self.thresholds, result.validation.forecasters["riskmap"].skill)
        if not self.test:
            _check_distances(self.job)
        if config.output.show_samples:
            self._write_samples(directory / SAMPLE_FILE, result)
        if config.output.report:
            self._write_page(directory / PAGE, result, journal)
        return {
            "thresholds": self.thresholds,
            "direction": config.direction,
            "validation": asdict(result.validation),
        }

    def _score(self, journal: Journal, distribute: Distribute) -> HoldoutResult:
        config = self.job.config
        readings = readings_of(self.job.survey)
        holdout = Holdout(
            self.thresholds, self.job.settings, config.bootstrap.B, config.bootstrap.seed, below=config.below
        )
        if self.test:
            return holdout.validate_on(readings, readings_of(self.test), journal.progress)
        return holdout.cross_validate(
            readings, config.validation.method, config.validation.folds, journal.progress, distribute
        )

    def _write_samples(self, path: Path, result: HoldoutResult) -> None:
        config = self.job.config
        chances = result.prediction.chances(below=config.below)
        names = map(config.probability_column, self.thresholds)
        probabilities = dict(zip(names, chances.T, strict=True))
        write_left_out_samples(path, self.test or self.job.survey, result, probabilities)

    def _write_page(self, path: Path, result: HoldoutResult, journal: Journal) -> None:
        from riskmap.report.content import PredictedSamples, ValidationReport
        from riskmap.report.pages import write_validation

        job = self.job
        predicted = PredictedSamples(
            bounds=np.array([result.readings.low, result.readings.high]),
            predictions=result.moments.mean,
            errors=result.errors().error,
        )
        report = ValidationReport(
            subject=subject(job.config, job.origin, self.thresholds, job.survey.unit),
            validation=result.validation,
            provenance=provenance(job.config, job.survey, journal),
            predicted=predicted if job.config.output.show_samples else None,
        )
        write_validation(path, report)


def _check_distances(job: Job) -> None:
    """Warn if the left-out samples had a neighbour at hand, and the map's cells have none."""
    settings = job.config.validation
    places = Readings.of(job.survey.planar, job.survey.values).places
    folds = assign_folds(places, settings.method, settings.folds, job.config.bootstrap.seed)
    map_distances, _ = KDTree(places).query(wanted_sites(job))
    ratio = np.median(map_distances) / np.median(held_out_distances(places, folds))
    if ratio < MUCH_FARTHER:
        return
    advice = " Use validation.method: blocks." if settings.method == "kfold" else ""
    say(
        Code.FLATTERING_SCORES,
        f"The samples are clustered: a typical place is {ratio:,.0f} times as far from a sample as the "
        f"left-out ones were. These scores therefore flatter a map of the whole area.{advice}",
    )


def _read_test(path: Path, job: Job) -> Survey:
    """Return the test file's samples, read and cleaned as the data are, and placed in the data's frame."""
    data = job.config.require_data()
    like_the_data = data.model_copy(update={"path": path, "unit": job.survey.unit or data.unit})
    try:
        records = read_records(like_the_data)
        source = without_needless_stations(like_the_data, records)
        if source.batch_column:
            records = _rows_of_group(records, source.batch_column, job.origin.group)
        test = read_survey(
            records,
            source,
            value=job.origin.variable,
            to_fit=False,
            sources=job.sources,
            is_the_data=False,
            like=job.survey.substances,
        )
    except InputError as error:
        raise InputError(f"validation.test, which is read with the settings under `data`: {error}") from None
    repeat(test.messages)
    frame = job.survey.frame
    sites = frame.project(test.coordinates, test.frame.data_crs)
    if not np.isfinite(sites).all():
        raise InputError(f"Some points of {records.file} have no place in the model's CRS. Check their CRS.")
    check_datum("validation.test", test.frame.data_crs, sites, frame.model_crs, job.survey.planar)
    _check_shared_sites(records.file, sites, job.survey.planar)
    coordinates = transform(test.coordinates, test.frame.data_crs, frame.data_crs)
    return replace(test, coordinates=coordinates, planar=sites, frame=frame)


def _rows_of_group(records: Records, column: str, group: str | None) -> Records:
    groups = records.split(column)
    groups |= {date: groups[name] for name, date in records.group_dates.items()}
    if group not in groups:
        raise InputError(f"{records.file} has no rows of the group {group!r}.")
    return groups[group]


def _check_shared_sites(test_file: str, test_sites: Floats, sampled_sites: Floats) -> None:
    shared = set(map(tuple, test_sites.tolist())) & set(map(tuple, sampled_sites.tolist()))
    if shared:
        say(
            Code.FLATTERING_SCORES,
            f"{len(shared):,} sites of {test_file} are also in the data, so its scores are not those of "
            "new places. Remove them from one of the files.",
        )
