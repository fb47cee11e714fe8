"""The zones, hot spots and targets at most risk, as many as a page can hold."""

from dataclasses import dataclass

import numpy as np
import shapely

from riskmap.arrays import Floats, Integers
from riskmap.inputs.wanted.zone_weights import MOSTLY_MAPPED
from riskmap.outputs.hotspot_file import Hotspots
from riskmap.outputs.zone_files import STATISTICS, ZoneTable
from riskmap.report.content import TargetRisk

MAX_ROWS = 100
MAX_ROWS_IN_ALL = 1500


@dataclass(frozen=True)
class RankedZone:
    index: int
    name: str
    area: float
    exposure: float | None
    partly_mapped: float | None  # the share that is, where much is not
    risk: dict[str, float]

    @property
    def key(self) -> str:
        return f"zone-{self.index}"


@dataclass(frozen=True)
class RankedHotspot:
    key: str
    rank: int
    shape: shapely.Polygon
    place: tuple[float, float]  # a point inside it
    facts: np.void  # a `HOTSPOT`

    @property
    def name(self) -> str:
        return f"Hot spot {self.rank}"


def rank_zones(table: ZoneTable) -> list[list[RankedZone]]:
    """For each threshold, by the expected share at risk. Zones without a result are left out."""
    weights, statistics = table.weights, table.statistics
    if weights.zones is None:
        return []
    return [
        [
            RankedZone(
                int(zone),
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


def rank_hotspots(hotspots: Hotspots) -> list[list[RankedHotspot]]:
    def ranked(index: int, rank: int, facts: np.void) -> RankedHotspot:
        shape = shapely.from_wkb(facts["wkb"])
        return RankedHotspot(
            f"hotspot-{index}-{rank}", rank, shape, shape.point_on_surface().coords[0], facts
        )

    return [
        [ranked(index, rank, facts) for rank, facts in enumerate(spots[: _room(len(hotspots.ranked))], 1)]
        for index, spots in enumerate(hotspots.ranked)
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
    return order[~np.isnan(risks[order, column])][: _room(risks.shape[1])]


def _room(threshold_count: int) -> int:
    return min(MAX_ROWS, MAX_ROWS_IN_ALL // threshold_count)
