"""The order in which a job's thresholds are checked. The words are in `riskmap.report.cautions`."""

from riskmap.arrays import Floats
from riskmap.inputs.measured.values import check_detection_limits
from riskmap.pipeline.job import Job
from riskmap.report.cautions.settings import check_replicates
from riskmap.report.cautions.thresholds import (
    check_below_detection,
    check_range,
    compare_single_readings,
    read_back,
)


def review_thresholds(job: Job) -> list[float]:
    """Return the job's thresholds, and warn where the samples or the replicates are too few for them."""
    config = job.config
    survey = job.survey
    thresholds = job.thresholds()
    read_back(thresholds, job.origin.name, survey.unit, below=config.below)
    readings = _single_readings(job)
    check_range(thresholds, survey, readings)
    merging_changed_values = set(readings.tolist()) != set(survey.values.tolist())
    if merging_changed_values:
        compare_single_readings(
            thresholds, survey, config.require_data(), below=config.below, merging_matters=job.merging_matters
        )
    check_below_detection(thresholds, survey)
    check_detection_limits(survey.detection_limits, thresholds)
    check_replicates(config)
    return thresholds


def _single_readings(job: Job) -> Floats:
    """Return the rows' values before any were merged. A saved model has only the merged ones."""
    survey = job.survey
    if survey.entries is None:
        return survey.values
    values = survey.entries.substituted(job.config.require_data().non_detects)
    return values.clip(*survey.possible)
