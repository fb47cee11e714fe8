"""Local linear smoothing with a product triweight kernel: exactly at the samples, or binned for a map."""

from collections.abc import Iterator

import numpy as np

from riskmap.arrays import Floats, slices
from riskmap.errors import InputError
from riskmap.model.surface import Mesh, Surface

NODES_PER_BANDWIDTH = 8
FEWEST_NODES, MOST_NODES = 24, 1500
# Holds the slopes in a window whose points are collinear. One sample at the centre weighs 1.
RIDGE = 1e-3
SUPPORT = 2.0
PAIRS_AT_ONCE = 80_000


def triweight(u: Floats) -> Floats:
    """(1 - u^2)^3 between -1 and 1. It is scaled to a peak of one, so that sums of it count samples."""
    inside = (1 - u * u).clip(0, 1)
    return inside * inside * inside


def hat_matrix(coordinates: Floats, bandwidth: Floats) -> Floats:
    """S, whose product with the values is the estimate at the samples. As in the paper's section 2:

        row i = e1' (X' W X + diag(0, RIDGE, RIDGE))^-1 X' W

    With u = H^-1 (x_j - x_i), row j of X is (1, u), and W_jj = triweight(u_1) triweight(u_2).
    A plane comes through unchanged:

    >>> places = np.indices((3, 3)).reshape(2, -1).T
    >>> (hat_matrix(places, 3 * np.eye(2)) @ (1 + places[:, 0])).round(1)
    array([1., 1., 1., 2., 2., 2., 3., 3., 3.])
    """
    monomials = _monomials(_in_bandwidths(coordinates, bandwidth))
    hat = np.vstack([weights for _, weights in _kernel_rows(monomials)])
    plane, _ = _local_plane((hat @ monomials).T, monomials.T[1:3], RIDGE)
    hat *= plane.T @ monomials[:, :3].T
    return hat


def hat_products(
    coordinates: Floats, bandwidth: Floats, values: Floats, correlation: Floats
) -> tuple[Floats, float, float]:
    """S y, tr(S) and tr(S R), for the `hat_matrix` S, which is never held whole.

    S_ij = W_ij a_i' (1, x_j), with a_i from `_local_plane`. So each is a_i' times sums under the kernel.
    """
    monomials = _monomials(_in_bandwidths(coordinates, bandwidth))
    linear = np.ascontiguousarray(monomials[:, :3])
    columns = np.hstack([monomials, linear * values[:, None]])
    sums, correlated = np.empty(columns.shape), np.empty(linear.shape)
    for rows, weights in _kernel_rows(monomials):
        sums[rows] = weights @ columns
        weights *= correlation[rows]
        correlated[rows] = weights @ linear
    plane = _local_plane(sums.T[:6], linear.T[1:], RIDGE)[0].T
    return (plane * sums[:, 6:]).sum(axis=1), float(np.vdot(plane, linear)), float(np.vdot(plane, correlated))


def _in_bandwidths(coordinates: Floats, bandwidth: Floats) -> Floats:
    return (coordinates - coordinates.mean(axis=0)) @ np.linalg.inv(bandwidth)


def _kernel_rows(monomials: Floats) -> Iterator[tuple[slice, Floats]]:
    """W, a few rows at a time. On each axis, 1 - (a - b)^2 is the product (1 - a^2, 2a, -1) (1, b, b^2)'."""
    powers = monomials.T[[[0, 1, 3], [0, 2, 5]]]
    factors = powers.mT @ np.array([[1.0, 0, -1], [0, 2, 0], [-1, 0, 0]])
    for rows in slices(len(monomials), max(PAIRS_AT_ONCE // len(monomials), 1)):
        inside = factors[:, rows] @ powers
        east, north = inside.clip(0, 1, out=inside)
        east *= north
        yield rows, np.multiply(east, np.square(east, out=north), out=east)


class Smoother:
    """The same estimator on binned samples, at a cost that is linear in their number."""

    def __init__(self, coordinates: Floats, bandwidth: Floats) -> None:
        self.mesh, self._per_bandwidth = _mesh_for(coordinates, bandwidth)
        self._bins = self.mesh.interpolator(coordinates).T
        self._monomials = _monomials(self.mesh.indices(coordinates) / self._per_bandwidth)

    def kernel_sums(self, values: Floats, widening: float = 1.0) -> Surface:
        """The sum of the values, each weighted by the kernel, whose peak is one."""
        return Surface(self.mesh, self._window_sums(self._binned(values[:, None]), widening)[0].clip(0))

    def local_linear(self, values: Floats) -> Surface:
        """Where a window holds less information than SUPPORT samples, wider ones gradually take over:

            estimate(H) = trust * plane(H) + (1 - trust) * estimate(1.5 H)

        Trust rises smoothly from 0 to 1 as 1 / leverage goes from a tenth of SUPPORT to all of it.
        """
        moments = self._binned(self._monomials)
        data = self._binned(values[:, None] * self._monomials[:, :3])
        nodes = np.indices(self.mesh.shape) / self._per_bandwidth[:, None, None]
        estimate, unsettled = np.zeros(self.mesh.shape), np.ones(self.mesh.shape)
        widening = 1.0
        while unsettled.any():
            plane, information = _local_plane(
                self._window_sums(moments, widening), nodes, RIDGE * widening**2
            )
            trust = np.clip((information / SUPPORT - 0.1) / 0.9, 0, 1)
            trust *= trust * (3 - 2 * trust)
            estimate += unsettled * trust * (plane * self._window_sums(data, widening)).sum(axis=0)
            unsettled *= 1 - trust
            widening *= 1.5
        return Surface(self.mesh, estimate)

    def _binned(self, columns: Floats) -> Floats:
        return (self._bins @ columns).T.reshape(-1, *self.mesh.shape)

    def _window_sums(self, binned: Floats, widening: float) -> Floats:
        down, across = (
            triweight((np.arange(count)[:, None] - np.arange(count)) / (reach * widening))
            for count, reach in zip(self.mesh.shape, self._per_bandwidth, strict=True)
        )
        return down @ binned @ across


def _monomials(points: Floats) -> Floats:
    x, y = points.T
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])


def _local_plane(moments: Floats, places: Floats, ridge: float) -> tuple[Floats, Floats]:
    """Weights for the kernel sums of (v, v x, v y) that give the fit at `places`, and 1 / leverage.

    `moments` are the kernel sums of `_monomials`. They give the window's total weight t, its centre m, and
    its matrix C of sums of squares about m, to which the ridge is added. At a place p:

        fit = sum(w v) / t + (p - m)' C^-1 sum(w v (x - m))
        leverage = 1 / t + (p - m)' C^-1 (p - m)
    """
    total = np.maximum(moments[0], 1e-9)
    mean_x, mean_y = moments[1] / total, moments[2] / total
    xx = moments[3] - mean_x * moments[1] + ridge
    xy = moments[4] - mean_x * moments[2]
    yy = moments[5] - mean_y * moments[2] + ridge
    determinant = xx * yy - xy * xy
    # Binning can leave a nearly empty window without a proper covariance; it then counts as empty.
    proper = (xx > 0) & (determinant > 0)
    determinant = np.where(proper, determinant, np.inf)
    east, north = places[0] - mean_x, places[1] - mean_y
    slope_x, slope_y = (yy * east - xy * north) / determinant, (xx * north - xy * east) / determinant
    leverage = 1 / total + slope_x * east + slope_y * north
    return np.array([1 / total - slope_x * mean_x - slope_y * mean_y, slope_x, slope_y]), proper / leverage


def _mesh_for(coordinates: Floats, bandwidth: Floats) -> tuple[Mesh, Floats]:
    """A mesh along the kernel's own axes, and its nodes per bandwidth on each."""
    inverse = np.linalg.inv(bandwidth)
    scaled = coordinates @ inverse
    span = np.ptp(scaled, axis=0)
    margin = np.minimum(0.5, 0.25 * span)
    width = span + 2 * margin
    counts = np.maximum(np.ceil(width * NODES_PER_BANDWIDTH - 0.01), FEWEST_NODES).astype(int)
    if counts.max() > MOST_NODES:
        raise InputError(
            f"A bandwidth of {np.linalg.eigvalsh(bandwidth)[0]:g} is too small for a survey that is "
            f"{np.ptp(coordinates, axis=0).max():g} across. Give it in the units of model.crs (metres, where "
            "longitude and latitude are projected), or use 'cgcv'."
        )
    density = counts / width
    offset = (margin - scaled.min(axis=0)) * density
    return Mesh(inverse * density, offset, (int(counts[0]) + 1, int(counts[1]) + 1)), density
