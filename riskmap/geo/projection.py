"""Choosing the plane in which distances are measured."""

import numpy as np
from pyproj import CRS, Geod
from pyproj.crs import BoundCRS, ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from riskmap.arrays import Floats
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.geo.crs import Frame, crs_name, parse_crs
from riskmap.geo.datums import check_datum
from riskmap.geo.globe import base_crs, centre, to_degrees, unwrapped
from riskmap.geo.spacing import probes
from riskmap.messages import say

# This error of scale is put up with. National grids stay far below it; Web Mercator does not.
MAX_DISTORTION = 0.1
POINTS_PROBED = 200
# The scale is measured with steps of this many metres, in these directions.
STEP_METRES = 100.0
STEP_DIRECTIONS = (0, 45, 90, 135)
# The oblique formulas lose precision next to a pole, so a centre beyond this latitude moves onto the pole.
MAX_OBLIQUE_LATITUDE = 89.9
CENTRE_DECIMALS = 6


def choose_frame(xy: Floats, data_crs: CRS | None, model_crs: str = "auto") -> Frame:
    """Return the frame for (n, 2) samples in `data_crs`. `model_crs` is the text of the setting model.crs.

    The choice depends on the set of sites, but not on their order or their repeats.
    """
    if model_crs.strip().lower() != "auto":
        # `local` takes the coordinates as they are, and they keep their place on Earth.
        return Frame(data_crs, parse_crs(model_crs, "model.crs") or data_crs)
    if data_crs is None:
        return Frame(None, None)
    sites = _distinct(xy)
    if data_crs.is_projected and _distortion(sites, data_crs) <= MAX_DISTORTION:
        return Frame(data_crs, data_crs)
    degrees = to_degrees(sites, data_crs)
    if not np.isfinite(degrees).all():
        x, y = sites[~np.isfinite(degrees).all(axis=1)][0]
        raise InputError(
            f"x = {x:.12g}, y = {y:.12g} is no place on Earth in {crs_name(data_crs)}. Check the "
            "coordinates and data.crs, or set data.crs to `local`."
        )
    return Frame(data_crs, _centred_on(degrees, data_crs))


def check_distortion(xy: Floats, frame: Frame) -> None:
    """Warn if the model's CRS distorts distances among these (n, 2) samples, which are in the data's CRS."""
    if frame.model_crs is None:
        return
    places = _probes_and_extremes(_distinct(xy))
    planar = frame.project(places, frame.data_crs)
    check_datum("model.crs", frame.model_crs, places, frame.data_crs, samples=xy)
    if frame.model_crs.is_geographic:
        width = np.ptp(planar[:, 0])
        width_without_seam = np.ptp(unwrapped(planar, frame.model_crs)[:, 0])
        if width > width_without_seam + 1:  # The extra degree allows for rounding.
            say(
                Code.DISTORTION,
                "model.crs takes degrees as planar, which cuts this survey in two. Set it to `auto`.",
            )
    elif (error := _distortion(planar, frame.model_crs)) > MAX_DISTORTION:
        say(
            Code.DISTORTION,
            f"Distances in {crs_name(frame.model_crs)} are wrong by up to {error:.0%} at some samples. "
            "Leave model.crs at `auto`, and map a survey wider than a continent in parts.",
        )


def _centred_on(degrees: Floats, data_crs: CRS) -> CRS:
    """Lambert's azimuthal projection has no seam near its centre, keeps areas and is quick to compute."""
    # Adding zero turns -0.0 into 0.0.
    longitude, latitude = (round(angle, CENTRE_DECIMALS) + 0.0 for angle in centre(degrees))
    if abs(latitude) > MAX_OBLIQUE_LATITUDE:
        latitude = round(latitude, 0)
    projected: CRS = ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(latitude, longitude),
        name=f"Lambert azimuthal equal-area, centred on longitude {longitude:.2f}, latitude {latitude:.2f}",
        geodetic_crs=base_crs(data_crs),
    )
    if data_crs.is_bound:  # A +towgs84 shift belongs to the CRS and not to its datum.
        projected = BoundCRS(projected, data_crs.target_crs, data_crs.coordinate_operation)
    # A model file stores WKT. Going through it here makes a sample project to the same point later.
    return CRS(projected.to_wkt())


def _distortion(xy: Floats, projected: CRS) -> float:
    """Return the largest relative error in the length of a short step from these points, or NaN off Earth."""
    places = _probes_and_extremes(xy)
    starts = np.tile(places, (len(STEP_DIRECTIONS), 1))
    angles = np.repeat(np.radians(STEP_DIRECTIONS), len(places))
    step = STEP_METRES / projected.axis_info[0].unit_conversion_factor
    ends = starts + step * np.column_stack([np.cos(angles), np.sin(angles)])
    geod = projected.get_geod() or Geod(ellps="WGS84")
    _, _, true_metres = geod.inv(*to_degrees(starts, projected).T, *to_degrees(ends, projected).T)
    scales = STEP_METRES / np.maximum(true_metres, 1e-9)
    return float(np.abs(scales - 1).max())


def _probes_and_extremes(xy: Floats) -> Floats:
    """Return some of the points, with the outermost on each side, where a projection is at its worst."""
    extremes = [*xy.argmin(axis=0), *xy.argmax(axis=0)]
    return np.vstack([probes(xy, POINTS_PROBED), xy[extremes]])


def _distinct(xy: Floats) -> Floats:
    """Return the places of `distinct_sites`, without the cost of finding each row's place among them."""
    # Sorting complex numbers is several times quicker than sorting rows.
    points = np.sort(xy[:, 0] + 1j * xy[:, 1])
    points = points[np.r_[True, points[1:] != points[:-1]]]
    return np.column_stack([points.real, points.imag])
