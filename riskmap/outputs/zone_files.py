"""zones.csv and zones.gpkg."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from riskmap.arrays import Flags, Floats
from riskmap.decisions.verdicts import Verdicts
from riskmap.decisions.zone_samples import ZoneSamples
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.outputs.csv_output import write_csv
from riskmap.outputs.geopackage import write_geopackage

ZONE_FILES = ("zones.csv", "zones.gpkg")
WHOLE_MAP = -1


@dataclass(frozen=True, eq=False)
class ZoneTable:
    """Each array has a row for every zone, and a last one for the whole map."""

    weights: ZoneWeights
    thresholds: Sequence[float]
    statistics: Mapping[str, Floats]
    """The columns of zones.csv from `fraction_mean` to `p_mean`, each for every zone and threshold."""
    verdicts: Verdicts
    verdict_without_wild: NDArray[np.object_]
    """What each verdict would be if the wild values were faults."""
    samples: ZoneSamples

    @property
    def rests_on_wild(self) -> Flags:
        """This tells which (zones, thresholds) verdicts a wild value decides."""
        return np.asarray(self.verdicts.verdict != self.verdict_without_wild)

    @cached_property
    def judgement(self) -> dict[str, NDArray[Any]]:
        """The columns on samples, means and verdicts. The last three have a column for each threshold."""
        return {
            "samples": self.samples.count,
            "sample_max": self.samples.highest,
            "student_limit": self.samples.student_limit,
            "mean": self.verdicts.mean,
            "mean_lcl": self.verdicts.mean_lcl,
            "mean_ucl": self.verdicts.mean_ucl,
            "p_fail": self.verdicts.p_fail,
            "verdict": self.verdicts.verdict,
            "verdict_without_wild": self.verdict_without_wild,
        }

    def row(self, zone: int, threshold_index: int) -> dict[str, Any]:
        """Return every result of one zone at one threshold, by the name of its column."""
        return {
            name: column.item(zone) if column.ndim == 1 else column.item(zone, threshold_index)
            for name, column in {**self.statistics, **self.judgement}.items()
        }

    def whole_map(self, threshold_index: int) -> dict[str, Any]:
        """Return the `row` of the whole map."""
        return self.row(WHOLE_MAP, threshold_index)


def write_zone_files(directory: Path, table: ZoneTable) -> list[Path]:
    """Write a CSV with a row for each zone and threshold, and a GeoPackage with a feature for each zone."""
    zones = table.weights.zones
    assert zones is not None
    csv_path, layer_path = (directory / name for name in ZONE_FILES)
    _write_rows(csv_path, zones, table)
    _write_features(layer_path, zones, table)
    return [csv_path, layer_path]


def seven_digits(entry: Any) -> Any:
    """Round a result of the replicates to the digits that single precision has. Text stays as it is."""
    return float(f"{entry:.7g}") if isinstance(entry, float) else entry


def _exposure(weights: ZoneWeights) -> dict[str, Floats]:
    return {} if weights.exposure is None else {"exposure": weights.exposure}


def _write_rows(path: Path, zones: Polygons, table: ZoneTable) -> None:
    columns = {"area": table.weights.area, **table.statistics, **_exposure(table.weights), **table.judgement}

    def down_the_thresholds(column: NDArray[Any], zone: int) -> Iterable[Any]:
        if column.ndim == 1:
            return repeat(seven_digits(column.item(zone)))
        return map(seven_digits, column[zone].tolist())

    def rows_of(zone: int) -> Iterator[tuple[Any, ...]]:
        entries = [down_the_thresholds(column, zone) for column in columns.values()]
        return zip(repeat(zones.names[zone]), table.thresholds, *entries, strict=False)

    rows = chain.from_iterable(map(rows_of, range(len(zones.names))))
    write_csv(path, ["zone", "threshold", *columns], rows)


def _write_features(path: Path, zones: Polygons, table: ZoneTable) -> None:
    weights = table.weights
    columns: dict[str, NDArray[Any]] = {"area": weights.area, "mapped_share": weights.mapped_share}
    columns |= _exposure(weights)
    # Fields that were added later come later, so that scripts can still read the first ones by position.
    for group in (table.statistics, table.judgement):
        columns |= {name: column for name, column in group.items() if column.ndim == 1}
        by_threshold = {name: column for name, column in group.items() if column.ndim == 2}
        for index, threshold in enumerate(table.thresholds):
            columns |= {f"{name}_{threshold:.12g}": column[:, index] for name, column in by_threshold.items()}
    fields = {"zone": np.array(zones.names, dtype=object)}
    fields |= {name: column[:WHOLE_MAP] for name, column in columns.items()}
    write_geopackage(path, "MultiPolygon", shapely.to_wkb(zones.geometries), fields, zones.crs)
