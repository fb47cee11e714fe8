"""An order of points in which every leading part covers the area evenly."""

from collections.abc import Iterator

import numpy as np

from riskmap.arrays import Flags, Floats, Integers

COLOURS_ACROSS = 4
# A sort key has this many bits, which a cell's number and a point's priority in that cell share.
KEY_BITS = 62


def coarse_to_fine(points: Floats) -> Integers:
    """Give the rows of `points` (points, 2) in an order in which every leading part is evenly spread."""
    return np.concatenate(list(coarse_to_fine_waves(points)))


def coarse_to_fine_waves(points: Floats) -> Iterator[Integers]:
    """Give the order of `coarse_to_fine` in waves, whose points lie far apart from each other.

    Each level halves a grid, and adds a point to every cell that has none. The cells are coloured like a
    wide chessboard, and each colour is a wave.
    """
    # The width is a little too large, so that no point lies on the far edge of the unit square.
    width = np.ptp(points, axis=0).max() * 1.0001
    in_unit_square = np.ascontiguousarray((points - points.min(axis=0)).T) / width
    is_waiting = np.ones(len(points), bool)
    level = 0
    while is_waiting.any():
        level += 1
        in_cell_widths = in_unit_square * 2**level
        cells = in_cell_widths.astype(np.int64)
        firsts = _first_in_each_cell(cells, in_cell_widths - cells - 0.5, is_waiting, level)
        added = firsts[is_waiting[firsts]]
        is_waiting[added] = False
        colours = [COLOURS_ACROSS, 1] @ (cells[:, added] % COLOURS_ACROSS)
        yield from (added[colours == colour] for colour in np.unique(colours))


def _first_in_each_cell(cells: Integers, from_centre: Floats, is_waiting: Flags, level: int) -> Integers:
    """Pick a point in each cell: one that is already taken, or else the one nearest to the centre.

    `cells` (2, points) holds each point's column and row, and `from_centre` its offset in cell widths.
    """
    cell_numbers = (cells[0] << level) | cells[1]
    east, north = from_centre
    # This is zero for a point that is taken, and from a half to just under one for the others.
    priority = is_waiting * (0.5 + 0.99 * (east * east + north * north))
    # One integer key sorts by cell and then by priority, which is quicker than two keys.
    priority_bits = max(KEY_BITS - 2 * level, 1)
    keys = (cell_numbers << priority_bits) | (priority * 2.0**priority_bits).astype(np.int64)
    order = np.argsort(keys)
    is_first = np.concatenate([[True], np.diff(cell_numbers[order]) != 0])
    return order[is_first]
