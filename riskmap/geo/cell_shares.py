"""The exact share of each cell that a polygon covers.

By Green's theorem, a piece of edge that drops by dy inside one cell adds dy to every cell on its right,
and to its own cell the part of dy that lies right of the piece. A running sum along each row does the rest.
"""

import numpy as np
import shapely

from riskmap.arrays import Floats, Integers

# A smaller share is a rounding error, which must not put a cell into a zone.
NEGLIGIBLE_SHARE = 1e-9


def cell_shares(shape: shapely.MultiPolygon, rows: int, columns: int) -> tuple[slice, slice, Floats]:
    """Return the rows and the columns that a shape spans, and its share of each cell in that window.

    The shape's coordinates are counted in cells, on a lattice of so many `rows` and `columns`.
    """
    if shape.is_empty:
        return slice(0, 0), slice(0, 0), np.zeros((0, 0))
    lattice_size = np.array([columns, rows])
    low = np.clip(np.floor(shape.bounds[:2]), 0, lattice_size).astype(int)
    high = np.clip(np.ceil(shape.bounds[2:]), 0, lattice_size).astype(int)
    window_size = high - low
    width, height = window_size

    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape, exterior_cw=True)))
    vertices, ring_of = shapely.get_coordinates(rings, return_index=True)
    is_edge = ring_of[1:] == ring_of[:-1]
    edge_starts = vertices[:-1][is_edge] - low
    edge_ends = vertices[1:][is_edge] - low
    starts, ends = _cut_at_cell_borders(edge_starts, edge_ends, window_size)

    # What lies off the lattice is pressed onto its border, which changes no share.
    starts = np.clip(starts, 0, window_size)
    ends = np.clip(ends, 0, window_size)
    middles = (starts + ends) / 2
    drops = ends[:, 1] - starts[:, 1]
    column, row = middles.astype(int).T
    left_part = middles[:, 0] - column
    # `steps` holds how much each cell's share differs from that of the cell on its left.
    steps = np.zeros((height + 1, width + 2))
    np.add.at(steps, (row, column), drops * (1 - left_part))
    np.add.at(steps, (row, column + 1), drops * left_part)
    shares = steps.cumsum(axis=1, out=steps)[:height, :width]
    shares[shares < NEGLIGIBLE_SHARE * min(1, shape.area)] = 0
    return slice(low[1], high[1]), slice(low[0], high[0]), shares


def _cut_at_cell_borders(starts: Floats, ends: Floats, size: Integers) -> tuple[Floats, Floats]:
    """Return the starts and ends of shorter edges, none of which crosses a whole number from 0 to `size`."""
    edges = np.arange(len(starts))
    # A cut is given by its edge, and by how far along that edge it lies. Both ends count as cuts.
    cut_edges = [edges, edges]
    cut_fractions = [np.zeros(len(edges)), np.ones(len(edges))]
    for start, end, axis_size in zip(starts.T, ends.T, size, strict=True):
        first_border = np.maximum(np.floor(np.minimum(start, end)) + 1, 0)
        last_border = np.minimum(np.ceil(np.maximum(start, end)) - 1, axis_size)
        counts = (last_border - first_border + 1).clip(0).astype(int)
        crossing = edges.repeat(counts)
        earlier_cuts = counts.cumsum() - counts
        borders = first_border[crossing] + np.arange(len(crossing)) - earlier_cuts[crossing]
        cut_edges.append(crossing)
        cut_fractions.append((borders - start[crossing]) / (end - start)[crossing])
    all_edges = np.concatenate(cut_edges)
    all_fractions = np.concatenate(cut_fractions)
    order = np.lexsort([all_fractions, all_edges])
    edge = all_edges[order]
    fraction = all_fractions[order, None]
    points = starts[edge] * (1 - fraction) + ends[edge] * fraction
    same_edge = edge[1:] == edge[:-1]
    return points[:-1][same_edge], points[1:][same_edge]
