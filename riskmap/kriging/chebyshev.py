"""Polynomial interpolation on the square from -1 to 1, for fields that are smooth across it."""

from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyvander

from riskmap.arrays import Floats


class ChebyshevGrid:
    """f(x, y) is about sum(l_i(x) l_j(y) f(t_i, t_j)), with l_i the Lagrange polynomials of the nodes t_i.

    The nodes are the zeros of the Chebyshev polynomial of degree `across`. Lower degrees come out exact:

    >>> grid = ChebyshevGrid(3)
    >>> x, y = grid.nodes.T
    >>> (x**2 * y) @ grid.weights(np.array([[0.5, 0.8]]))
    array([0.2])
    """

    def __init__(self, across: int) -> None:
        line = np.polynomial.chebyshev.chebpts1(across)
        self.nodes = np.array([(x, y) for x in line for y in line])
        self._from_powers = np.linalg.inv(polyvander(line, across - 1)).T

    def weights(self, places: Floats) -> Floats:
        """Lagrange weights, as (nodes, places)."""
        powers = np.ones((len(self._from_powers), *places.T.shape))
        for lower, higher in pairwise(powers):
            np.multiply(lower, places.T, out=higher)
        east, north = self._from_powers @ powers.transpose(1, 0, 2)
        return (east[:, None] * north).reshape(len(self.nodes), len(places))
