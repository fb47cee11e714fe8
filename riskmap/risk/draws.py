"""The random numbers of joint replicates, and the field that gives them a spatial correlation."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.kriging.correlation import Correlation
from riskmap.kriging.fields import DenseField, Field, SparseField
from riskmap.kriging.vecchia import Draw

POOL_ROWS = 8192
POOL_COLUMNS = 16
# Up to this many points, a field is simulated with a dense Cholesky factor.
MOST_DENSE_POINTS = 2000


class Stream(IntEnum):
    """Each kind of draw has a stream of its own, so that adding one kind leaves the others as they were."""

    FIELD = 0
    POOL = 1
    NOISE = 2
    EFFECTS = 3
    SCATTER = 4
    REACH = 5
    NUGGET = 6
    WILD_VALUES = 7
    CREDIT = 8
    GAP_FIELD = 9
    GAP_NUGGET = 10


@dataclass(frozen=True)
class Draws:
    """The random numbers of one batch of replicates. The seed and the batch's start decide them all."""

    table: Floats
    """The `pool_table` that values are drawn from."""
    seed: int
    batch: slice

    @property
    def width(self) -> int:
        """The number of replicates in the batch."""
        return self.batch.stop - self.batch.start

    def generator(self, stream: Stream) -> np.random.Generator:
        """Return a generator that stands at the start of this stream."""
        return np.random.default_rng([self.seed, self.batch.start, int(stream)])

    def from_pool(self, count: int, stream: Stream) -> Draw:
        """Return a function that gives any rows of a (count, width) table of draws from the pool.

        The table itself is never held. One random row of the pool's table serves several replicates.
        """
        width = self.width
        picks_in_a_row = math.ceil(width / POOL_COLUMNS)
        picks = self.generator(stream).integers(POOL_ROWS, size=(count, picks_in_a_row), dtype=np.uint16)

        def draw(rows: Integers | slice) -> Floats:
            drawn = self.table.take(picks[rows], axis=0, mode="clip")
            return drawn.reshape(*drawn.shape[:-2], picks_in_a_row * POOL_COLUMNS)[..., :width]

        return draw


def pool_table(pool: Floats) -> Floats:
    """Return a table in which each column is the whole standardised pool, in an order of its own."""
    ranks = ((np.arange(POOL_ROWS) + 0.5) * (len(pool) / POOL_ROWS)).astype(np.intp)
    column = pool[ranks]
    table = np.tile((column - column.mean()) / column.std(), (POOL_COLUMNS, 1)).T
    return np.ascontiguousarray(np.random.default_rng(0).permuted(table, axis=0), np.float32)


def field_for(correlation: Correlation, points: Floats, most_dense: int = MOST_DENSE_POINTS) -> Field:
    """Return the exact dense field of up to `most_dense` isotropic points, and a sparse one of more."""
    if len(points) <= most_dense:
        return DenseField(correlation, points)
    return SparseField(correlation, points)
