"""How far a fit can be trusted where results are wanted, as its own samples tell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Floats
from riskmap.geo.crs import Frame
from riskmap.geo.grid import Grid
from riskmap.inputs.wanted.targets import Targets
from riskmap.messages import repeat
from riskmap.outputs.model_file import SavedModel
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layout import Layout
from riskmap.report.cautions.reliability import check_preference, check_skill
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

# A large grid is thinned to about this many cells before some are drawn from them.
CELLS_TO_DRAW_FROM = 25 * MOST_MAP_SITES
# So many points are drawn in the samples' bounding box, since those far from the samples are then dropped.
POINTS_IN_THE_BOX = 5 * MOST_MAP_SITES


@dataclass(frozen=True)
class Checks:
    """What leaving samples out says of a fit. The fields' names are keys of summary.json."""

    leave_one_out: Validation
    map_skill: list[float | None]
    """This is the skill at each threshold that is to be expected where results are wanted."""
    worst_explained: list[WorstSample]


def check_fit(
    job: Job, model: SavedModel, thresholds: Sequence[float], sites: Floats, journal: Journal
) -> tuple[SavedModel, Checks]:
    """Return the model to map with, and its checks at the planar `sites` that `wanted_sites` gives.

    That is the given model itself, unless it fails at these thresholds and a simpler one takes its place.
    """
    bootstrap = job.config.bootstrap
    below = job.config.below
    with journal.timing("leave_one_out"):
        errors = map_errors(model.fit, sites, thresholds, bootstrap.B, bootstrap.seed)
        failing = failing_thresholds(model.fit, sites, errors)
        if failing:
            model = replace(model, fit=fallback(model.fit, failing))
            errors = map_errors(model.fit, sites, thresholds, bootstrap.B, bootstrap.seed)
        left_out = forecast_left_out(model.fit, bootstrap.B, bootstrap.seed)
        scores = leave_one_out(model.fit, left_out, thresholds, below=below)
        worst = _worst_explained(model, left_out) if job.config.output.show_samples else []
    # A run calls this in a thread of its own, to which the journal is not yet listening.
    with journal.listening():
        repeat(model.fit.diagnostics.messages)
        if not failing:
            check_skill(thresholds, errors.skill)
        check_preference(preference(model.fit), below=below)
    return model, Checks(scores, errors.skill, worst)


def safeguarded_model(job: Job, thresholds: Sequence[float], journal: Journal) -> SavedModel:
    """Return the job's model, or a simpler one if that fails at these thresholds.

    It is for the commands that report no checks.
    """
    model = job.model(journal)
    fit = safeguarded(model.fit, thresholds)
    repeat(fit.diagnostics.messages)
    return replace(model, fit=fit)


def _worst_explained(model: SavedModel, left_out: LeftOut) -> list[WorstSample]:
    fit = model.fit
    survey = model.survey
    worst = []
    for surprise in surprises(fit, left_out):
        row = fit.readings.rows[surprise.reading]
        x, y = survey.coordinates[row].tolist()
        low, median, high = surprise.expected
        sample = WorstSample(
            line=None if survey.lines is None else int(survey.lines[row]),
            x=x,
            y=y,
            value=survey.spelled(row),
            expected=median,
            interval=(low, high),
            deviations=surprise.deviations,
            wild=bool(fit.wild[surprise.reading]),
        )
        worst.append(sample)
    return worst


def wanted_sites(job: Job, layout: Layout | None = None, targets: Targets | None = None) -> Floats:
    """Return planar sites that stand for the map's cells, or else the targets, or else the surveyed area."""
    # The seed is fixed, so that the sites do not depend on bootstrap.seed.
    generator = np.random.default_rng(0)
    if layout:
        centres = _some_cell_centres(layout.grid, job.survey.frame, generator)
        if len(centres):
            return centres
    if targets:
        return targets.planar
    samples = job.survey.planar
    points = generator.uniform(samples.min(axis=0), samples.max(axis=0), (POINTS_IN_THE_BOX, 2))
    return points[~Support(samples).far_outside(points)]


def _some_cell_centres(grid: Grid, frame: Frame, generator: np.random.Generator) -> Floats:
    """Return the planar centres of mapped cells drawn at random, without any that have no place."""
    step = max(1, int(math.sqrt(grid.mapped_count / CELLS_TO_DRAW_FROM)))
    cells = np.argwhere(grid.mapped[::step, ::step]) * step
    drawn = generator.permutation(cells)[:MOST_MAP_SITES]
    # A cell's centre lies half a cell from its corner.
    rows, columns = drawn.T + 0.5
    centres = frame.project(grid.lattice.coordinates(columns, rows), grid.crs)
    return centres[np.isfinite(centres).all(axis=1)]
