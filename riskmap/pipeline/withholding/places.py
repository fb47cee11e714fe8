"""Outlines, cells and targets that would lead back to a sample's place."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Floats
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.geo.grid import Grid
from riskmap.geo.placement import convert
from riskmap.geo.spacing import distinct_sites, probes
from riskmap.inputs.wanted.distances import in_metres, rounding_distance
from riskmap.inputs.wanted.targets import Targets
from riskmap.messages import say
from riskmap.pipeline.job import Job
from riskmap.report.wording import count, number, round_step
from riskmap.risk.support import Support

# Cells are fine if so many fit between a typical sample and its nearest neighbour.
FINE_CELLS_TO_A_NEIGHBOUR = 2


def surveyed_places(job: Job) -> Floats:
    """Return the (n, 2) places around which a map is drawn, in the data's CRS.

    They are the samples, unless those are withheld: an extent that is measured from the samples themselves
    would give the outermost away.
    """
    survey = job.survey
    if job.config.output.show_samples:
        return survey.coordinates
    corners = convert(_squares_around(survey.planar), survey.frame.model_crs, survey.frame.data_crs)
    return corners[np.isfinite(corners).all(axis=1)]


def support_of(job: Job, samples: Floats) -> Support:
    """Return the area for which the planar `samples` speak. If they are withheld, its edge hides them."""
    if job.config.output.show_samples:
        return Support(samples)
    return Support(_squares_around(samples), sample_count=len(samples))


def _squares_around(samples: Floats) -> Floats:
    """Return the corners of the squares that hold the samples. Their round size is about the spacing."""
    sites, _ = distinct_sites(samples)
    side = round_step(float(np.ptp(sites, axis=0).max() / np.sqrt(len(sites))))
    squares = np.floor(sites / side)
    corners = squares[:, None] + [(0, 0), (0, 1), (1, 0), (1, 1)]
    return np.unique(corners.reshape(-1, 2), axis=0) * side


def check_cell_size(job: Job, grid: Grid) -> None:
    """Warn if the cells are so small that the map's bends point at withheld samples."""
    frame = job.survey.frame
    lattice = grid.lattice
    sites, _ = distinct_sites(job.survey.planar)
    to_neighbour = np.median(KDTree(sites).query(probes(sites), k=2)[0][:, 1])
    middle_cell = lattice.coordinates(lattice.columns / 2 + np.arange(2), lattice.rows / 2 + np.arange(2))
    near_corner, far_corner = frame.project(middle_cell, grid.crs)
    cell_side = np.linalg.norm(far_corner - near_corner) / np.sqrt(2)
    cells_to_neighbour = to_neighbour / cell_side
    if not cells_to_neighbour > FINE_CELLS_TO_A_NEIGHBOUR:
        return
    coarser = np.sqrt(lattice.cell_width * lattice.cell_height) * cells_to_neighbour
    say(
        Code.TRACEABLE_SAMPLES,
        f"A typical sample lies {number(cells_to_neighbour, 2)} cells from its nearest neighbour. A map "
        "bends at its samples, so with cells this small many can be located, though no file lists them. "
        f"Raise grid.resolution to about {float(f'{coarser:.2g}'):.12g}, or publish only the zones' results.",
    )


def away_from_samples(job: Job, targets: Targets) -> Targets:
    """Return the targets without those at a sample, since targets.csv repeats each one's row."""
    frame = job.survey.frame
    samples = in_metres(job.survey.planar, frame)
    to_sample, _ = KDTree(samples).query(in_metres(targets.planar, frame))
    is_at_sample = to_sample <= rounding_distance(samples, frame)
    if not is_at_sample.any():
        return targets
    if is_at_sample.all():
        raise InputError(
            "Every target lies at a sample, and with output.show_samples: false no file may hold a sample's "
            "place. Name other places in `targets`, or leave that section out."
        )
    say(
        Code.TRACEABLE_SAMPLES,
        f"targets.csv leaves out {count(int(is_at_sample.sum()), 'target')} at a sample. A reader who has "
        "the whole list of targets can tell which are missing.",
    )
    is_kept = np.ones(len(targets.usable), dtype=bool)
    is_kept[targets.usable] = ~is_at_sample
    kept_rows = np.flatnonzero(is_kept).tolist()
    return replace(
        targets,
        cells=[[column[row] for row in kept_rows] for column in targets.cells],
        usable=targets.usable[is_kept],
        planar=targets.planar[~is_at_sample],
        coordinates=targets.coordinates[~is_at_sample],
        covariates={name: column[~is_at_sample] for name, column in targets.covariates.items()},
    )
