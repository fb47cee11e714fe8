"""What a job says of its samples: how many were read, and which are wild."""

import numpy as np

from riskmap.codes import Code
from riskmap.formats.records import name_lines
from riskmap.inputs.measured.survey import Survey
from riskmap.messages import first_few, repeat, say
from riskmap.model.fitted import Fit
from riskmap.outputs.model_file import Origin
from riskmap.report.wording import with_unit

WILD_SITES_NAMED = 20


def say_what_was_read(survey: Survey, origin: Origin, *, merging_matters: bool) -> None:
    """Say what was read, and repeat what the survey had to say.

    A warning of unlike rows at a site becomes a note, unless `merging_matters` at the job's thresholds.
    """
    counts = survey.counts
    lowest = survey.spelled(int(survey.values.argmin()))
    highest = survey.spelled(int(survey.values.argmax()))
    sites = len(np.unique(survey.planar[:, 0] + 1j * survey.planar[:, 1]))
    used = f"{sites:,} sites" if sites == counts.used else f"{counts.used:,} readings at {sites:,} sites"
    say(
        Code.ROWS,
        f"{origin.file}: {counts.read:,} rows read, {used} used; "
        f"{origin.name} runs from {lowest} to {with_unit(highest, survey.unit)}.",
    )
    for reason, count in counts.censored.items():
        say(Code.ROWS, f"{count:,} of the rows: {reason}.")
    harmless = () if merging_matters else (Code.UNLIKE_ROWS,)
    repeat(message.as_note() if message.code in harmless else message for message in survey.messages)


def name_wild_values(fit: Fit, survey: Survey, file: str) -> None:
    """Warn of the fit's wild values, by their lines in the data `file`."""
    if not fit.wild.any() or survey.lines is None:
        return
    wild = fit.readings[fit.wild]
    by_site = []
    for rows in np.split(wild.rows, np.flatnonzero(np.diff(wild.site)) + 1):
        lines = np.sort(survey.lines[rows])
        ends = dict.fromkeys(map(survey.spelled, rows[[0, -1]]))
        by_site.append((lines[0], f"{name_lines(survey.line_word, lines)} ({' to '.join(ends)})"))
    named = first_few([words for _, words in sorted(by_site)], WILD_SITES_NAMED)
    reach = "Such a value stays in the data, but shapes the map only near itself."
    if chance := sum(tail.chance for tail in fit.calibration.wild_tails):
        reach = f"Several such values may be real, so every place has a chance of {100 * chance:.2g}% of one."
    say(
        Code.WILD_VALUE,
        f"{file}, {named}: far apart from all other values, and no neighbour or covariate confirms it. "
        f"{reach} If it is a fault, correct it or list it in data.nodata.",
    )
