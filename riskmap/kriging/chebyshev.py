"""Polynomial interpolation on the square from -1 to 1, for fields that are smooth across it."""

from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyvander

from riskmap.arrays import Floats


class ChebyshevGrid:
    """Interpolates a function from its values at `across` x `across` nodes.

        f(x, y) is about sum(l_i(x) l_j(y) f(t_i, t_j))

    The t_i are the zeros of the Chebyshev polynomial of degree `across`, and the l_i are their Lagrange
    polynomials. Lower degrees come out exact:

    >>> grid = ChebyshevGrid(3)
    >>> x, y = grid.nodes.T
    >>> (x**2 * y) @ grid.weights(np.array([[0.5, 0.8]]))
    array([0.2])
    """

    def __init__(self, across: int) -> None:
        line = np.polynomial.chebyshev.chebpts1(across)
        self.nodes = np.array([(x, y) for x in line for y in line])
        # Row i holds the coefficients of l_i, for the powers from zero upwards.
        self._coefficients = np.linalg.inv(polyvander(line, across - 1)).T

    def weights(self, places: Floats) -> Floats:
        """Give the weight of each node at each of the `places` (places, 2), as (nodes, places)."""
        powers = np.ones((len(self._coefficients), 2, len(places)))
        for lower, higher in pairwise(powers):
            np.multiply(lower, places.T, out=higher)
        # These are l_i(x) and l_j(y), each as (across, places).
        east, north = self._coefficients @ powers.transpose(1, 0, 2)
        return (east[:, None] * north).reshape(len(self.nodes), len(places))
