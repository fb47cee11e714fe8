"""The grid, block by block, from the model to the rasters. Only a few blocks are in memory at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats
from riskmap.geo.areas import CellAreas
from riskmap.geo.crs import Frame
from riskmap.geo.grid import Block, Grid
from riskmap.inputs.covariates.cells import covariates_of
from riskmap.outputs.rasters import RasterWriter
from riskmap.pipeline.hotspots import HotspotTracer
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layers import Raster
from riskmap.pipeline.layout import locate_cells
from riskmap.pipeline.task import Distribute
from riskmap.report.preview import Preview
from riskmap.risk.pointwise import Forecast, Pointwise
from riskmap.risk.support import Support

LIKELY = 0.5


@dataclass(frozen=True)
class Forecaster:
    """The pointwise scheme, asked for named quantities. It pickles, so that a cluster can share it."""

    pointwise: Pointwise
    support: Support
    frame: Frame
    thresholds: Sequence[float]
    below: bool
    quantiles: Sequence[float]
    quantities: frozenset[str]

    def __call__(self, block: Block) -> tuple[Block, dict[str, Floats]]:
        """The block without cells that have no place, and an (m, k) array for each quantity."""
        mapped, sites = locate_cells(block.mapped, block.centres(), block.lattice.crs, self.frame)
        block = replace(block, mapped=mapped)
        if not len(sites):
            return block, {}
        covariates = covariates_of(block)
        arrays = {"extrapolated": self.extrapolated(sites, covariates).astype(np.float32)}
        if self.quantities:
            forecast = self.pointwise.at(sites, covariates)
            for name in self.quantities:
                arrays[name] = self._compute(forecast, name).reshape(len(sites), -1).astype(np.float32)
        return block, arrays

    def conditional_risk(self, sites: Floats, covariates: Covariates) -> Floats:
        return self._compute(self.pointwise.at(sites, covariates), "conditional")

    def extrapolated(self, sites: Floats, covariates: Covariates) -> Flags:
        basis = self.pointwise.fit.process.effects.basis
        return self.support.extrapolated(sites) | basis.beyond_the_samples(covariates, len(sites))

    def _compute(self, forecast: Forecast, name: str) -> Floats:
        if name in ("trend", "variance"):
            return getattr(forecast, name)
        if name in ("median", "quantiles"):
            return forecast.quantiles([0.5] if name == "median" else self.quantiles)
        exceedance = forecast.exceedance(self.thresholds, conditional=name == "conditional")
        return 1 - exceedance if self.below else exceedance


@dataclass
class Areas:
    """True areas, summed over the blocks. Those at risk have an entry for each threshold."""

    mapped: float = 0.0
    extrapolated: float = 0.0
    expected: Floats | None = None
    likely: Floats | None = None

    def add(self, cell_areas: Floats, arrays: Mapping[str, Floats]) -> None:
        self.mapped += float(cell_areas.sum())
        self.extrapolated += float(cell_areas @ arrays["extrapolated"])
        if (risk := arrays.get("conditional")) is not None:
            self.expected = cell_areas @ risk + (0 if self.expected is None else self.expected)
            self.likely = cell_areas @ (risk >= LIKELY) + (0 if self.likely is None else self.likely)


def map_grid(
    grid: Grid,
    forecaster: Forecaster,
    joint: Mapping[str, Floats],
    rasters: Sequence[Raster],
    preview: Preview | None,
    tracer: HotspotTracer | None,
    directory: Path,
    journal: Journal,
    distribute: Distribute,
) -> Areas:
    """`joint` holds the quantities that joint replicates have already given for all mapped cells."""
    writer = RasterWriter(directory, grid, [raster.layer for raster in rasters])
    cell_areas, areas, blocks = CellAreas(grid.lattice), Areas(), grid.blocks()
    with journal.timing("maps"):
        journal.progress("Mapping", 0, len(blocks))
        for done, (block, arrays) in enumerate(distribute(forecaster, blocks), 1):
            if arrays:
                arrays |= {name: whole[grid.positions(block)] for name, whole in joint.items()}
                sizes = cell_areas.of(block)
                areas.add(sizes, arrays)
                if tracer:
                    tracer.add(block, sizes, arrays["conditional"])
                for raster in rasters:
                    writer.write(block, raster.layer.name, arrays[raster.quantity][:, raster.column])
                if preview:
                    for name in sorted(arrays.keys() - {"quantiles"}):
                        preview.add(block, name, arrays[name])
            journal.progress("Mapping", done, len(blocks))
    with journal.timing("rasters"):
        journal.progress("Writing the maps", 0, 1)
        writer.finish()
        journal.progress("Writing the maps", 1, 1)
    return areas
