"""An order of points in which every leading part covers the area evenly."""

from collections.abc import Iterator

import numpy as np

from riskmap.arrays import Floats, Integers

COLOURS_ACROSS = 4


def coarse_to_fine(points: Floats) -> Integers:
    return np.concatenate(list(coarse_to_fine_waves(points)))


def coarse_to_fine_waves(points: Floats) -> Iterator[Integers]:
    """Each level halves a grid, and adds a point to every cell that has none.

    Its cells are coloured like a wide chessboard, and each colour is a wave, whose points lie far apart.
    """
    unit = np.ascontiguousarray((points - points.min(axis=0)).T) / (np.ptp(points, axis=0).max() * 1.0001)
    waiting, level = np.ones(len(points), bool), 0
    while waiting.any():
        level += 1
        place = unit * 2**level
        cells = place.astype(np.int64)
        keys = cells[0] << level | cells[1]
        # In each cell, a point already taken comes first, then the one nearest to the centre.
        spare_bits, (east, north) = max(62 - 2 * level, 1), place - cells - 0.5
        standing = waiting * (0.5 + 0.99 * (east * east + north * north))
        order = np.argsort(keys << spare_bits | (standing * 2.0**spare_bits).astype(np.int64))
        leaders = order[np.concatenate([[True], np.diff(keys[order]) != 0])]
        added = leaders[waiting[leaders]]
        waiting[added] = False
        colours = [COLOURS_ACROSS, 1] @ (cells[:, added] % COLOURS_ACROSS)
        yield from (added[colours == colour] for colour in np.unique(colours))
