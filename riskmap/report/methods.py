"""The methods paragraph, written from the actual run. Each function of `SENTENCES` tells of one thing."""

from collections.abc import Callable, Mapping

from riskmap.geo.crs import crs_name
from riskmap.messages import listed
from riskmap.report.content import Procedure, RunReport
from riskmap.report.verdicts import has_verdicts, rule_in_words
from riskmap.report.wording import count, exact, exact_percent, number, share, with_unit
from riskmap.version import own_version

CITATION = "Fernández-Casal et al. (2024)"
REFERENCE = (
    "Fernández-Casal, R., Castillo-Páez, S. and Francisco-Fernández, M. (2024). Nonparametric conditional "
    "risk mapping under heteroscedasticity. Journal of Agricultural, Biological, and Environmental "
    "Statistics 29, 56\N{EN DASH}72. doi:10.1007/s13253-023-00555-0"
)
# A longer list of thresholds or covariates is summed up.
MOST_NAMED = 8
TRANSFORMS = {
    "none": "without a transform",
    "log": "as logarithms",
    "sqrt": "as square roots",
    "normal_score": "as normal scores",
}
PLURAL_UNITS = {"metre": "m", "foot": "feet", "US survey foot": "US survey feet"}


def methods_paragraph(report: RunReport, procedure: Procedure) -> str:
    """Return plain text that says how the results were made, to be pasted into a document."""
    sentences = (sentence(report, procedure) for sentence in SENTENCES)
    return " ".join(filter(None, sentences))


def _question(report: RunReport, procedure: Procedure) -> str:
    subject = report.subject
    thresholds = [exact(threshold) for threshold in subject.thresholds]
    if len(thresholds) > MOST_NAMED:
        named = f"each of {len(thresholds)} thresholds from {thresholds[0]} to {thresholds[-1]}"
    else:
        named = listed(thresholds, "or")
    group = f" ({subject.group})" if subject.group else ""
    side = "below" if subject.below else "at or above"
    return (
        f"The probability that {subject.variable}{group} is {side} {with_unit(named, subject.unit)} was "
        f"estimated with riskmap {own_version()}."
    )


def _preset(report: RunReport, procedure: Procedure) -> str:
    method = f"It implements the nonparametric conditional bootstrap of {CITATION}"
    if report.model.description["preset"] == "paper":
        return f"{method}, here as published (its paper preset)."
    return f"{method}, here with its default preset, which departs from the paper in how the model is fitted."


def _data(report: RunReport, procedure: Procedure) -> str:
    rows = procedure.rows
    return (
        f"The {count(rows.read, 'row')} read from {report.subject.source} gave {count(rows.used, 'sample')} "
        f"at {count(procedure.site_count, 'site')}."
    )


def _dropped_rows(report: RunReport, procedure: Procedure) -> str:
    return _rows_by_reason(procedure.rows.dropped, "left out")


def _repeats(report: RunReport, procedure: Procedure) -> str:
    merged = sum(procedure.rows.merged.values())
    if statistic := report.samples.statistic:
        return (
            f"Repeated readings at a site were merged into their {statistic} ({count(merged, 'row')} "
            f"fewer), so the probabilities are for that {statistic}."
        )
    return f"Merging duplicates removed {count(merged, 'row')}." if merged else ""


def _kept_repeats(report: RunReport, procedure: Procedure) -> str:
    if not report.samples.has_repeats:
        return ""
    kept = "Readings at one site were kept apart, and their scatter was modelled"
    if report.samples.statistic:
        return f"{kept}, where a covariate tells them apart."
    return f"{kept}, so the probabilities are for one new reading."


def _censored_rows(report: RunReport, procedure: Procedure) -> str:
    return _rows_by_reason(procedure.rows.censored, "treated as censored, without a substitute value")


def _substituted_rows(report: RunReport, procedure: Procedure) -> str:
    return _rows_by_reason(procedure.rows.substituted, "given a substitute value")


def _copies(report: RunReport, procedure: Procedure) -> str:
    if not procedure.copy_count:
        return ""
    return f"The fit left out {count(procedure.copy_count, 'sample')} that copied a close neighbour."


def _wild_values(report: RunReport, procedure: Procedure) -> str:
    if not procedure.wild_count:
        return ""
    return (
        f"The model's parameters were estimated without {count(procedure.wild_count, 'extreme value')} that "
        "no neighbour or covariate confirmed, though the probabilities nearby allow for such values."
    )


def _fallback(report: RunReport, procedure: Procedure) -> str:
    if not _is_fallback(report):
        return ""
    return (
        "The fitted spatial model predicted left-out samples clearly worse than one probability for the "
        "whole area, so it was not used: every unsampled place was given the samples' own distribution, "
        "with no trend, covariates or spatial correlation."
    )


def _transform(report: RunReport, procedure: Procedure) -> str:
    if _is_fallback(report):
        return ""
    fit = report.model.description
    scale = TRANSFORMS[fit["transform"]]
    if fit["transform"] == "log":
        scale += f", {fit['scale']}"
    was_chosen = fit["preset"] != "paper" and procedure.fit_settings.get("model.transform") == "auto"
    reason = ", a scale that was chosen by leave-one-out checks" if was_chosen else ""
    return f"The values were modelled {scale}{reason}."


def _trend(report: RunReport, procedure: Procedure) -> str:
    if _is_fallback(report):
        return ""
    if procedure.fit_settings.get("bandwidth.trend", "cgcv") == "cgcv":
        bandwidth = "chosen by generalised cross-validation corrected for spatial correlation"
    else:
        bandwidth = "set by the user"
    is_constant = report.model.description["bandwidths"]["variance"] is None
    variance = "taken as constant" if is_constant else "allowed to vary smoothly in space"
    return (
        f"The trend was estimated by local linear smoothing, with a bandwidth {bandwidth}, and the variance "
        f"about it was {variance}."
    )


def _covariates(report: RunReport, procedure: Procedure) -> str:
    described = report.model.description.get("covariates")
    if not described:
        return ""
    effective = [name for name, facts in described.items() if facts["shapes"]]
    if not effective:
        found = "no effect was found"
    elif len(effective) == len(described):
        found = "an effect was found" + (" for each" if len(described) > 1 else "")
    else:
        found = f"an effect was found for {_named(effective)}"
    names = f" ({listed(list(described))})" if len(described) <= MOST_NAMED else ""
    return (
        f"The model had {count(len(described), 'covariate')}{names}, with additive effects that were shrunk "
        f"towards zero; {found}."
    )


def _mapped_for(report: RunReport, procedure: Procedure) -> str:
    return f"Maps and areas are for {report.mapped_for}." if report.mapped_for else ""


def _variogram(report: RunReport, procedure: Procedure) -> str:
    if _is_fallback(report):
        return ""
    fit = report.model.description
    variogram = fit["variogram"]
    how = "to a bias-corrected nonparametric estimate" if fit["preset"] == "paper" else "by likelihood"
    return (
        f"The variogram of the standardised residuals, a mixture of exponential and Gaussian terms fitted "
        f"{how}, had a nugget of {share(variogram['nugget'])} of the sill and a practical range of "
        f"{_distance(variogram['practical_range'], report.model.distance_unit)}."
    )


def _anisotropy(report: RunReport, procedure: Procedure) -> str:
    anisotropy = report.model.description["anisotropy"]
    if not anisotropy:
        return ""
    return (
        f"It was anisotropic, with a ratio of {number(anisotropy['ratio'], 2)} and the longest range at an "
        f"azimuth of {anisotropy['azimuth']:.0f}°."
    )


def _replicates(report: RunReport, procedure: Procedure) -> str:
    replicates = count(report.provenance.replicates, "bootstrap replicate")
    basis = f"Probabilities rest on {replicates} (seed {procedure.seed})"
    if procedure.is_joint:
        return f"{basis}, simulated jointly for all places."
    if report.zones:
        return f"{basis}, drawn for each place on its own, and zones' statistics on as many joint ones."
    return f"{basis}, drawn for each place on its own."


def _verdicts(report: RunReport, procedure: Procedure) -> str:
    if not (report.zones and has_verdicts(report)):
        return ""
    rule = report.zones.verdicts.rule
    fails_if = rule_in_words(rule, is_weighted=report.zones.weights.exposure is not None)
    return (
        f"A zone was taken to fail if {fails_if}. It was given a verdict where at least "
        f"{exact_percent(rule.confidence)} of the joint replicates agreed, and the one-sided confidence "
        "limits of its mean are quantiles of those replicates."
    )


def _grid(report: RunReport, procedure: Procedure) -> str:
    grid = procedure.grid
    if grid is None:
        return ""
    lattice = grid.lattice
    unit = lattice.crs.axis_info[0].unit_name if lattice.crs else "unit"
    size = f"{number(lattice.cell_width, 4)} by {_length(lattice.cell_height, unit, digits=4)}"
    system = crs_name(lattice.crs) if lattice.crs else "local coordinates"
    return f"They were computed for the centres of {count(grid.mapped_count, 'cell')} of {size} in {system}."


def _targets(report: RunReport, procedure: Procedure) -> str:
    if report.targets is None:
        return ""
    return f"Probabilities were given for {count(len(report.targets.labels), 'target site')}."


def _skill(report: RunReport, procedure: Procedure) -> str:
    if not report.map_skill:
        return ""
    judged = {
        threshold: skill
        for threshold, skill in zip(report.subject.thresholds, report.map_skill, strict=True)
        if skill is not None
    }
    if not judged:
        return "Skill could not be checked, as no threshold had samples on both sides."
    if len(judged) > MOST_NAMED:
        skills = f"{min(judged.values()):.2f} to {max(judged.values()):.2f} over {len(judged)} thresholds"
    else:
        unit = report.subject.unit
        skills = listed([f"{skill:.2f} at {with_unit(exact(at), unit)}" for at, skill in judged.items()])
    return (
        "In a check without refitting, samples were predicted without their nearest neighbours, at distances "
        f"like those from the predicted places to the samples; the Brier skill score was {skills}, where 0 "
        "is no better than one probability for all places and 1 is perfect."
    )


def _saved_model(report: RunReport, procedure: Procedure) -> str:
    if procedure.saved_by is None:
        return ""
    return f"The model was read from a file, and had been fitted with riskmap {procedure.saved_by}."


def _repetition(report: RunReport, procedure: Procedure) -> str:
    command = "riskmap run CONFIG" if procedure.saved_by is None else "riskmap run CONFIG --model FILE"
    withheld = "" if report.samples.are_shown else ", with its folders and withheld settings filled in"
    return (
        f'The run can be repeated with "{command}" and the same version and input files, where CONFIG is a '
        f'file that holds the entry "config" of its summary.json{withheld}. The SHA-256 checksum of the data '
        f"is {report.provenance.checksum}."
    )


# The paragraph has them in this order. One that does not apply to the run returns an empty text.
SENTENCES: tuple[Callable[[RunReport, Procedure], str], ...] = (
    _question,
    _preset,
    _data,
    _dropped_rows,
    _repeats,
    _kept_repeats,
    _censored_rows,
    _substituted_rows,
    _copies,
    _wild_values,
    _fallback,
    _transform,
    _trend,
    _covariates,
    _variogram,
    _anisotropy,
    _replicates,
    _verdicts,
    _grid,
    _mapped_for,
    _targets,
    _skill,
    _saved_model,
    _repetition,
)


def _is_fallback(report: RunReport) -> bool:
    return bool(report.model.description.get("fallback"))


def _rows_by_reason(reasons: Mapping[str, int], fate: str) -> str:
    """Say what became of some rows, such as "Of the rows, 3 were left out (no value)"."""
    total = sum(reasons.values())
    if not total:
        return ""
    why = [reason if len(reasons) == 1 else f"{reason}: {rows:,}" for reason, rows in reasons.items()]
    return f"Of the rows, {total:,} {'was' if total == 1 else 'were'} {fate} ({'; '.join(why)})."


def _named(names: list[str]) -> str:
    return listed(names) if len(names) <= MOST_NAMED else f"{len(names)} of them"


def _distance(length: float, unit: str) -> str:
    return f"{number(length / 1000)} km" if unit == "metre" and length >= 1000 else _length(length, unit)


def _length(length: float, unit: str, digits: int = 3) -> str:
    return f"{number(length, digits)} {PLURAL_UNITS.get(unit, f'{unit}s')}"
