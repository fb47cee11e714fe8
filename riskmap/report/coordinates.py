"""Where on Earth a map is: the numbers along its frame, and its centre in degrees."""

import math
from typing import NamedTuple

import numpy as np

from riskmap.geo.globe import degrees_per_unit
from riskmap.geo.grid import Lattice
from riskmap.geo.placement import WGS84, convert
from riskmap.report.canvas import LONGER_SIDE, Canvas
from riskmap.report.wording import round_step

# The longer side of a map has at least this many steps between ticks.
FEWEST_STEPS = 2.5
# On a small map, a label reaches this far to either side of its tick, in the canvas's units.
LABEL_REACH = 0.08 * LONGER_SIDE
CENTRE_DECIMALS = 4
# This keeps a logarithm such as -1.0000000000000002 from being rounded down.
LOGARITHM_MARGIN = 1e-9


class Tick(NamedTuple):
    """A label on a map's frame."""

    share: float
    """It lies this share of the way from the left or from the top."""
    label: str


def is_in_degrees(lattice: Lattice) -> bool:
    """Tell whether the lattice's coordinates are longitude and latitude in degrees."""
    return bool(lattice.crs and lattice.crs.is_geographic and degrees_per_unit(lattice.crs) == 1)


def frame_ticks(canvas: Canvas) -> tuple[list[Tick], list[Tick]]:
    """Return the ticks along the bottom and the left side of a map, each from the lowest coordinate up.

    zoom.js does the same for a part of the map.
    """
    west, south, east, north = canvas.lattice.bounds
    eastings = _ticks_along(west, east, canvas.width, "EW", canvas.lattice)
    northings = _ticks_along(north, south, canvas.height, "NS", canvas.lattice)
    if not _meet_at_the_corner(eastings, northings, canvas):
        return eastings, northings
    # The side with more labels can spare one.
    if len(eastings) > len(northings):
        return eastings[1:], northings
    return eastings, northings[1:]


def _ticks_along(start: float, end: float, length: float, hemispheres: str, lattice: Lattice) -> list[Tick]:
    """Return ticks at round coordinates from `start` to `end`, for a side of this `length` on the canvas."""
    low, high = sorted((start, end))
    fewest_steps = max(1, FEWEST_STEPS * math.sqrt(length / LONGER_SIDE))
    step = round_step((high - low) / fewest_steps)
    decimals = _decimals(step)
    in_degrees = is_in_degrees(lattice)
    ticks = []
    for multiple in range(math.ceil(low / step), math.floor(high / step) + 1):
        value = step * multiple
        label = _angle(value, decimals, hemispheres) if in_degrees else f"{value:.{decimals}f}"
        ticks.append(Tick((value - start) / (end - start), label))
    return ticks


def _meet_at_the_corner(eastings: list[Tick], northings: list[Tick], canvas: Canvas) -> bool:
    """Tell whether the first labels of both sides reach past the lower left corner, and so overlap."""
    if not (eastings and northings):
        return False
    from_left = eastings[0].share * canvas.width
    from_bottom = (1 - northings[0].share) * canvas.height
    return from_left < LABEL_REACH and from_bottom < LABEL_REACH


def centre_in_degrees(lattice: Lattice) -> str | None:
    """Return the centre with its latitude first, as a web map takes it, if it has a place on Earth."""
    if lattice.crs is None:
        return None
    middle = np.reshape(lattice.bounds, (2, 2)).mean(axis=0, keepdims=True)
    longitude, latitude = convert(middle, lattice.crs, WGS84)[0]
    if math.isnan(latitude):
        return None
    return f"{_angle(latitude, CENTRE_DECIMALS, 'NS')}, {_angle(longitude, CENTRE_DECIMALS, 'EW')}"


def spell_place(place: tuple[float, float], lattice: Lattice) -> str:
    """Return a place's x and y as text, to a tenth of a cell."""
    decimals = _decimals(min(lattice.cell_width, lattice.cell_height) / 10)
    return ", ".join(f"{value:.{decimals}f}" for value in place)


def _decimals(step: float) -> int:
    """Return how many decimals it takes to tell apart numbers that differ by `step`."""
    return max(0, -math.floor(math.log10(step) + LOGARITHM_MARGIN))


def _angle(degrees: float, decimals: int, hemispheres: str) -> str:
    """Return an angle such as 5.4°W. `hemispheres` has the letters for positive and negative ones."""
    wrapped = 180 - (180 - degrees) % 360
    return f"{abs(wrapped):.{decimals}f}°{hemispheres[int(wrapped < 0)]}"
