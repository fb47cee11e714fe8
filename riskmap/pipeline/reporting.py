"""A job's results, arranged as the report's pages want them."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from riskmap.config.schema import Config
from riskmap.formats.columns import is_coordinate_name
from riskmap.formats.numbers import parse_number
from riskmap.geo.crs import Frame
from riskmap.geo.placement import convert
from riskmap.inputs.measured.repeats import statistic_name
from riskmap.inputs.measured.survey import Survey
from riskmap.inputs.wanted.context import Context, read_context
from riskmap.inputs.wanted.targets import Targets
from riskmap.outputs.model_file import Origin, SavedModel
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layout import Layout
from riskmap.pipeline.mapping import MapResults
from riskmap.pipeline.run_results import RunResults
from riskmap.pipeline.targeting import TargetResults
from riskmap.pipeline.withholding.places import surveyed_places
from riskmap.pipeline.withholding.text import stated_settings
from riskmap.report import content
from riskmap.report.canvas import lattice_around

# So many of a column's first cells tell whether it holds amounts.
CELLS_JUDGED = 100


def prepare_context(
    job: Job, layout: Layout | None, targets: Targets | None, journal: Journal
) -> Context | None:
    """Return the lines of `output.context`, cut to what the page's maps will cover, if any are wanted."""
    output = job.config.output
    if not (output.context and output.report):
        return None
    frame = job.survey.frame
    points = surveyed_places(job)
    if targets:
        points = np.vstack([points, convert(targets.planar, frame.model_crs, frame.data_crs)])
    lattice = layout.grid.lattice if layout else lattice_around(points, frame.data_crs)
    with journal.timing("read"):
        read = partial(read_context, output.context, frame.data_crs, lattice)
        return job.memo.get("context", (frame.data_crs, lattice), read)


def write_run_report(path: Path, job: Job, results: RunResults, journal: Journal) -> None:
    """Write the report of a finished run."""
    from riskmap.report.pages import write_report

    config = job.config
    fit = results.model.fit
    survey = results.model.survey
    journal.progress("Writing the report", 0, 1)
    report = content.RunReport(
        subject=subject(config, results.model.origin, results.thresholds, survey.unit),
        samples=samples(job, results.model),
        model=content.ModelFacts(fit.describe(), fit.variogram_curves(), survey.frame.unit),
        provenance=provenance(config, survey, journal),
        check=results.checks.leave_one_out,
        map_skill=results.checks.map_skill,
        worst_explained=results.checks.worst_explained,
        maps=_maps(results.maps) if results.maps else None,
        zones=results.zones,
        hotspots=results.maps.hotspots if results.maps else None,
        context=results.context,
        mapped_for=results.mapped_for,
        targets=_targets(results.targets, survey.frame) if results.targets else None,
        survey=survey,
        procedure=_procedure(config, results),
    )
    write_report(path, report)
    journal.progress("Writing the report", 1, 1)


def samples(job: Job, model: SavedModel) -> content.Samples:
    """Return the model's samples, as the pages show them."""
    survey = model.survey
    repeat_rule = model.origin.recipe.get("data.repeats", "mean")
    return content.Samples(
        coordinates=surveyed_places(job),
        crs=survey.frame.data_crs,
        values=survey.values,
        bounds=survey.bounds,
        spelled=survey.spelled,
        lines=survey.lines,
        line_word=survey.line_word,
        statistic=statistic_name(repeat_rule) if survey.has_merged_readings else None,
        has_repeats=model.fit.is_revisited,
        are_shown=job.config.output.show_samples,
    )


def subject(config: Config, origin: Origin, thresholds: Sequence[float], unit: str | None) -> content.Subject:
    """Return what was asked and of which file, for the pages' headings and sentences."""
    title = config.output.title
    if title and config.data and len(config.data.value_columns) > 1:
        title = f"{title}, {origin.variable}"
    # A group of one substance is named once.
    group = None if origin.group == origin.substance and not title else origin.group
    return content.Subject(
        origin.name, origin.file, thresholds, below=config.below, group=group, unit=unit, title=title
    )


def provenance(config: Config, survey: Survey, journal: Journal) -> content.Provenance:
    """Return the account of rows, the settings and the warnings so far, with which the pages end."""
    counts = survey.counts
    rows = {"read": counts.read}
    for action in ("dropped", "merged", "substituted", "censored"):
        rows |= {f"{action}: {reason}": count for reason, count in getattr(counts, action).items()}
    rows["used"] = counts.used
    settings = stated_settings(config, with_unset=False)
    return content.Provenance(rows, settings, journal.warnings, survey.checksum, config.bootstrap.B)


def _procedure(config: Config, results: RunResults) -> content.Procedure:
    model = results.model
    survey = model.survey
    # Only a survey that was read from its data file has the rows behind its values.
    is_saved = survey.entries is None
    return content.Procedure(
        rows=survey.counts,
        site_count=len(np.unique(survey.planar, axis=0)),
        copy_count=len(survey.values) - len(model.fit.readings),
        wild_count=int(model.fit.wild.sum()),
        fit_settings=model.origin.recipe,
        seed=config.bootstrap.seed,
        is_joint=config.bootstrap.scheme == "joint",
        grid=results.maps.layout.grid if results.maps else None,
        saved_by=model.origin.version if is_saved else None,
    )


def _maps(maps: MapResults) -> content.Maps:
    assert maps.preview, "A run that wants a report makes a preview."
    areas = maps.areas
    return content.Maps(
        preview=maps.preview,
        area=areas.mapped,
        extrapolation=areas.extrapolation,
        expected_area=None if areas.expected is None else areas.expected.tolist(),
        likely_area=None if areas.likely is None else areas.likely.tolist(),
        mask=maps.layout.mask,
    )


def _targets(results: TargetResults, frame: Frame) -> content.TargetRisk:
    targets = results.targets
    rows = np.flatnonzero(targets.usable).tolist()
    names = identifiers(targets)
    labels = [names[row].strip() if names else f"row {row + 1}" for row in rows]
    return content.TargetRisk(labels, targets.planar, frame.model_crs, results.risk)


def _are_amounts(cells: Sequence[str]) -> bool:
    """Tell whether the cells are all numbers, and not all whole ones as identifiers would be."""
    numbers = np.array([parse_number(cell) for cell in cells[:CELLS_JUDGED]])
    if not np.isfinite(numbers).all():
        return False
    return bool((numbers % 1).any())


def identifiers(targets: Targets) -> Sequence[str] | None:
    """Return the first column that tells all rows apart and is no coordinate or amount, if any."""
    for name, cells in zip(targets.columns, targets.cells, strict=True):
        if is_coordinate_name(name):
            continue
        are_distinct = len(set(cells)) == len(cells)
        if are_distinct and not _are_amounts(cells):
            return cells
    return None
