"""Points in small compact blocks, and for each block the earlier points that tell most about it."""

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Flags, Floats, Integers

LEAST_IN_A_BLOCK = 8
# A stage takes about this share of the points that are left, from the fine end.
STAGE_SHARE = 0.75


def stages(points: Floats, coarse: int) -> list[Integers]:
    """Put all but the first points in blocks, and give each stage's point numbers as (blocks, members).

    The `points` come from coarse to fine, and at most `coarse` of them stay out of the blocks. A stage has
    about three times as many points as all before it. Its blocks are of one size, so that they can be
    worked on together.

    >>> [stage.shape for stage in stages(np.random.default_rng(0).random((1000, 2)), 100)]
    [(16, 13), (64, 11)]
    """
    finest_first = []
    end = len(points)
    while end > coarse:
        most_points = int(STAGE_SHARE * end)
        halvings = int(np.log2(most_points / LEAST_IN_A_BLOCK))
        block_count = 2**halvings
        block_size = most_points // block_count
        start = end - block_count * block_size
        finest_first.append(start + _halved(points[start:end], halvings))
        end = start
    return finest_first[::-1]


def _halved(points: Floats, times: int) -> Integers:
    """Cut every part across its longer side, so many `times`, and give the parts as (parts, members).

    All first halves come before the second halves, so that few blocks in a row touch.
    """
    parts = np.arange(len(points))[None]
    for _ in range(times):
        east = points[:, 0][parts]
        north = points[:, 1][parts]
        is_wide = np.ptp(east, axis=1) > np.ptp(north, axis=1)
        along_longer_side = np.where(is_wide[:, None], east, north)
        order = along_longer_side.argpartition(parts.shape[1] // 2, axis=1)
        parts = np.vstack(np.hsplit(np.take_along_axis(parts, order, axis=1), 2))
    return np.sort(parts, axis=1)


class Predecessors:
    """Finds `count` earlier points for each block of a stage, which runs from `start` to the last point."""

    def __init__(self, points: Floats, start: int, count: int) -> None:
        self._points = points
        self.count = min(count, start)
        self._all = KDTree(points, balanced_tree=False, compact_nodes=False)
        self._coarser = KDTree(points[:start], balanced_tree=False, compact_nodes=False)

    def of(self, blocks: Integers) -> Integers:
        """Give the predecessors of `blocks` (blocks, members), as (blocks, count).

        Every member's nearest point comes first, then its second nearest, and so on. Points of the coarser
        stages around the block's centre fill the places that are left.
        """
        places = self._points[blocks]
        _, near_members = self._all.query(places, self.count // 3)
        _, near_centre = self._coarser.query(places.mean(axis=1), self.count)
        candidates = np.hstack([near_members.mT.reshape(len(blocks), -1), near_centre])
        is_not_earlier = candidates >= blocks[:, :1]
        is_unfit = is_not_earlier | _is_repeat(candidates)
        fit_ones_first = is_unfit.argsort(axis=1, kind="stable")
        return np.take_along_axis(candidates, fit_ones_first[:, : self.count], axis=1)


def _is_repeat(rows: Integers) -> Flags:
    """Mark the entries that occur earlier in their row.

    >>> _is_repeat(np.array([[7, 3, 7, 1]]))
    array([[False, False,  True, False]])
    """
    order = rows.argsort(axis=1, kind="stable")
    equals_previous = np.diff(np.take_along_axis(rows, order, axis=1)) == 0
    flags = np.zeros(rows.shape, bool)
    np.put_along_axis(flags, order[:, 1:], equals_previous, axis=1)
    return flags


def waves(blocks: Integers, predecessors: Integers) -> list[Integers]:
    """Sort the numbers of a stage's blocks into waves, each of which depends only on the waves before it.

    `blocks` (blocks, members) holds consecutive point numbers, and `predecessors` has a row for each block.
    """
    needed_blocks = (predecessors - blocks[0, 0]) // blocks.shape[1]
    # All earlier stages count as one more block, at the end of `depths`, which is done before any wave.
    needed_blocks[needed_blocks < 0] = -1
    depths = np.append(np.zeros(len(blocks), int), -1)
    previous = np.empty(0, int)
    while not np.array_equal(depths, previous):
        previous = depths.copy()
        depths[:-1] = depths[needed_blocks].max(axis=1) + 1
    return [np.flatnonzero(depths == depth) for depth in range(depths.max() + 1)]
