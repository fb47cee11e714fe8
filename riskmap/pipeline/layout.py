"""Where results are wanted: cells, zones and targets, all read and checked before the fit."""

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
from riskmap.pipeline.cautions import check_at_values, check_classes
from riskmap.pipeline.job import Job
from riskmap.risk.places import Places
from riskmap.risk.support import Support


@dataclass(frozen=True)
class Layout:
    grid: Grid
    """`covariates_of` gives the covariates of its mapped cells."""
    mask: Polygons | None
    sites: Floats | None = None
    """The planar centres of all mapped cells. Only joint replicates need them at once."""

    @property
    def cells(self) -> Places:
        """These are the mapped cells as a model takes them. The layout must have its `sites`."""
        assert self.sites is not None
        return Places(self.sites, covariates_of(self.grid))


def lay_out(job: Job, joint: bool) -> Layout:
    settings, frame = job.config.grid, job.survey.frame
    support = Support(job.survey.planar)

    def far_outside(points: Floats, crs: CRS | None) -> Flags:
        planar = frame.project(points, crs)
        far = np.asarray(~np.isfinite(planar).all(axis=1))
        far[~far] = support.far_outside(planar[~far])
        return far

    crs = parse_crs(settings.crs, "grid.crs") if settings.crs else frame.data_crs
    if crs is None and frame.data_crs is not None:
        raise InputError(
            "grid.crs is `local`, but the data have a CRS. Leave grid.crs out, or name a real one."
        )
    mask = shared_polygons(job, settings.mask)
    grid = plan_grid(
        job.survey.coordinates,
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
    samples = job.survey.planar
    check_datum("grid.like" if settings.like else "grid.crs", grid.crs, samples, frame.model_crs, samples)
    check_datum("grid.mask", mask.crs if mask else None, grid.some_centres(), grid.crs)
    grid = _with_covariates(grid, job)
    rows, columns = grid.lattice.shape
    say(Code.JOB, f"The grid has {rows:,} by {columns:,} cells, of which {grid.mapped_count:,} are mapped.")
    if not joint:
        return Layout(grid, mask)
    if grid.mapped_count > MAX_JOINT_SITES:
        raise InputError(
            f"Zones, the joint scheme, `cleanup` and `simulate` take at most {MAX_JOINT_SITES:,} cells, and "
            f"the map has {grid.mapped_count:,}. Raise grid.resolution, or map a smaller area."
        )
    return with_sites(Layout(grid, mask), frame)


def with_sites(layout: Layout, frame: Frame) -> Layout:
    """Add the planar centres of all mapped cells, and leave out the cells that have none."""
    grid = layout.grid
    mapped, sites = locate_cells(grid.mapped, grid.centres(), grid.crs, frame)
    return Layout(replace(grid, mapped=mapped), layout.mask, sites)


def shared_polygons(job: Job, source: PolygonSource | None) -> Polygons | None:
    """Read once for a whole batch."""
    crs = job.survey.frame.data_crs
    return job.memo.get(source.section, crs, lambda: read_polygons(source, crs)) if source else None


def _with_covariates(grid: Grid, job: Job) -> Grid:
    """A cell that lacks one that it needs is not mapped, and so counts in no area or zone."""
    if not job.sources.covariates:
        return grid
    sources, whole = job.sources, job.sources.at_cells(grid)
    found = {name: values[grid.mapped] for name, values in whole.items()}
    needed = needed_among(found, sources.covariates, job.sampled_covariates)
    sources.require_together(needed, "cell of the map")
    mapped = having_all({name: whole[name] for name in needed}, grid.mapped)
    covered = replace(grid, mapped=mapped, covariates=whole)
    if lacking := [name for name, values in needed.items() if values.missing.any()]:
        settings = [f"covariates.{name}" for name in lacking]
        say(
            Code.MISSING_COVARIATE,
            f"{grid.mapped_count - covered.mapped_count:,} of the map's {grid.mapped_count:,} cells have no "
            f"value of {' or '.join(settings)} at or near them. They are left empty, and count in no area "
            f"or zone. To map them with a wider spread, set `missing: unknown` for {' and '.join(lacking)}.",
            matters=any(sources.covariates[name].missing is None for name in lacking),
        )
    for name, values in whole.items():
        if name not in needed and (count := int(values[mapped].missing.sum())):
            tell_unknown(name, f"{count:,} of the {covered.mapped_count:,} mapped cells")
    if job.mapped_for:
        say(Code.JOB, f"The map is for {job.mapped_for}.")
        check_at_values(job)
    classes = {name: values.distinct() for name, values in found.items() if values.are_classes}
    sources.check_codes(found)
    check_classes(job, classes, "on the map")
    return covered


def locate_cells(mapped: Flags, centres: Floats, crs: CRS | None, frame: Frame) -> tuple[Flags, Floats]:
    """The cells that have a place in the model's CRS, and those places. A wide grid can leave the globe."""
    sites = frame.project(centres, crs)
    if np.isfinite(sites).all():
        return mapped, sites
    placed = np.isfinite(sites).all(axis=1)
    mapped = mapped.copy()
    mapped[mapped.copy()] = placed
    return mapped, sites[placed]
