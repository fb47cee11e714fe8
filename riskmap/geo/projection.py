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
from riskmap.messages import say

# The error of scale that is put up with. National grids stay far below it; Web Mercator does not.
MAX_DISTORTION = 0.1
POINTS_PROBED = 200


def choose_frame(xy: Floats, data_crs: CRS | None, model_crs: str = "auto") -> Frame:
    """The frame for `model.crs`, which depends on the set of sites but not on their order or repeats."""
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
    if frame.model_crs is None:
        return
    probes = _probes(_distinct(xy))
    planar = frame.project(probes, frame.data_crs)
    check_datum("model.crs", frame.model_crs, probes, frame.data_crs, xy)
    if frame.model_crs.is_geographic:
        if np.ptp(planar[:, 0]) > np.ptp(unwrapped(planar, frame.model_crs)[:, 0]) + 1:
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
    longitude, latitude = (round(angle, 6) + 0.0 for angle in centre(degrees))
    if abs(latitude) > 89.9:  # The oblique formulas lose precision next to a pole.
        latitude = round(latitude, 0)
    projected: CRS = ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(latitude, longitude),
        name=f"Lambert azimuthal equal-area, centred on longitude {longitude:.2f}, latitude {latitude:.2f}",
        geodetic_crs=base_crs(data_crs),
    )
    if data_crs.is_bound:  # a +towgs84 shift belongs to the CRS and not to its datum
        projected = BoundCRS(projected, data_crs.target_crs, data_crs.coordinate_operation)
    # As it will be when read back from a model file, so that a sample projects to the same point then.
    return CRS(projected.to_wkt())


def _distortion(xy: Floats, projected: CRS) -> float:
    """The largest relative error of a short step in one of four directions; NaN off the Earth."""
    start = np.tile(_probes(xy), (4, 1))
    metres, angles = 100.0, np.repeat(np.radians([0, 45, 90, 135]), len(start) // 4)
    step = metres / projected.axis_info[0].unit_conversion_factor
    end = start + step * np.column_stack([np.cos(angles), np.sin(angles)])
    geod = projected.get_geod() or Geod(ellps="WGS84")
    true_metres = geod.inv(*to_degrees(start, projected).T, *to_degrees(end, projected).T)[2]
    return float(np.abs(metres / np.maximum(true_metres, 1e-9) - 1).max())


def _probes(xy: Floats) -> Floats:
    extremes = [*xy.argmin(axis=0), *xy.argmax(axis=0)]
    return np.vstack([xy[:: len(xy) // POINTS_PROBED + 1], xy[extremes]])


def _distinct(xy: Floats) -> Floats:
    # Sorting complex numbers is several times quicker than sorting rows.
    points = np.sort(xy[:, 0] + 1j * xy[:, 1])
    points = points[np.r_[True, points[1:] != points[:-1]]]
    return np.column_stack([points.real, points.imag])
