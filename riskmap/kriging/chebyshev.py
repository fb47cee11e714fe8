"""Polynomial interpolation on the square from -1 to 1, for fields that are smooth across it."""

import numpy as np

from riskmap.arrays import Floats


class ChebyshevGrid:
    def __init__(self, across: int) -> None:
        line = np.polynomial.chebyshev.chebpts1(across)
        self.nodes = np.array([(x, y) for x in line for y in line])
        self._from_powers = np.linalg.inv(np.vander(line)).T

    def weights(self, places: Floats) -> Floats:
        """Lagrange weights, as (nodes, places)."""
        east, north = (self._from_powers @ np.vander(axis, len(self._from_powers)).T for axis in places.T)
        return (east[:, None] * north).reshape(len(self.nodes), len(places))
