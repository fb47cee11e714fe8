"""Where the samples support a map, and where it extrapolates."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from riskmap.arrays import Flags, Floats, slices

# In units of the spacing that the samples would have if they were spread evenly over their hull.
GAP_SPACINGS = 3.0
MARGIN_SPACINGS = 1.5
# The least that either may be, as a share of the survey's width, however dense the samples.
LEAST_SHARE = 0.02
SITES_AT_ONCE = 8192
SITES_LED = 16


class Support:
    """Tells which sites the samples at these (n, 2) planar coordinates can speak for.

    If other points stand in for the samples, `sample_count` says how many samples there are.
    """

    def __init__(self, coordinates: Floats, sample_count: int | None = None) -> None:
        self._origin = coordinates.mean(axis=0)
        hull = ConvexHull(coordinates - self._origin)
        self._faces = hull.equations
        self._tree = KDTree(coordinates)
        # In two dimensions, a hull's "volume" is its area.
        spacing = np.sqrt(hull.volume / (sample_count or len(coordinates)))
        least = LEAST_SHARE * np.sqrt(hull.volume)
        self._gap = max(GAP_SPACINGS * spacing, least)
        self._margin = max(MARGIN_SPACINGS * spacing, least)

    def extrapolated(self, sites: Floats) -> Flags:
        """Tell which sites lie clearly outside the samples' convex hull, or deep in a gap between them."""
        flags = self._beyond_hull(sites) > self._margin / 2
        flags[~flags] = self._in_a_gap(sites[~flags], self._gap)
        return flags

    def far_outside(self, sites: Floats) -> Flags:
        """Tell which sites lie outside the hull, and farther from every sample than a margin."""
        flags = self._beyond_hull(sites) > 0
        flags[flags] = self._in_a_gap(sites[flags], self._margin)
        return flags

    def _beyond_hull(self, sites: Floats) -> Floats:
        """Give max(normal' x + offset) over the hull's edges. It is negative inside the hull."""
        normals = self._faces[:, :2]
        offsets = self._faces[:, 2:]
        beyond = np.empty(len(sites))
        for rows in slices(len(sites), SITES_AT_ONCE):
            beyond[rows] = (normals @ (sites[rows] - self._origin).T + offsets).max(axis=0)
        return beyond

    def _in_a_gap(self, sites: Floats, width: float) -> Flags:
        """Tell which sites have no sample within `width`."""
        # A grid's cells come side by side, so the distance from one of them settles most of the next few.
        leaders = sites[::SITES_LED]
        leader_of_site = np.arange(len(sites)) // SITES_LED
        spare = self._tree.query(leaders)[0][leader_of_site] - width
        flags = spare > 0
        unsettled = np.abs(spare) <= np.hypot(*(sites - leaders[leader_of_site]).T)
        flags[unsettled] = np.isinf(self._tree.query(sites[unsettled], distance_upper_bound=width)[0])
        return flags
