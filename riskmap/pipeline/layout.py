"""The cells for which results are wanted, laid out and checked before the fit."""

from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS

from riskmap.arrays import Flags, Floats
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.sources import PolygonSource
from riskmap.geo.crs import Frame, parse_crs
from riskmap.geo.datums import check_datum
from riskmap.geo.grid import Grid
from riskmap.inputs.covariates.cells import covariates_of
from riskmap.inputs.covariates.gaps import needed_among, tell_unknown
from riskmap.inputs.covariates.values import having_all
from riskmap.inputs.wanted.grid_plan import plan_grid
from riskmap.inputs.wanted.polygons import Polygons, read_polygons
from riskmap.limits import MAX_JOINT_SITES
from riskmap.messages import say
from riskmap.pipeline.job import Job
from riskmap.pipeline.withholding.places import check_cell_size, support_of, surveyed_places
from riskmap.report.cautions.covariates import check_at_values, check_classes, tell_empty_cells
from riskmap.risk.places import Places


@dataclass(frozen=True)
class Layout:
    """The map's grid, with the mask that shaped it."""

    grid: Grid
    """`covariates_of` gives the covariates of its mapped cells."""
    mask: Polygons | None
    sites: Floats | None = None
    """These are the planar centres of all mapped cells. Only joint replicates need them at once."""

    @property
    def cells(self) -> Places:
        """Return the mapped cells as a model takes them. The layout must have its `sites`."""
        assert self.sites is not None
        return Places(self.sites, covariates_of(self.grid))


def lay_out(job: Job, *, joint: bool, is_drawn: bool = True) -> Layout:
    """Return the grid that the config asks for, with its covariates.

    `joint` says that joint replicates will be drawn on it. They need its `sites`, and limit its size.
    Unless it `is_drawn`, its cells only serve the zones, and no file shows them.
    """
    frame = job.survey.frame
    crs = _grid_crs(job)
    mask = shared_polygons(job, job.config.grid.mask)
    grid = _with_covariates(_bare_grid(job, crs, mask), job)
    rows, columns = grid.lattice.shape
    say(Code.JOB, f"The grid has {rows:,} by {columns:,} cells, of which {grid.mapped_count:,} are mapped.")
    if is_drawn and not job.config.output.show_samples:
        check_cell_size(job, grid)
    if not joint:
        return Layout(grid, mask)
    if grid.mapped_count > MAX_JOINT_SITES:
        raise InputError(
            f"Zones, the joint scheme, `cleanup` and `simulate` take at most {MAX_JOINT_SITES:,} cells, and "
            f"the map has {grid.mapped_count:,}. Raise grid.resolution, or map a smaller area."
        )
    return with_sites(Layout(grid, mask), frame)


def _grid_crs(job: Job) -> CRS | None:
    """Return the CRS in `grid.crs`, or else that of the data."""
    named = job.config.grid.crs
    data_crs = job.survey.frame.data_crs
    crs = parse_crs(named, "grid.crs") if named else data_crs
    if crs is None and data_crs is not None:
        raise InputError(
            "grid.crs is `local`, but the data have a CRS. Leave grid.crs out, or name a real one."
        )
    return crs


def _bare_grid(job: Job, crs: CRS | None, mask: Polygons | None) -> Grid:
    """Return the grid without covariates, and warn if its datum or the mask's is in doubt."""
    settings = job.config.grid
    frame = job.survey.frame
    samples = job.survey.planar
    support = support_of(job, samples)

    def far_outside(points: Floats, points_crs: CRS | None) -> Flags:
        planar = frame.project(points, points_crs)
        has_place = np.isfinite(planar).all(axis=1)
        is_far = np.ones(len(planar), dtype=bool)
        is_far[has_place] = support.far_outside(planar[has_place])
        return is_far

    grid = plan_grid(
        surveyed_places(job),
        frame.data_crs,
        far_outside,
        crs=crs,
        resolution=settings.resolution,
        shape=settings.shape,
        like=settings.like,
        bounds=settings.bounds,
        mask=mask,
        memo=job.memo,
    )
    crs_setting = "grid.like" if settings.like else "grid.crs"
    check_datum(crs_setting, grid.crs, samples, frame.model_crs, samples=samples)
    check_datum("grid.mask", mask.crs if mask else None, grid.some_centres(), grid.crs)
    return grid


def with_sites(layout: Layout, frame: Frame) -> Layout:
    """Return the layout with the planar centres of its mapped cells, and without cells that have none."""
    grid = layout.grid
    mapped, sites = locate_cells(grid.mapped, grid.centres(), grid.crs, frame)
    return Layout(replace(grid, mapped=mapped), layout.mask, sites)


def shared_polygons(job: Job, source: PolygonSource | None) -> Polygons | None:
    """Return the polygons of a `source`, if there is one. They are read once for a whole batch."""
    if not source:
        return None
    crs = job.survey.frame.data_crs
    return job.memo.get(source.section, crs, lambda: read_polygons(source, crs))


def _with_covariates(grid: Grid, job: Job) -> Grid:
    """Return the grid with its covariates, and warn of what is doubtful in them.

    A cell that lacks one that it needs is no longer mapped, and so counts in no area or zone.
    """
    sources = job.sources
    if not sources.covariates:
        return grid
    sampled = job.sampled_covariates
    at_all_cells = sources.at_cells(grid)
    at_mapped_cells = {name: values[grid.mapped] for name, values in at_all_cells.items()}
    needed = needed_among(at_mapped_cells, sources.covariates, sampled)
    sources.require_together(needed, "cell of the map")
    still_mapped = having_all({name: at_all_cells[name] for name in needed}, grid.mapped)
    covered = replace(grid, mapped=still_mapped, covariates=at_all_cells)

    # A gap in a needed covariate leaves a cell empty. A gap in any other only widens the spread.
    lacking = [name for name, values in needed.items() if values.missing.any()]
    if lacking:
        tell_empty_cells(lacking, grid.mapped_count - covered.mapped_count, grid.mapped_count, sources)
    for name, values in at_all_cells.items():
        if name in needed:
            continue
        if gap_count := int(values[still_mapped].missing.sum()):
            tell_unknown(name, f"{gap_count:,} of the {covered.mapped_count:,} mapped cells")

    if job.mapped_for:
        say(Code.JOB, f"The map is for {job.mapped_for}.")
        check_at_values(sources, sampled)
    classes = {name: values.distinct() for name, values in at_mapped_cells.items() if values.are_classes}
    sources.check_codes(at_mapped_cells)
    check_classes(classes, sampled, "on the map")
    return covered


def locate_cells(mapped: Flags, centres: Floats, crs: CRS | None, frame: Frame) -> tuple[Flags, Floats]:
    """Return flags for the `mapped` cells that have a place in the model's CRS, and those planar places.

    `centres` are the (m, 2) centres of the mapped cells in `crs`. On a wide grid, some can be off the globe.
    """
    sites = frame.project(centres, crs)
    if np.isfinite(sites).all():
        return mapped, sites
    has_place = np.isfinite(sites).all(axis=1)
    located = mapped.copy()
    located[mapped] = has_place
    return located, sites[has_place]
