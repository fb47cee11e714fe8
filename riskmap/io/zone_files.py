"""zones.csv and zones.gpkg."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from riskmap.arrays import Floats
from riskmap.io.csv_output import write_csv
from riskmap.io.polygons import Polygons
from riskmap.io.zone_weights import ZoneWeights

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
    exposure = {} if weights.exposure is None else {"exposure": weights.exposure}
    rows: Iterator[list[str | float]] = (
        [
            name,
            threshold,
            weights.area[zone],
            *(table.statistics[statistic][zone, index] for statistic in STATISTICS),
            *(totals[zone] for totals in exposure.values()),
        ]
        for zone, name in enumerate(zones.names)
        for index, threshold in enumerate(table.thresholds)
    )
    write_csv(path, ["zone", "threshold", "area", *STATISTICS, *exposure], rows)


def _write_features(path: Path, zones: Polygons, table: ZoneTable) -> None:
    import pyogrio.raw
    from pyogrio.errors import DataLayerError, DataSourceError

    weights = table.weights
    numbers = {"area": weights.area, "mapped_share": weights.mapped_share}
    if weights.exposure is not None:
        numbers["exposure"] = weights.exposure
    for index, threshold in enumerate(table.thresholds):
        numbers |= {f"{name}_{threshold:.12g}": table.statistics[name][:, index] for name in STATISTICS}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")  # true of local coordinates
            pyogrio.raw.write(
                path,
                shapely.to_wkb(zones.geometries),
                [np.array(zones.names, dtype=object), *(column[:-1] for column in numbers.values())],
                ["zone", *numbers],
                driver="GPKG",
                layer="zones",
                geometry_type="MultiPolygon",
                promote_to_multi=True,
                crs=zones.crs.to_wkt() if zones.crs else None,
                # Older GDAL, and so older QGIS, warns of later versions.
                dataset_options={"VERSION": "1.2"},
            )
        # The last commit can fail unreported.
        complete = len(pyogrio.raw.read(path)[2]) == len(zones.names)
    except (DataLayerError, DataSourceError) as error:
        raise OSError(f"{path.name} could not be written. Is the disk full? ({error})") from error
    if not complete:
        raise OSError(f"{path.name} could not be written in full. Is the disk full?")
