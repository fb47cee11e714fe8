"""Which sites lie far from the rest of a survey, and whether a slip of the hand explains it."""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from riskmap.arrays import Flags, Floats, Integers
from riskmap.geo.spacing import in_space, linked_groups, probes, spacing
from riskmap.inputs.plausibility import is_likely_place, possible

# A gap sets sites apart if it is wider than the survey's radius, and this many times its wider spacings.
GAP_IN_SPACINGS = 8.0
# Many scattered strays widen the spacing themselves, so a gap of this many radii is always enough.
SURE_GAP_IN_RADII = 20.0
# A far group is a part of the survey, such as an island, if it is sampled nearly as densely as the rest.
FEWEST_IN_PART = 3
PART_SPACING_RATIO = 3.0
# Rows that share a mistake are as dense, so a part must also lie within some radii, or be large.
PART_GAP_IN_RADII = 5.0
LARGE_SHARE = 0.1


@dataclass(frozen=True)
class Slip:
    """A mistake that moves a site to a mirror image of its place."""

    cause: str
    is_swap: bool = False
    signs: tuple[int, int] = (1, 1)

    def undo(self, xy: Floats) -> Floats:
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
    slipped: dict[Slip, Flags]
    strays: Flags
    """Far for no reason that can be told."""
    outlying: Flags
    """In a far part that looks sound."""

    @property
    def suspect(self) -> Flags:
        return np.asarray(np.any([self.strays, *self.slipped.values()], axis=0))


def find_far_sites(sites: Floats, crs: CRS | None) -> FarSites:
    """`sites` are distinct, and possible in the CRS."""
    strays, outlying = np.zeros((2, len(sites)), dtype=bool)
    points = in_space(sites, crs)
    # Up to half of the pairs span two groups, so the lower quartile measures one group, not the gap.
    link = float(np.quantile(pdist(probes(points)), 0.25)) if len(sites) > FEWEST_IN_PART else 0.0
    if not link:
        return FarSites({}, strays, outlying)
    groups = _likely_groups_first(linked_groups(points, link), sites, crs)
    if not groups.any():
        return FarSites({}, strays, outlying)
    slipped = _find_slips(sites, points, groups, link, crs)
    rest = ~np.any([np.zeros(len(sites), dtype=bool), *slipped.values()], axis=0)
    strays[rest], outlying[rest] = _find_strays(points[rest], _look_mistyped(sites, groups == 0)[rest])
    return FarSites(slipped, strays, outlying)


def _likely_groups_first(groups: Integers, sites: Floats, crs: CRS | None) -> Integers:
    """Where most rows are wrong, only the CRS or the latitude can tell which group is the survey."""
    large = np.flatnonzero(np.bincount(groups) >= LARGE_SHARE * len(sites))
    if crs is None or len(large) < 2:
        return groups
    first = next((group for group in large if is_likely_place(sites[groups == group], crs)), 0)
    return np.where(groups == first, 0, groups + (groups < first))


def _find_slips(
    sites: Floats, points: Floats, groups: Integers, link: float, crs: CRS | None
) -> dict[Slip, Flags]:
    """A group has slipped if undoing the slip puts most of it among the sites of a group before it."""
    tree, sizes = KDTree(points, balanced_tree=False), np.bincount(groups)
    unexplained, slipped = groups > 0, {}
    for slip in SLIPS:
        # A local origin may lie anywhere, so a mirror image about it proves nothing.
        if crs is None and slip.signs != (1, 1):
            continue
        tried = np.flatnonzero(unexplained & possible(slip.undo(sites), crs))
        images = in_space(slip.undo(sites[tried]), crs)
        distances, nearest = tree.query(images, distance_upper_bound=link)
        # A site near the mirror's axis has an image close by, whether it has slipped or not.
        has_moved = np.linalg.norm(images - points[tried], axis=1) > 3 * link
        lands = np.isfinite(distances) & has_moved
        lands[lands] = groups[nearest[lands]] < groups[tried[lands]]
        is_explained = 2 * np.bincount(groups[tried[lands]], minlength=len(sizes)) > sizes
        if is_explained.any():
            slipped[slip] = is_explained[groups]
            unexplained &= ~slipped[slip]
    return slipped


def _look_mistyped(sites: Floats, is_main: Flags) -> Flags:
    """A wrong digit leaves the other coordinate within the range of the main group."""
    is_within = (sites >= sites[is_main].min(axis=0)) & (sites <= sites[is_main].max(axis=0))
    return np.asarray(is_within.sum(axis=1) == 1)


def _find_strays(points: Floats, look_mistyped: Flags) -> tuple[Flags, Flags]:
    """The strays, and the sites of sound outlying parts."""
    strays = np.zeros(len(points), dtype=bool)
    trusted = points[~look_mistyped]
    radius = float(np.quantile(np.linalg.norm(trusted - np.median(trusted, axis=0), axis=1), 0.75))
    if not radius:
        return strays, strays
    # The wider spacings are those of sparse background sites around a densely sampled one.
    gap = np.clip(GAP_IN_SPACINGS * spacing(trusted, 0.9), radius, SURE_GAP_IN_RADII * radius)
    groups = linked_groups(points, float(gap))
    if not groups.any():
        return strays, strays
    main, sizes = points[groups == 0], np.bincount(groups)
    tree, widest_spacing = KDTree(main, balanced_tree=False), PART_SPACING_RATIO * spacing(main)
    is_sound = np.arange(len(sizes)) == 0
    for group in np.flatnonzero(sizes >= FEWEST_IN_PART)[1:]:
        members = points[groups == group]
        is_near = tree.query(probes(members))[0].min() <= PART_GAP_IN_RADII * radius
        is_large = len(members) >= LARGE_SHARE * len(points)
        is_sound[group] = spacing(members) <= widest_spacing and (is_near or is_large)
        is_sound[group] |= is_large and not look_mistyped[groups == group].all()
    return ~is_sound[groups], is_sound[groups] & (groups > 0)
