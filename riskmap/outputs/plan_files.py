"""The sites of a sampling plan, and their files next_samples.csv and next_samples.gpkg."""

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
GAIN_DIGITS = 6
PROBABILITY_DECIMALS = 9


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
    """The sites that a plan has chosen. Each array has a row for every site, the most valuable first."""

    coordinates: Floats
    crs: CRS | None
    gains: Floats
    """Each is the share of the map's expected error, or of the undecided verdicts, that a site removes."""
    probabilities: Floats
    """These are the map's present probabilities, as (sites, thresholds)."""
    carried: Sequence[tuple[str, Sequence[str]]] = ()
    """Each column in the file of candidates is carried along, as its name and its cells."""
    names: Sequence[str] | None = None
    """The sites have names if a column of the candidates tells them apart."""


def write_next_samples(directory: Path, sites: NextSamples, probability_names: Sequence[str]) -> None:
    """Write the plan as a table and as a point layer. `probability_names` heads each threshold's column."""
    table_name, layer_name = PLAN_FILES
    fields = _fields(sites, probability_names)
    rows = zip(*(column.tolist() for column in fields.values()), strict=True)
    write_csv(directory / table_name, list(fields), rows)
    points = shapely.to_wkb(shapely.points(sites.coordinates))
    write_geopackage(directory / layer_name, "Point", points, fields, sites.crs)


def _fields(sites: NextSamples, probability_names: Sequence[str]) -> Mapping[str, NDArray[Any]]:
    fields: dict[str, NDArray[Any]] = {
        "rank": np.arange(1, len(sites.gains) + 1, dtype=np.int32),
        "x": sites.coordinates[:, 0],
        "y": sites.coordinates[:, 1],
        "expected_gain": _significant(sites.gains),
        "cumulative_gain": _significant(sites.gains.cumsum()),
        **dict(zip(probability_names, sites.probabilities.round(PROBABILITY_DECIMALS).T, strict=True)),
    }
    for name, cells in sites.carried:
        free_name = unused_name(name or "column", [*fields, *GEOPACKAGE_COLUMNS], "_input")
        fields[free_name] = np.array(cells, object)
    return fields


def _significant(shares: Floats) -> Floats:
    return np.array([float(f"{share:.{GAIN_DIGITS}g}") for share in shares])
