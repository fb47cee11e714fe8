"""Local linear smoothing with a product triweight kernel: exactly at the samples, or binned for a map.

A local plane needs only sums under the kernel: those of the monomials 1, x, y, x^2, x y and y^2, and those
of the values times the first three. Here x and y are in bandwidths.
"""

from collections.abc import Iterator

import numpy as np

from riskmap.arrays import Floats, slices
from riskmap.errors import InputError
from riskmap.model.surface import Mesh, Surface

NODES_PER_BANDWIDTH = 8
FEWEST_NODES = 24
MOST_NODES = 1500
# The mesh reaches past the samples by this many bandwidths, or by this share of their span if that is less.
MOST_MARGIN = 0.5
MOST_MARGIN_SHARE = 0.25
# This holds the slopes in a window whose points are collinear. One sample at the centre weighs 1.
RIDGE = 1e-3
# An empty window is given this weight, so that nothing is divided by zero.
LEAST_WEIGHT = 1e-9
# A window is trusted in full if it holds as much information as so many samples, and not at all under this
# share of that. The next window is so many times as wide.
SUPPORT = 2.0
UNTRUSTED_SHARE = 0.1
WIDENING = 1.5
# A trend that spends more degrees of freedom per sample leaves no residuals.
INTERPOLATING_FREEDOM = 0.9
PAIRS_AT_ONCE = 80_000

# These pick from the monomials: (1, x, y), then (x, y), and then (1, x, x^2) and (1, y, y^2).
MONOMIALS = 6
LINEAR = slice(0, 3)
COORDINATES = slice(1, 3)
POWERS_BY_AXIS = np.array([[0, 1, 3], [0, 2, 5]])


def triweight(u: Floats) -> Floats:
    """Give (1 - u^2)^3 between -1 and 1. It is scaled to a peak of one, so that sums of it count samples."""
    inside = (1 - u * u).clip(0, 1)
    return inside * inside * inside


def hat_matrix(coordinates: Floats, bandwidth: Floats) -> Floats:
    """Give S (n, n), whose product with the values is the estimate at the samples (paper, section 2):

        row i = e1' (X' W X + diag(0, RIDGE, RIDGE))^-1 X' W

    With u = H^-1 (x_j - x_i), row j of X is (1, u), and W_jj = triweight(u_1) triweight(u_2).
    A plane comes through unchanged:

    >>> places = np.indices((3, 3)).reshape(2, -1).T
    >>> (hat_matrix(places, 3 * np.eye(2)) @ (1 + places[:, 0])).round(1)
    array([1., 1., 1., 2., 2., 2., 3., 3., 3.])
    """
    monomials = _monomials(_in_bandwidths(coordinates, bandwidth))
    hat = np.vstack([kernel for _, kernel in _kernel_rows(monomials)])
    coefficients, _ = _local_plane((hat @ monomials).T, monomials.T[COORDINATES], RIDGE)
    hat *= coefficients.T @ monomials[:, LINEAR].T
    return hat


def require_residuals(hat: Floats) -> None:
    """Refuse a trend whose `hat` matrix all but interpolates the samples."""
    if np.trace(hat) > INTERPOLATING_FREEDOM * len(hat):
        raise InputError(
            "The trend bandwidth is so small that the trend passes through the samples and leaves no "
            "residuals. Give a wider one, in the units of model.crs, or use 'cgcv'."
        )


def hat_products(
    coordinates: Floats, bandwidth: Floats, values: Floats, correlation: Floats
) -> tuple[Floats, float, float]:
    """Give S y, tr(S) and tr(S R), for the `hat_matrix` S, which is never held whole.

    y are the `values` and R is their `correlation`. S_ij = W_ij a_i' (1, x_j), with the coefficients a_i from
    `_local_plane`. So each result is made of the a_i times sums under the kernel.
    """
    monomials = _monomials(_in_bandwidths(coordinates, bandwidth))
    linear = np.ascontiguousarray(monomials[:, LINEAR])
    summands = np.hstack([monomials, linear * values[:, None]])
    sums = np.empty(summands.shape)
    correlated_sums = np.empty(linear.shape)
    for rows, kernel in _kernel_rows(monomials):
        sums[rows] = kernel @ summands
        correlated_sums[rows] = np.multiply(kernel, correlation[rows], out=kernel) @ linear

    coefficients, _ = _local_plane(sums.T[:MONOMIALS], linear.T[COORDINATES], RIDGE)
    by_sample = coefficients.T
    smoothed = (by_sample * sums[:, MONOMIALS:]).sum(axis=1)
    return smoothed, float(np.vdot(by_sample, linear)), float(np.vdot(by_sample, correlated_sums))


def _in_bandwidths(coordinates: Floats, bandwidth: Floats) -> Floats:
    return (coordinates - coordinates.mean(axis=0)) @ np.linalg.inv(bandwidth)


def _kernel_rows(monomials: Floats) -> Iterator[tuple[slice, Floats]]:
    """Give the kernel's weights W between all samples, a few rows at a time.

    On each axis, 1 - (a - b)^2 is the product (1 - a^2, 2a, -1) (1, b, b^2)', which is quick to work out.
    """
    # These are (2 axes, 3, samples) and (2 axes, samples, 3).
    right = monomials.T[POWERS_BY_AXIS]
    left = right.mT @ np.array([[1.0, 0, -1], [0, 2, 0], [-1, 0, 0]])
    for rows in slices(len(monomials), max(PAIRS_AT_ONCE // len(monomials), 1)):
        parabolas = left[:, rows] @ right
        east, north = parabolas.clip(0, 1, out=parabolas)
        # The weights are the cube of the product. They are made in place, as this is the hot loop of CGCV.
        product = np.multiply(east, north, out=east)
        square = np.square(product, out=north)
        yield rows, np.multiply(product, square, out=product)


class Smoother:
    """The same estimator on samples that are binned to a mesh, at a cost that is linear in their number."""

    def __init__(self, coordinates: Floats, bandwidth: Floats) -> None:
        self.mesh, self._nodes_per_bandwidth = _mesh_for(coordinates, bandwidth)
        self._binning = self.mesh.interpolator(coordinates).T
        self._monomials = _monomials(self.mesh.indices(coordinates) / self._nodes_per_bandwidth)

    def kernel_sums(self, values: Floats, widening: float = 1.0) -> Surface:
        """Give the sum of `values` (samples,) under a kernel with a peak of one, widened by this factor."""
        sums = self._window_sums(self._binned(values[:, None]), widening)
        return Surface(self.mesh, sums[0].clip(0))

    def local_linear(self, values: Floats) -> Surface:
        """Smooth `values` (samples,). Where a window holds too little, wider ones gradually take over:

            estimate(H) = trust * plane(H) + (1 - trust) * estimate(1.5 H)

        Trust rises smoothly from 0 to 1 as 1 / leverage goes from a tenth of SUPPORT to all of it.
        """
        binned_monomials = self._binned(self._monomials)
        binned_values = self._binned(values[:, None] * self._monomials[:, LINEAR])
        nodes = np.indices(self.mesh.shape) / self._nodes_per_bandwidth[:, None, None]
        estimate = np.zeros(self.mesh.shape)
        weight_left = np.ones(self.mesh.shape)
        widening = 1.0
        while weight_left.any():
            moments = self._window_sums(binned_monomials, widening)
            coefficients, information = _local_plane(moments, nodes, RIDGE * widening**2)
            plane = (coefficients * self._window_sums(binned_values, widening)).sum(axis=0)
            trust = _trust(information)
            estimate += weight_left * trust * plane
            weight_left *= 1 - trust
            widening *= WIDENING
        return Surface(self.mesh, estimate)

    def _binned(self, columns: Floats) -> Floats:
        """Share `columns` (samples, k) out among the nodes, which gives (k, *mesh.shape)."""
        return (self._binning @ columns).T.reshape(-1, *self.mesh.shape)

    def _window_sums(self, binned: Floats, widening: float) -> Floats:
        """Sum under the kernel around every node. It is a product, so each axis takes one matrix."""

        def kernel_along(axis: int) -> Floats:
            nodes = np.arange(self.mesh.shape[axis])
            return triweight((nodes[:, None] - nodes) / (self._nodes_per_bandwidth[axis] * widening))

        return kernel_along(0) @ binned @ kernel_along(1)


def _trust(information: Floats) -> Floats:
    """Give a smooth step from 0 to 1, for windows that are worth so many samples."""
    ramp = np.clip((information / SUPPORT - UNTRUSTED_SHARE) / (1 - UNTRUSTED_SHARE), 0, 1)
    return ramp * (ramp * (3 - 2 * ramp))


def _monomials(points: Floats) -> Floats:
    x, y = points.T
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])


def _local_plane(moments: Floats, places: Floats, ridge: float) -> tuple[Floats, Floats]:
    """Give the coefficients (3, ...) that turn kernel sums of (v, v x, v y) into the fit, and 1 / leverage.

    `moments` (6, ...) are the kernel sums of the monomials around the `places` (2, ...). They give a window's
    total weight t, its centre m, and its matrix C of sums of squares about m, to which the ridge is added.
    At a place p:

        fit = sum(w v) / t + (p - m)' C^-1 sum(w v (x - m))
        leverage = 1 / t + (p - m)' C^-1 (p - m)
    """
    sum_weights, sum_x, sum_y, sum_xx, sum_xy, sum_yy = moments
    total = np.maximum(sum_weights, LEAST_WEIGHT)
    mean_x = sum_x / total
    mean_y = sum_y / total
    xx = sum_xx - mean_x * sum_x + ridge
    xy = sum_xy - mean_x * sum_y
    yy = sum_yy - mean_y * sum_y + ridge
    determinant = xx * yy - xy * xy
    # Binning can leave a nearly empty window without a proper covariance. It then counts as empty.
    is_proper = (xx > 0) & (determinant > 0)
    determinant = np.where(is_proper, determinant, np.inf)

    # The slopes are C^-1 (p - m).
    east = places[0] - mean_x
    north = places[1] - mean_y
    slope_x = (yy * east - xy * north) / determinant
    slope_y = (xx * north - xy * east) / determinant
    intercept = 1 / total - slope_x * mean_x - slope_y * mean_y
    leverage = 1 / total + slope_x * east + slope_y * north
    return np.array([intercept, slope_x, slope_y]), is_proper / leverage


def _mesh_for(coordinates: Floats, bandwidth: Floats) -> tuple[Mesh, Floats]:
    """Give a mesh along the kernel's own axes, and its nodes per bandwidth on each."""
    inverse = np.linalg.inv(bandwidth)
    scaled = coordinates @ inverse
    span = np.ptp(scaled, axis=0)
    margin = np.minimum(MOST_MARGIN, MOST_MARGIN_SHARE * span)
    width = span + 2 * margin
    # A hundredth is taken off, so that rounding cannot add a node where the count is whole.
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
