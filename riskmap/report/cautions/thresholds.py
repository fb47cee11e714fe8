"""How the thresholds lie among the measurements."""

from collections.abc import Sequence

import numpy as np

from riskmap.arrays import Floats
from riskmap.codes import Code
from riskmap.config.schema import DataSource, label
from riskmap.inputs.measured.repeats import statistic_name
from riskmap.inputs.measured.survey import Survey, surely_past
from riskmap.messages import listed, say
from riskmap.report.wording import with_unit


def in_words(thresholds: Sequence[float]) -> str:
    """Return the thresholds as a sentence lists them.

    >>> in_words([1, 2.5, 10])
    '1, 2.5 and 10'
    """
    return listed([label(threshold) for threshold in thresholds])


def read_back(thresholds: Sequence[float], variable: str, unit: str | None, *, below: bool) -> None:
    """Count and list the thresholds, so that a user who meant 1.5 and wrote [1,5] will notice."""
    how_many = "1 threshold" if len(thresholds) == 1 else f"{len(thresholds)} thresholds"
    amounts = with_unit(in_words(thresholds), unit)
    say(Code.JOB, f"{how_many}: {amounts} (the probability of {variable} {_side(below=below)} it).")


def check_range(thresholds: Sequence[float], survey: Survey, readings: Floats) -> None:
    """Warn of thresholds above or below all samples. `readings` are the values before any were merged."""
    highest_sample = survey.values.max()
    highest_reading = readings.max()
    too_high = [threshold for threshold in thresholds if threshold > highest_sample]
    above_readings = [threshold for threshold in too_high if threshold > highest_reading]
    _tell_beyond("above the highest", too_high, above_readings, highest_sample, highest_reading, survey)

    lowest_sample = survey.values.min()
    lowest_reading = readings.min()
    # A non-detect may be lower than the value that is shown for it.
    lowest_possible = min(lowest_sample, survey.bounds[0].min())
    too_low = [threshold for threshold in thresholds if threshold < lowest_possible]
    below_readings = [threshold for threshold in too_low if threshold < lowest_reading]
    _tell_beyond("below the lowest", too_low, below_readings, lowest_sample, lowest_reading, survey)


def _tell_beyond(
    side: str,
    beyond_samples: list[float],
    beyond_readings: list[float],
    extreme_sample: float,
    extreme_reading: float,
    survey: Survey,
) -> None:
    """Tell of the thresholds that no reading reaches, and of those that only unmerged readings do."""
    # A saved model knows that rows were merged, but no longer what they were.
    has_lost_readings = survey.entries is None and survey.has_merged_readings
    beyond_all = [] if has_lost_readings else beyond_readings
    if beyond_all:
        say(
            Code.BEYOND_THE_DATA,
            f"{_thresholds_lie(beyond_all)} beyond the data, {side} measurement, "
            f"{with_unit(f'{extreme_reading:.6g}', survey.unit)}. No measurement can confirm the "
            "probabilities there. Check that thresholds and data have the same unit.",
        )
    beyond_merged = [threshold for threshold in beyond_samples if threshold not in beyond_all]
    if beyond_merged:
        say(
            Code.BEYOND_THE_DATA,
            f"{_thresholds_lie(beyond_merged)} {side} value of a site, "
            f"{with_unit(f'{extreme_sample:.6g}', survey.unit)}, once its readings are merged. The map is of "
            "such values, not of single readings. See data.repeats.",
        )


def compare_single_readings(
    thresholds: Sequence[float], survey: Survey, data: DataSource, *, below: bool, merging_matters: bool
) -> None:
    """Say how many single readings are past each threshold, and how many sites once those are merged.

    It is a warning if `merging_matters` and the user has not chosen how to merge.
    """
    assert survey.merging
    reading_bounds = survey.merging.bounds

    def count_past(bounds: Floats, threshold: float) -> str:
        is_past = surely_past(bounds, threshold, below=below)
        return f"{is_past.sum():,} of {len(is_past):,}"

    counts = "; ".join(
        f"{count_past(reading_bounds, threshold)} single readings are {_side(below=below)} "
        f"{with_unit(label(threshold), survey.unit)}, against {count_past(survey.bounds, threshold)} sites"
        for threshold in thresholds
    )
    is_chosen = "repeats" in data.model_fields_set
    say(
        Code.SINGLE_READINGS,
        f"The map is of each site's {statistic_name(data.repeats)} (data.repeats), not of single readings: "
        f"{counts}. Set data.repeats: keep to map the chance for one new reading.",
        matters=merging_matters and not is_chosen,
    )


def check_below_detection(thresholds: Sequence[float], survey: Survey) -> None:
    """Warn of thresholds so low that no sample, detected or not, is known to lie below them."""
    if not survey.is_censored.any():
        return
    lowest_possible = survey.possible[0]
    lowest_upper_bound = survey.bounds[1].min()
    # Where a substance is missing from every sample, no value has an upper bound, and none is a limit.
    if np.isinf(lowest_upper_bound):
        return
    unseen = [threshold for threshold in thresholds if lowest_possible < threshold < lowest_upper_bound]
    if unseen:
        say(
            Code.DETECTION_LIMIT,
            f"{_thresholds_lie(unseen)} below every detection limit and measurement. The map there rests on "
            "the values below the detection limits being lognormal, which no sample can confirm.",
        )


def _side(*, below: bool) -> str:
    return "below" if below else "at or above"


def _thresholds_lie(thresholds: Sequence[float]) -> str:
    """Return the start of a sentence, such as "The thresholds 1 and 2 lie"."""
    if len(thresholds) == 1:
        return f"The threshold {in_words(thresholds)} lies"
    return f"The thresholds {in_words(thresholds)} lie"
