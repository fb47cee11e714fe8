"""Smooth functions of place, stored at the nodes of a mesh and read by cubic interpolation."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from riskmap.arrays import Floats, slices

SITES_AT_ONCE = 8192


@dataclass(frozen=True)
class Mesh:
    """The node with indices `place @ axes + offset` lies at `place`."""

    axes: Floats
    offset: Floats
    shape: tuple[int, int]

    def indices(self, sites: Floats) -> Floats:
        return sites @ self.axes + self.offset

    def interpolator(self, sites: Floats) -> csr_array:
        """A (sites, nodes) matrix. A site beyond the mesh reads its edge."""
        last = np.array(self.shape)[:, None] - 1
        position = np.clip(self.indices(sites).T, 0, last)
        first = np.clip(position.astype(np.int32) - 1, 0, last - 3)
        a = position - first
        b, c, d = a - 1, a - 2, a - 3
        lagrange = np.array([b * c * d / -6, a * c * d / 2, a * b * d / -2, a * b * c / 6])
        weights = (lagrange[:, None, 0] * lagrange[None, :, 1]).reshape(16, -1).T
        stencil = (np.arange(4)[:, None] * self.shape[1] + np.arange(4)).ravel()
        nodes = (first[0] * self.shape[1] + first[1])[:, None] + stencil
        rows = np.arange(len(sites) + 1) * 16
        return csr_array((weights.ravel(), nodes.ravel(), rows), (len(sites), self.shape[0] * self.shape[1]))


@dataclass(frozen=True)
class Surface:
    mesh: Mesh
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "Surface":
        return cls(Mesh(np.zeros((2, 2)), np.zeros(2), (4, 4)), np.full((4, 4), value))

    def at(self, sites: Floats) -> Floats:
        result = np.empty(len(sites))
        for rows in slices(len(sites), SITES_AT_ONCE):
            result[rows] = self.mesh.interpolator(sites[rows]) @ self.values.ravel()
        return result
