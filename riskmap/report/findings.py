"""What the results say, in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.geo.areas import area_unit
from riskmap.inputs.measured.survey import surely_past
from riskmap.outputs.hotspot_file import Hotspots
from riskmap.report.charts import FORECASTERS
from riskmap.report.content import RunReport, Samples
from riskmap.report.effects import effects
from riskmap.report.extrapolation import extrapolation_matters, main_causes, risk_in_words
from riskmap.report.ranking import RankedZone
from riskmap.report.wording import chance, count, exact, interval, number, share, span, with_unit
from riskmap.validation.scores import LITTLE_SKILL, Validation

MAX_THRESHOLDS_IN_WORDS = 4
SKILL_WORDS = ((0.5, "strong"), (0.25, "useful"), (LITTLE_SKILL, "weak"), (-np.inf, "little or none"))
MAX_COVARIATES_IN_WORDS = 3
EXTRAPOLATION_WORTH_SAYING = 0.1


@dataclass(frozen=True)
class Finding:
    lead: str
    detail: str = ""
    caution: bool = False


def skill_in_words(skill: float | None) -> str:
    return (
        "cannot be judged" if skill is None else next(word for floor, word in SKILL_WORDS if skill >= floor)
    )


def samples_at_risk(report: RunReport) -> list[int]:
    bounds, subject = report.samples.bounds, report.subject
    return [int(surely_past(bounds, threshold, subject.below).sum()) for threshold in subject.thresholds]


def mapped_for(report: RunReport) -> list[Finding]:
    if not report.mapped_for:
        return []
    return [Finding(f"Maps and areas are for {report.mapped_for}.", "Other values give other maps.")]


def run_findings(report: RunReport, ranked_zones: Sequence[Sequence[RankedZone]]) -> list[Finding]:
    total = len(report.subject.thresholds)
    chosen = range(total) if total <= MAX_THRESHOLDS_IN_WORDS else (0, total // 2, total - 1)
    findings = [_at_threshold(report, index, ranked_zones[index] if ranked_zones else []) for index in chosen]
    findings += [*mapped_for(report), _question(report.samples)]
    if report.map_skill:
        source = f"A check at the distances that the {'map' if report.maps else 'results'} must bridge"
        findings += _skill(report.subject.thresholds, report.map_skill, source)
    return [*findings, *_covariates(report), *_beyond_the_data(report), *_extrapolation(report)]


def validation_findings(validation: Validation) -> list[Finding]:
    skills = validation.forecasters["riskmap"].skill
    return [
        *_skill(validation.thresholds, skills, "The test"),
        *_against_peers(validation),
        *_intervals(validation),
        *_small_probabilities(validation),
    ]


def _at_threshold(report: RunReport, index: int, zones: Sequence[RankedZone]) -> Finding:
    lead, *details = _statements(report, index)
    if zones and (part := zones[0].risk["fraction_mean"]) >= 0.001:
        whole = "area" if zones[0].exposure is None else "exposure"
        whole = f"mapped {whole}" if zones[0].partly_mapped else whole
        details.append(f"The zone most affected is {zones[0].name}, with {chance(part)} of its {whole}.")
    if report.hotspots:
        details.append(_hotspots(report.hotspots, index))
    return Finding(lead, " ".join(details))


def _hotspots(hotspots: Hotspots, index: int) -> str:
    areas = hotspots.ranked[index]["area"]
    if not len(areas):
        return "There is no hot spot."
    size = f"{number(areas[0], 2)} {area_unit(hotspots.crs)}"
    if len(areas) == 1:
        return f"There is one hot spot, of {size}."
    return f"The largest of {len(areas):,} hot spots covers {size}."


def _statements(report: RunReport, index: int) -> Iterator[str]:
    """Sentences on one threshold, of which the first can stand alone."""
    subject, maps, table = report.subject, report.maps, report.zones
    limit = with_unit(exact(subject.thresholds[index]), subject.unit)
    state = f"below {limit}" if subject.below else f"{limit} or more"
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
        sites = f"{(risks >= 0.5).sum():,} of {count(int(np.isfinite(risks).sum()), 'target site')}"
        yield subject.says(f"more likely than not to be {state} at {sites}")
    elif area is None:
        samples = count(len(report.samples.values), "sample")
        yield subject.says(f"{state} in {samples_at_risk(report)[index]:,} of {samples}")


def _question(samples: Samples) -> Finding:
    if samples.statistic:
        return Finding(
            f"Each probability is for the {samples.statistic} of the readings at a site, not for one "
            "reading.",
            "For the chance that one new reading passes a threshold, set data.repeats to keep.",
        )
    detail = "It includes the scatter between visits to one site, so even a sampled site is not certain."
    return Finding(
        "Each probability is for one new reading at that place.", detail if samples.scatter else ""
    )


def _skill(thresholds: Sequence[float], skills: Sequence[float | None], source: str) -> Iterator[Finding]:
    judged = {
        threshold: skill for threshold, skill in zip(thresholds, skills, strict=True) if skill is not None
    }
    weak = [threshold for threshold, skill in judged.items() if skill < LITTLE_SKILL]
    if good := [skill for skill in judged.values() if skill >= LITTLE_SKILL]:
        quality = " to ".join(dict.fromkeys(map(skill_in_words, (min(good), max(good)))))
        gain = span(min(good), max(good))
        where = f" at {_listed([threshold for threshold in judged if threshold not in weak])}" if weak else ""
        yield Finding(
            f"The model has {quality} skill{where}.",
            f"{source} finds {gain} less error than with one probability for all places.",
        )
    if weak:
        yield Finding(
            f"The map has little skill at {_listed(weak)}.",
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
    low, high = report.samples.at_least.min(), report.samples.values.max()
    if beyond := [threshold for threshold in report.subject.thresholds if not low <= threshold <= high]:
        yield Finding(
            f"The data do not reach {_listed(beyond)}.",
            f"The samples run from {number(low, 6)} to {with_unit(number(high, 6), report.subject.unit)}. "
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


def _against_peers(validation: Validation) -> Iterator[Finding]:
    errors = {name: float(np.mean(scores.brier)) for name, scores in validation.forecasters.items()}
    peers = {name: error for name, error in errors.items() if name.endswith("kriging") and error > 0}
    if peers:
        best = min(peers, key=peers.__getitem__)
        change = errors["riskmap"] / peers[best] - 1
        verdict = "about as well as" if abs(change) < 0.02 else "better than" if change < 0 else "worse than"
        yield Finding(
            f"riskmap does {verdict} {FORECASTERS[best].lower()}, the best baseline here.",
            f"Its Brier score, averaged over the thresholds, is {share(abs(change))} "
            f"{'lower' if change < 0 else 'higher'}. With few samples, a few percent either way is chance.",
            caution=change >= 0.05,
        )


def _intervals(validation: Validation) -> Iterator[Finding]:
    held = validation.forecasters["riskmap"].coverage.get("90")
    if held is not None:
        # Two standard errors, so that a small test does not raise a false alarm.
        allowance = max(0.03, 2 * np.sqrt(0.9 * 0.1 / validation.points))
        narrow, wide = held < 0.9 - allowance, held > 0.9 + allowance
        yield Finding(
            f"The 90% intervals held {share(held)} of the true values.",
            "They are too narrow, so the map is surer than it should be."
            if narrow
            else f"They are {'on the cautious side' if wide else 'about as wide as they should be'}.",
            caution=narrow,
        )


def _small_probabilities(validation: Validation) -> Iterator[Finding]:
    rare = validation.forecasters["riskmap"].under_1_percent
    if rare.count:
        # One value can pass several thresholds at once, so the margin is wider than a Poisson count's.
        too_many = rare.observed > rare.expected + 3 * np.sqrt(rare.expected) + 2
        yield Finding(
            f"Of {count(rare.count, 'forecast')} under 1%, {rare.observed:,} came true, where "
            f"{rare.expected:.1f} should.",
            "Small probabilities on this map are too small."
            if too_many
            else "That is no more than chance allows.",
            caution=too_many,
        )


def _listed(thresholds: Sequence[float]) -> str:
    names = [exact(threshold) for threshold in thresholds]
    if len(names) == 1:
        return f"the threshold {names[0]}"
    if len(names) > 8:
        return f"{len(names)} thresholds between {exact(min(thresholds))} and {exact(max(thresholds))}"
    return f"the thresholds {', '.join(names[:-1])} and {names[-1]}"
