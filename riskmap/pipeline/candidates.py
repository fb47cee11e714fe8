"""Where a plan may put its sites: on the map's cells, or at the places in a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.decisions.planning import Spacing
from riskmap.errors import InputError
from riskmap.geo.crs import Frame
from riskmap.geo.grid import Grid
from riskmap.geo.placement import convert
from riskmap.inputs.wanted.distances import in_metres, rounding_distance
from riskmap.inputs.wanted.targets import Targets
from riskmap.messages import say
from riskmap.pipeline.job import Job
from riskmap.pipeline.reporting import identifiers
from riskmap.pipeline.targeting import read_places
from riskmap.risk.places import Places

# A plan rests on a thinned grid if the map has more cells than this.
MOST_CELLS = 300_000


@dataclass(frozen=True)
class Candidates:
    """The places among which a plan chooses. In the methods, `chosen` holds indices of these places."""

    places: Places
    coordinates: Floats
    """These are the same places in the data's CRS."""
    spacing: Spacing
    file: Targets | None
    """It is None if the candidates are the map's cells."""

    def carried(self, chosen: Integers) -> list[tuple[str, list[str]]]:
        """Return the name of each of the file's columns, with its cells for the chosen candidates."""
        if not self.file:
            return []
        columns = zip(self.file.columns, self.file.cells, strict=True)
        return [(name, self._cells_of(cells, chosen)) for name, cells in columns]

    def names(self, chosen: Integers) -> list[str] | None:
        """Return the chosen candidates' names, if the file has a column that tells its rows apart."""
        names = identifiers(self.file) if self.file else None
        return self._cells_of(names, chosen) if names else None

    def shortfall(self, found: int, wanted: int) -> str:
        """Return a message that says why a plan has fewer sites than were wanted, and what to do."""
        opening = f"The plan has only {found:,} of the {wanted:,} sites asked for"
        if self.spacing.least and found < len(self.coordinates):
            return f"{opening}: plan.min_distance leaves no room for more. Lower it, or add candidates."
        advice = "Add some to plan.candidates" if self.file else "Lower grid.resolution"
        return f"{opening}: there are no more candidates without a sample. {advice}."

    def _cells_of(self, column: Sequence[str], chosen: Integers) -> list[str]:
        assert self.file
        # A column has a cell for every row of the file, but only the usable rows are candidates.
        rows = np.flatnonzero(self.file.usable)[chosen]
        return [column[row] for row in rows.tolist()]


def find_candidates(job: Job, grid: Grid, cells: Places) -> Candidates:
    """Return the places in `plan.candidates`, or else the `cells`, which are the mapped ones of the grid.

    Raise InputError if all are too near a sample.
    """
    settings = job.config.plan
    frame = job.survey.frame
    samples = in_metres(job.survey.planar, frame)
    if settings.candidates:
        file = read_places(job, settings.candidates, "among the candidates")
        places = Places(file.planar, file.covariates)
        coordinates = file.coordinates
        same_place = rounding_distance(samples, frame)
    else:
        file = None
        places = cells
        coordinates = convert(grid.centres(), grid.crs, frame.data_crs)
        same_place = 0
    spacing = Spacing(settings.min_distance, in_metres(places.sites, frame), samples, same_place)
    _check_room(spacing, frame)
    return Candidates(places, coordinates, spacing, file)


def _check_room(spacing: Spacing, frame: Frame) -> None:
    """Say how many candidates are too near a sample, and raise InputError if all are."""
    total = len(spacing.candidates)
    free = len(spacing.free)
    if spacing.least:
        unit = "m" if frame.model_crs else "units"
        too_near = f"within plan.min_distance ({spacing.least:,.12g} {unit}) of a sample"
        advice = "Lower it"
    else:
        too_near = "at a sample"
        advice = "Name other places in plan.candidates"
    if not free:
        raise InputError(
            f"All {total:,} candidates lie {too_near}, so there is no new site to choose. {advice}."
        )
    if free < total:
        say(Code.JOB, f"Candidates that lie {too_near} are left out: {total - free:,} of {total:,}.")


def thinned_grid(grid: Grid, most: int = MOST_CELLS) -> Grid:
    """Return a grid with no more than about `most` mapped cells, each centred on one of the given grid's."""
    lattice = grid.lattice
    step = math.ceil(math.sqrt(grid.mapped_count / most))
    # A long step can miss every cell of a narrow mask.
    while step > 1 and not grid.mapped[::step, ::step].any():
        step -= 1
    mapped = grid.mapped[::step, ::step].copy()
    # A coarse cell reaches this many fine cells beyond the one at its centre.
    overhang = (step - 1) / 2
    coarse = replace(
        lattice,
        left=lattice.left - overhang * lattice.cell_width,
        top=lattice.top + overhang * lattice.cell_height,
        cell_width=step * lattice.cell_width,
        cell_height=step * lattice.cell_height,
        rows=mapped.shape[0],
        columns=mapped.shape[1],
    )
    covariates = {name: whole[::step, ::step] for name, whole in grid.covariates.items()}
    return Grid(coarse, mapped, covariates=covariates)
