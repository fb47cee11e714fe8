"""next_samples.csv and next_samples.gpkg."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from riskmap.arrays import Floats
from riskmap.inputs.wanted.targets import unused_name
from riskmap.outputs.csv_output import write_csv
from riskmap.outputs.geopackage import write_geopackage

PLAN_FILES = ("next_samples.csv", "next_samples.gpkg")
GEOPACKAGE_COLUMNS = ("fid", "geom")


@dataclass(frozen=True)
class PlanAim:
    """What a plan's gains are shares of."""

    brier: float
    """The score that the model expects of the map as it is."""
    is_weighted: bool
    """Whether cells count by their exposure, and not by their area."""
    undecided: int = 0
    """The number of verdicts that the plan is to settle. If it is 0, the plan is to cut the `brier`."""


@dataclass(frozen=True, eq=False)
class NextSamples:
    """Each array has a row for every site, the most valuable first."""

    coordinates: Floats
    crs: CRS | None
    gains: Floats
    """Shares of the map's present expected error, or of the undecided verdicts."""
    probabilities: Floats
    """(sites, thresholds), as the map has them now."""
    carried: Sequence[tuple[str, Sequence[str]]] = ()
    """The name and the cells of each column in the file of candidates."""
    names: Sequence[str] | None = None
    """From a column that tells them apart."""


def write_next_samples(directory: Path, sites: NextSamples, probability_names: Sequence[str]) -> None:
    fields = _fields(sites, probability_names)
    table, layer = (directory / name for name in PLAN_FILES)
    write_csv(table, list(fields), zip(*(column.tolist() for column in fields.values()), strict=True))
    write_geopackage(layer, "Point", shapely.to_wkb(shapely.points(sites.coordinates)), fields, sites.crs)


def _fields(sites: NextSamples, probability_names: Sequence[str]) -> Mapping[str, NDArray[Any]]:
    fields: dict[str, NDArray[Any]] = {
        "rank": np.arange(1, len(sites.gains) + 1, dtype=np.int32),
        "x": sites.coordinates[:, 0],
        "y": sites.coordinates[:, 1],
        "expected_gain": _significant(sites.gains),
        "cumulative_gain": _significant(sites.gains.cumsum()),
        **dict(zip(probability_names, sites.probabilities.round(9).T, strict=True)),
    }
    for name, cells in sites.carried:
        fields[unused_name(name or "column", [*fields, *GEOPACKAGE_COLUMNS], "_input")] = np.array(
            cells, object
        )
    return fields


def _significant(shares: Floats) -> Floats:
    return np.array([float(f"{share:.6g}") for share in shares])
