"""Smooth functions of place, stored at the nodes of a mesh and read by cubic interpolation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from riskmap.arrays import Floats, Integers, slices

SITES_AT_ONCE = 8192
# A site is interpolated from a stencil of so many nodes. No mesh is smaller.
STENCIL = (4, 4)
STENCIL_NODES = STENCIL[0] * STENCIL[1]


@dataclass(frozen=True)
class Mesh:
    """A regular, perhaps sheared, mesh. The node with the indices `place @ axes + offset` lies at `place`."""

    axes: Floats
    offset: Floats
    shape: tuple[int, int]

    def indices(self, sites: Floats) -> Floats:
        """Give the places of `sites` (sites, 2) as fractional indices of the nodes."""
        return sites @ self.axes + self.offset

    def stencils(self, sites: Floats) -> tuple[Integers, Floats]:
        """Give the flat indices of each site's nodes (16, sites), and Lagrange's weights (4, 2 axes, sites).

        A site beyond the mesh reads its edge.
        """
        last = np.array(self.shape)[:, None] - 1
        position = np.clip(np.ascontiguousarray(self.indices(sites).T), 0, last)
        first = np.clip(position.astype(np.intp) - 1, 0, last - 3)
        # On each axis, these are the distances from the stencil's four nodes.
        a = position - first
        b = a - 1
        c = a - 2
        d = a - 3
        ab = a * b
        cd = c * d
        lagrange = np.array([b * cd / -6, a * cd / 2, ab * d / -2, ab * c / 6])

        row_length = self.shape[1]
        first_node = first[0] * row_length + first[1]
        from_first = np.arange(STENCIL[0])[:, None] * row_length + np.arange(STENCIL[1])
        return first_node + from_first.reshape(STENCIL_NODES, 1), lagrange

    def interpolator(self, sites: Floats) -> csr_array:
        """Give the matrix (sites, nodes) that interpolates from the nodes to the sites."""
        nodes, lagrange = self.stencils(sites)
        weights = (lagrange[:, None, 0] * lagrange[None, :, 1]).reshape(STENCIL_NODES, -1)
        row_starts = np.arange(len(sites) + 1) * STENCIL_NODES
        entries = (weights.T.ravel(), nodes.T.ravel(), row_starts)
        return csr_array(entries, (len(sites), self.shape[0] * self.shape[1]))


@dataclass(frozen=True)
class Surface:
    """A function of place, with `values` at the nodes of a mesh."""

    mesh: Mesh
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "Surface":
        """Make a surface that has this value everywhere."""
        return cls(Mesh(np.zeros((2, 2)), np.zeros(2), STENCIL), np.full(STENCIL, value))

    @classmethod
    def plane(cls, points: Floats, values: Floats, weights: Floats | None = None) -> "Surface":
        """Fit a plane by weighted least squares. It levels off one survey's width outside the points.

        >>> corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
        >>> Surface.plane(corners, np.array([1.0, 3.0, 1.0])).at(np.array([[0.5, 0.5]]))
        array([2.])
        """
        # The points lie in the middle one of the mesh's 3 x 3 cells.
        width = np.ptp(points, axis=0).max()
        mesh = Mesh(np.eye(2) / width, 1 - points.min(axis=0) / width, STENCIL)
        rows = np.column_stack([np.ones(len(points)), mesh.indices(points), values])
        if weights is not None:
            rows *= np.sqrt(weights)[:, None]
        level, *slopes = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
        return cls(mesh, level + np.tensordot(slopes, np.indices(mesh.shape), 1))

    def plus(self, constant: float) -> "Surface":
        """Give the surface with a constant added."""
        return Surface(self.mesh, self.values + constant)

    def in_survey_coordinates(self, frame: Floats) -> "Surface":
        """Give the surface for sites as they are, if this one was fitted to `sites @ frame`."""
        return Surface(replace(self.mesh, axes=frame @ self.mesh.axes), self.values)

    def at(self, sites: Floats) -> Floats:
        """Give the values (sites,) at `sites` (sites, 2)."""
        result = np.empty(len(sites))
        for rows in slices(len(sites), SITES_AT_ONCE):
            nodes, lagrange = self.mesh.stencils(sites[rows])
            at_nodes = self.values.take(nodes, mode="clip").reshape(*STENCIL, -1)
            along_rows = np.einsum("ijs,js->is", at_nodes, lagrange[:, 1])
            result[rows] = np.einsum("is,is->s", along_rows, lagrange[:, 0])
        return result
