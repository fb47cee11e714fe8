"""The values of the layers in one block of the grid. This is the work that threads and clusters share."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from riskmap.arrays import Covariates, Floats
from riskmap.config.layers import CONDITIONAL, EXTRAPOLATED, LAYERS, Question
from riskmap.geo.crs import Frame
from riskmap.geo.grid import Block
from riskmap.inputs.covariates.cells import covariates_of
from riskmap.pipeline.job import Job
from riskmap.pipeline.layout import locate_cells
from riskmap.pipeline.withholding.places import support_of
from riskmap.risk.extrapolation import Causes, Extrapolation, reason_codes
from riskmap.risk.pointwise import Forecast, Pointwise


class BlockForecast(NamedTuple):
    """What is known of the m mapped cells of a block. If it has none, both mappings are empty."""

    block: Block
    """Cells that have no place in the model's CRS are no longer mapped in it."""
    arrays: dict[str, Floats]
    """Each layer has an (m, k) array, with a column for each of its thresholds or quantiles."""
    causes: Causes
    """These say which cells are extrapolated, and why."""


@dataclass(frozen=True)
class Forecaster:
    """Computes layers by the pointwise scheme. It pickles, so that a cluster can share it."""

    pointwise: Pointwise
    extrapolation: Extrapolation
    frame: Frame
    question: Question
    quantities: frozenset[str]
    """These are the names of the layers to compute. `extrapolated` is always computed."""

    @classmethod
    def of(cls, job: Job, pointwise: Pointwise, question: Question, quantities: frozenset[str]) -> Self:
        """Return the forecaster of a job's model."""
        fit = pointwise.fit
        extrapolation = Extrapolation(fit, support_of(job, fit.coordinates))
        return cls(pointwise, extrapolation, job.survey.frame, question, quantities)

    def __call__(self, block: Block) -> BlockForecast:
        """Return the layers' values in the block's mapped cells."""
        mapped, sites = locate_cells(block.mapped, block.centres(), block.lattice.crs, self.frame)
        located = replace(block, mapped=mapped)
        if not len(sites):
            return BlockForecast(located, {}, {})
        covariates = covariates_of(located)
        causes = self.extrapolation.causes(sites, covariates)
        arrays: dict[str, np.ndarray] = {EXTRAPOLATED: reason_codes(causes, len(sites))[:, None]}
        if to_forecast := self.quantities - arrays.keys():
            forecast = self.pointwise.at(sites, covariates)
            for name in to_forecast:
                arrays[name] = self._compute(forecast, name).reshape(len(sites), -1).astype(np.float32)
        return BlockForecast(located, arrays, causes)

    def conditional_risk(self, sites: Floats, covariates: Covariates) -> Floats:
        """Return the (m, thresholds) conditional probabilities at (m, 2) planar sites."""
        return self._compute(self.pointwise.at(sites, covariates), CONDITIONAL)

    def _compute(self, forecast: Forecast, name: str) -> Floats:
        compute = LAYERS[name].compute
        assert compute, f"The table of layers does not say how to compute {name}."
        return compute(forecast, self.question)
