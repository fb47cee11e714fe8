"""What holds for geometries, whichever format they come from."""

from dataclasses import replace

import numpy as np
import shapely
from pyproj import CRS

from riskmap.codes import Code
from riskmap.formats.files import require_row_limit
from riskmap.formats.records import Records
from riskmap.geo.crs import horizontal
from riskmap.messages import say


def declared_crs(given: CRS | str | None) -> CRS | None:
    """Return the horizontal CRS that a file declares, or None if it declares no usable one."""
    crs = horizontal(CRS(given)) if given else None
    # A GeoPackage without a CRS has a placeholder for one.
    return None if crs is None or crs.name.lower().startswith("undefined geographic") else crs


def single_points(records: Records) -> Records:
    """Return the records with a row of its own for each point of a multi-point."""
    if records.geometries is None:
        return records
    is_multi = shapely.get_type_id(records.geometries) == shapely.GeometryType.MULTIPOINT
    if not is_multi.any():
        return records
    # An empty multi-point keeps its row.
    counts = np.where(is_multi, np.maximum(shapely.get_num_geometries(records.geometries), 1), 1)
    require_row_limit(int(counts.sum()), records.file)
    rows = np.repeat(np.arange(len(records)), counts)
    first_new_row = np.cumsum(counts) - counts
    place_in_multi = (np.arange(len(rows)) - first_new_row[rows]).astype(np.intc)
    shapes = records.geometries[rows]
    if len(rows) > len(records):
        say(
            Code.READ_AS,
            f"{records.file}, {records.name_rows(np.flatnonzero(counts > 1))}: each point of a multi-point "
            "is taken as a row of its own, with the same attributes.",
        )
    points = np.where(is_multi[rows], shapely.get_geometry(shapes, place_in_multi), shapes)
    return replace(records.take(rows), geometries=points)
