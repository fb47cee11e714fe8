"""Reasons to trust a map less: preferential sampling, little skill and extrapolation."""

from collections.abc import Sequence

from riskmap.codes import Code
from riskmap.messages import say
from riskmap.report.cautions.thresholds import in_words
from riskmap.report.extrapolation import extrapolation_matters, main_causes, risk_in_words
from riskmap.report.wording import share
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.validation.scores import LITTLE_SKILL

# Sampling counts as preferential if declustering shifts the samples' mean rank, from 0 to 1, by this much.
MUCH_PREFERENCE = 0.1


def check_preference(preference: float, *, below: bool) -> None:
    """Warn if the samples crowd where values are high (a positive `preference`) or low (a negative one)."""
    if abs(preference) < MUCH_PREFERENCE:
        return
    prefers_high = preference > 0
    prefers_risk = not prefers_high if below else prefers_high
    side = "high" if prefers_high else "low"
    effect = "overstate" if prefers_risk else "understate"
    say(
        Code.CROWDED_SAMPLES,
        f"The samples crowd where values are {side}, as monitors do in towns. The map allows for that only "
        f"in part, so it may {effect} the area at risk, most of all far from the samples. Samples at places "
        "chosen without regard to their values would mend that.",
    )


def check_skill(thresholds: Sequence[float], skills: Sequence[float | None]) -> None:
    """Warn of the thresholds with a low Brier skill score. A skill of None could not be judged."""
    judged = zip(thresholds, skills, strict=True)
    weak = {threshold: skill for threshold, skill in judged if skill is not None and skill < LITTLE_SKILL}
    if not weak:
        return
    least_skill = min(weak.values())
    if least_skill >= 0:
        comparison = "hardly better"
    elif least_skill > -LITTLE_SKILL:
        comparison = "no better"
    else:
        comparison = "worse"
    say(
        Code.LITTLE_SKILL,
        f"The model has little skill at {in_words(list(weak))}: it predicts left-out measurements "
        f"{comparison} than one probability for the whole area would. Do not rely on the map's detail there.",
    )


def check_extrapolation(tally: ExtrapolationTally, of_what: str, thresholds: Sequence[float]) -> None:
    """Warn if much rests on no sample. `of_what` names what was tallied, such as "the mapped area"."""
    if not extrapolation_matters(tally):
        return
    sentences = [
        f"{share(tally.share.of_whole)} of {of_what} is extrapolated, and so less reliable.",
        risk_in_words(tally, thresholds),
        main_causes(tally),
    ]
    say(Code.EXTRAPOLATED, " ".join(filter(None, sentences)))
