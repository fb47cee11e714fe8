"""How far a fit can be trusted where results are wanted, as its own samples tell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Floats
from riskmap.inputs.wanted.targets import Targets
from riskmap.outputs.model_file import SavedModel
from riskmap.pipeline.cautions import preference_warnings, skill_warnings
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layout import Layout
from riskmap.report.content import WorstSample
from riskmap.risk.support import Support
from riskmap.validation.scores import Validation
from riskmap.validation.self_check import (
    MOST_MAP_SITES,
    forecast_left_out,
    leave_one_out,
    map_skill,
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
) -> Checks:
    fit, survey, bootstrap = model.fit, model.survey, job.config.bootstrap
    with journal.timing("leave_one_out"):
        left = forecast_left_out(fit, bootstrap.B, bootstrap.seed)
        check = leave_one_out(fit, left, thresholds, job.config.below)
        skill = map_skill(fit, sites, thresholds, bootstrap.B, bootstrap.seed)
        worst = []
        for reading, deviations, (low, median, high) in surprises(fit, left):
            row = fit.readings.rows[reading]
            x, y = survey.coordinates[row].tolist()
            line = None if survey.lines is None else int(survey.lines[row])
            value, is_wild = survey.spelled(row), bool(fit.wild[reading])
            worst.append(WorstSample(line, x, y, value, median, (low, high), deviations, is_wild))
    journal.warn(*skill_warnings(thresholds, skill), *preference_warnings(preference(fit), job.config.below))
    return Checks(check, skill, worst)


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
