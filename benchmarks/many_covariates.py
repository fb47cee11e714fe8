"""The CPU time of a fit with dozens of covariates, against the same fit without. It uses one core.

The survey is made up. With --cases, it is the real hold-out case `europe_no2` without its first fold.
"""

import argparse
import json
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.made_up import field_at, skewed_values
from riskmap.arrays import Covariates, Floats
from riskmap.fitting.procedure import fit_model
from riskmap.model.settings import Settings
from riskmap.parallel.threads import use_threads

REAL_CASE = "europe_no2"
SAMPLES = 2000
COVARIATES = 46
COVARIATES_WITH_NOISE = 200
FEW_SAMPLES = 60


class TimedSurvey(NamedTuple):
    """The arguments of one fit."""

    places: Floats
    values: Floats
    covariates: Covariates

    def first(self, count: int) -> "TimedSurvey":
        """Give the survey's first `count` samples."""
        covariates = {name: column[:count] for name, column in self.covariates.items()}
        return TimedSurvey(self.places[:count], self.values[:count], covariates)


def made_up_survey() -> TimedSurvey:
    """Each covariate is correlated with the one before, as real ones are. Every fourth has an effect."""
    generator = np.random.default_rng(1)
    places = generator.random((SAMPLES, 2))
    signal = field_at(places, generator)
    column = field_at(places, generator)
    covariates = {}
    for number in range(COVARIATES):
        column = 0.6 * column + 0.8 * field_at(places, generator)
        covariates[f"covariate {number}"] = column
        if number % 4 == 0:
            signal += generator.normal(0, 0.5) * np.tanh(column)
    return TimedSurvey(places, skewed_values(signal, generator), covariates)


def real_survey(cases: Path) -> TimedSurvey:
    """Read the real case from the folder `cases`."""
    case = json.loads((cases / "cases.json").read_text())[REAL_CASE]
    table = pd.read_csv(cases / f"{REAL_CASE}.csv").query("fold != 1")
    covariates = {name: table[name].to_numpy(float) for name in case["covariates"]}
    return TimedSurvey(table[["x", "y"]].to_numpy(float), table["value"].to_numpy(float), covariates)


def with_noise(survey: TimedSurvey) -> TimedSurvey:
    """Add useless covariates, up to `COVARIATES_WITH_NOISE` in all."""
    generator = np.random.default_rng(0)
    missing = COVARIATES_WITH_NOISE - len(survey.covariates)
    noise = {f"noise {number}": generator.normal(size=len(survey.values)) for number in range(missing)}
    return survey._replace(covariates={**survey.covariates, **noise})


def cpu_seconds(survey: TimedSurvey) -> float:
    """Give the CPU time of the survey's fit."""
    start = time.process_time()
    with use_threads(1):
        fit_model(survey.places, survey.values, Settings(), covariates=survey.covariates)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help=f"the folder with cases.json and {REAL_CASE}.csv")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    survey = real_survey(options.cases) if options.cases else made_up_survey()
    noisy = with_noise(survey)
    surveys = [survey._replace(covariates={}), survey, noisy, noisy.first(FEW_SAMPLES)]

    cpu_seconds(survey.first(FEW_SAMPLES))  # The first fit also pays for the imports.
    rounds = [list(map(cpu_seconds, surveys)) for _ in range(options.rounds)]
    medians = np.median(rounds, axis=0)
    for timed, median in zip(surveys, medians, strict=True):
        size = f"{len(timed.values)} samples, {len(timed.covariates)} covariates"
        print(f"{size}: {median:.1f} s, {median / medians[0]:.1f} times")


if __name__ == "__main__":
    main()
