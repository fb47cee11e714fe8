"""When extrapolation matters, and its words. The warning and the report's finding share them."""

from collections.abc import Sequence

from riskmap.report.wording import count, exact, share
from riskmap.risk.extrapolated_share import ExtrapolationTally

# Extrapolation matters from this share of the expected risk.
MUCH_OF_THE_RISK = 0.1
# A wide part that rests on no sample matters even where the model calls it safe.
MUCH_OF_THE_WHOLE = 0.25
# A sentence names so many causes, and the report's table lists so many.
CAUSES_NAMED = 3
CAUSES_LISTED = 10


def extrapolation_matters(tally: ExtrapolationTally) -> bool:
    """Tell whether the extrapolated part holds enough of the risk or the whole to change a decision."""
    return tally.share.of_risk >= MUCH_OF_THE_RISK or tally.share.of_whole >= MUCH_OF_THE_WHOLE


def risk_in_words(tally: ExtrapolationTally, thresholds: Sequence[float]) -> str:
    """Return a sentence on the risk in the extrapolated part, or nothing if no risk is known."""
    _, of_risk, index = tally.share
    if index is None:
        return ""
    return f"It holds {share(of_risk)} of the expected risk at the threshold {exact(thresholds[index])}."


def main_causes(tally: ExtrapolationTally) -> str:
    """Return a sentence that names the main reasons why places count as extrapolated."""
    causes = [cause.in_words for cause, _ in tally.ranked_causes()]
    named = causes[:CAUSES_NAMED]
    if others := len(causes) - len(named):
        named.append(f"and {count(others, 'lesser one')}")
    return f"{'The reason' if len(causes) == 1 else 'The reasons'}: {'; '.join(named)}."
