"""Where on Earth a map is: the numbers along its frame, and its centre in degrees."""

import math

import numpy as np

from riskmap.geo.globe import degrees_per_unit
from riskmap.geo.grid import Lattice
from riskmap.geo.placement import WGS84, convert
from riskmap.report.canvas import LONGER_SIDE, Canvas
from riskmap.report.wording import round_step

Ticks = list[tuple[float, str]]

# The longer side of a map has at least this many steps between ticks.
FEWEST_STEPS = 2.5
CENTRE_DECIMALS = 4


def is_in_degrees(lattice: Lattice) -> bool:
    """Tell whether the lattice's coordinates are longitude and latitude in degrees."""
    return bool(lattice.crs and lattice.crs.is_geographic and degrees_per_unit(lattice.crs) == 1)


def frame_ticks(canvas: Canvas) -> tuple[Ticks, Ticks]:
    """Return the ticks along the bottom and the side of a map. zoom.js does the same for a part of it.

    Each is a share of the way from the left or from the top, with its label.
    """
    west, south, east, north = canvas.lattice.bounds

    def along(start: float, end: float, side: float, hemispheres: str) -> Ticks:
        low, high = sorted((start, end))
        step = round_step((high - low) / max(1, FEWEST_STEPS * math.sqrt(side / LONGER_SIDE)))
        values = [step * index for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
        decimals = _decimals(step)
        if is_in_degrees(canvas.lattice):
            labels = [_angle(value, decimals, hemispheres) for value in values]
        else:
            labels = [f"{value:.{decimals}f}" for value in values]
        shares = [(value - start) / (end - start) for value in values]
        return list(zip(shares, labels, strict=True))

    return along(west, east, canvas.width, "EW"), along(north, south, canvas.height, "NS")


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
    return max(0, -math.floor(math.log10(step) + 1e-9))


def _angle(degrees: float, decimals: int, hemispheres: str) -> str:
    wrapped = 180 - (180 - degrees) % 360
    return f"{abs(wrapped):.{decimals}f}°{hemispheres[int(wrapped < 0)]}"
