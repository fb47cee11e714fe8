"""Which sites lie far from the rest of a survey, and whether a slip of the hand explains it."""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from riskmap.arrays import Flags, Floats, Integers
from riskmap.geo.spacing import in_space, linked_groups, probes, spacing
from riskmap.inputs.plausibility import is_likely_place, possible

# This quantile of the spacings is that of the sparse background sites around a densely sampled one.
WIDE_SPACING = 0.9
# A gap sets sites apart if it is wider than the survey's radius, and than this many wide spacings.
GAP_IN_SPACINGS = 8.0
# Many scattered strays widen the spacing themselves, so a gap of this many radii is always enough.
SURE_GAP_IN_RADII = 10.0
# In a survey that thins out, the gap must also be this share of the reach to its farthest site.
GAP_IN_REACH = 0.7
# An image lies among the other sites if one of them is within this many wide spacings.
AMONG_IN_SPACINGS = 2.0
# A far group is a part of the survey, such as an island, if it is sampled nearly as densely as the rest.
FEWEST_IN_PART = 3
PART_SPACING_RATIO = 3.0
# Rows that share a mistake are as dense, so a part must also lie within some radii, or be large.
PART_GAP_IN_RADII = 5.0
LARGE_SHARE = 0.1
# Up to half of the pairs of sites span two groups, so this quantile of their distances measures one group.
LINKING_QUANTILE = 0.25
# The radius of a survey holds this share of its sites.
SHARE_IN_RADIUS = 0.75


@dataclass(frozen=True)
class Slip:
    """A mistake that moves a site to a mirror image of its place."""

    cause: str
    is_swap: bool = False
    signs: tuple[int, int] = (1, 1)

    def undo(self, xy: Floats) -> Floats:
        """Give the (n, 2) places at which the points would lie without the mistake."""
        return np.asarray((xy[:, ::-1] if self.is_swap else xy) * self.signs)


SLIPS = (
    Slip("x and y look swapped", is_swap=True),
    Slip("x looks to have lost or gained a minus sign", signs=(-1, 1)),
    Slip("y looks to have lost or gained a minus sign", signs=(1, -1)),
    Slip("x and y look to have lost or gained a minus sign", signs=(-1, -1)),
    Slip("x and y look swapped, and a minus sign misplaced", is_swap=True, signs=(-1, -1)),
)


@dataclass(frozen=True)
class FarSites:
    """The far sites of a survey, by kind. Each array has a flag for every site."""

    slipped: dict[Slip, Flags]
    """The sites that each slip explains."""
    strays: Flags
    """The sites that are far for no reason that can be told."""
    outlying: Flags
    """The sites in a far part that looks sound."""

    @property
    def suspect(self) -> Flags:
        """Whether each site is far and probably wrong."""
        return np.asarray(np.any([self.strays, *self.slipped.values()], axis=0))


def find_far_sites(sites: Floats, crs: CRS | None) -> FarSites:
    """Find the far ones among the (n, 2) `sites`, which must be distinct and possible in the CRS.

    The sites are linked into numbered groups, of which group 0 is the main one.
    """
    strays = np.zeros(len(sites), dtype=bool)
    outlying = np.zeros(len(sites), dtype=bool)
    points = in_space(sites, crs)
    link = float(np.quantile(pdist(probes(points)), LINKING_QUANTILE)) if len(sites) > FEWEST_IN_PART else 0.0
    if not link:
        return FarSites({}, strays, outlying)
    groups = _likely_groups_first(linked_groups(points, link), sites, crs)
    if not groups.any():
        return FarSites({}, strays, outlying)
    is_trusted = ~_look_mistyped(sites, groups == 0)
    slipped = _find_mirror_images(sites, points, groups, crs)
    if slipped:
        slipped = _only_those_far_off(slipped, points, groups, is_trusted)
    rest = ~FarSites(slipped, strays, outlying).suspect
    strays[rest], outlying[rest] = _find_strays(points[rest], is_trusted[rest])
    return FarSites(slipped, strays, outlying)


def _only_those_far_off(
    slipped: dict[Slip, Flags], points: Floats, groups: Integers, is_trusted: Flags
) -> dict[Slip, Flags]:
    """Near a mirror's axis, sound sites are each other's images by chance. So a slip must lead far off."""
    rest = ~np.any(list(slipped.values()), axis=0)
    gap = _least_gap(points[rest & is_trusted])
    distances, _ = KDTree(points[rest]).query(points, distance_upper_bound=gap)
    is_far = _holds_for_most(np.isinf(distances), groups)
    return {slip: chosen & is_far for slip, chosen in slipped.items() if (chosen & is_far).any()}


def _likely_groups_first(groups: Integers, sites: Floats, crs: CRS | None) -> Integers:
    """Where most rows are wrong, only the CRS or the latitude can tell which group is the survey."""
    large = np.flatnonzero(np.bincount(groups) >= LARGE_SHARE * len(sites))
    if crs is None or len(large) < 2:
        return groups
    first = next((group for group in large if is_likely_place(sites[groups == group], crs)), 0)
    return np.where(groups == first, 0, groups + (groups < first))


def _find_mirror_images(
    sites: Floats, points: Floats, groups: Integers, crs: CRS | None
) -> dict[Slip, Flags]:
    """Find the groups that undoing a slip puts among the sites of the main group, or of a larger part."""
    is_large = (np.bincount(groups) >= LARGE_SHARE * len(sites))[groups] | (groups == 0)
    tree = KDTree(points[is_large], balanced_tree=False)
    group_in_tree = groups[is_large]
    reach = AMONG_IN_SPACINGS * spacing(points[is_large], WIDE_SPACING)
    unexplained = groups > 0
    slipped = {}
    for slip in SLIPS:
        # A local origin may lie anywhere, so a mirror image about it proves nothing.
        if crs is None and slip.signs != (1, 1):
            continue
        tried = np.flatnonzero(unexplained & possible(slip.undo(sites), crs))
        distances, nearest = tree.query(in_space(slip.undo(sites[tried]), crs), distance_upper_bound=reach)
        is_near = np.isfinite(distances)
        lands = np.zeros(len(sites), dtype=bool)
        lands[tried[is_near]] = group_in_tree[nearest[is_near]] < groups[tried[is_near]]
        if (is_explained := _holds_for_most(lands, groups)).any():
            slipped[slip] = is_explained
            unexplained &= ~is_explained
    return slipped


def _holds_for_most(holds: Flags, groups: Integers) -> Flags:
    """Tell for each site whether the condition `holds` for at least half of its group."""
    return np.asarray((2 * np.bincount(groups, weights=holds) >= np.bincount(groups))[groups])


def _look_mistyped(sites: Floats, is_main: Flags) -> Flags:
    """A wrong digit puts one coordinate far outside the main group's range, and leaves the other within."""
    low = sites[is_main].min(axis=0)
    high = sites[is_main].max(axis=0)
    beyond = np.maximum(low - sites, sites - high)
    return np.asarray((beyond.min(axis=1) <= 0) & (beyond.max(axis=1) > (high - low).max()))


def _radius(points: Floats, share: float = SHARE_IN_RADIUS) -> float:
    """Give the distance from the middle that holds this share of the points."""
    return float(np.quantile(np.linalg.norm(points - np.median(points, axis=0), axis=1), share))


def _least_gap(points: Floats) -> float:
    """Give the distance from all of these points at which another is not one of them."""
    radius = _radius(points)
    by_spacing = GAP_IN_SPACINGS * spacing(points, WIDE_SPACING)
    return float(np.clip(by_spacing, radius, SURE_GAP_IN_RADII * radius))


def _find_strays(points: Floats, is_trusted: Flags) -> tuple[Flags, Flags]:
    """Find the strays, and the sites of sound outlying parts. The trusted sites set the scale."""
    if not (gap := _least_gap(points[is_trusted])):
        return np.zeros(len(points), dtype=bool), np.zeros(len(points), dtype=bool)
    groups = linked_groups(points, gap)
    while groups.any() and (wider := GAP_IN_REACH * _radius(points[groups == 0], share=1)) > gap:
        gap = wider
        groups = linked_groups(points, gap)
    main = points[groups == 0]
    sizes = np.bincount(groups)
    is_sound = np.arange(len(sizes)) == 0
    for group in np.flatnonzero(sizes >= FEWEST_IN_PART)[1:]:
        is_sound[group] = _is_part(points[groups == group], main, is_trusted[groups == group])
    return ~is_sound[groups], is_sound[groups] & (groups > 0)


def _is_part(members: Floats, main: Floats, is_trusted: Flags) -> bool:
    """Tell whether a far group is like an island or a second region, and not like rows with mistakes."""
    # The main group is thinned, since no island is sampled as densely as the largest surveys are.
    is_dense = spacing(members) <= PART_SPACING_RATIO * spacing(probes(main))
    if len(members) >= LARGE_SHARE * (len(main) + len(members)):
        return is_dense or bool(is_trusted.any())
    gap = cdist(probes(members), probes(main)).min()
    return is_dense and bool(gap <= PART_GAP_IN_RADII * _radius(probes(main)))
