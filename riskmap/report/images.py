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
LEVELS_PER_TICK = 25
# Values are skewed if their mean lies in this lowest share of their range.
SKEWED_MEAN = 0.2
FEWEST_DIGITS = 3
MOST_DIGITS = 9
WHITE = (255, 255, 255)
# Higher levels take much longer, and save little.
PNG_COMPRESSION = 3
# Like the probabilities' colours, these run from light to dark.
VALUE_COLOURS = ("#f1f7dc", "#b5dfbd", "#62bcc0", "#2f8bb8", "#2a569f", "#1a2660")
VARIANCE_COLOURS = ("#f5f3f8", "#d3cfe6", "#a9a2cf", "#7f71b5", "#5a4294", "#351a68")


@dataclass(frozen=True, eq=False)
class Ramp:
    """A colour scale. Each level has its own colour, so the page can read a value back from a pixel."""

    stops: Sequence[str]  # colours, evenly spaced along the ramp
    levels: Floats  # the values that have a colour
    readings: Sequence[str]  # what pointing at each level's colour says
    ticks: Sequence[str]  # the labels under the ramp; none if the levels are classes

    @property
    def palette(self) -> list[list[int]]:
        """The red, green and blue of each level."""
        stops = np.array([ImageColor.getrgb(stop) for stop in self.stops])
        places = np.linspace(0, len(stops) - 1, len(self.levels))
        channels = [np.interp(places, np.arange(len(stops)), channel) for channel in stops.T]
        return np.column_stack(channels).round().astype(int).tolist()

    def nearest_level(self, values: Floats) -> Integers:
        """Return the index of the level that is nearest to each value."""
        return np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, values)

    def png(self, values: Floats) -> str:
        """Return a data URL of an image of the (rows, columns) values, clear where they are NaN."""
        clear = len(self.levels)
        pixels = np.where(np.isnan(values), clear, self.nearest_level(values))
        image = Image.fromarray(pixels.astype(np.uint8))
        image.putpalette([*np.ravel(self.palette), *WHITE])
        file = io.BytesIO()
        image.save(file, "PNG", transparency=clear, compress_level=PNG_COMPRESSION)
        return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def probability_ramp() -> Ramp:
    """Return the colour scale that all maps of probabilities share."""
    levels = np.linspace(0, 1, LEVELS)
    readings = ["under 1%", *(f"{level:.0%}" for level in levels[1:-1]), "over 99%"]
    return Ramp(PROBABILITY_COLOURS, levels, readings, [f"{p:.0%}" for p in levels[::LEVELS_PER_TICK]])


def reason_ramp(codes: Floats) -> Ramp:
    """Return the colours of the reasons for extrapolation that are among `codes`, for a short key."""
    classes = ReasonClasses()
    present = np.union1d(0, codes[~np.isnan(codes)])
    colours = [classes.colours[int(code)] for code in present]
    return Ramp(colours, present, [classes.labels[int(code)] for code in present], ())


def value_ramp(values: Floats, stops: Sequence[str]) -> Ramp:
    """Return a colour scale over the values' range, logarithmic if they are positive and skewed."""
    low = float(np.nanmin(values))
    high = float(np.nanmax(values))
    skewed = low > 0 and np.nanmean(values) - low < SKEWED_MEAN * (high - low)
    levels = np.geomspace(low, high, LEVELS) if skewed else np.linspace(low, high, LEVELS)
    readings = distinct_labels(levels, every=LEVELS_PER_TICK)
    return Ramp(stops, levels, [f"about {reading}" for reading in readings], readings[::LEVELS_PER_TICK])


def distinct_labels(values: Floats, every: int = 1) -> list[str]:
    """Return labels with just enough digits to tell the values apart, as heads of 1001 and 1004 m need.

    Only one value in `every` has to differ from the others.
    """
    marked = values[::every]
    for digits in range(FEWEST_DIGITS, MOST_DIGITS + 1):
        if len({number(value, digits) for value in marked}) == len(set(marked)):
            break
    return [number(value, digits) for value in values]
