"""The grid, block by block, from the model to the maps. Only a few blocks are in memory at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.config.layers import CONDITIONAL, LAYERS, Question
from riskmap.geo.areas import CellAreas
from riskmap.geo.grid import Block, Grid
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.outputs.hotspot_file import Hotspots
from riskmap.outputs.hotspot_tracing import HotspotTracer
from riskmap.outputs.rasters import RasterWriter
from riskmap.pipeline.forecaster import BlockForecast, Forecaster
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.layers import plan_rasters, polygon_files
from riskmap.pipeline.layout import Layout
from riskmap.pipeline.task import Distribute
from riskmap.pipeline.withholding.counts import public_hotspots
from riskmap.report.cautions.reliability import check_extrapolation
from riskmap.report.preview import Preview
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.risk.extrapolation import Causes
from riskmap.risk.pointwise import Pointwise

# A cell is likely to be past a threshold from this probability up.
LIKELY = 0.5


@dataclass
class AreaTally:
    """Sums true areas over the blocks. Those at risk are None if no probabilities were mapped."""

    extrapolation: ExtrapolationTally = field(default_factory=ExtrapolationTally)
    likely: Floats | None = None
    """This is the area that is likely to be past each threshold."""

    @property
    def mapped(self) -> float:
        """Return the area of all mapped cells."""
        return self.extrapolation.whole.size

    @property
    def expected(self) -> Floats | None:
        """Return the area that is expected to be past each threshold."""
        return None if self.likely is None else self.extrapolation.whole.at_risk

    def add(self, cell_areas: Floats, causes: Causes, risk: Floats | None) -> None:
        """Take the (m,) areas of some cells, and their (m, thresholds) probabilities if there are any."""
        self.extrapolation.add(cell_areas, causes, risk)
        if risk is None:
            return
        likely_here = cell_areas @ (risk >= LIKELY)
        self.likely = likely_here if self.likely is None else self.likely + likely_here


@dataclass(frozen=True)
class MapResults:
    """What is kept of the maps once their rasters are written."""

    layout: Layout
    areas: AreaTally
    preview: Preview | None
    """It is None if no report is wanted."""
    hotspots: Hotspots | None


def write_maps(
    job: Job,
    layout: Layout,
    forecaster: Forecaster,
    joint_probabilities: Mapping[str, Floats],
    directory: Path,
    journal: Journal,
    distribute: Distribute,
) -> MapResults:
    """Write the rasters of `output.layers`, warn if much is extrapolated, and return the maps' totals.

    `joint_probabilities` are the layers that joint replicates have already given for all mapped cells.
    The `forecaster` computes the others.
    """
    grid = layout.grid
    thresholds = forecaster.question.thresholds
    rasters = plan_rasters(job, forecaster.pointwise.fit)

    # Each block is handed to all of these, and is then forgotten.
    writer = RasterWriter(directory, grid, [raster.layer for raster in rasters])
    areas = AreaTally()
    tracer = _hotspot_tracer(job, grid, forecaster.question)
    preview = Preview(grid, len(thresholds)) if job.config.output.report else None

    cell_areas = CellAreas(grid.lattice)
    blocks = grid.blocks()
    with journal.timing("maps"):
        journal.progress("Mapping", 0, len(blocks))
        for block, computed, causes in _forecast_blocks(blocks, forecaster, journal, distribute):
            from_joint = {name: whole[grid.positions(block)] for name, whole in joint_probabilities.items()}
            arrays = computed | from_joint
            areas_of_cells = cell_areas.of(block)
            areas.add(areas_of_cells, causes, arrays.get(CONDITIONAL))
            if tracer:
                tracer.add(block, areas_of_cells, arrays[CONDITIONAL])
            for raster in rasters:
                writer.write(block, raster.layer.name, arrays[raster.quantity][:, raster.column])
            if preview:
                _add_to_preview(preview, block, arrays)
    with journal.timing("rasters"):
        journal.progress("Writing the maps", 0, 1)
        writer.finish()
        journal.progress("Writing the maps", 1, 1)
    check_extrapolation(areas.extrapolation, "the mapped area", thresholds)

    hotspots = None
    if tracer:
        with journal.timing("hotspots"):
            hotspots = tracer.result()
        if not job.config.output.show_samples:
            hotspots = public_hotspots(hotspots)
    return MapResults(layout, areas, preview, hotspots)


def _hotspot_tracer(job: Job, grid: Grid, question: Question) -> HotspotTracer | None:
    if not polygon_files(job):
        return None
    level = job.config.output.hotspot_level
    return HotspotTracer(grid.lattice, job.survey, question.thresholds, below=question.below, level=level)


def _add_to_preview(preview: Preview, block: Block, arrays: Mapping[str, Floats]) -> None:
    for name in sorted(arrays):
        # The report has no place for the maps of quantiles.
        if LAYERS[name].one_for_each != "quantile":
            preview.add(block, name, arrays[name])


def _forecast_blocks(
    blocks: list[Block], forecaster: Forecaster, journal: Journal, distribute: Distribute
) -> Iterator[BlockForecast]:
    """Yield the forecast of each block that has a cell to map, and report the progress."""
    for done, forecast in enumerate(distribute(forecaster, blocks), start=1):
        if forecast.arrays:
            yield forecast
        journal.progress("Mapping", done, len(blocks))


@dataclass(frozen=True)
class CellForecasts:
    """Maps that are held whole, for the commands that act on them."""

    arrays: dict[str, Floats]
    """Each layer has an array with a row for each mapped cell."""
    preview: Preview
    """It shows the conditional probabilities."""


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
    """Return the conditional probabilities and the layer `also`, and warn if much is extrapolated.

    The `weights` say how much each cell counts towards that warning.
    """
    layers = frozenset([CONDITIONAL, also] if also else [CONDITIONAL])
    forecaster = Forecaster.of(job, pointwise, question, layers)
    cell_weights = weights.of_cells()
    preview = Preview(grid, len(question.thresholds))
    tally = ExtrapolationTally()
    whole: dict[str, Floats] = {}
    with journal.timing("maps"):
        for block, arrays, causes in _forecast_blocks(grid.blocks(), forecaster, journal, distribute):
            rows = grid.positions(block)
            for name in layers:
                if name not in whole:
                    whole[name] = np.empty((grid.mapped_count, arrays[name].shape[1]), np.float32)
                whole[name][rows] = arrays[name]
            tally.add(cell_weights[rows], causes, arrays[CONDITIONAL])
            preview.add(block, CONDITIONAL, arrays[CONDITIONAL])
    of_what = "the mapped area" if weights.exposure is None else "the exposure"
    check_extrapolation(tally, of_what, question.thresholds)
    return CellForecasts(whole, preview)
