"""An order of points in which every leading part covers the area evenly."""

from collections.abc import Iterator

import numpy as np

from riskmap.arrays import Floats, Integers

COLOURS_ACROSS = 4


def coarse_to_fine(points: Floats) -> Iterator[Integers]:
    """Waves of points that lie far enough apart to be drawn at once.

    Each level halves a grid, and adds a point to every cell that has none. Its cells are coloured like
    a wide chessboard, and each colour is a wave.
    """
    unit = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() * 1.0001)
    waiting, level = np.ones(len(points), bool), 0
    while waiting.any():
        level += 1
        place = unit * 2**level
        cells = place.astype(np.int64)
        keys = cells[:, 0] << level | cells[:, 1]
        # In each cell, a point already drawn comes first, then the one nearest to the centre.
        spare_bits, off_centre = max(62 - 2 * level, 1), place - cells - 0.5
        standing = waiting * (0.5 + 0.99 * np.einsum("pk,pk->p", off_centre, off_centre))
        order = np.argsort(keys << spare_bits | (standing * 2.0**spare_bits).astype(np.int64))
        leaders = order[np.concatenate([[True], np.diff(keys[order]) != 0])]
        added = leaders[waiting[leaders]]
        waiting[added] = False
        colours = cells[added] % COLOURS_ACROSS @ [COLOURS_ACROSS, 1]
        yield from (added[colours == colour] for colour in np.unique(colours))
