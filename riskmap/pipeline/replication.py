"""Joint replicates of a job's sites, counted as they are made."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Covariates, Floats
from riskmap.config.schema import Config
from riskmap.inputs.zone_weights import ZoneWeights
from riskmap.model.fitted import Fit
from riskmap.outputs.zone_files import ZoneTable
from riskmap.pipeline.journal import Journal
from riskmap.risk.joint import replicates
from riskmap.risk.tally import ExceedanceTally, ZoneTally


@dataclass(frozen=True)
class JointResults:
    probabilities: dict[str, Floats]
    """(sites, k) for "conditional" and "unconditional", as far as they were asked for."""
    zones: ZoneTable | None


def simulate_jointly(
    fit: Fit,
    sites: Floats,
    covariates: Covariates,
    thresholds: Sequence[float],
    quantities: Collection[str],
    weights: ZoneWeights | None,
    config: Config,
    journal: Journal,
) -> JointResults:
    """The cells that `weights` refers to come first among the sites. One conditional pass serves all."""
    count, seed = config.bootstrap.B, config.bootstrap.seed
    tallies = {name: ExceedanceTally(len(sites), thresholds) for name in quantities}
    zones = ZoneTally(weights.matrix, thresholds, below=config.below) if weights else None
    cells = slice(weights.matrix.shape[1] if weights else 0)
    if zones or "conditional" in tallies:
        for batch in tracked_replicates(fit, sites, covariates, count, seed, True, journal):
            if "conditional" in tallies:
                tallies["conditional"].add(batch)
            if zones:
                zones.add(batch[cells])
    if "unconditional" in tallies:
        for batch in tracked_replicates(fit, sites, covariates, count, seed, False, journal):
            tallies["unconditional"].add(batch)
    shares = {name: tally.probabilities() for name, tally in tallies.items()}
    return JointResults(
        {name: np.subtract(1, share, out=share) if config.below else share for name, share in shares.items()},
        ZoneTable(weights, thresholds, vars(zones.result())) if weights and zones else None,
    )


def tracked_replicates(
    fit: Fit,
    sites: Floats,
    covariates: Covariates,
    count: int,
    seed: int,
    conditional: bool,
    journal: Journal,
) -> Iterator[Floats]:
    stage, done = f"Simulating {'conditional' if conditional else 'unconditional'} replicates", 0
    journal.progress(stage, done, count)
    for batch in replicates(fit, sites, count, seed, conditional, covariates):
        yield batch
        done += batch.shape[1]
        journal.progress(stage, done, count)
