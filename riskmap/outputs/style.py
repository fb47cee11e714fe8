"""How probabilities and categories look, in the report and in QGIS alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import NDArray

from riskmap.arrays import Floats
from riskmap.risk.extrapolation import Cause, Reason

# These run evenly from 0 to 1. They grow ever darker, so the order survives colour blindness and grey print.
PROBABILITY_COLOURS = ("#fdf8e1", "#fbd98a", "#f5a04e", "#dd5f3b", "#a82850", "#571457")
CLASS_COLOURS = ("#cfe3ee", "#fbd98a", "#a82850")
SUPPORTED_COLOUR = "#e8edf0"
# These stay apart under the common kinds of colour blindness.
REASON_COLOURS = {
    Reason.DISTANCE: "#e69f00",
    Reason.RANGE: "#56b4e9",
    Reason.UNSEEN_CLASS: "#cc79a7",
}
# Each further reason leaves a mixed colour this share of its brightness.
DARKENING = 0.65


@dataclass(frozen=True)
class RiskClasses:
    """Three classes of risk: 1 for a probability of at most `low`, 3 for at least `high`, and 2 between.

    `below` says that the probability is that of falling below the threshold, which changes only the labels.
    """

    low: float
    high: float
    below: bool = False
    nodata: ClassVar[int] = 0
    colours: ClassVar[Sequence[str]] = CLASS_COLOURS

    def of(self, probabilities: Floats) -> NDArray[np.uint8]:
        """Give the class of each probability."""
        # They are compared as the probability rasters store them, so that the two never disagree.
        stored = probabilities.astype(np.float32)
        is_high = stored >= np.float32(self.high)
        is_above_low = stored > np.float32(self.low)
        return np.select([is_high, is_above_low], [3, 2], default=1).astype(np.uint8)

    @property
    def labels(self) -> dict[int, str]:
        """Give the legend's text for each class."""
        safe = "above" if self.below else "below"
        unsafe = "below" if self.below else "above"
        return {
            1: f"likely {safe} (probability {self.low:g} or less)",
            2: "uncertain",
            3: f"likely {unsafe} (probability {self.high:g} or more)",
        }


class ReasonClasses:
    """A class for every sum of reasons why a cell is extrapolated. 0 is a cell that rests on samples."""

    nodata = 255

    def of(self, codes: Floats) -> NDArray[np.uint8]:
        """Give the class of each sum of reasons, which is that very number."""
        return codes.astype(np.uint8)

    @property
    def labels(self) -> dict[int, str]:
        """Give the legend's text for each class."""
        return {
            code: "; ".join(Cause(reason).in_words for reason in reasons) or "among the samples"
            for code, reasons in enumerate(_combinations())
        }

    @property
    def colours(self) -> Sequence[str]:
        """Give the colour of each class, which is a mixture of its reasons' colours."""
        return [_mixed_colour(reasons) if reasons else SUPPORTED_COLOUR for reasons in _combinations()]


Categories = RiskClasses | ReasonClasses


def _combinations() -> list[list[Reason]]:
    """List the reasons that each code stands for."""
    return [[reason for reason in Reason if code & reason] for code in range(sum(Reason) + 1)]


def _mixed_colour(reasons: Sequence[Reason]) -> str:
    channels = [list(bytes.fromhex(REASON_COLOURS[reason].removeprefix("#"))) for reason in reasons]
    darkened = np.mean(channels, axis=0) * DARKENING ** (len(reasons) - 1)
    return "#" + darkened.round().astype(np.uint8).tobytes().hex()


def probability_style() -> str:
    """Give the text of a QGIS .qml file that colours probabilities from 0 to 1."""
    root, renderer = _renderer("singlebandpseudocolor", classificationMin="0", classificationMax="1")
    ramp = SubElement(SubElement(renderer, "rastershader"), "colorrampshader")
    ramp.attrib.update(colorRampType="INTERPOLATED", minimumValue="0", maximumValue="1", clip="0")
    values = np.linspace(0, 1, len(PROBABILITY_COLOURS))
    _add_colours(ramp, "item", {value: f"{value:.0%}" for value in values}, PROBABILITY_COLOURS)
    return _document(root)


def class_style(classes: Categories) -> str:
    """Give the text of a QGIS .qml file that colours and labels these classes."""
    root, renderer = _renderer("paletted")
    _add_colours(SubElement(renderer, "colorPalette"), "paletteEntry", classes.labels, classes.colours)
    return _document(root)


def _renderer(kind: str, **attributes: str) -> tuple[Element, Element]:
    """Give the root of a new style document, and the raster renderer within it."""
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    attributes |= {"type": kind, "band": "1", "opacity": "1", "alphaBand": "-1"}
    return root, SubElement(SubElement(root, "pipe"), "rasterrenderer", attributes)


def _add_colours(parent: Element, tag: str, labels: dict, colours: Sequence[str]) -> None:
    for (value, label), colour in zip(labels.items(), colours, strict=True):
        SubElement(parent, tag, value=f"{value:g}", label=label, color=colour, alpha="255")


def _document(root: Element) -> str:
    indent(root)
    return f"<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n{tostring(root, 'unicode')}\n"
