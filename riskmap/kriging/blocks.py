"""Points in small compact blocks, and for each block the earlier points that tell most about it."""

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Flags, Floats, Integers

LEAST_IN_A_BLOCK = 8
STAGE_SHARE = 0.75


def stages(points: Floats, coarse: int) -> list[Integers]:
    """All but the first points, at most `coarse` of them, as arrays (blocks, members).

    The points come from coarse to fine. A stage has about three times as many as all before it, in blocks
    of one size, so that they can be worked on together.

    >>> [stage.shape for stage in stages(np.random.default_rng(0).random((1000, 2)), 100)]
    [(16, 13), (64, 11)]
    """
    found, end = [], len(points)
    while end > coarse:
        most = int(STAGE_SHARE * end)
        halvings = int(np.log2(most / LEAST_IN_A_BLOCK))
        start = end - (most >> halvings << halvings)
        found.append(start + _halved(points[start:end], halvings))
        end = start
    return found[::-1]


def _halved(points: Floats, times: int) -> Integers:
    """Each part is cut across its longer side. First halves come first, so that few blocks in a row touch."""
    parts = np.arange(len(points))[None]
    for _ in range(times):
        east, north = points[:, 0][parts], points[:, 1][parts]
        along = np.where((np.ptp(east, axis=1) > np.ptp(north, axis=1))[:, None], east, north)
        order = along.argpartition(parts.shape[1] // 2, axis=1)
        parts = np.vstack(np.hsplit(np.take_along_axis(parts, order, axis=1), 2))
    return np.sort(parts, axis=1)


class Predecessors:
    """`count` for each block of the last stage of the `points`, which begins at `start`."""

    def __init__(self, points: Floats, start: int, count: int) -> None:
        self._points, self.count = points, min(count, start)
        self._all, self._coarser = (
            KDTree(part, balanced_tree=False, compact_nodes=False) for part in (points, points[:start])
        )

    def of(self, blocks: Integers) -> Integers:
        """Every member's nearest, then its second nearest and so on; then coarser points round the block."""
        places = self._points[blocks]
        near = self._all.query(places, self.count // 3)[1].mT.reshape(len(blocks), -1)
        found = np.hstack([near, self._coarser.query(places.mean(axis=1), self.count)[1]])
        is_unfit = (found >= blocks[:, :1]) | _is_repeat(found)
        return np.take_along_axis(found, is_unfit.argsort(axis=1, kind="stable")[:, : self.count], axis=1)


def _is_repeat(rows: Integers) -> Flags:
    """
    >>> _is_repeat(np.array([[7, 3, 7, 1]]))
    array([[False, False,  True, False]])
    """
    order, flags = rows.argsort(axis=1, kind="stable"), np.zeros(rows.shape, bool)
    np.put_along_axis(flags, order[:, 1:], np.diff(np.take_along_axis(rows, order, axis=1)) == 0, axis=1)
    return flags


def waves(blocks: Integers, predecessors: Integers) -> list[Integers]:
    """The blocks' numbers, in sets that depend only on the sets before them."""
    # The block of each predecessor. Those of earlier stages count as one more, which is always done.
    needed = (predecessors - blocks[0, 0]) // blocks.shape[1]
    needed[needed < 0] = -1
    depths, last = np.append(np.zeros(len(blocks), int), -1), np.empty(0, int)
    while not np.array_equal(depths, last):
        last = depths.copy()
        depths[:-1] = depths[needed].max(axis=1) + 1
    return [np.flatnonzero(depths == depth) for depth in range(depths.max() + 1)]
