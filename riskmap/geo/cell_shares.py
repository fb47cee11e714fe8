"""The exact share of each cell that a polygon covers.

By Green's theorem, a piece of edge that drops by dy inside one cell adds dy to every cell on its right,
and to its own cell the part of dy that lies right of the piece. A running sum along each row does the rest.
"""

import numpy as np
import shapely

from riskmap.arrays import Floats


def cell_shares(shape: shapely.MultiPolygon, rows: int, columns: int) -> tuple[slice, slice, Floats]:
    """The rows and columns that a shape in cell units spans on a lattice, and its share of each cell."""
    if shape.is_empty:
        return slice(0, 0), slice(0, 0), np.zeros((0, 0))
    size = np.array([columns, rows])
    low = np.clip(np.floor(shape.bounds[:2]), 0, size).astype(int)
    high = np.clip(np.ceil(shape.bounds[2:]), 0, size).astype(int)
    width, height = high - low

    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape, exterior_cw=True)))
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    start, end = _cut_at_cell_borders(vertices[:-1][joined] - low, vertices[1:][joined] - low, high - low)

    # What lies off the lattice is pressed onto its border, which changes no share.
    start, end = np.clip(start, 0, high - low), np.clip(end, 0, high - low)
    middle, drop = (start + end) / 2, end[:, 1] - start[:, 1]
    column, row = middle.astype(int).T
    left_part = middle[:, 0] - column
    steps = np.zeros((height + 1, width + 2))
    np.add.at(steps, (row, column), drop * (1 - left_part))
    np.add.at(steps, (row, column + 1), drop * left_part)
    shares = steps.cumsum(axis=1, out=steps)[:height, :width]
    shares[shares < 1e-9 * min(1, shape.area)] = 0  # rounding must not put a cell into the zone
    return slice(low[1], high[1]), slice(low[0], high[0]), shares


def _cut_at_cell_borders(start: Floats, end: Floats, size: np.ndarray) -> tuple[Floats, Floats]:
    """Shorter edges, none of which crosses a whole number from 0 to `size`."""
    edges = np.arange(len(start))
    owners, fractions = [edges, edges], [np.zeros(len(edges)), np.ones(len(edges))]
    for a, b, last in zip(start.T, end.T, size, strict=True):
        first = np.maximum(np.floor(np.minimum(a, b)) + 1, 0)
        counts = (np.minimum(np.ceil(np.maximum(a, b)) - 1, last) - first + 1).clip(0).astype(int)
        owner = edges.repeat(counts)
        crossed = first[owner] + np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        owners.append(owner)
        fractions.append((crossed - a[owner]) / (b - a)[owner])
    owner, fraction = np.concatenate(owners), np.concatenate(fractions)
    order = np.lexsort([fraction, owner])
    owner, fraction = owner[order], fraction[order, None]
    points = start[owner] * (1 - fraction) + end[owner] * fraction
    same_edge = owner[1:] == owner[:-1]
    return points[:-1][same_edge], points[1:][same_edge]
