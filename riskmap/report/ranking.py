"""The zones, hot spots and targets at most risk, as many as a page can hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from riskmap.arrays import Floats, Integers
from riskmap.inputs.wanted.zone_weights import MOSTLY_MAPPED
from riskmap.outputs.hotspot_file import Hotspots
from riskmap.outputs.zone_files import WHOLE_MAP, ZoneTable
from riskmap.report.content import TargetRisk

# One threshold's table has at most so many rows, and all of them together so many.
MAX_ROWS = 100
MAX_ROWS_IN_ALL = 1500


@dataclass(frozen=True)
class RankedZone:
    """A zone's row in the table of one threshold."""

    index: int
    name: str
    area: float
    exposure: float | None
    partly_mapped: float | None  # the share of the zone that is mapped, if much of it is not
    risk: dict[str, Any]  # its `ZoneTable.row`

    @property
    def key(self) -> str:
        """The name that links the row to its outline on the map."""
        return f"zone-{self.index}"


@dataclass(frozen=True)
class RankedHotspot:
    """A hot spot's row in the table of one threshold."""

    key: str
    rank: int
    shape: shapely.Polygon
    place: tuple[float, float]  # a point inside it
    facts: np.void  # a `HOTSPOT`

    @property
    def name(self) -> str:
        """What pointing at it on the map says."""
        return f"Hot spot {self.rank}"


def rank_zones(table: ZoneTable, risks: Floats) -> list[list[RankedZone]]:
    """Return each threshold's zones by one of the table's (zones, thresholds) `risks`, the highest first.

    Those that have no result are left out.
    """
    weights = table.weights
    zones = weights.zones
    if zones is None:
        return []

    def ranked(zone: int, threshold: int) -> RankedZone:
        mapped_share = weights.mapped_share[zone]
        return RankedZone(
            index=zone,
            name=zones.names[zone],
            area=weights.area[zone],
            exposure=None if weights.exposure is None else weights.exposure[zone],
            partly_mapped=mapped_share if mapped_share < MOSTLY_MAPPED else None,
            risk=table.row(zone, threshold),
        )

    return [
        [ranked(zone, threshold) for zone in _highest(risks[:WHOLE_MAP], threshold).tolist()]
        for threshold in range(len(table.thresholds))
    ]


def rank_hotspots(hotspots: Hotspots) -> list[list[RankedHotspot]]:
    """Return each threshold's largest hot spots."""

    def ranked(index: int, rank: int, facts: np.void) -> RankedHotspot:
        shape = shapely.from_wkb(facts["wkb"])
        return RankedHotspot(
            f"hotspot-{index}-{rank}", rank, shape, shape.point_on_surface().coords[0], facts
        )

    return [
        [
            ranked(index, rank, facts)
            for rank, facts in enumerate(spots[: rows_in_a_table(len(hotspots.ranked))], 1)
        ]
        for index, spots in enumerate(hotspots.ranked)
    ]


def rank_targets(targets: TargetRisk) -> list[list[tuple[str, float]]]:
    """Return the label and the probability of each threshold's targets at most risk."""
    risks = targets.probabilities
    return [
        [(targets.labels[site], risks[site, index]) for site in _highest(risks, index)]
        for index in range(risks.shape[1])
    ]


def _highest(risks: Floats, column: int) -> Integers:
    """Return the rows at most risk. Ties, as at 0 and 1, go to more risk at the other thresholds."""
    order = np.lexsort([-risks.sum(axis=1), -risks[:, column]])
    return order[~np.isnan(risks[order, column])][: rows_in_a_table(risks.shape[1])]


def rows_in_a_table(threshold_count: int) -> int:
    """Return how many rows one threshold's table may have."""
    return min(MAX_ROWS, MAX_ROWS_IN_ALL // threshold_count)
