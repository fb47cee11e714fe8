"""When extrapolation matters, and its words. The warning and the report's finding share them."""

from collections.abc import Sequence

from riskmap.report.wording import count, exact, share
from riskmap.risk.extrapolated_share import ExtrapolationTally

MUCH_OF_THE_RISK = 0.1
# A wide part that rests on no sample matters even where the model calls it safe.
MUCH_OF_THE_WHOLE = 0.25
CAUSES_NAMED = 3
CAUSES_LISTED = 10


def extrapolation_matters(tally: ExtrapolationTally) -> bool:
    return tally.share.of_risk >= MUCH_OF_THE_RISK or tally.share.of_whole >= MUCH_OF_THE_WHOLE


def risk_in_words(tally: ExtrapolationTally, thresholds: Sequence[float]) -> str:
    """A sentence on the extrapolated part, or nothing if no risk is known."""
    _, of_risk, index = tally.share
    if index is None:
        return ""
    return f"It holds {share(of_risk)} of the expected risk at the threshold {exact(thresholds[index])}."


def main_causes(tally: ExtrapolationTally) -> str:
    causes = [cause.in_words for cause, _ in tally.ranked_causes()]
    named = causes[:CAUSES_NAMED]
    if others := len(causes) - len(named):
        named.append(f"and {count(others, 'lesser one')}")
    return f"{'The reason' if len(causes) == 1 else 'The reasons'}: {'; '.join(named)}."
