"""What is said of points far from the rest of a survey, and `data.bounds`, which removes them."""

import numpy as np
from pyproj import CRS

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.formats.records import Records
from riskmap.geo.globe import degrees_per_unit, full_turn, unwrapped
from riskmap.geo.spacing import distinct_sites
from riskmap.inputs.measured.far_sites import LARGE_SHARE, Slip, find_far_sites
from riskmap.inputs.plausibility import ROWS_NAMED
from riskmap.messages import say

# Advised bounds are multiples of a power of ten. This many are tried, from coarse to fine.
STEPS_TRIED = 4


def within_bounds(xy: Floats, crs: CRS | None, bounds: tuple[float, float, float, float] | None) -> Flags:
    """Tell for each of the (n, 2) points whether it is within the bounds, if there are any.

    Bounds in degrees may cross the 180th meridian, as 170 to -170 or as 170 to 190.
    """
    if bounds is None:
        return np.ones(len(xy), dtype=bool)
    west, south, east, north = bounds
    if crs is None or not crs.is_geographic:
        return np.asarray(((xy >= (west, south)) & (xy <= (east, north))).all(axis=1))
    turn = full_turn(crs)
    # A side as far out as 1e308 means "no limit", and must not be taken round the globe.
    if west < -turn:
        west = -turn / 2
    if east > 2 * turn:
        east = turn / 2 if west < turn / 2 else turn
    width = east - west + (turn if east < west else 0)
    offset = np.where(np.abs(xy[:, 0]) <= turn, (xy[:, 0] - west) % turn, np.nan)
    return (offset >= 0) & (offset <= width) & (xy[:, 1] >= south) & (xy[:, 1] <= north)


def check_strays(records: Records, rows: Integers, xy: Floats, crs: CRS | None) -> None:
    """Note outlying parts, and give one warning for all far points. `xy` are the coordinates of `rows`."""
    sites, site_of_row = distinct_sites(xy)
    far = find_far_sites(sites, crs)

    def name(chosen: Flags) -> str:
        return f"{records.file}, {records.name_rows(rows[chosen[site_of_row]], ROWS_NAMED)}"

    def first(chosen: Flags) -> Floats:
        return xy[chosen[site_of_row]][:1]

    if far.outlying.any():
        say(Code.STRAY_POINTS, _outlying_note(name(far.outlying)), matters=False)
    findings = [_slip_finding(name(chosen), first(chosen), slip) for slip, chosen in far.slipped.items()]
    if far.strays.any():
        findings.append(_stray_finding(name(far.strays), first(far.strays)))
    if not findings:
        return
    findings.append(_way_out(sites, far.suspect, crs))
    # Nothing in the numbers says that the larger of two mirror images is the right one.
    for chosen in far.slipped.values():
        if chosen.mean() >= LARGE_SHARE and (bounds := _bounds_between(sites[chosen], sites[~chosen], crs)):
            findings.append(f"If the rows around {_spelled(first(chosen))} are the right ones, use {bounds}.")
    say(Code.SWAPPED_COORDINATES if far.slipped else Code.STRAY_POINTS, " ".join(findings))


def _outlying_note(rows: str) -> str:
    return f"{rows}: these lie apart from the rest, and are taken for an outlying part of the survey."


def _slip_finding(rows: str, example: Floats, slip: Slip) -> str:
    return (
        f"{rows}: {slip.cause}. The point at {_spelled(example)} lies far from the rest, but "
        f"{_spelled(slip.undo(example))} lies among them."
    )


def _stray_finding(rows: str, example: Floats) -> str:
    return f"{rows}: a stray point, such as at {_spelled(example)}, lies far from the rest."


def _way_out(sites: Floats, is_far: Flags, crs: CRS | None) -> str:
    effect = "These rows are used as they stand, which stretches the map and its areas."
    if bounds := _bounds_between(sites[~is_far], sites[is_far], crs):
        return f"{effect} Correct them, or set data.bounds: {bounds} to drop them."
    return f"{effect} Correct them, or leave them out with data.where_not."


def _spelled(point: Floats) -> str:
    return f"x = {point[0, 0]:.12g}, y = {point[0, 1]:.12g}"


def _bounds_between(inside: Floats, outside: Floats, crs: CRS | None) -> str | None:
    """Give round bounds with as much room to spare as keeps the others out, or None if no box does."""
    xy = unwrapped(inside, crs) / degrees_per_unit(crs) if crs and crs.is_geographic else inside
    widest_step = 10 ** np.floor(np.log10(np.ptp(xy, axis=0).max() / 4 or 1))
    for step in widest_step / 10.0 ** np.arange(STEPS_TRIED):
        low = np.floor(xy.min(axis=0) / step) - 1
        high = np.ceil(xy.max(axis=0) / step) + 1
        west, south, east, north = (float(edge * step) for edge in (*low, *high))
        if not within_bounds(outside, crs, (west, south, east, north)).any():
            return f"[{west:.12g}, {south:.12g}, {east:.12g}, {north:.12g}]"
    return None
