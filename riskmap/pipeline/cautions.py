"""What a reader should know before acting on the probabilities, in plain words."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from riskmap.arrays import Covariates, Floats, gaps_in, holds_classes, holds_days
from riskmap.codes import Code
from riskmap.config.layers import LAYERS
from riskmap.config.schema import Config, Output, label
from riskmap.errors import InputError
from riskmap.formats.columns import listing
from riskmap.inputs.measured.repeats import statistic_name
from riskmap.inputs.measured.survey import surely_past
from riskmap.inputs.measured.values import check_detection_limits
from riskmap.messages import say
from riskmap.pipeline.job import Job
from riskmap.report.extrapolation import extrapolation_matters, main_causes, risk_in_words
from riskmap.report.wording import share, with_unit
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.validation.scores import LITTLE_SKILL

FEW_REPLICATES = 100
# A confidence limit is rough if fewer replicates than this lie beyond it.
FEW_BEYOND_A_LIMIT = 5
# The shift in the samples' mean rank, from 0 to 1, once each counts for the area that it represents.
MUCH_PREFERENCE = 0.1


def review_thresholds(job: Job) -> list[float]:
    """The job's thresholds, read back one by one, so that [1,5] is not mistaken for 1.5."""
    thresholds, survey = job.thresholds(), job.survey
    count = "1 threshold" if len(thresholds) == 1 else f"{len(thresholds)} thresholds"
    event = "below" if job.config.below else "at or above"
    listed = with_unit(_spoken(thresholds), survey.unit)
    say(Code.JOB, f"{count}: {listed} (the probability of {job.origin.name} {event} it).")
    readings = survey.values
    if survey.entries is not None:
        readings = survey.entries.substituted(job.config.require_data().non_detects).clip(*survey.possible)
    _check_range(job, thresholds, readings)
    if set(readings.tolist()) != set(survey.values.tolist()):
        _compare_single_readings(job, thresholds, event)
    if unseen := [
        c for c in thresholds if survey.possible[0] < c < survey.bounds[1].min() and survey.is_censored.any()
    ]:
        say(
            Code.DETECTION_LIMIT,
            f"{_lying(unseen)} below every detection limit and measurement. The map there rests on the "
            "values below the limits being lognormal, which no sample can confirm.",
        )
    check_detection_limits(survey.detection_limits, thresholds)
    _check_replicates(job.config)
    return thresholds


def _check_replicates(config: Config) -> None:
    count = config.bootstrap.B
    if count < FEW_REPLICATES:
        say(
            Code.FEW_REPLICATES,
            f"bootstrap.B is only {count}, so the probabilities are coarse. 1000 is usual.",
        )
    elif config.zones and count < (needed := round(FEW_BEYOND_A_LIMIT / (1 - config.zones.confidence))):
        say(
            Code.FEW_REPLICATES,
            f"{count:,} replicates are too few for a confidence of {label(100 * config.zones.confidence)}%, "
            f"so the verdicts are less sure than stated. Set bootstrap.B to {needed:,} or more.",
        )


def _check_range(job: Job, thresholds: list[float], readings: Floats) -> None:
    survey = job.survey
    # A saved model knows that rows were merged, but no longer what they were.
    has_lost_readings = survey.entries is None and survey.has_merged_readings
    for side, sign in (("above the highest", 1), ("below the lowest", -1)):
        of_sites, of_readings = (sign * (sign * values).max() for values in (survey.values, readings))
        beyond = [
            c for c in thresholds if sign * c > sign * of_sites and (sign > 0 or c < survey.bounds[0].min())
        ]
        beyond_all = [c for c in beyond if sign * c > sign * of_readings and not has_lost_readings]
        if beyond_all:
            say(
                Code.BEYOND_THE_DATA,
                f"{_lying(beyond_all)} beyond the data, {side} measurement, "
                f"{with_unit(f'{of_readings:.6g}', survey.unit)}. No measurement can confirm the "
                "probabilities there. Check that thresholds and data have the same unit.",
            )
        if beyond_sites := [c for c in beyond if c not in beyond_all]:
            say(
                Code.BEYOND_THE_DATA,
                f"{_lying(beyond_sites)} {side} value of a site, "
                f"{with_unit(f'{of_sites:.6g}', survey.unit)}, once its readings are merged. The map is of "
                "such values, not of single readings. See data.repeats.",
            )


def _compare_single_readings(job: Job, thresholds: list[float], event: str) -> None:
    survey, data = job.survey, job.config.require_data()
    assert survey.merging
    readings = survey.merging.bounds

    def passing(bounds: Floats, threshold: float) -> str:
        return f"{surely_past(bounds, threshold, job.config.below).sum():,} of {bounds.shape[1]:,}"

    counts = "; ".join(
        f"{passing(readings, c)} single readings are {event} {with_unit(label(c), survey.unit)}, "
        f"against {passing(survey.bounds, c)} sites"
        for c in thresholds
    )
    is_chosen = "repeats" in data.model_fields_set
    say(
        Code.SINGLE_READINGS,
        f"The map is of each site's {statistic_name(data.repeats)} (data.repeats), not of single readings: "
        f"{counts}. Set data.repeats: keep to map the chance for one new reading.",
        matters=not is_chosen and job.merging_matters,
    )


def _lying(thresholds: list[float]) -> str:
    return ("The threshold {} lies" if len(thresholds) == 1 else "The thresholds {} lie").format(
        _spoken(thresholds)
    )


def check_idle_settings(output: Output) -> None:
    for layer, kind in LAYERS.items():
        key = kind.setting
        if key in output.model_fields_set and layer not in output.layers:
            say(Code.IDLE_SETTING, f"output.{key} has no effect until `{layer}` is added to output.layers.")


def check_preference(preference: float, below: bool) -> None:
    if abs(preference) < MUCH_PREFERENCE:
        return
    side = "high" if preference > 0 else "low"
    effect = "overstate" if (preference > 0) != below else "understate"
    say(
        Code.CROWDED_SAMPLES,
        f"The samples crowd where values are {side}, as monitors do in towns. The map allows for that only "
        f"in part, so it may {effect} the area at risk, most of all far from the samples. Samples at places "
        "chosen without regard to their values would mend that.",
    )


def check_skill(thresholds: Sequence[float], skills: Sequence[float | None]) -> None:
    judged = zip(thresholds, skills, strict=True)
    weak = {threshold: skill for threshold, skill in judged if skill is not None and skill < LITTLE_SKILL}
    if not weak:
        return
    least = min(weak.values())
    verdict = "hardly better" if least >= 0 else "no better" if least > -LITTLE_SKILL else "worse"
    say(
        Code.LITTLE_SKILL,
        f"The model has little skill at {_spoken(list(weak))}: it predicts left-out measurements {verdict} "
        "than one probability for the whole area would. Do not rely on the map's detail there.",
    )


def check_at_values(job: Job) -> None:
    for name, covariate in job.sources.covariates.items():
        at, sampled = covariate.at, job.sampled_covariates[name]
        sampled = sampled[~gaps_in(sampled)]
        if at is not None and isinstance(at, date) != holds_days(sampled):
            wanted = "a date such as 2024-04-01" if holds_days(sampled) else "a number"
            raise InputError(f"covariates.{name}.at is unlike the model's samples. Set it to {wanted}.")
        if isinstance(at, date) and not sampled.min() <= np.datetime64(at) <= sampled.max():
            say(
                Code.DOUBTFUL_COVARIATE,
                f"covariates.{name}.at is {at}, but the samples run from {sampled.min()} to {sampled.max()}. "
                "The map assumes that their trend goes on. A date between those needs no such assumption.",
            )
        if isinstance(at, float) and not sampled.min() <= at <= sampled.max():
            say(
                Code.DOUBTFUL_COVARIATE,
                f"covariates.{name}.at is {label(at)}, but the samples run from {sampled.min():.6g} to "
                f"{sampled.max():.6g}. Check that both have the same unit.",
            )


def check_classes(job: Job, covariates: Covariates, where: str) -> None:
    """A slip in spelling makes a new class too."""
    sampled = job.sampled_covariates
    for name, column in covariates.items():
        if not holds_classes(column):
            continue
        seen = np.unique(sampled[name][~gaps_in(sampled[name])])
        if unseen := np.setdiff1d(column[~gaps_in(column)], seen).tolist():
            say(
                Code.DOUBTFUL_COVARIATE,
                f"covariates.{name} has classes {where} that no sample has, so their effect is unknown: "
                f"{listing(unseen)}. The samples have {listing(seen.tolist())}.",
            )


def check_extrapolation(tally: ExtrapolationTally, of_what: str, thresholds: Sequence[float]) -> None:
    if extrapolation_matters(tally):
        sentences = [
            f"{share(tally.share.of_whole)} of {of_what} is extrapolated, and so less reliable.",
            risk_in_words(tally, thresholds),
            main_causes(tally),
        ]
        say(Code.EXTRAPOLATED, " ".join(filter(None, sentences)))


def _spoken(numbers: Sequence[float]) -> str:
    *first, last = map(label, numbers)
    return f"{', '.join(first)} and {last}" if first else last
