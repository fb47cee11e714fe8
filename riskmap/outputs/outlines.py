"""Polygons around labelled cells."""

import numpy as np
import shapely
from rasterio.features import shapes

from riskmap.arrays import Integers
from riskmap.geo.grid import Block
from riskmap.geo.placement import Shapes


def trace_outlines(labels: Integers, block: Block) -> Shapes:
    """Give a valid polygon for each connected area of one label, in the order of the labels.

    `labels` has the block's shape, with 0 for cells outside every area, and must hold at least one area.
    The polygons are in the grid's CRS. Corners are counted in whole cells, so blocks agree on them exactly.
    """
    traced = sorted(shapes(labels, mask=labels > 0), key=lambda polygon_and_label: polygon_and_label[1])
    outlines = [polygon["coordinates"] for polygon, _ in traced]
    rings = [ring for outline in outlines for ring in outline]
    columns, rows = np.array([corner for ring in rings for corner in ring]).T
    corners = block.lattice.coordinates(columns + block.columns.start, rows + block.rows.start)
    ring_starts = np.cumsum([0, *map(len, rings)])
    outline_starts = np.cumsum([0, *map(len, outlines)])
    polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, corners, [ring_starts, outline_starts])
    # Some versions of GDAL draw a hole that touches the outside as a loop in the outer ring.
    is_looped = ~shapely.is_valid(polygons)
    polygons[is_looped] = shapely.make_valid(polygons[is_looped], method="structure")
    return polygons
