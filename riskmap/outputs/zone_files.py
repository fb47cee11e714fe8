"""zones.csv and zones.gpkg."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from riskmap.arrays import Floats
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.inputs.wanted.zone_weights import ZoneWeights
from riskmap.outputs.csv_output import write_csv
from riskmap.outputs.geopackage import write_geopackage

STATISTICS = ("fraction_mean", "fraction_q05", "fraction_q95", "p_any", "p_mean")


@dataclass(frozen=True, eq=False)
class ZoneTable:
    weights: ZoneWeights
    thresholds: Sequence[float]
    statistics: Mapping[str, Floats]  # vars(ZoneRisk) for weights.matrix: (zones + 1, k), the whole map last

    def whole_map(self, threshold_index: int) -> dict[str, float]:
        return {name: float(self.statistics[name][-1, threshold_index]) for name in STATISTICS}


def write_zone_files(directory: Path, table: ZoneTable) -> list[Path]:
    """The CSV has a row for each zone and threshold. The GeoPackage has a feature for each zone."""
    zones = table.weights.zones
    assert zones is not None
    csv_path, layer_path = directory / "zones.csv", directory / "zones.gpkg"
    _write_rows(csv_path, zones, table)
    _write_features(layer_path, zones, table)
    return [csv_path, layer_path]


def _write_rows(path: Path, zones: Polygons, table: ZoneTable) -> None:
    weights = table.weights
    columns = {"area": weights.area[:, None], **{name: table.statistics[name] for name in STATISTICS}}
    if weights.exposure is not None:
        columns["exposure"] = weights.exposure[:, None]
    numbers = np.stack(np.broadcast_arrays(*columns.values()), axis=-1)
    rows: Iterator[list[str | float]] = (
        [name, threshold, *(float(f"{number:.7g}") for number in numbers[zone, index])]
        for zone, name in enumerate(zones.names)
        for index, threshold in enumerate(table.thresholds)
    )
    write_csv(path, ["zone", "threshold", *columns], rows)


def _write_features(path: Path, zones: Polygons, table: ZoneTable) -> None:
    weights = table.weights
    numbers = {"area": weights.area, "mapped_share": weights.mapped_share}
    if weights.exposure is not None:
        numbers["exposure"] = weights.exposure
    for index, threshold in enumerate(table.thresholds):
        numbers |= {f"{name}_{threshold:.12g}": table.statistics[name][:, index] for name in STATISTICS}
    fields = {"zone": np.array(zones.names, dtype=object)} | {name: row[:-1] for name, row in numbers.items()}
    write_geopackage(path, "MultiPolygon", shapely.to_wkb(zones.geometries), fields, zones.crs)
