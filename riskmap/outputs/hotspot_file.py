"""The hot spots of a map, and their file hotspots.gpkg."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from riskmap.outputs.geopackage import write_geopackage

HOTSPOT = np.dtype(
    [
        ("area", float),
        ("mean_probability", float),
        ("peak_probability", float),
        ("samples", np.int32),
        ("samples_past_limit", np.int32),
        # WKB takes a fraction of the memory of a shapely polygon, and a speckled map has very many.
        ("wkb", object),
    ]
)


@dataclass(frozen=True, eq=False)
class Hotspots:
    """The connected areas whose probability is at least `level`, for every threshold."""

    level: float
    crs: CRS | None
    thresholds: Sequence[float]
    ranked: Sequence[NDArray[Any]]
    """Each threshold has an array of `HOTSPOT`, with the largest first."""


def write_hotspots(path: Path, hotspots: Hotspots) -> None:
    """Write the hot spots of all thresholds as one layer of polygons."""
    counts = [len(spots) for spots in hotspots.ranked]
    fields = {
        "threshold": np.repeat(np.array(hotspots.thresholds, float), counts),
        "rank": np.concatenate([np.arange(1, count + 1, dtype=np.int32) for count in counts]),
        **{name: np.concatenate([spots[name] for spots in hotspots.ranked]) for name in HOTSPOT.names or ()},
    }
    outlines = fields.pop("wkb")
    write_geopackage(path, "Polygon", outlines, fields, hotspots.crs)
