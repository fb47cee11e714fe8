"""What a validation says, in plain words."""

from collections.abc import Iterator

import numpy as np

from riskmap.report.charts import FORECASTERS
from riskmap.report.findings import Finding, skill_findings
from riskmap.report.wording import (
    count,
    number,
    share,
    with_unit,
)
from riskmap.validation.scores import Validation

KRIGING_BASELINES = ("indicator_kriging", "ordinary_kriging")
# Brier scores that differ by less than the first share are alike. Trailing by the second needs a caution.
LIKE_SCORES = 0.02
CLEARLY_WORSE = 0.05
STATED_COVERAGE = 0.9
# However large the test, the intervals may miss their stated coverage by this much.
COVERAGE_ALLOWANCE = 0.03
# One value can be past several thresholds at once, so the margin for rare events is wider than a Poisson
# count's: so many of its standard deviations, and so many more events.
RARE_DEVIATIONS = 3
RARE_ALLOWANCE = 2


def validation_findings(validation: Validation, unit: str | None) -> list[Finding]:
    """Return the findings that open the validation page. `unit` is that of the values."""
    skills = validation.forecasters["riskmap"].skill
    return [
        *skill_findings(validation.thresholds, skills, "The test"),
        *_against_peers(validation),
        *_errors(validation, unit),
        *_intervals(validation),
        *_small_probabilities(validation),
    ]


def _against_peers(validation: Validation) -> Iterator[Finding]:
    errors = {name: float(np.mean(scores.brier)) for name, scores in validation.forecasters.items()}
    peers = {name: error for name, error in errors.items() if name in KRIGING_BASELINES and error > 0}
    if not peers:
        return
    best = min(peers, key=lambda name: peers[name])
    change = errors["riskmap"] / peers[best] - 1
    if abs(change) < LIKE_SCORES:
        verdict = "about as well as"
    else:
        verdict = "better than" if change < 0 else "worse than"
    yield Finding(
        f"riskmap does {verdict} {FORECASTERS[best].lower()}, the best baseline here.",
        f"Its Brier score, averaged over the thresholds, is {share(abs(change))} "
        f"{'lower' if change < 0 else 'higher'}. With few samples, a few percent either way is chance.",
        caution=change >= CLEARLY_WORSE,
    )


def _errors(validation: Validation, unit: str | None) -> Iterator[Finding]:
    errors = validation.forecasters["riskmap"].errors
    base_errors = validation.forecasters["base_rate"].errors
    if errors is None or base_errors is None:
        return
    bias = with_unit(number(abs(errors.mean_error), 2), unit)
    yield Finding(
        f"The predicted values have a root mean square error of {with_unit(number(errors.rmse), unit)}.",
        f"On average they are {bias} too {'high' if errors.mean_error > 0 else 'low'}. With the samples' "
        f"mean for every place, that root mean square would be {with_unit(number(base_errors.rmse), unit)}.",
    )


def _intervals(validation: Validation) -> Iterator[Finding]:
    held = validation.forecasters["riskmap"].coverage.get("90")
    if held is None:
        return
    # Two standard errors keep a small test from raising a false alarm.
    standard_error = np.sqrt(STATED_COVERAGE * (1 - STATED_COVERAGE) / validation.points)
    allowance = max(COVERAGE_ALLOWANCE, 2 * standard_error)
    are_narrow = held < STATED_COVERAGE - allowance
    if are_narrow:
        verdict = "They are too narrow, so the map is surer than it should be."
    elif held > STATED_COVERAGE + allowance:
        verdict = "They are on the cautious side."
    else:
        verdict = "They are about as wide as they should be."
    yield Finding(f"The 90% intervals held {share(held)} of the true values.", verdict, caution=are_narrow)


def _small_probabilities(validation: Validation) -> Iterator[Finding]:
    rare = validation.forecasters["riskmap"].under_1_percent
    if not rare.count:
        return
    are_too_many = rare.observed > rare.expected + RARE_DEVIATIONS * np.sqrt(rare.expected) + RARE_ALLOWANCE
    if are_too_many:
        verdict = "Small probabilities on this map are too small."
    else:
        verdict = "That is no more than chance allows."
    yield Finding(
        f"Of {count(rare.count, 'forecast')} under 1%, {rare.observed:,} came true, where "
        f"{rare.expected:.1f} should.",
        verdict,
        caution=are_too_many,
    )
