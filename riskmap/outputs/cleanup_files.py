"""cleanup.csv and cleanup.gpkg."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from riskmap.decisions.cleanup import Footprint
from riskmap.decisions.verdicts import Rule
from riskmap.outputs.csv_output import write_csv
from riskmap.outputs.geopackage import write_geopackage
from riskmap.outputs.zone_files import seven_digits

CLEANUP_FILES = ("cleanup.csv", "cleanup.gpkg")


@dataclass(frozen=True)
class ZoneCleanup:
    """What to dig in one zone for one threshold. Areas are in m²."""

    name: str
    zone_area: float
    footprint: Footprint
    outline: shapely.MultiPolygon


@dataclass(frozen=True)
class ThresholdCleanup:
    """What to dig in all zones for one threshold. Areas are in m²."""

    threshold: float
    zones: Sequence[ZoneCleanup]
    area: float
    """Where zones overlap, their pits count once."""
    area_by_confidence: dict[float, float]
    """That area at each of some confidences, in rising order."""

    @property
    def dug_zones(self) -> list[ZoneCleanup]:
        """The zones that need digging, the largest footprint first."""
        dug = [zone for zone in self.zones if zone.footprint.area]
        return sorted(dug, key=lambda zone: -zone.footprint.area)


@dataclass(frozen=True)
class Cleanup:
    """All results of `riskmap cleanup`. Lengths are in metres."""

    by_threshold: Sequence[ThresholdCleanup]
    rule: Rule
    replacement: float
    block_side: float
    depth: float | None
    crs: CRS | None

    def volume(self, area: float) -> float:
        """Return the m³ under an area, or NaN if no depth was given."""
        return area * self.depth if self.depth else np.nan

    def row(self, threshold: float, zone: ZoneCleanup) -> dict[str, Any]:
        """Return the results of one zone at one threshold, by the name of their column."""
        footprint = zone.footprint
        results = {
            "area_m2": footprint.area,
            "volume_m3": self.volume(footprint.area),
            "share_dug": footprint.area / zone.zone_area if footprint.area else 0.0,
            "action_level": footprint.action_level,
            **{f"{name}_before": value for name, value in footprint.before.items()},
            **{f"{name}_after": value for name, value in footprint.after.items()},
        }
        return {"zone": zone.name, "threshold": threshold} | {
            name: seven_digits(value) for name, value in results.items()
        }


def write_cleanup_files(directory: Path, cleanup: Cleanup) -> None:
    """Write a row for every zone and threshold, and a feature for each of those that need digging."""
    table, layer = (directory / name for name in CLEANUP_FILES)
    pairs = [(one.threshold, zone) for one in cleanup.by_threshold for zone in one.zones]
    rows = [cleanup.row(threshold, zone) for threshold, zone in pairs]
    write_csv(table, list(rows[0]), [list(row.values()) for row in rows])
    outlines = np.array([zone.outline for _, zone in pairs], object)
    is_dug = ~shapely.is_empty(outlines)
    fields = {
        name: np.array([row[name] for row in rows], object if name == "zone" else float)[is_dug]
        for name in rows[0]
    }
    write_geopackage(layer, "MultiPolygon", shapely.to_wkb(outlines[is_dug]), fields, cleanup.crs)
