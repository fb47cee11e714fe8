"""Points far from the rest of a survey, and `data.bounds`, which removes them."""

import numpy as np
from pyproj import CRS

from riskmap.arrays import Flags, Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.geo.globe import full_turn, to_degrees, unit_vectors, unwrapped

# A stray is this many times as far from the middle as every point that is not one.
STRAY_JUMP = 5.0
MOST_STRAYS = 0.1
# Devices and databases write 0, 0 for "no position", so less evidence is needed against that point.
ORIGIN_JUMP = 2.0


def within_bounds(xy: Floats, crs: CRS | None, bounds: tuple[float, float, float, float] | None) -> Flags:
    """Bounds in degrees may cross the 180th meridian, as 170 to -170 or as 170 to 190."""
    if bounds is None:
        return np.ones(len(xy), dtype=bool)
    west, south, east, north = bounds
    if crs is None or not crs.is_geographic:
        return np.asarray(((xy >= (west, south)) & (xy <= (east, north))).all(axis=1))
    turn = full_turn(crs)
    # A side as far out as 1e308 means "no limit", and must not be taken round the globe.
    west = -turn / 2 if west < -turn else west
    east = (turn / 2 if west < turn / 2 else turn) if east > 2 * turn else east
    width = east - west + (turn if east < west else 0)
    offset = np.where(np.abs(xy[:, 0]) <= turn, (xy[:, 0] - west) % turn, np.nan)
    return (offset >= 0) & (offset <= width) & (xy[:, 1] >= south) & (xy[:, 1] <= north)


def check_strays(records: Records, rows: Integers, xy: Floats, crs: CRS | None) -> list[str]:
    """Refuse a lone 0, 0 and warn of other far points. `xy` are the coordinates of `rows`."""
    at_origin = (xy == 0).all(axis=1)
    if at_origin.all():
        return []
    points = unit_vectors(to_degrees(xy, crs)) if crs is not None and crs.is_geographic else xy
    distances = np.linalg.norm(points - np.median(points[~at_origin], axis=0), axis=1)
    outer = np.sort(distances[~at_origin])[int((1 - MOST_STRAYS) * (~at_origin).sum()) - 1 :]
    jumps = np.flatnonzero((outer[1:] > STRAY_JUMP * outer[:-1]) & (outer[:-1] > 0))
    reach = outer[jumps[0] if len(jumps) else -1]
    stray = distances > reach * np.where(at_origin, ORIGIN_JUMP, 1)
    if not stray.any():
        return []
    setting = f"data.bounds: {_bounds_around(unwrapped(xy[~stray], crs))}"
    if (stray & at_origin).any():
        raise InputError(
            f"{records.file}, {records.name_rows(rows[at_origin])}: a stray point at 0, 0 lies far from the "
            f"rest, and usually means that the position is unknown. Correct it, or set {setting} to drop it."
        )
    x, y = xy[stray][0]
    cause = " Its x and y look swapped." if _is_among((y, x), xy[~stray]) else ""
    return [
        f"{records.file}, {records.name_rows(rows[stray])}: a stray point, at x = {x:.12g}, y = {y:.12g}, "
        f"lies far from the rest and is used.{cause} Correct it, or set {setting} to drop it."
    ]


def _is_among(point: tuple[float, float], xy: Floats) -> bool:
    return bool((np.abs(point - xy.mean(axis=0)) <= np.ptp(xy, axis=0)).all())


def _bounds_around(xy: Floats) -> str:
    """Round numbers with some room to spare."""
    step = 10 ** np.floor(np.log10(np.ptp(xy, axis=0).max() / 4 or 1))
    low, high = np.floor(xy.min(axis=0) / step) - 1, np.ceil(xy.max(axis=0) / step) + 1
    return f"[{', '.join(format(edge * step, '.12g') for edge in (*low, *high))}]"
