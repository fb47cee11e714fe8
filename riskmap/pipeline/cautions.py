"""What a reader should know before acting on the probabilities, in plain words."""

from collections.abc import Sequence

from riskmap.config.schema import Output, label
from riskmap.inputs.values import detection_limit_warnings
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.validation.scores import LITTLE_SKILL, Validation

MUCH_EXTRAPOLATED = 0.25
FEW_REPLICATES = 100


def review_thresholds(job: Job, journal: Journal) -> list[float]:
    """The job's thresholds, read back one by one, so that [1,5] is not mistaken for 1.5."""
    thresholds, values = job.thresholds(), job.survey.values
    count = "1 threshold" if len(thresholds) == 1 else f"{len(thresholds)} thresholds"
    event = "below" if job.config.below else "at or above"
    journal.note(f"{count}: {_spoken(thresholds)} (the probability of {job.origin.variable} {event} it).")
    beyond = {
        f"above the highest measurement, {values.max():.6g}": [c for c in thresholds if c > values.max()],
        f"below the lowest measurement, {values.min():.6g}": [c for c in thresholds if c < values.min()],
    }
    for where, found in beyond.items():
        if found:
            subject = "The threshold {} lies" if len(found) == 1 else "The thresholds {} lie"
            journal.warn(
                f"{subject.format(_spoken(found))} beyond the data, {where}. No measurement can confirm "
                "the probabilities there. Check that thresholds and data have the same unit."
            )
    journal.warn(*detection_limit_warnings(job.survey.detection_limits, thresholds))
    if (replicates := job.config.bootstrap.B) < FEW_REPLICATES:
        journal.warn(f"bootstrap.B is only {replicates}, so the probabilities are coarse. 1000 is usual.")
    return thresholds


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
