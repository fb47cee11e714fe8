"""Where on Earth a map is: the numbers along its frame, and its centre in degrees."""

import math

import numpy as np

from riskmap.geo.globe import degrees_per_unit
from riskmap.geo.grid import Lattice
from riskmap.geo.placement import WGS84, convert
from riskmap.report.canvas import LONGER_SIDE, Canvas
from riskmap.report.wording import round_step

Ticks = list[tuple[float, str]]


def is_in_degrees(lattice: Lattice) -> bool:
    return bool(lattice.crs and lattice.crs.is_geographic and degrees_per_unit(lattice.crs) == 1)


def frame_ticks(canvas: Canvas) -> tuple[Ticks, Ticks]:
    """Shares of the way from the left and from the top, with labels. zoom.js does the same for a part."""
    west, south, east, north = canvas.lattice.bounds

    def along(start: float, end: float, side: float, hemispheres: str) -> Ticks:
        low, high = sorted((start, end))
        step = round_step((high - low) / max(1, 2.5 * math.sqrt(side / LONGER_SIDE)))
        values = [step * index for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
        decimals = _decimals(step)
        in_degrees = is_in_degrees(canvas.lattice)
        return [
            (
                (value - start) / (end - start),
                _angle(value, decimals, hemispheres) if in_degrees else f"{value:.{decimals}f}",
            )
            for value in values
        ]

    return along(west, east, canvas.width, "EW"), along(north, south, canvas.height, "NS")


def centre_in_degrees(lattice: Lattice) -> str | None:
    """Latitude first, as a web map's search box takes it. None if the centre has no place on Earth."""
    if lattice.crs is None:
        return None
    middle = np.reshape(lattice.bounds, (2, 2)).mean(axis=0, keepdims=True)
    longitude, latitude = convert(middle, lattice.crs, WGS84)[0]
    return None if math.isnan(latitude) else f"{_angle(latitude, 4, 'NS')}, {_angle(longitude, 4, 'EW')}"


def spell_place(place: tuple[float, float], lattice: Lattice) -> str:
    """x and y, to a tenth of a cell."""
    decimals = _decimals(min(lattice.cell_width, lattice.cell_height) / 10)
    return ", ".join(f"{value:.{decimals}f}" for value in place)


def _decimals(step: float) -> int:
    return max(0, -math.floor(math.log10(step) + 1e-9))


def _angle(degrees: float, decimals: int, hemispheres: str) -> str:
    degrees = 180 - (180 - degrees) % 360
    return f"{abs(degrees):.{decimals}f}°{hemispheres[int(degrees < 0)]}"
