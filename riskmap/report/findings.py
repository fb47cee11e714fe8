"""What the results of a run say, in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.geo.areas import area_unit
from riskmap.inputs.measured.survey import surely_past
from riskmap.outputs.hotspot_file import Hotspots
from riskmap.report.content import RunReport, Samples
from riskmap.report.effects import effects
from riskmap.report.extrapolation import extrapolation_matters, main_causes, risk_in_words
from riskmap.report.ranking import RankedZone
from riskmap.report.verdicts import has_verdicts, verdict_sentences
from riskmap.report.wording import (
    chance,
    count,
    exact,
    interval,
    named_thresholds,
    number,
    share,
    span,
    with_unit,
)
from riskmap.validation.scores import LITTLE_SKILL

MAX_THRESHOLDS_IN_WORDS = 4
# Each word holds from its Brier skill up.
SKILL_WORDS = ((0.5, "strong"), (0.25, "useful"), (LITTLE_SKILL, "weak"), (-np.inf, "little or none"))
MAX_COVARIATES_IN_WORDS = 3
EXTRAPOLATION_WORTH_SAYING = 0.1
ZONE_SHARE_WORTH_SAYING = 0.001
# A list of the columns' values that has more characters is cut short.
LONGEST_MAPPED_FOR = 90


@dataclass(frozen=True)
class Finding:
    """A sentence in bold, with the details after it."""

    lead: str
    detail: str = ""
    caution: bool = False
    in_full: str = ""
    """A list that the lead cuts short. The page has it folded away."""


def skill_in_words(skill: float | None) -> str:
    """Return a word for a Brier skill, such as "useful"."""
    if skill is None:
        return "cannot be judged"
    return next(word for floor, word in SKILL_WORDS if skill >= floor)


def samples_at_risk(report: RunReport) -> list[int]:
    """Return how many samples are surely past each threshold."""
    subject = report.subject
    return [
        int(surely_past(report.samples.bounds, threshold, below=subject.below).sum())
        for threshold in subject.thresholds
    ]


def mapped_for(report: RunReport) -> list[Finding]:
    """Return the finding that says which values of the column covariates the maps are for, if any."""
    values = report.mapped_for
    if not values:
        return []
    detail = "Other values give other maps."
    cut = values.rfind(", ", 0, LONGEST_MAPPED_FOR)
    if len(values) <= LONGEST_MAPPED_FOR or cut < 0:
        return [Finding(f"Maps and areas are for {values}.", detail)]
    lead = f"Maps and areas are for {values[:cut]}, and one value of each other column."
    return [Finding(lead, detail, in_full=values)]


def told_thresholds(total: int) -> Sequence[int]:
    """Return the indices of the thresholds that findings speak of: all, or the ends and the middle."""
    return range(total) if total <= MAX_THRESHOLDS_IN_WORDS else (0, total // 2, total - 1)


def run_findings(report: RunReport, ranked_zones: Sequence[Sequence[RankedZone]]) -> list[Finding]:
    """Return the findings that open a run's report. `ranked_zones` has a ranking for each threshold."""
    chosen = told_thresholds(len(report.subject.thresholds))
    findings = []
    if report.zones and has_verdicts(report):
        findings += [Finding(*verdict_sentences(report.zones, report.subject, index)) for index in chosen]
    findings += [
        _at_threshold(report, index, ranked_zones[index] if ranked_zones else []) for index in chosen
    ]
    findings += [*mapped_for(report), _question(report.samples)]
    if report.map_skill:
        source = f"A check at the distances that the {'map' if report.maps else 'results'} must bridge"
        findings += skill_findings(report.subject.thresholds, report.map_skill, source)
    return [*findings, *_covariates(report), *_beyond_the_data(report), *_extrapolation(report)]


def _at_threshold(report: RunReport, index: int, zones: Sequence[RankedZone]) -> Finding:
    lead, *details = _statements(report, index)
    if zones and zones[0].risk["fraction_mean"] >= ZONE_SHARE_WORTH_SAYING:
        details.append(_most_affected(zones[0]))
    if report.hotspots:
        details.append(_hotspots(report.hotspots, index))
    return Finding(lead, " ".join(details))


def _most_affected(zone: RankedZone) -> str:
    measure = "area" if zone.exposure is None else "exposure"
    whole = f"mapped {measure}" if zone.partly_mapped else measure
    return f"The zone most affected is {zone.name}, with {chance(zone.risk['fraction_mean'])} of its {whole}."


def _hotspots(hotspots: Hotspots, index: int) -> str:
    areas = hotspots.ranked[index]["area"]
    if not len(areas):
        return "There is no hot spot."
    size = f"{number(areas[0], 2)} {area_unit(hotspots.crs)}"
    if len(areas) == 1:
        return f"There is one hot spot, of {size}."
    return f"The largest of {len(areas):,} hot spots covers {size}."


def _statements(report: RunReport, index: int) -> Iterator[str]:
    """Yield sentences on one threshold, of which the first can stand alone."""
    subject = report.subject
    maps = report.maps
    table = report.zones
    threshold = with_unit(exact(subject.thresholds[index]), subject.unit)
    state = f"below {threshold}" if subject.below else f"{threshold} or more"
    replicates = report.provenance.replicates
    area = maps.expected_area[index] if maps and maps.expected_area is not None else None
    if maps and area is not None:
        part = chance(area / maps.area, replicates)
        yield subject.says(f"expected to be {state} across {part} of the mapped area")
        if area:
            yield f"That is about {number(area, 2)} {area_unit(maps.preview.grid.crs)}."
    if table:
        risk = table.whole_map(index)
        weighted = table.weights.exposure is not None
        part = chance(risk["fraction_mean"], replicates)
        if weighted and area is not None:
            yield f"It holds {part} of the exposure."
        elif area is None:
            whole = "exposure" if weighted else "mapped area"
            yield subject.says(f"expected to be {state} for {part} of the {whole}")
        yield f"The 90% interval is {interval(risk)}."
    if report.targets:
        risks = report.targets.probabilities[:, index]
        likely = int((risks >= 0.5).sum())
        placed = int(np.isfinite(risks).sum())
        sites = f"{likely:,} of {count(placed, 'target site')}"
        yield subject.says(f"more likely than not to be {state} at {sites}")
    elif area is None:
        samples = count(len(report.samples.values), "sample")
        yield subject.says(f"{state} in {samples_at_risk(report)[index]:,} of {samples}")


def _question(samples: Samples) -> Finding:
    if samples.statistic:
        return Finding(
            f"Each probability is for the {samples.statistic} of the readings at a site, not for one "
            "reading.",
            "For the chance that one new reading is past a threshold, set data.repeats to keep.",
        )
    detail = "It includes the scatter between visits to one site, so even a sampled site is not certain."
    return Finding(
        "Each probability is for one new reading at that place.", detail if samples.has_repeats else ""
    )


def skill_findings(
    thresholds: Sequence[float], skills: Sequence[float | None], source: str
) -> Iterator[Finding]:
    """Yield what the Brier `skills` at the thresholds mean. The `source` names the test that found them."""
    judged = {
        threshold: skill for threshold, skill in zip(thresholds, skills, strict=True) if skill is not None
    }
    weak = [threshold for threshold, skill in judged.items() if skill < LITTLE_SKILL]
    if good := [skill for skill in judged.values() if skill >= LITTLE_SKILL]:
        quality = " to ".join(dict.fromkeys(map(skill_in_words, (min(good), max(good)))))
        gain = span(min(good), max(good))
        skilful = [threshold for threshold in judged if threshold not in weak]
        where = f" at {named_thresholds(skilful)}" if weak else ""
        yield Finding(
            f"The model has {quality} skill{where}.",
            f"{source} finds {gain} less error than with one probability for all places.",
        )
    if weak:
        yield Finding(
            f"The map has little skill at {named_thresholds(weak)}.",
            "There it does hardly better, or worse, than giving every place the same probability. "
            "Do not rank places by it without more samples.",
            caution=True,
        )
    if not judged:
        yield Finding("Skill cannot be judged.", "No threshold has samples on both sides.", caution=True)


def _covariates(report: RunReport) -> Iterator[Finding]:
    found = effects(report)
    if helpful := [effect for effect in found if effect.helps]:
        named = helpful[:MAX_COVARIATES_IN_WORDS]
        gains = "; ".join(f"{effect.name} {effect.gain_in_words}" for effect in named)
        if others := len(helpful) - len(named):
            gains += f"; {others} more {'adds' if others == 1 else 'add'} less"
        yield Finding(
            "Covariates improve the map:" if len(helpful) > 1 else "A covariate improves the map:",
            f"{gains}.",
        )
    elif found:
        yield Finding(
            "No single covariate improves the map.", "It would do about as well without any one of them."
        )


def _beyond_the_data(report: RunReport) -> Iterator[Finding]:
    low = report.samples.at_least.min()
    high = report.samples.values.max()
    if beyond := [threshold for threshold in report.subject.thresholds if not low <= threshold <= high]:
        extent = (
            f"The samples run from {number(low, 6)} to {with_unit(number(high, 6), report.subject.unit)}. "
        )
        yield Finding(
            f"The data do not reach {named_thresholds(beyond)}.",
            f"{extent if report.samples.are_shown else ''}"
            "Beyond the data, probabilities rest on the model's tail alone and cannot be checked.",
            caution=True,
        )


def _extrapolation(report: RunReport) -> Iterator[Finding]:
    if report.maps is None:
        return
    tally = report.maps.extrapolation
    if tally.share.of_whole >= EXTRAPOLATION_WORTH_SAYING or extrapolation_matters(tally):
        sentences = [
            "That part is less reliable.",
            risk_in_words(tally, report.subject.thresholds),
            main_causes(tally),
        ]
        yield Finding(
            f"The map extrapolates over {share(tally.share.of_whole)} of its area.",
            " ".join(filter(None, sentences)),
            caution=True,
        )
