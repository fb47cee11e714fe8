"""Smooth functions of place, stored at the nodes of a mesh and read by cubic interpolation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from riskmap.arrays import Floats, Integers, slices

SITES_AT_ONCE = 8192


@dataclass(frozen=True)
class Mesh:
    """The node with indices `place @ axes + offset` lies at `place`."""

    axes: Floats
    offset: Floats
    shape: tuple[int, int]

    def indices(self, sites: Floats) -> Floats:
        return sites @ self.axes + self.offset

    def stencils(self, sites: Floats) -> tuple[Integers, Floats]:
        """The first of each site's 4 x 4 nodes, and Lagrange's weights as (4, axes, sites).

        A site beyond the mesh reads its edge.
        """
        last = np.array(self.shape)[:, None] - 1
        position = np.clip(np.ascontiguousarray(self.indices(sites).T), 0, last)
        first = np.clip(position.astype(np.intp) - 1, 0, last - 3)
        a = position - first
        b, c, d = a - 1, a - 2, a - 3
        ab, cd = a * b, c * d
        lagrange = np.array([b * cd / -6, a * cd / 2, ab * d / -2, ab * c / 6])
        return first[0] * self.shape[1] + first[1], lagrange

    @property
    def stencil_offsets(self) -> Integers:
        return (np.arange(4)[:, None] * self.shape[1] + np.arange(4)).reshape(16, 1)

    def interpolator(self, sites: Floats) -> csr_array:
        """A (sites, nodes) matrix."""
        first, lagrange = self.stencils(sites)
        weights = (lagrange[:, None, 0] * lagrange[None, :, 1]).reshape(16, -1)
        entries = weights.T.ravel(), (first + self.stencil_offsets).T.ravel(), np.arange(len(sites) + 1) * 16
        return csr_array(entries, (len(sites), self.shape[0] * self.shape[1]))


@dataclass(frozen=True)
class Surface:
    mesh: Mesh
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "Surface":
        return cls(Mesh(np.zeros((2, 2)), np.zeros(2), (4, 4)), np.full((4, 4), value))

    @classmethod
    def plane(cls, points: Floats, values: Floats, weights: Floats | None = None) -> "Surface":
        """By weighted least squares. It levels off one survey's width outside the points.

        >>> corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
        >>> Surface.plane(corners, np.array([1.0, 3.0, 1.0])).at(np.array([[0.5, 0.5]]))
        array([2.])
        """
        size = np.ptp(points, axis=0).max()
        mesh = Mesh(np.eye(2) / size, 1 - points.min(axis=0) / size, (4, 4))
        rows = np.column_stack([np.ones(len(points)), mesh.indices(points), values])
        rows *= 1 if weights is None else np.sqrt(weights)[:, None]
        level, *slopes = np.linalg.lstsq(rows[:, :3], rows[:, 3])[0]
        return cls(mesh, level + np.tensordot(slopes, np.indices(mesh.shape), 1))

    def plus(self, constant: float) -> "Surface":
        return Surface(self.mesh, self.values + constant)

    def outside(self, frame: Floats) -> "Surface":
        """For sites as they are, if it was fitted to `sites @ frame`."""
        return Surface(replace(self.mesh, axes=frame @ self.mesh.axes), self.values)

    def at(self, sites: Floats) -> Floats:
        result = np.empty(len(sites))
        for rows in slices(len(sites), SITES_AT_ONCE):
            first, lagrange = self.mesh.stencils(sites[rows])
            around = self.values.take(first + self.mesh.stencil_offsets, mode="clip").reshape(4, 4, -1)
            along_rows = np.einsum("ijs,js->is", around, lagrange[:, 1])
            result[rows] = np.einsum("is,is->s", along_rows, lagrange[:, 0])
        return result
