"""How far the places in a file lie from the samples, and when they count as the same places."""

import numpy as np

from riskmap.arrays import Floats
from riskmap.geo.areas import geocentric
from riskmap.geo.crs import WGS84, Frame, same_crs
from riskmap.geo.placement import convert
from riskmap.inputs.measured.repeats import TOLERANCE

# Rounding to whole metres or to five decimals of a degree moves a place less than this.
ROUNDING_METRES = 1.0
# A small survey is written with more digits, so rounding moves a place less than this share of its width.
ROUNDING_SHARE = 0.001
METRES_PER_KILOMETRE = 1000


def in_metres(planar: Floats, frame: Frame) -> Floats:
    """Return positions in metres for (n, 2) planar coordinates. Local ones keep their own unit.

    Data that are modelled in their own projection are measured in it, as a GIS would. Others are placed in
    space, as (n, 3), where a straight line is never longer than the way over the ground.
    """
    crs = frame.model_crs
    if crs is None:
        return planar
    if crs.is_projected and same_crs(crs, frame.data_crs):
        return planar * crs.axis_info[0].unit_conversion_factor
    return METRES_PER_KILOMETRE * geocentric(convert(planar, crs, WGS84))


def rounding_distance(samples: Floats, frame: Frame) -> float:
    """Return how far a sampled place can be from itself as another file gives it.

    The `samples` are `in_metres`. It is never less than the distance within which rows are merged into one
    site.
    """
    centre = np.median(samples, axis=0)
    radius = np.median(np.linalg.norm(samples - centre, axis=1))
    merged_within = 2 * TOLERANCE * radius
    if not frame.model_crs:
        return float(merged_within)
    width = np.ptp(samples, axis=0).max()
    rounding = min(ROUNDING_METRES, ROUNDING_SHARE * width)
    return float(max(rounding, merged_within))
