"""The published method, slowly and as the paper writes it, with the guards that docs/method.md lists.

It shares no code with riskmap. Every local fit is solved on its own, and no surface is binned.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import nnls
from scipy.spatial.distance import cdist, pdist


def triweight(u):
    return np.clip(1 - u**2, 0, 1) ** 3


def local_planes(x, at, H):
    """For each of `at`: the row e1' (X' W X)^-1 X' W, the leverage e1' (X' W X)^-1 e1, and W."""
    u = (x - at[:, None]) @ np.linalg.inv(H)
    W = triweight(u[..., 0]) * triweight(u[..., 1])
    X = np.dstack([np.ones(W.shape), u])
    XtW = X.transpose(0, 2, 1) * W[:, None]
    first_row = np.linalg.inv(XtW @ X + np.diag([1e-12, 1e-3, 1e-3]))[:, :1]
    return (first_row @ XtW)[:, 0], first_row[:, 0, 0], W


def surface(x, values, at, H):
    """Wider windows take over as the information, 1 / leverage, falls from two samples to a tenth of that."""
    rows, leverage, _ = local_planes(x, at, H)
    t = np.clip((1 / leverage - 0.2) / 1.8, 0, 1)
    trust = 3 * t**2 - 2 * t**3
    wider = surface(x, values, at, 1.5 * H) if t.min() < 1 else 0
    return trust * (rows @ values) + (1 - trust) * wider


def standard_deviation(x, squares, at, H2):
    W = local_planes(x, at, H2)[2]
    local_mean = (W @ squares + 0.1 * squares.mean()) / (W.sum(axis=1) + 0.1)
    return np.sqrt(np.maximum(surface(x, squares, at, H2), 0.4 * local_mean))


def cgcv(x, values, R, H):
    n = len(x)
    S = local_planes(x, x, H)[0]
    denominator = 1 - np.trace(S @ R) / n
    if np.trace(S) > n / 4 or denominator <= 0:
        return np.inf
    return np.mean(((values - S @ values) / denominator) ** 2)


def cgcv_bandwidth(x, values, R):
    """Downhill on the lattice of (size, stretch along the axes, stretch along the diagonals)."""
    sides = np.ptp(x, axis=0)
    sizes = np.geomspace(2 * sides.max(), max(2 * np.sqrt(sides.prod() / len(x)), sides.max() / 30), 19)

    def matrix(size, a, b):
        return sizes[size] * expm(0.2 * np.array([[a, b], [b, -a]]))

    @cache
    def score(node):
        size, a, b = node
        return cgcv(x, values, R, matrix(*node)) if 0 <= size < 19 and a**2 + b**2 <= 16 else np.inf

    node = min(((size, 0, 0) for size in range(19)), key=score)
    while True:
        best = min(
            (tuple(node + sign * step) for step in np.eye(3, dtype=int) for sign in (1, -1)), key=score
        )
        if score(best) >= score(node):
            return matrix(*node)
        node = best


class Semivariances:
    """The pairs i < j out to half the longest distance, each at the mean lag of its bin."""

    def __init__(self, x):
        distances = pdist(x)
        self.longest = 1.000123 * distances.max() / 2
        near = distances < self.longest
        self.i, self.j = (index[near] for index in np.triu_indices(len(x), 1))
        bins = np.floor(100 * np.sqrt(distances[near] / self.longest))
        self.member = (bins[:, None] == np.unique(bins)).astype(float)
        self.counts = self.member.sum(axis=0)
        self.lags = distances[near] @ self.member / self.counts

    def squares(self, e):
        return (e[self.i] - e[self.j]) ** 2

    def pilot(self, squares, h3):
        return self._local_lines(self.lags, self.counts, squares @ self.member, h3) / 2

    def relative_error(self, squares, h3):
        counts = self.counts - self.member
        sums = squares @ self.member - squares[:, None] * self.member
        without = self._local_lines(self.member @ self.lags, counts, sums, h3)
        return np.sum((squares / np.maximum(without, 1e-3 * squares.mean()) - 1) ** 2)

    def _local_lines(self, at, counts, sums, h3):
        u = (self.lags - at[:, None]) / h3
        K = triweight(u)
        s0, s1, s2 = ((K * counts * power).sum(axis=1) for power in (1, u, u * u))
        t0, t1 = ((K * sums * power).sum(axis=1) for power in (1, u))
        s0, s2 = s0 + 1e-12, s2 + 1e-9 * s0 + 1e-12
        return (s2 * t0 - s1 * t1) / (s0 * s2 - s1**2)

    def shapiro_botha(self, pilot):
        """The correlation between two sets of places, under the valid variogram nearest to `pilot`."""
        tenth_shortest = np.sort(self.member @ self.lags)[9]
        ranges = np.geomspace(2 * tenth_shortest, 2 * self.lags[-1], 10)

        def terms(lags):
            scaled = lags[..., None] / ranges
            return np.exp(-3 * np.concatenate([scaled, scaled**2], axis=-1))

        weights = self.counts / np.maximum(self.lags, max(tenth_shortest, self.lags[-1] / 50)) ** 2
        root = np.sqrt(weights / weights.sum())
        basis = np.column_stack([np.ones(len(pilot)), 1 - terms(self.lags)])
        rows = np.vstack([root[:, None] * basis, np.full(21, 100), 1e-3 * np.eye(21)])
        sills = nnls(rows, np.concatenate([root * pilot, [100], np.zeros(21)]), maxiter=5000)[0]
        shares = (1 - 1e-5) * sills[1:] / sills.sum()
        return lambda a, b: np.where(cdist(a, b) == 0, 1, terms(cdist(a, b)) @ shares)


class Estimates(NamedTuple):
    x: np.ndarray
    Y: np.ndarray
    H: np.ndarray
    H2: np.ndarray
    h3: float
    rounds: int
    squares: np.ndarray
    """r_i^2 / (1 + b_ii)"""
    rho: object
    e: np.ndarray

    def mu(self, at):
        return surface(self.x, self.Y, at, self.H)

    def sigma(self, at):
        return standard_deviation(self.x, self.squares, at, self.H2)

    def covariance(self, a, b):
        return self.sigma(a)[:, None] * self.rho(a, b) * self.sigma(b)


def estimate(x, Y, H, H2):
    """Section 2, and step 1 of section 3.1."""
    S = local_planes(x, x, H)[0]
    pairs = Semivariances(x)
    r = Y - S @ Y
    sigma0 = standard_deviation(x, r**2, x, H2)
    differences = pairs.squares(r / sigma0)
    h3 = min(
        pairs.longest * np.geomspace(1 / 40, 1 / 8, 6), key=lambda h: pairs.relative_error(differences, h)
    )
    rho0 = pairs.shapiro_botha(pairs.pilot(differences, h3))
    e = np.linalg.solve(np.linalg.cholesky(rho0(x, x)), r / sigma0)

    sigma = sigma0
    rho = rho0
    i = pairs.i
    j = pairs.j
    for rounds in range(1, 7):  # noqa: B007  (the last one is reported)
        D = np.diag(sigma)
        Sigma = D @ rho(x, x) @ D
        B = np.linalg.inv(D) @ (S @ Sigma @ S.T - Sigma @ S.T - S @ Sigma) @ np.linalg.inv(D)
        squares = r**2 / np.maximum(1 + np.diag(B), 0.05)
        before = sigma
        sigma = standard_deviation(x, squares, x, H2)
        rho = pairs.shapiro_botha(pairs.pilot(pairs.squares(r / sigma) - B[i, i] - B[j, j] + 2 * B[i, j], h3))
        if np.mean(sigma**2) <= 1.05 * np.mean(before**2):
            break
    return Estimates(x, Y, H, H2, h3, rounds, squares, rho, (e - e.mean()) / e.std())


def fit(x, Y):
    west_to_east = np.lexsort(x.T[::-1])
    x = x[west_to_east]
    Y = Y[west_to_east]
    width = np.ptp(x, axis=0).max() * np.eye(2)
    found = estimate(x, Y, width / 3, width / 2)
    for _ in range(2):
        H = cgcv_bandwidth(x, Y, found.rho(x, x))
        S = local_planes(x, x, H)[0]
        Sigma = found.covariance(x, x)
        Sigma_r = Sigma + S @ Sigma @ S.T - Sigma @ S.T - S @ Sigma
        of_squares = 2 * Sigma_r * Sigma_r
        deviation = np.sqrt(2) * np.maximum(np.diag(Sigma_r), 0.05 * np.diag(Sigma))
        H2 = cgcv_bandwidth(x, (Y - S @ Y) ** 2, of_squares / np.outer(deviation, deviation))
        found = estimate(x, Y, H, H2)
    return found


def kriging(found, sites):
    """The weights (sites, samples) of simple kriging, and the trend plus the kriged residuals."""
    x = found.x
    weights = np.linalg.solve(found.covariance(x, x), found.covariance(x, sites)).T
    return weights, found.mu(sites) + weights @ (found.Y - found.mu(x))


def joint_replicates(found, sites, B, generator):
    """Section 3.2, as (sites, B)."""
    n = len(found.x)
    places = np.vstack([found.x, sites])
    L = np.linalg.cholesky(found.rho(places, places))
    delta = found.sigma(places)[:, None] * (L @ generator.choice(found.e, (len(places), B)))
    weights, centre = kriging(found, sites)
    return centre[:, None] + delta[n:] - weights @ delta[:n]


def pointwise_replicates(found, sites):
    """With one site, section 3.2 leaves the kriging standard deviation times one draw. These are all n."""
    weights, centre = kriging(found, sites)
    variance = found.sigma(sites) ** 2 - np.diag(weights @ found.covariance(found.x, sites))
    return centre[:, None] + np.sqrt(variance)[:, None] * found.e
