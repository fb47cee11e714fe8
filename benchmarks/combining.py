"""Maps of a sum or a maximum of substances with non-detects and gaps, against a known truth.

Each way of treating the unknown parts is scored on the same simulated surveys. It takes a few minutes.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from riskmap import Model
from riskmap.arrays import Floats
from riskmap.fitting.combined_bounds import likely_combined_bounds
from riskmap.fitting.procedure import fit_readings
from riskmap.model.readings import Readings
from riskmap.model.settings import Settings

SAMPLES = 150
GRID_SIDE = 20
FIELD_RANGE = 0.25
NUGGET = 0.1
# The threshold is where this share of the area truly lies at or above it.
SHARE_AT_RISK = 0.25


@dataclass(frozen=True)
class Case:
    """A kind of survey. Its substances are lognormal, and share one field beside their own."""

    rule: str
    substances: int
    shared: float
    """The share of each substance's variance that comes from the common field."""
    limit: float
    """Every substance's detection limit, as a share of the threshold."""
    missing: float = 0.0
    """The chance that a substance was not measured in a sample."""

    def combine(self, parts: Floats) -> Floats:
        """Give the sum or the maximum over the last axis."""
        return np.asarray(parts.sum(axis=-1) if self.rule == "sum" else parts.max(axis=-1))


CASES = {
    "Sum of 20; detection limits add up to half the threshold": Case("sum", 20, shared=0.6, limit=0.025),
    "Sum of 20; detection limits add up to twice the threshold": Case("sum", 20, shared=0.6, limit=0.1),
    "Sum of 20; detection limits add up to 4 times the threshold": Case("sum", 20, shared=0.6, limit=0.2),
    "Sum of 20 unrelated; detection limits twice the threshold": Case("sum", 20, shared=0.0, limit=0.1),
    "Sum of 20; detection limits as the threshold; 5% not measured": Case(
        "sum", 20, shared=0.6, limit=0.05, missing=0.05
    ),
    "Highest of 4; none missing": Case("max", 4, shared=0.3, limit=0.3),
    "Highest of 4; 20% not measured": Case("max", 4, shared=0.3, limit=0.1, missing=0.2),
}


@dataclass(frozen=True)
class SimulatedSurvey:
    """What a laboratory would report, and the truth."""

    case: Case
    places: Floats
    parts: Floats
    """(2, samples, substances): the bounds of each result."""
    sampled_truth: Floats
    cells: Floats
    truth: Floats
    threshold: float


def simulate(case: Case, seed: int, samples: int = SAMPLES) -> SimulatedSurvey:
    """Draw one survey, and the true combined value on a grid."""
    generator = np.random.default_rng(seed)
    places = generator.random((samples, 2))
    cells = (np.indices((GRID_SIDE, GRID_SIDE)).reshape(2, -1).T + 0.5) / GRID_SIDE
    both = np.vstack([places, cells])
    correlation = (1 - NUGGET) * np.exp(-cdist(both, both) / FIELD_RANGE) + NUGGET * np.eye(len(both))
    fields = np.linalg.cholesky(correlation) @ generator.normal(size=(len(both), case.substances + 1))
    scores = np.sqrt(case.shared) * fields[:, :1] + np.sqrt(1 - case.shared) * fields[:, 1:]
    # A few substances are abundant, and most are minor.
    amounts = np.exp(generator.normal(size=case.substances) + scores)
    combined = case.combine(amounts)
    threshold = float(np.quantile(combined[samples:], 1 - SHARE_AT_RISK))

    limit = case.limit * threshold
    results = amounts[:samples]
    parts = np.array([np.where(results < limit, 0, results), np.maximum(results, limit)])
    is_missing = generator.random(results.shape) < case.missing
    # A sample in which nothing was measured would not be in the file.
    is_missing[is_missing.all(axis=1)] = False
    parts[:, is_missing] = [[0], [np.inf]]
    return SimulatedSurvey(case, places, parts, combined[:samples], cells, combined[samples:], threshold)


def substituted(survey: SimulatedSurvey, share_of_limit: float) -> Floats:
    """Give bounds that take each non-detect as a share of its limit, and each gap as zero."""
    low, high = survey.parts
    is_non_detect = (low < high) & np.isfinite(high)
    values = survey.case.combine(np.where(is_non_detect, share_of_limit * np.nan_to_num(high), low))
    return np.array([values, values])


METHODS: dict[str, Callable[[SimulatedSurvey], Floats]] = {
    "All known": lambda survey: np.array([survey.sampled_truth] * 2),
    "riskmap": lambda survey: likely_combined_bounds(survey.parts, survey.places, survey.case.combine),
    "Whole intervals": lambda survey: survey.case.combine(survey.parts),
    "Zero": lambda survey: substituted(survey, 0),
    "Half the limit": lambda survey: substituted(survey, 0.5),
}


def score(survey: SimulatedSurvey, method: str) -> tuple[float, float]:
    """Give the map's expected share of the area at risk, and its Brier score."""
    low, high = METHODS[method](survey)
    fit = fit_readings(Readings.of(survey.places, low, high), Settings(possible=(0, np.inf)))
    risk = Model(fit, threads=1).exceedance(survey.cells, [survey.threshold])[:, 0]
    return float(risk.mean()), float(np.mean((risk - (survey.truth >= survey.threshold)) ** 2))


def _mean_scores(surveys: list[SimulatedSurvey], method: str) -> str:
    try:
        area, brier = np.mean([score(survey, method) for survey in surveys], axis=0)
    except ValueError:  # The intervals of some survey are so wide that no distribution can be fitted to them.
        return "no map"
    return f"{area:.0%} ({brier:.3f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=10, help="how many to simulate for each case")
    options = parser.parse_args()
    print(f"Area at risk, which is truly {SHARE_AT_RISK:.0%}, and in brackets the Brier score.")
    print(f"| Case | Non-detects | {' | '.join(METHODS)} |")
    for title, case in CASES.items():
        surveys = [simulate(case, seed) for seed in range(options.surveys)]
        non_detects = np.mean([(one.parts[0] < one.parts[1]) & np.isfinite(one.parts[1]) for one in surveys])
        cells = " | ".join(_mean_scores(surveys, method) for method in METHODS)
        print(f"| {title} | {non_detects:.0%} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
