"""The zones and targets at most risk, as many as a page can hold."""

from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.inputs.zone_weights import MOSTLY_MAPPED
from riskmap.outputs.zone_files import STATISTICS, ZoneTable
from riskmap.report.content import TargetRisk

MAX_ROWS = 100
MAX_ROWS_IN_ALL = 1500


@dataclass(frozen=True)
class RankedZone:
    name: str
    area: float
    exposure: float | None
    partly_mapped: float | None  # the share that is, where much is not
    risk: dict[str, float]


def rank_zones(table: ZoneTable) -> list[list[RankedZone]]:
    """For each threshold, by the expected share at risk. Zones without a result are left out."""
    weights, statistics = table.weights, table.statistics
    if weights.zones is None:
        return []
    return [
        [
            RankedZone(
                weights.zones.names[zone],
                weights.area[zone],
                None if weights.exposure is None else weights.exposure[zone],
                weights.mapped_share[zone] if weights.mapped_share[zone] < MOSTLY_MAPPED else None,
                {name: float(statistics[name][zone, index]) for name in STATISTICS},
            )
            for zone in _highest(statistics["fraction_mean"][:-1], index)
        ]
        for index in range(len(table.thresholds))
    ]


def rank_targets(targets: TargetRisk) -> list[list[tuple[str, float]]]:
    risks = targets.probabilities
    return [
        [(targets.labels[site], risks[site, index]) for site in _highest(risks, index)]
        for index in range(risks.shape[1])
    ]


def _highest(risks: Floats, column: int) -> Integers:
    """Ties, as at 0 and 1, go to the row with more risk at the other thresholds."""
    order = np.lexsort([-risks.sum(axis=1), -risks[:, column]])
    return order[~np.isnan(risks[order, column])][: min(MAX_ROWS, MAX_ROWS_IN_ALL // risks.shape[1])]
