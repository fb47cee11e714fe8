"""What a reader should know before acting on the probabilities, in plain words."""

from collections.abc import Sequence

import numpy as np

from riskmap.arrays import Covariates, Floats, holds_classes
from riskmap.config.schema import Output, label
from riskmap.formats.columns import listing
from riskmap.inputs.measured.repeats import statistic_name
from riskmap.inputs.measured.survey import surely_past
from riskmap.inputs.measured.values import detection_limit_warnings
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.report.wording import with_unit
from riskmap.validation.scores import LITTLE_SKILL

MUCH_EXTRAPOLATED = 0.25
FEW_REPLICATES = 100
# The shift in the samples' mean rank, from 0 to 1, once each counts for the area that it represents.
MUCH_PREFERENCE = 0.1


def review_thresholds(job: Job, journal: Journal) -> list[float]:
    """The job's thresholds, read back one by one, so that [1,5] is not mistaken for 1.5."""
    thresholds, survey = job.thresholds(), job.survey
    count = "1 threshold" if len(thresholds) == 1 else f"{len(thresholds)} thresholds"
    event = "below" if job.config.below else "at or above"
    listed = with_unit(_spoken(thresholds), survey.unit)
    journal.note(f"{count}: {listed} (the probability of {job.origin.variable} {event} it).")
    readings = survey.values
    if survey.entries is not None:
        readings = survey.entries.substituted(job.config.require_data().non_detects).clip(*survey.possible)
    journal.warn(*_beyond_data_warnings(job, thresholds, readings))
    if set(readings.tolist()) != set(survey.values.tolist()):
        is_meant = "repeats" in job.config.require_data().model_fields_set
        (journal.note if is_meant else journal.warn)(_single_readings(job, thresholds, event))
    if unseen := [
        c for c in thresholds if survey.possible[0] < c < survey.bounds[1].min() and survey.is_censored.any()
    ]:
        journal.warn(
            f"{_lying(unseen)} below every detection limit and measurement. The map there rests on the "
            "values below the limits being lognormal, which no sample can confirm."
        )
    journal.warn(*detection_limit_warnings(job.survey.detection_limits, thresholds))
    if (replicates := job.config.bootstrap.B) < FEW_REPLICATES:
        journal.warn(f"bootstrap.B is only {replicates}, so the probabilities are coarse. 1000 is usual.")
    return thresholds


def _beyond_data_warnings(job: Job, thresholds: list[float], readings: Floats) -> list[str]:
    survey, warnings = job.survey, []
    # A saved model knows that rows were merged, but no longer what they were.
    has_lost_readings = survey.entries is None and survey.counts.has_merged_readings
    for side, sign in (("above the highest", 1), ("below the lowest", -1)):
        of_sites, of_readings = (sign * (sign * values).max() for values in (survey.values, readings))
        beyond = [
            c for c in thresholds if sign * c > sign * of_sites and (sign > 0 or c < survey.bounds[0].min())
        ]
        beyond_all = [c for c in beyond if sign * c > sign * of_readings and not has_lost_readings]
        if beyond_all:
            warnings.append(
                f"{_lying(beyond_all)} beyond the data, {side} measurement, "
                f"{with_unit(f'{of_readings:.6g}', survey.unit)}. No measurement can confirm the "
                "probabilities there. Check that thresholds and data have the same unit."
            )
        if beyond_sites := [c for c in beyond if c not in beyond_all]:
            warnings.append(
                f"{_lying(beyond_sites)} {side} value of a site, "
                f"{with_unit(f'{of_sites:.6g}', survey.unit)}, once its readings are merged. The map is of "
                "such values, not of single readings. See data.repeats."
            )
    return warnings


def _single_readings(job: Job, thresholds: list[float], event: str) -> str:
    survey = job.survey
    assert survey.entries
    readings = survey.entries.bounds(job.config.require_data().non_detects, survey.possible[0])

    def passing(bounds: Floats, threshold: float) -> str:
        return f"{surely_past(bounds, threshold, job.config.below).sum():,} of {bounds.shape[1]:,}"

    counts = "; ".join(
        f"{passing(readings, c)} single readings are {event} {with_unit(label(c), survey.unit)}, "
        f"against {passing(survey.bounds, c)} sites"
        for c in thresholds
    )
    statistic = statistic_name(job.config.require_data().repeats)
    return (
        f"The map is of each site's {statistic} (data.repeats), not of single readings: {counts}. "
        "Set data.repeats: keep to map the chance for one new reading."
    )


def _lying(thresholds: list[float]) -> str:
    return ("The threshold {} lies" if len(thresholds) == 1 else "The thresholds {} lie").format(
        _spoken(thresholds)
    )


def idle_setting_warnings(output: Output) -> list[str]:
    return [
        f"output.{key} has no effect until `{layer}` is added to output.layers."
        for key, layer in (
            ("quantiles", "quantiles"),
            ("class_limits", "classes"),
            ("hotspot_level", "hotspots"),
        )
        if key in output.model_fields_set and layer not in output.layers
    ]


def preference_warnings(preference: float, below: bool) -> list[str]:
    if abs(preference) < MUCH_PREFERENCE:
        return []
    side = "high" if preference > 0 else "low"
    effect = "overstate" if (preference > 0) != below else "understate"
    return [
        f"The samples crowd where values are {side}, as monitors do in towns. The map allows for that only "
        f"in part, so it may {effect} the area at risk, most of all far from the samples. Samples at places "
        "chosen without regard to their values would mend that."
    ]


def skill_warnings(thresholds: Sequence[float], skills: Sequence[float | None]) -> list[str]:
    judged = zip(thresholds, skills, strict=True)
    weak = [threshold for threshold, skill in judged if skill is not None and skill < LITTLE_SKILL]
    if not weak:
        return []
    least = min(skill for skill in skills if skill is not None)
    verdict = "hardly better" if least >= 0 else "no better" if least > -LITTLE_SKILL else "worse"
    return [
        f"The model has little skill at {_spoken(weak)}: it predicts left-out measurements {verdict} "
        "than one probability for the whole area would. Do not rely on the map's detail there."
    ]


def unsampled_at_warnings(job: Job) -> list[str]:
    warnings = []
    for name, covariate in job.sources.covariates.items():
        at, sampled = covariate.at, job.sampled_covariates[name]
        if isinstance(at, float) and not sampled.min() <= at <= sampled.max():
            warnings.append(
                f"covariates.{name}.at is {label(at)}, but the samples run from {sampled.min():.6g} to "
                f"{sampled.max():.6g}. Check that both have the same unit."
            )
    return warnings


def unseen_class_warnings(job: Job, covariates: Covariates, where: str) -> list[str]:
    """A slip in spelling makes a new class too."""
    sampled = job.sampled_covariates
    return [
        f"covariates.{name} has classes {where} that no sample has, so their effect is unknown: "
        f"{listing(unseen)}. The samples have {listing(np.unique(sampled[name]).tolist())}."
        for name, column in covariates.items()
        if holds_classes(column) and (unseen := np.setdiff1d(column, sampled[name]).tolist())
    ]


def extrapolation_warnings(share: float, of_what: str, has_covariates: bool = False) -> list[str]:
    if share < MUCH_EXTRAPOLATED:
        return []
    return [
        f"{share:.0%} of {of_what} is extrapolated: it lies outside the samples or in a wide gap between "
        f"them, {'or has a covariate beyond theirs, ' * has_covariates}where the probabilities are less "
        "reliable."
    ]


def _spoken(numbers: Sequence[float]) -> str:
    *first, last = map(label, numbers)
    return f"{', '.join(first)} and {last}" if first else last
