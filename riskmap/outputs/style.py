"""How probabilities and categories look, in the report and in QGIS alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import NDArray

from riskmap.arrays import Floats
from riskmap.risk.extrapolation import Cause, Reason

# Evenly spaced from 0 to 1, and ever darker, so the order survives colour blindness and grey print.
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
    """1 where the probability is at most `low`, 3 where it is at least `high`, and 2 between."""

    low: float
    high: float
    below: bool = False
    nodata: ClassVar[int] = 0
    colours: ClassVar[Sequence[str]] = CLASS_COLOURS

    def of(self, probabilities: Floats) -> NDArray[np.uint8]:
        # Compared as the probability rasters store them, so that the two never disagree.
        stored = probabilities.astype(np.float32)
        return np.select([stored >= np.float32(self.high), stored > np.float32(self.low)], [3, 2], 1).astype(
            "u1"
        )

    @property
    def labels(self) -> dict[int, str]:
        safe, unsafe = ("above", "below") if self.below else ("below", "above")
        return {
            1: f"likely {safe} (probability {self.low:g} or less)",
            2: "uncertain",
            3: f"likely {unsafe} (probability {self.high:g} or more)",
        }


class ReasonClasses:
    """Every sum of reasons for which a cell can be extrapolated. 0 is a cell that rests on samples."""

    nodata = 255

    def of(self, codes: Floats) -> NDArray[np.uint8]:
        return codes.astype(np.uint8)

    @property
    def labels(self) -> dict[int, str]:
        return {
            code: "; ".join(Cause(reason).in_words for reason in reasons) or "among the samples"
            for code, reasons in enumerate(_combinations())
        }

    @property
    def colours(self) -> Sequence[str]:
        return [_mixed_colour(reasons) if reasons else SUPPORTED_COLOUR for reasons in _combinations()]


Categories = RiskClasses | ReasonClasses


def _combinations() -> list[list[Reason]]:
    """The reasons that each code stands for."""
    return [[reason for reason in Reason if code & reason] for code in range(sum(Reason) + 1)]


def _mixed_colour(reasons: Sequence[Reason]) -> str:
    channels = np.mean([list(bytes.fromhex(REASON_COLOURS[reason][1:])) for reason in reasons], axis=0)
    darkened = channels * DARKENING ** (len(reasons) - 1)
    return "#" + darkened.round().astype(np.uint8).tobytes().hex()


def probability_style() -> str:
    """The text of a QGIS .qml file."""
    root, renderer = _renderer("singlebandpseudocolor", classificationMin="0", classificationMax="1")
    ramp = SubElement(SubElement(renderer, "rastershader"), "colorrampshader")
    ramp.attrib.update(colorRampType="INTERPOLATED", minimumValue="0", maximumValue="1", clip="0")
    values = np.linspace(0, 1, len(PROBABILITY_COLOURS))
    _add_colours(ramp, "item", {value: f"{value:.0%}" for value in values}, PROBABILITY_COLOURS)
    return _document(root)


def class_style(classes: Categories) -> str:
    root, renderer = _renderer("paletted")
    _add_colours(SubElement(renderer, "colorPalette"), "paletteEntry", classes.labels, classes.colours)
    return _document(root)


def _renderer(kind: str, **attributes: str) -> tuple[Element, Element]:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    attributes |= {"type": kind, "band": "1", "opacity": "1", "alphaBand": "-1"}
    return root, SubElement(SubElement(root, "pipe"), "rasterrenderer", attributes)


def _add_colours(parent: Element, tag: str, labels: dict, colours: Sequence[str]) -> None:
    for (value, label), colour in zip(labels.items(), colours, strict=True):
        SubElement(parent, tag, value=f"{value:g}", label=label, color=colour, alpha="255")


def _document(root: Element) -> str:
    indent(root)
    return f"<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n{tostring(root, 'unicode')}\n"
