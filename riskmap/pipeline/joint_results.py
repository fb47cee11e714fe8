"""What a run takes from joint replicates: zones always, and the probabilities under the joint scheme."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Floats
from riskmap.config.layers import LAYERS, Form, with_form
from riskmap.config.schema import Config
from riskmap.outputs.zone_files import ZoneTable
from riskmap.parallel.threads import Distribute
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.replication import Replicator
from riskmap.pipeline.zoning import ZoneAssessment, sums_in_a_replicate
from riskmap.risk.places import Places
from riskmap.risk.pointwise import Pointwise
from riskmap.risk.tally import Counter


@dataclass(frozen=True)
class JointResults:
    """Both parts are empty unless they were asked for."""

    probabilities: dict[str, Floats]
    """(sites, thresholds) for each layer of probabilities."""
    zones: ZoneTable | None


def simulate_jointly(
    pointwise: Pointwise,
    places: Places,
    thresholds: Sequence[float],
    layers: Collection[str],
    zones: ZoneAssessment | None,
    config: Config,
    journal: Journal,
    distribute: Distribute,
) -> JointResults:
    """Give the named `layers` of probabilities at the places, and the table of the `zones`.

    The zones' cells come first among the places. One conditional pass serves both.
    """
    fit = pointwise.fit
    count = config.bootstrap.B
    probabilities = {}
    for name in with_form(Form.PROBABILITY, LAYERS):
        conditioning = pointwise.conditioning if LAYERS[name].is_conditioned else None
        assessed = zones if conditioning else None
        if not assessed and name not in layers:
            continue
        site_count = len(places.sites) if name in layers else 0
        averagers = [assessed.averager] if assessed else []
        counter = Counter(thresholds, site_count, averagers, also_without_wild=bool(fit.wild.any()))
        replicator = Replicator(fit, places.sites, places.covariates, config.bootstrap.seed, conditioning)
        parts = replicator.batches(
            count, sums_in_a_replicate(assessed.weights, thresholds) if assessed else 0
        )
        chances = np.zeros((site_count, len(thresholds)))
        for counts in replicator.counts(counter, parts, distribute, journal):
            chances += counts.exceedances
            if assessed:
                assessed.add(counts)
        if name in layers:
            chances /= count
            probabilities[name] = np.subtract(1, chances, out=chances) if config.below else chances
    return JointResults(probabilities, zones.table() if zones else None)
