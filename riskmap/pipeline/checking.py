"""How far a fit can be trusted where results are wanted, as its own samples tell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Floats
from riskmap.inputs.wanted.targets import Targets
from riskmap.messages import repeat
from riskmap.outputs.model_file import SavedModel
from riskmap.pipeline.cautions import check_preference, check_skill
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layout import Layout
from riskmap.report.content import WorstSample
from riskmap.risk.support import Support
from riskmap.validation.safety_net import failing_thresholds, fallback, safeguarded
from riskmap.validation.scores import Validation
from riskmap.validation.self_check import (
    MOST_MAP_SITES,
    LeftOut,
    forecast_left_out,
    leave_one_out,
    map_errors,
    preference,
    surprises,
)


@dataclass(frozen=True)
class Checks:
    leave_one_out: Validation
    map_skill: list[float | None]
    worst_explained: list[WorstSample]


def check_fit(
    job: Job, model: SavedModel, thresholds: Sequence[float], sites: Floats, journal: Journal
) -> tuple[SavedModel, Checks]:
    """The model to map with, and its checks. It is the given one unless that fails at these thresholds."""
    bootstrap = job.config.bootstrap
    with journal.timing("leave_one_out"):
        errors = map_errors(model.fit, sites, thresholds, bootstrap.B, bootstrap.seed)
        if failing := failing_thresholds(model.fit, sites, errors):
            model = replace(model, fit=fallback(model.fit, failing))
            errors = map_errors(model.fit, sites, thresholds, bootstrap.B, bootstrap.seed)
        left = forecast_left_out(model.fit, bootstrap.B, bootstrap.seed)
        check = leave_one_out(model.fit, left, thresholds, job.config.below)
        worst = _worst_explained(model, left)
    # This runs in a thread of its own, beside the kriging.
    with journal.listening():
        repeat(model.fit.diagnostics.messages)
        if not failing:
            check_skill(thresholds, errors.skill)
        check_preference(preference(model.fit), job.config.below)
    return model, Checks(check, errors.skill, worst)


def safeguarded_model(job: Job, thresholds: Sequence[float], journal: Journal) -> SavedModel:
    """For the commands that report no checks: the job's model, unless that fails at these thresholds."""
    model = job.model(journal)
    fit = safeguarded(model.fit, thresholds)
    repeat(fit.diagnostics.messages)
    return replace(model, fit=fit)


def _worst_explained(model: SavedModel, left: LeftOut) -> list[WorstSample]:
    fit, survey, worst = model.fit, model.survey, []
    for reading, deviations, (low, median, high) in surprises(fit, left):
        row = fit.readings.rows[reading]
        x, y = survey.coordinates[row].tolist()
        line = None if survey.lines is None else int(survey.lines[row])
        value, is_wild = survey.spelled(row), bool(fit.wild[reading])
        worst.append(WorstSample(line, x, y, value, median, (low, high), deviations, is_wild))
    return worst


def wanted_sites(job: Job, layout: Layout | None = None, targets: Targets | None = None) -> Floats:
    """Planar places that stand for the map's cells, or else the targets, or else the area of the survey."""
    generator, planar = np.random.default_rng(0), job.survey.planar
    if layout:
        grid = layout.grid
        step = max(1, int(math.sqrt(grid.mapped_count / (25 * MOST_MAP_SITES))))
        cells = np.argwhere(grid.mapped[::step, ::step]) * step if step > 1 else np.argwhere(grid.mapped)
        rows, columns = generator.permutation(cells)[:MOST_MAP_SITES].T + 0.5
        sites = job.survey.frame.project(grid.lattice.coordinates(columns, rows), grid.crs)
        if (placed := np.isfinite(sites).all(axis=1)).any():
            return sites[placed]
    if targets:
        return targets.planar
    sites = generator.uniform(planar.min(axis=0), planar.max(axis=0), (5 * MOST_MAP_SITES, 2))
    return sites[~Support(planar).far_outside(sites)]
