"""hotspots.gpkg."""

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
        ("wkb", object),  # a fraction of the size of a shapely polygon, and a speckled map has very many
    ]
)


@dataclass(frozen=True, eq=False)
class Hotspots:
    level: float
    crs: CRS | None
    thresholds: Sequence[float]
    ranked: Sequence[NDArray[Any]]
    """An array of `HOTSPOT` for each threshold, the largest first."""


def write_hotspots(path: Path, hotspots: Hotspots) -> None:
    counts = [len(spots) for spots in hotspots.ranked]
    fields = {
        "threshold": np.repeat(np.array(hotspots.thresholds, float), counts),
        "rank": np.concatenate([np.arange(1, count + 1, dtype=np.int32) for count in counts]),
        **{name: np.concatenate([spots[name] for spots in hotspots.ranked]) for name in HOTSPOT.names or ()},
    }
    write_geopackage(path, "Polygon", fields.pop("wkb"), fields, hotspots.crs)
