"""Writes the pages. Each is one file that needs no network, and users' text is escaped throughout."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context

from riskmap.geo.areas import area_unit
from riskmap.geo.crs import crs_name
from riskmap.outputs.cleanup_files import Cleanup
from riskmap.outputs.plan_files import NextSamples, PlanAim
from riskmap.report import verdicts, wording
from riskmap.report.charts import FORECASTERS, reliability_chart, variogram_chart
from riskmap.report.cleanup_page import cleanup_findings, cost_chart, pit_areas
from riskmap.report.content import IndexEntry, RunReport, Subject, ValidationReport
from riskmap.report.coordinates import centre_in_degrees, frame_ticks, is_in_degrees, spell_place
from riskmap.report.distribution import value_distribution
from riskmap.report.drivers import driver_dots, driver_tables
from riskmap.report.effects import effects
from riskmap.report.extrapolation import CAUSES_LISTED
from riskmap.report.figures import Figures
from riskmap.report.findings import (
    mapped_for,
    run_findings,
    samples_at_risk,
    skill_in_words,
)
from riskmap.report.methods import REFERENCE, methods_paragraph
from riskmap.report.plan_page import gain_chart, plan_findings
from riskmap.report.ranking import rank_hotspots, rank_targets, rank_zones, rows_in_a_table
from riskmap.report.scatter_plot import observed_against_predicted
from riskmap.report.timeline import timelines
from riskmap.report.validation_findings import validation_findings
from riskmap.version import own_version


def write_report(path: Path, report: RunReport) -> None:
    """Write the report of a run."""
    table = report.zones
    ranked_zones = rank_zones(table, table.statistics["fraction_mean"]) if table else []
    zones_by_verdict = rank_zones(table, table.verdicts.p_fail) if table else []
    zones_with_a_row = [
        list({zone.key: zone for zone in by_share + by_verdict}.values())
        for by_share, by_verdict in zip(ranked_zones, zones_by_verdict, strict=True)
    ]
    ranked_hotspots = rank_hotspots(report.hotspots) if report.hotspots else []
    figures = Figures(report, zones_with_a_row, ranked_hotspots)
    drivers = driver_tables(report.survey, report.subject.thresholds) if report.survey else []
    are_shown = report.samples.are_shown
    shown = report.survey if are_shown else None
    _write(
        path,
        "report.html",
        **vars(report),
        threshold_labels=_threshold_labels(report.subject),
        events=[f"{report.subject.name} {label}" for label in _threshold_labels(report.subject)],
        findings=run_findings(report, ranked_zones),
        figures=figures,
        area_unit=area_unit(figures.canvas.lattice.crs),
        samples_at_risk=samples_at_risk(report),
        ranked_zones=ranked_zones,
        has_verdicts=verdicts.has_verdicts(report),
        zones_by_verdict=zones_by_verdict,
        verdict_maps=verdicts.verdict_maps(table, figures.canvas, zones_by_verdict) if table else [],
        verdict_colours=verdicts.COLOURS,
        ranked_hotspots=ranked_hotspots,
        ranked_targets=rank_targets(report.targets) if report.targets else [],
        driver_tables=drivers,
        driver_dots=driver_dots(shown, drivers, figures.canvas) if shown else [],
        effects=effects(report),
        causes_listed=CAUSES_LISTED,
        variograms=variogram_chart(report.model),
        reliability=reliability_chart(report.check) if report.check else None,
        distribution=value_distribution(report.samples, report.subject) if are_shown else None,
        methods=methods_paragraph(report, report.procedure) if report.procedure else "",
        reference=REFERENCE,
    )


def write_plan(path: Path, present: RunReport, sites: NextSamples, aim: PlanAim) -> None:
    """Write the page of a plan, which shows the new `sites` on the `present` map."""
    figures = Figures(present, zones=[], hotspots=[], new_sites=sites)
    _write(
        path,
        "plan.html",
        **vars(present),
        threshold_labels=_threshold_labels(present.subject),
        findings=[*plan_findings(sites, aim), *mapped_for(present)],
        figures=figures,
        sites=sites,
        aim=aim,
        chart=gain_chart(sites, aim) if len(sites.gains) else None,
    )


def write_cleanup(path: Path, present: RunReport, cleanup: Cleanup, *, is_weighted: bool) -> None:
    """Write the page of a clean-up, with the pits on the `present` map. Exposure makes it `is_weighted`."""
    figures = Figures(present, zones=[], hotspots=[])
    _write(
        path,
        "cleanup.html",
        **vars(present),
        threshold_labels=_threshold_labels(present.subject),
        findings=[*cleanup_findings(cleanup, present.subject), *mapped_for(present)],
        figures=figures,
        cleanup=cleanup,
        is_weighted=is_weighted,
        pits=pit_areas(figures.canvas, cleanup),
        most_rows=rows_in_a_table(len(cleanup.by_threshold)),
        charts=[cost_chart(one, cleanup.rule.confidence) for one in cleanup.by_threshold],
    )


def write_validation(path: Path, report: ValidationReport) -> None:
    """Write the page with the scores of a validation."""
    scatter = observed_against_predicted(report.predicted, report.subject) if report.predicted else None
    _write(
        path,
        "validation.html",
        **vars(report),
        threshold_labels=_threshold_labels(report.subject),
        findings=validation_findings(report.validation, report.subject.unit),
        reliability=reliability_chart(report.validation),
        scatter=scatter,
    )


def write_index(path: Path, entries: Sequence[IndexEntry], title: str | None = None) -> None:
    """Write the page that links to each member of a batch."""
    _write(path, "index.html", entries=entries, heading=title or "Risk maps", timelines=timelines(entries))


def _threshold_labels(subject: Subject) -> list[str]:
    return [
        wording.threshold_label(threshold, subject.unit, below=subject.below)
        for threshold in subject.thresholds
    ]


@pass_context
def _chance(page: Context, probability: float) -> str:
    """Write a probability as finely as the replicates behind the page resolve it."""
    provenance = page.get("provenance")
    return wording.chance(probability, provenance.replicates) if provenance else wording.chance(probability)


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the keys as `--set` takes them, with their values. Those not set are left out."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("riskmap.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # a page is rendered once, so it would not pay
    )
    filters = (
        wording.number,
        wording.exact,
        wording.with_unit,
        wording.decimals,
        wording.apart_from,
        wording.rounded_like,
        wording.threshold_label,
        wording.named_thresholds,
        wording.share,
        wording.exact_percent,
        wording.small_percent,
        wording.interval,
        skill_in_words,
        crs_name,
        centre_in_degrees,
        frame_ticks,
        is_in_degrees,
        spell_place,
    )
    environment.filters.update({function.__name__: function for function in filters})
    environment.filters.update(chance=_chance, counted=wording.count, flattened=_flattened)
    environment.globals.update(
        zip=zip, forecaster_names=FORECASTERS, version=own_version(), rule_in_words=verdicts.rule_in_words
    )
    return environment


def _write(path: Path, template: str, **content: object) -> None:
    # A file name that is not valid text must not stop the report.
    path.write_text(_environment().get_template(template).render(content), encoding="utf-8", errors="replace")
