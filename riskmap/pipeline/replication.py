"""Joint replicates of a job's sites, counted as they are made."""

import threading
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from riskmap.arrays import Covariates, Floats
from riskmap.config.layers import LAYERS, Form, with_form
from riskmap.config.schema import Config
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.model.fitted import Fit
from riskmap.outputs.zone_files import ZoneTable
from riskmap.parallel.threads import parallel_map
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.task import Distribute
from riskmap.risk.conditioning import Conditioning
from riskmap.risk.joint import Simulation, batches
from riskmap.risk.pointwise import Pointwise
from riskmap.risk.tally import Counter, ZoneTally


@dataclass(frozen=True)
class JointResults:
    probabilities: dict[str, Floats]
    """(sites, k) for each layer of probabilities that was asked for."""
    zones: ZoneTable | None


@dataclass
class Replicator:
    """Joint replicates by the batch. It pickles without its factors, which each worker makes itself."""

    fit: Fit
    sites: Floats
    covariates: Covariates
    seed: int
    conditioning: Conditioning | None
    counter: Counter | None = None

    def __post_init__(self) -> None:
        self._simulation: Simulation | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Replicator, tuple(getattr(self, field.name) for field in fields(self))

    def __call__(self, batch: slice) -> Any:
        """The counter's `Counts`, or without one, the values."""
        with self._lock:
            if self._simulation is None:
                self._simulation = Simulation(
                    self.fit, self.sites, self.covariates, self.seed, self.conditioning
                )
        if self.counter:
            return self.counter.count(self._simulation, batch)
        return self._simulation.values(batch, np.float32)

    def run(self, count: int, distribute: Distribute, journal: Journal) -> Iterator[Any]:
        stage = f"Simulating {'conditional' if self.conditioning else 'unconditional'} replicates"
        parts = batches(
            count,
            len(self.fit.coordinates) + len(self.sites) + (self.counter.numbers_each if self.counter else 0),
        )
        # On this machine, the threads share each batch: one batch for each would multiply the memory.
        results = map(self, parts) if distribute is parallel_map else distribute(self, parts)
        journal.progress(stage, 0, count)
        for batch, result in zip(parts, results, strict=True):
            yield result
            journal.progress(stage, batch.stop, count)


def simulate_jointly(
    pointwise: Pointwise,
    sites: Floats,
    covariates: Covariates,
    thresholds: Sequence[float],
    quantities: Collection[str],
    weights: ZoneWeights | None,
    config: Config,
    journal: Journal,
    distribute: Distribute,
) -> JointResults:
    """The cells that `weights` refers to come first among the sites. One conditional pass serves all."""
    count, seed = config.bootstrap.B, config.bootstrap.seed
    results = JointResults({}, None)
    for name in with_form(Form.PROBABILITY, LAYERS):
        conditioning = pointwise.conditioning if LAYERS[name].is_conditioned else None
        matrix, by_site = weights.matrix if weights and conditioning else None, name in quantities
        if matrix is None and not by_site:
            continue
        counter = Counter(thresholds, len(sites) * by_site, matrix, config.below)
        tally = None if matrix is None else ZoneTally(matrix, thresholds, count, config.below)
        exceedances = np.zeros((len(sites) * by_site, len(thresholds)))
        for counts in Replicator(pointwise.fit, sites, covariates, seed, conditioning, counter).run(
            count, distribute, journal
        ):
            exceedances += counts.exceedances
            if tally:
                tally.add(counts.zones)
        if by_site:
            exceedances /= count
            results.probabilities[name] = (
                np.subtract(1, exceedances, out=exceedances) if config.below else exceedances
            )
        if tally and weights:
            results = replace(results, zones=ZoneTable(weights, thresholds, vars(tally.result())))
    return results
