"""Ways to give independent draws the model's correlation: densely as in the paper, or sparsely for maps."""

from typing import Protocol

import numpy as np
from scipy.linalg import cholesky

from riskmap.arrays import Floats, Integers, slices
from riskmap.kriging.correlation import LEAST_NUGGET, Correlation, distances
from riskmap.kriging.vecchia import Draw, VecchiaFactor
from riskmap.parallel.threads import parallel_list

ROWS_AT_ONCE = 64
POINTS_AT_ONCE = 1024
# This share of the nugget stays in the sparse factor, to keep it well conditioned.
NUGGET_KEPT = 0.05


class Field(Protocol):
    """Simulates a random field at fixed points, without conditioning."""

    order: Integers
    """(points,): the point in each row of a replicate."""

    def simulate(self, draw: Draw, draw_again: Draw) -> Floats:
        """Give replicates (points, replicates) with unit variance and the model's correlation.

        The arguments are two independent tables of draws, each with a row for every point.
        """


class DenseField:
    """The exact field L e, where L is the Cholesky factor of all the isotropic `points` (points, 2)."""

    def __init__(self, correlation: Correlation, points: Floats) -> None:
        # Only the lower triangle is filled, since the factorisation reads no more.
        matrix = np.zeros((len(points), len(points)))
        for rows in slices(len(points), ROWS_AT_ONCE):
            matrix[rows, : rows.stop] = correlation.at(distances(points[rows], points[: rows.stop]))
        np.fill_diagonal(matrix, 1)
        self.order: Integers = np.arange(len(points))
        # The transpose is in Fortran's order, so LAPACK factorises it without a copy.
        self._factor = cholesky(matrix.T, overwrite_a=True, check_finite=False).T

    def simulate(self, draw: Draw, draw_again: Draw) -> Floats:
        """Give replicates as `Field.simulate` says. The second table is not needed."""
        draws = draw(slice(None))
        return (self._factor @ draws).astype(draws.dtype)


class SparseField:
    """An approximate field for any number of isotropic `points` (points, 2):

        L e + sqrt(t) e2,    L L' = R - t I

    t is nearly all of the nugget, L is Vecchia's factor, and e and e2 are independent draws. The nugget is
    added last, since noise in the neighbours would wear down the long-range correlation.
    """

    def __init__(self, correlation: Correlation, points: Floats) -> None:
        self._noise = max(correlation.nugget - LEAST_NUGGET, 0) * (1 - NUGGET_KEPT)
        self._factor = VecchiaFactor(correlation, points, -self._noise)
        self.order: Integers = self._factor.order

    def simulate(self, draw: Draw, draw_again: Draw) -> Floats:
        """Give replicates as `Field.simulate` says. The second table makes the nugget."""
        field = self._factor.correlate(draw)

        def add_nugget(rows: slice) -> None:
            nugget = draw_again(rows)
            nugget *= self._noise**0.5
            field[rows] += nugget

        parallel_list(add_nugget, slices(len(field), POINTS_AT_ONCE))
        return field
