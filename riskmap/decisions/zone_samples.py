"""What a zone's own samples say by the usual formulas, which reviewers expect beside a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from riskmap.arrays import Floats, Integers
from riskmap.decisions.verdicts import Rule


@dataclass(frozen=True)
class ZoneSamples:
    """Each array has an entry for each zone."""

    count: Integers | Floats
    """It is NaN where it is withheld."""
    highest: Floats
    """The highest detected value. It is NaN where nothing was detected."""
    student_limit: Floats
    """Student's confidence limit of the mean, on the side on which a zone fails. It needs two samples."""


def describe_samples(
    members: Sequence[Integers], values: Floats, detected: Floats, rule: Rule
) -> ZoneSamples:
    """Work out the statistics of the samples that `members` lists for each zone.

    `values` has a number for every sample, such as half the detection limit of a non-detect.
    `detected` has what each is known to reach, and NaN for a non-detect.
    """
    return ZoneSamples(
        count=np.array([len(rows) for rows in members]),
        highest=np.array([np.fmax.reduce(detected[rows], initial=np.nan) for rows in members]),
        student_limit=np.array([student_limit(values[rows], rule) for rows in members]),
    )


def student_limit(values: Floats, rule: Rule) -> float:
    """Return mean + t s / sqrt(n), with a minus where low values fail.

    >>> round(student_limit(np.array([1.0, 2, 3]), Rule()), 3)
    3.686
    """
    if len(values) < 2:
        return np.nan
    standard_error = values.std(ddof=1) / np.sqrt(len(values))
    margin = stdtrit(len(values) - 1, rule.confidence) * standard_error
    return float(values.mean() - margin if rule.below else values.mean() + margin)
