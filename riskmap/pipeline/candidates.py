"""Where a plan may put its sites: on the map's cells, or at the places in a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.decisions.planning import Spacing
from riskmap.errors import InputError
from riskmap.geo.areas import geocentric
from riskmap.geo.crs import WGS84, Frame, same_crs
from riskmap.geo.grid import Grid
from riskmap.geo.placement import convert
from riskmap.inputs.measured.repeats import TOLERANCE
from riskmap.inputs.wanted.targets import Targets, read_targets
from riskmap.messages import say
from riskmap.pipeline.cautions import check_classes
from riskmap.pipeline.job import Job
from riskmap.pipeline.reporting import identifiers
from riskmap.risk.places import Places

MOST_CELLS = 300_000
# Rounding to whole metres or to five decimals of a degree moves a place less than this. A small survey is
# written with more digits, so there it is this share of its width.
ROUNDING_METRES, ROUNDING_SHARE = 1.0, 0.001


@dataclass(frozen=True)
class Candidates:
    places: Places
    coordinates: Floats
    """In the data's CRS."""
    spacing: Spacing
    file: Targets | None

    def carried(self, chosen: Integers) -> list[tuple[str, list[str]]]:
        """The file's columns, for these candidates."""
        columns = zip(self.file.columns, self.file.cells, strict=True) if self.file else ()
        return [(name, self._of(cells, chosen)) for name, cells in columns]

    def names(self, chosen: Integers) -> list[str] | None:
        names = identifiers(self.file) if self.file else None
        return self._of(names, chosen) if names else None

    def shortfall(self, found: int, wanted: int) -> str:
        opening = f"The plan has only {found:,} of the {wanted:,} sites asked for"
        if self.spacing.least and found < len(self.coordinates):
            return f"{opening}: plan.min_distance leaves no room for more. Lower it, or add candidates."
        advice = "Add some to plan.candidates" if self.file else "Lower grid.resolution"
        return f"{opening}: there are no more candidates without a sample. {advice}."

    def _of(self, cells: Sequence[str], chosen: Integers) -> list[str]:
        assert self.file
        return [cells[row] for row in np.flatnonzero(self.file.usable)[chosen].tolist()]


def find_candidates(job: Job, grid: Grid, cells: Places) -> Candidates:
    settings, survey, frame = job.config.plan, job.survey, job.survey.frame
    file, places = None, cells
    if settings.candidates:
        file = read_targets(
            settings.candidates, frame, survey.planar, job.config.data, job.sources, job.sampled_covariates
        )
        check_classes(job, file.covariates, "among the candidates")
        places, coordinates = Places(file.planar, file.covariates), file.coordinates
    else:
        coordinates = convert(grid.centres(), grid.crs, frame.data_crs)
    samples = in_metres(survey.planar, frame)
    same_place = _same_place(samples, frame) if file else 0
    spacing = Spacing(settings.min_distance, in_metres(places.sites, frame), samples, same_place)
    free, total = len(spacing.free), len(coordinates)
    reach = f"{spacing.least:,.12g} {'m' if frame.model_crs else 'units'}"
    taken = f"within plan.min_distance ({reach}) of a sample" if spacing.least else "at a sample"
    if not free:
        advice = "Lower it" if spacing.least else "Name other places in plan.candidates"
        raise InputError(
            f"All {total:,} candidates lie {taken}, so there is no new site to choose. {advice}."
        )
    if free < total:
        say(Code.JOB, f"{total - free:,} of the {total:,} candidates are left out: they lie {taken}.")
    return Candidates(places, coordinates, spacing, file)


def _same_place(samples: Floats, frame: Frame) -> float:
    """How far a sampled place can be from itself in another file. At least as far as repeats are merged."""
    radius = np.median(np.linalg.norm(samples - np.median(samples, axis=0), axis=1))
    rounding = min(ROUNDING_METRES, ROUNDING_SHARE * np.ptp(samples, axis=0).max()) if frame.model_crs else 0
    return float(max(rounding, 2 * TOLERANCE * radius))


def thinned_grid(grid: Grid, most: int = MOST_CELLS) -> Grid:
    """With no more than about `most` mapped cells, each centred on one of the grid's own."""
    step, lattice = math.ceil(math.sqrt(grid.mapped_count / most)), grid.lattice
    while step > 1 and not grid.mapped[::step, ::step].any():
        step -= 1
    mapped = grid.mapped[::step, ::step].copy()
    coarse = replace(
        lattice,
        left=lattice.left - (step - 1) / 2 * lattice.cell_width,
        top=lattice.top + (step - 1) / 2 * lattice.cell_height,
        cell_width=step * lattice.cell_width,
        cell_height=step * lattice.cell_height,
        rows=mapped.shape[0],
        columns=mapped.shape[1],
    )
    covariates = {name: whole[::step, ::step] for name, whole in grid.covariates.items()}
    return Grid(coarse, mapped, covariates=covariates)


def in_metres(planar: Floats, frame: Frame) -> Floats:
    """Positions for the model's coordinates. Local ones keep their own unit.

    Data that are modelled in their own projection are measured in it, as a GIS would. Others are placed in
    space, where a straight line is never longer than the way over the ground.
    """
    crs = frame.model_crs
    if crs is None:
        return planar
    if crs.is_projected and same_crs(crs, frame.data_crs):
        return planar * crs.axis_info[0].unit_conversion_factor
    return 1000 * geocentric(convert(planar, crs, WGS84))
