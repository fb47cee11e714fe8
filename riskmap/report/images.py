"""Values as colours, and maps as PNGs."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageColor

from riskmap.arrays import Floats, Integers
from riskmap.outputs.style import PROBABILITY_COLOURS, ReasonClasses
from riskmap.report.wording import number

LEVELS = 101
# Like the probabilities' colours, these run from light to dark.
VALUE_COLOURS = ("#f1f7dc", "#b5dfbd", "#62bcc0", "#2f8bb8", "#2a569f", "#1a2660")
VARIANCE_COLOURS = ("#f5f3f8", "#d3cfe6", "#a9a2cf", "#7f71b5", "#5a4294", "#351a68")


@dataclass(frozen=True, eq=False)
class Ramp:
    """Each level has a colour of its own, so the page can read a value back from a pixel."""

    stops: Sequence[str]
    levels: Floats
    readings: Sequence[str]
    ticks: Sequence[str]

    @property
    def palette(self) -> list[list[int]]:
        stops = np.array([ImageColor.getrgb(stop) for stop in self.stops])
        places = np.linspace(0, len(stops) - 1, len(self.levels))
        channels = [np.interp(places, np.arange(len(stops)), channel) for channel in stops.T]
        return np.column_stack(channels).round().astype(int).tolist()

    def nearest_level(self, values: Floats) -> Integers:
        return np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, values)

    def png(self, values: Floats) -> str:
        """A data URL of the (rows, columns) values, clear where they are NaN."""
        clear = len(self.levels)
        image = Image.fromarray(
            np.where(np.isnan(values), clear, self.nearest_level(values)).astype(np.uint8)
        )
        image.putpalette([*np.ravel(self.palette), 255, 255, 255])
        file = io.BytesIO()
        image.save(file, "PNG", transparency=clear, compress_level=3)
        return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def probability_ramp() -> Ramp:
    levels = np.linspace(0, 1, LEVELS)
    readings = ["under 1%", *(f"{level:.0%}" for level in levels[1:-1]), "over 99%"]
    return Ramp(PROBABILITY_COLOURS, levels, readings, [f"{p:.0%}" for p in levels[::25]])


def reason_ramp(codes: Floats) -> Ramp:
    """Only the reasons that the map has, so that its key stays short."""
    classes = ReasonClasses()
    present = np.union1d(0, codes[~np.isnan(codes)])
    colours = [classes.colours[int(code)] for code in present]
    return Ramp(colours, present, [classes.labels[int(code)] for code in present], ())


def value_ramp(values: Floats, stops: Sequence[str]) -> Ramp:
    """Over the range of the values, and logarithmic where they are positive and skewed."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    skewed = low > 0 and np.nanmean(values) - low < 0.2 * (high - low)
    levels = np.geomspace(low, high, LEVELS) if skewed else np.linspace(low, high, LEVELS)
    readings = distinct_labels(levels, every=25)
    return Ramp(stops, levels, [f"about {reading}" for reading in readings], readings[::25])


def distinct_labels(values: Floats, every: int = 1) -> list[str]:
    """With just enough digits to tell the values apart, as heads of 1001 and 1004 m need."""
    marked = values[::every]
    digits = next((d for d in range(3, 9) if len({number(v, d) for v in marked}) == len(set(marked))), 9)
    return [number(value, digits) for value in values]
