"""What a reader should know before acting on the probabilities, in plain words."""

from collections.abc import Sequence

from riskmap.arrays import Floats
from riskmap.config.schema import Output, label
from riskmap.inputs.repeats import statistic_name
from riskmap.inputs.values import detection_limit_warnings
from riskmap.pipeline.job import Job, in_unit
from riskmap.pipeline.journal import Journal
from riskmap.validation.scores import LITTLE_SKILL, Validation

MUCH_EXTRAPOLATED = 0.25
FEW_REPLICATES = 100


def review_thresholds(job: Job, journal: Journal) -> list[float]:
    """The job's thresholds, read back one by one, so that [1,5] is not mistaken for 1.5."""
    thresholds, survey = job.thresholds(), job.survey
    count = "1 threshold" if len(thresholds) == 1 else f"{len(thresholds)} thresholds"
    event = "below" if job.config.below else "at or above"
    listed = in_unit(_spoken(thresholds), survey)
    journal.note(f"{count}: {listed} (the probability of {job.origin.variable} {event} it).")
    readings = survey.values
    if survey.readings is not None:
        readings = survey.readings.substituted(job.config.require_data().non_detects)
    journal.warn(*_beyond_data_warnings(job, thresholds, readings))
    if set(readings.tolist()) != set(survey.values.tolist()):
        is_meant = "repeats" in job.config.require_data().model_fields_set
        (journal.note if is_meant else journal.warn)(_single_readings(job, thresholds, readings, event))
    journal.warn(*detection_limit_warnings(job.survey.detection_limits, thresholds))
    if (replicates := job.config.bootstrap.B) < FEW_REPLICATES:
        journal.warn(f"bootstrap.B is only {replicates}, so the probabilities are coarse. 1000 is usual.")
    return thresholds


def _beyond_data_warnings(job: Job, thresholds: list[float], readings: Floats) -> list[str]:
    survey, warnings = job.survey, []
    # A saved model knows that rows were merged, but no longer what they were.
    has_lost_readings = survey.readings is None and any("taken" in reason for reason in survey.counts.merged)
    for side, sign in (("above the highest", 1), ("below the lowest", -1)):
        of_sites, of_readings = (sign * (sign * values).max() for values in (survey.values, readings))
        beyond = [c for c in thresholds if sign * c > sign * of_sites]
        beyond_all = [c for c in beyond if sign * c > sign * of_readings and not has_lost_readings]
        if beyond_all:
            warnings.append(
                f"{_lying(beyond_all)} beyond the data, {side} measurement, "
                f"{in_unit(f'{of_readings:.6g}', survey)}. No measurement can confirm the probabilities "
                "there. Check that thresholds and data have the same unit."
            )
        if beyond_sites := [c for c in beyond if c not in beyond_all]:
            warnings.append(
                f"{_lying(beyond_sites)} {side} value of a site, {in_unit(f'{of_sites:.6g}', survey)}, "
                "once its readings are merged. The map is of such values, not of single readings. See "
                "data.repeats."
            )
    return warnings


def _single_readings(job: Job, thresholds: list[float], readings: Floats, event: str) -> str:
    def passing(values: Floats, threshold: float) -> str:
        return (
            f"{(values < threshold if job.config.below else values >= threshold).sum():,} of {len(values):,}"
        )

    counts = "; ".join(
        f"{passing(readings, c)} single readings are {event} {in_unit(label(c), job.survey)}, "
        f"against {passing(job.survey.values, c)} sites"
        for c in thresholds
    )
    statistic = statistic_name(job.config.require_data().repeats)
    return f"The map is of each site's {statistic} (data.repeats), not of single readings: {counts}."


def _lying(thresholds: list[float]) -> str:
    return ("The threshold {} lies" if len(thresholds) == 1 else "The thresholds {} lie").format(
        _spoken(thresholds)
    )


def idle_setting_warnings(output: Output) -> list[str]:
    return [
        f"output.{key} has no effect until `{layer}` is added to output.layers."
        for key, layer in (("quantiles", "quantiles"), ("class_limits", "classes"))
        if key in output.model_fields_set and layer not in output.layers
    ]


def skill_warnings(validation: Validation) -> list[str]:
    skills = zip(validation.thresholds, validation.forecasters["riskmap"].skill, strict=True)
    weak = [threshold for threshold, skill in skills if skill is not None and skill < LITTLE_SKILL]
    if not weak:
        return []
    return [
        f"The model has little skill at {_spoken(weak)}: it predicts left-out measurements hardly better "
        "than one probability for the whole area would. Do not rely on the map's detail there."
    ]


def extrapolation_warnings(share: float, of_what: str) -> list[str]:
    if share < MUCH_EXTRAPOLATED:
        return []
    return [
        f"{share:.0%} of {of_what} is extrapolated: it lies outside the samples or in a wide gap between "
        "them, where the probabilities are less reliable."
    ]


def _spoken(numbers: Sequence[float]) -> str:
    *first, last = map(label, numbers)
    return f"{', '.join(first)} and {last}" if first else last
