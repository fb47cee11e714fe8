"""Joint replicates of a job's sites, counted as they are made."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, TypeVar

import numpy as np

from riskmap.arrays import Covariates, Floats
from riskmap.model.fitted import Fit
from riskmap.parallel.threads import Distribute, parallel_map
from riskmap.pipeline.journal import Journal
from riskmap.risk.conditioning import Conditioning
from riskmap.risk.joint import Simulation, batches
from riskmap.risk.tally import Counter, Counts

Result = TypeVar("Result")


@dataclass
class Replicator:
    """Makes joint replicates by the batch. It pickles without its factors, which each worker makes itself."""

    fit: Fit
    sites: Floats
    covariates: Covariates
    seed: int
    conditioning: Conditioning | None

    def __post_init__(self) -> None:
        self._simulation: Simulation | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Replicator, tuple(getattr(self, field.name) for field in fields(self))

    def batches(self, count: int, sums_each: int = 0, first: int = 0) -> list[slice]:
        """Cut `count` replicates, numbered from `first`, into batches that fit in memory.

        `sums_each` is the memory that a replicate's sums take, in single-precision numbers.
        """
        numbers_each = len(self.fit.coordinates) + len(self.sites) + sums_each
        return [slice(first + part.start, first + part.stop) for part in batches(count, numbers_each)]

    def values(self, parts: list[slice], distribute: Distribute, journal: Journal) -> Iterator[Floats]:
        """Give the (sites, replicates) values of each batch."""
        return self._run(self._values_of, parts, distribute, journal)

    def counts(
        self, counter: Counter, parts: list[slice], distribute: Distribute, journal: Journal
    ) -> Iterator[Counts]:
        """Give what the counter finds in each batch."""
        return self._run(partial(self._counts_of, counter), parts, distribute, journal)

    def _values_of(self, batch: slice) -> Floats:
        return self._simulation_here().values(batch, np.float32)

    def _counts_of(self, counter: Counter, batch: slice) -> Counts:
        return counter.count(self._simulation_here(), batch)

    def _simulation_here(self) -> Simulation:
        with self._lock:
            if self._simulation is None:
                self._simulation = Simulation(
                    self.fit, self.sites, self.covariates, self.seed, self.conditioning
                )
            return self._simulation

    def _run(
        self,
        simulate: Callable[[slice], Result],
        parts: list[slice],
        distribute: Distribute,
        journal: Journal,
    ) -> Iterator[Result]:
        stage = f"Simulating {'conditional' if self.conditioning else 'unconditional'} replicates"
        first = parts[0].start
        count = parts[-1].stop - first
        # On this machine, the threads share each batch: one batch for each would multiply the memory.
        results = map(simulate, parts) if distribute is parallel_map else distribute(simulate, parts)
        journal.progress(stage, 0, count)
        for batch, result in zip(parts, results, strict=True):
            yield result
            journal.progress(stage, batch.stop - first, count)
