"""The grid, block by block, from the model to the rasters. Only a few blocks are in memory at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from riskmap.arrays import Covariates, Floats
from riskmap.config.layers import CONDITIONAL, EXTRAPOLATED, LAYERS, Question
from riskmap.geo.areas import CellAreas
from riskmap.geo.crs import Frame
from riskmap.geo.grid import Block, Grid
from riskmap.inputs.covariates.cells import covariates_of
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.outputs.hotspot_tracing import HotspotTracer
from riskmap.outputs.rasters import RasterWriter
from riskmap.pipeline.cautions import check_extrapolation
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layers import PlannedRaster
from riskmap.pipeline.layout import locate_cells
from riskmap.pipeline.task import Distribute
from riskmap.report.preview import Preview
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.risk.extrapolation import Causes, Extrapolation, reason_codes
from riskmap.risk.pointwise import Forecast, Pointwise

LIKELY = 0.5


@dataclass(frozen=True)
class Forecaster:
    """The pointwise scheme, asked for named quantities. It pickles, so that a cluster can share it."""

    pointwise: Pointwise
    extrapolation: Extrapolation
    frame: Frame
    question: Question
    quantities: frozenset[str]
    """Names of layers."""

    def __call__(self, block: Block) -> tuple[Block, dict[str, Floats], Causes]:
        """The block without cells that have no place, (m, k) arrays, and why cells are extrapolated."""
        mapped, sites = locate_cells(block.mapped, block.centres(), block.lattice.crs, self.frame)
        block = replace(block, mapped=mapped)
        if not len(sites):
            return block, {}, {}
        covariates = covariates_of(block)
        causes = self.extrapolation.causes(sites, covariates)
        arrays: dict[str, np.ndarray] = {EXTRAPOLATED: reason_codes(causes, len(sites))[:, None]}
        if to_forecast := self.quantities - arrays.keys():
            forecast = self.pointwise.at(sites, covariates)
            for name in to_forecast:
                arrays[name] = self._compute(forecast, name).reshape(len(sites), -1).astype(np.float32)
        return block, arrays, causes

    def conditional_risk(self, sites: Floats, covariates: Covariates) -> Floats:
        return self._compute(self.pointwise.at(sites, covariates), CONDITIONAL)

    def _compute(self, forecast: Forecast, name: str) -> Floats:
        compute = LAYERS[name].compute
        assert compute, f"The table of layers does not say how to compute {name}."
        return compute(forecast, self.question)


@dataclass
class Areas:
    """True areas, summed over the blocks. Those at risk have an entry for each threshold."""

    extrapolation: ExtrapolationTally = field(default_factory=ExtrapolationTally)
    likely: Floats | None = None

    @property
    def mapped(self) -> float:
        return self.extrapolation.whole.size

    @property
    def expected(self) -> Floats | None:
        return None if self.likely is None else self.extrapolation.whole.at_risk

    def add(self, cell_areas: Floats, causes: Causes, risk: Floats | None) -> None:
        self.extrapolation.add(cell_areas, causes, risk)
        if risk is not None:
            self.likely = cell_areas @ (risk >= LIKELY) + (0 if self.likely is None else self.likely)


def map_grid(
    grid: Grid,
    forecaster: Forecaster,
    joint: Mapping[str, Floats],
    rasters: Sequence[PlannedRaster],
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
        for done, (block, arrays, causes) in enumerate(distribute(forecaster, blocks), 1):
            if arrays:
                arrays |= {name: whole[grid.positions(block)] for name, whole in joint.items()}
                sizes = cell_areas.of(block)
                areas.add(sizes, causes, arrays.get(CONDITIONAL))
                if tracer:
                    tracer.add(block, sizes, arrays[CONDITIONAL])
                for raster in rasters:
                    writer.write(block, raster.layer.name, arrays[raster.quantity][:, raster.column])
                if preview:
                    for name in sorted(arrays):
                        if LAYERS[name].one_for_each != "quantile":  # The report has no place for those.
                            preview.add(block, name, arrays[name])
            journal.progress("Mapping", done, len(blocks))
    with journal.timing("rasters"):
        journal.progress("Writing the maps", 0, 1)
        writer.finish()
        journal.progress("Writing the maps", 1, 1)
    return areas


@dataclass(frozen=True)
class CellForecasts:
    """Maps that are held whole, for the commands that act on them."""

    arrays: dict[str, Floats]
    """(mapped cells, k), by the name of their layer."""
    preview: Preview
    """Of the conditional probabilities."""


def forecast_cells(
    job: Job,
    grid: Grid,
    weights: ZoneWeights,
    pointwise: Pointwise,
    question: Question,
    also: str | None,
    journal: Journal,
    distribute: Distribute,
) -> CellForecasts:
    """Map the conditional probabilities and the layer `also`, and warn if much of that is extrapolated."""
    layers = frozenset(filter(None, [CONDITIONAL, also]))
    forecaster = Forecaster(pointwise, Extrapolation(pointwise.fit), job.survey.frame, question, layers)
    cell_weights = weights.matrix[[-1]].toarray()[0]
    preview = Preview(grid, len(question.thresholds))
    tally = ExtrapolationTally()
    whole: dict[str, Floats] = {}
    blocks = grid.blocks()
    with journal.timing("maps"):
        for done, (block, arrays, causes) in enumerate(distribute(forecaster, blocks), 1):
            rows = grid.positions(block)
            for name in layers:
                if name not in whole:
                    whole[name] = np.empty((grid.mapped_count, arrays[name].shape[1]), np.float32)
                whole[name][rows] = arrays[name]
            tally.add(cell_weights[rows], causes, arrays[CONDITIONAL])
            preview.add(block, CONDITIONAL, arrays[CONDITIONAL])
            journal.progress("Mapping", done, len(blocks))
    of_what = "the mapped area" if weights.exposure is None else "the exposure"
    check_extrapolation(tally, of_what, question.thresholds)
    return CellForecasts(whole, preview)
