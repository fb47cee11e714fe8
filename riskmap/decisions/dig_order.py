"""The order in which to dig a zone's blocks, so that it passes with the least area, in pits of a fair shape.

A block's burden is what digging it takes off the zone's mean, or off its share past the threshold. What
counts is the burden in those replicates in which the zone only just passes. By regression, that is

    expected burden + z cov(burden, normal score of the burden that is left in the zone)

where z is the normal quantile of the confidence. So of two blocks with the same expected value, the one in
unsampled ground goes first. The regression is renewed as the digging goes on.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from riskmap.arrays import Flags, Floats, Integers

ROUNDS = 12
# The covariances are averaged over about this many blocks each way, which takes out their simulation noise.
SMOOTHING_BLOCKS = 1.5
# These take the first and the second block of each upright pair from an image, and then of each level pair.
PAIRS = ((np.s_[:-1, 1:-1], np.s_[1:, 1:-1]), (np.s_[1:-1, :-1], np.s_[1:-1, 1:]))


class ZoneBlocks(NamedTuple):
    """The blocks that hold a part of one zone. Arrays of blocks run row by row from the top left."""

    is_part: Flags
    """(rows, columns): which blocks of a window around the zone these are."""
    areas: Floats
    """(blocks,): the area of the zone in each."""

    def image(self, of_blocks: np.ndarray, outside: float = 0) -> Floats:
        """Lay numbers of the blocks out on the window, with a rim of one block."""
        rows, columns = self.is_part.shape
        image = np.full((rows + 2, columns + 2), outside, float)
        image[1:-1, 1:-1][self.is_part] = of_blocks
        return image

    def of_image(self, image: Floats) -> Floats:
        """Undo `image`."""
        return image[1:-1, 1:-1][self.is_part]


def dig_steps(
    blocks: ZoneBlocks, expected: Floats, replicates: Floats, confidence: float, step_count: int
) -> Integers:
    """Return the step, from 0 to `step_count` - 1, in which each block is dug.

    `expected` is each block's expected burden, and `replicates` (blocks, n) its simulated burdens.
    After any step, the pits are made of pairs of blocks that share a side, and no lone block is left standing
    in them. The early steps are the finest.
    """
    turns = _turns(blocks, expected, replicates, confidence)
    image = blocks.image(turns, outside=np.inf)
    neighbours = image[:-2, 1:-1], image[2:, 1:-1], image[1:-1, :-2], image[1:-1, 2:]
    when_surrounded = np.max(neighbours, axis=0)[blocks.is_part]
    dug_before = _share_before(np.minimum(turns, when_surrounded), blocks.areas)
    return np.minimum(np.sqrt(dug_before) * step_count, step_count - 1).astype(np.intp)


def _turns(blocks: ZoneBlocks, expected: Floats, replicates: Floats, confidence: float) -> Floats:
    """Number the blocks in the order of digging. Those that go together have the same number."""
    turns = np.full(len(expected), np.inf)
    spreads = replicates.std(axis=1)
    for round_number in range(1, ROUNDS + 1):
        is_left = np.isinf(turns)
        burdens = expected + ndtri(confidence) * _covariances(blocks, replicates, spreads, is_left)
        ranks = _ranks_of_best_pairs(blocks, burdens, is_left)
        proposed = np.where(is_left, round_number + ranks, turns)
        is_due = _share_before(proposed, blocks.areas) <= (round_number / ROUNDS) ** 2
        turns = proposed if round_number == ROUNDS else np.where(is_due, proposed, turns)
    return turns


def _covariances(blocks: ZoneBlocks, replicates: Floats, spreads: Floats, is_left: Flags) -> Floats:
    """Give each block's covariance with the normal score of all that is left in the zone."""
    from scipy.ndimage import gaussian_filter

    count = replicates.shape[1]
    left_in_zone = is_left.astype(replicates.dtype) @ replicates
    normal_scores = np.empty(count, replicates.dtype)
    normal_scores[np.argsort(left_in_zone, kind="stable")] = ndtri((np.arange(count) + 0.5) / count)
    covariances = replicates @ normal_scores / count

    def around(of_blocks: Floats) -> Floats:
        image = blocks.image(of_blocks * is_left)
        return blocks.of_image(gaussian_filter(image, SMOOTHING_BLOCKS, mode="constant"))

    # It is the correlation that is smooth, while each block keeps its own spread.
    return spreads * around(covariances) / np.maximum(around(spreads), np.finfo(float).tiny)


def _ranks_of_best_pairs(blocks: ZoneBlocks, burdens: Floats, is_left: Flags) -> Floats:
    """Rank all pairs of neighbours from 0 to 1, by the burden that digging them removes for its cost.

    Each block gets the first rank of the four pairs that it belongs to.
    """

    def in_pairs(of_blocks: Floats) -> Floats:
        image = blocks.image(of_blocks)
        return np.concatenate([(image[first] + image[second]).ravel() for first, second in PAIRS])

    # A new pit costs two whole blocks even where the zone's border cuts them, so no sliver is dug alone.
    joins_a_pit = in_pairs(blocks.areas * ~is_left) > 0
    costs = np.where(joins_a_pit, in_pairs(blocks.areas * is_left), 2 * blocks.areas.max())
    removed = in_pairs(burdens * is_left)
    yields = np.divide(removed, costs, out=np.full(len(costs), -np.inf), where=costs > 0)
    ranks = np.empty(len(yields))
    ranks[np.argsort(-yields, kind="stable")] = np.arange(len(yields)) / len(yields)
    rows, columns = blocks.is_part.shape
    upright = ranks[: (rows + 1) * columns].reshape(rows + 1, columns)
    level = ranks[(rows + 1) * columns :].reshape(rows, columns + 1)
    return np.min([upright[:-1], upright[1:], level[:, :-1], level[:, 1:]], axis=0)[blocks.is_part]


def _share_before(turns: Floats, areas: Floats) -> Floats:
    """Give, for each block, the share of the zone's area that is dug in earlier turns."""
    _, turn_of_block = np.unique(turns, return_inverse=True)
    in_each_turn = np.bincount(turn_of_block, areas)
    before = np.append(0, np.cumsum(in_each_turn)[:-1])
    return before[turn_of_block] / (areas.sum() or 1)
