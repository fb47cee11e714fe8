"""The maps of a report, ready for the template."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.config.layers import LAYERS, Form
from riskmap.geo.placement import convert
from riskmap.inputs.measured.survey import surely_past
from riskmap.outputs.style import PROBABILITY_COLOURS
from riskmap.report.canvas import Canvas, dots, lattice_around
from riskmap.report.content import RunReport
from riskmap.report.images import (
    VALUE_COLOURS,
    VARIANCE_COLOURS,
    Ramp,
    distinct_labels,
    probability_ramp,
    reason_ramp,
    value_ramp,
)
from riskmap.report.overlays import Area, hotspot_areas, hotspot_marks, zone_areas
from riskmap.report.ranking import RankedHotspot, RankedZone
from riskmap.report.wording import with_unit

MAX_DOTS = 5000
MAX_TARGET_DOTS_IN_ALL = 50_000
# With more samples than this, their dots would hide a probability map.
MAX_DOTS_OVER_A_MAP = 2000
TARGET_CLASSES = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class DotClass:
    colour: str
    label: str
    path: str


@dataclass(frozen=True)
class RasterLayer:
    ramp: Ramp
    images: list[str]  # one, or one for each threshold
    caption: str | None  # for a layer with a section of its own


class Figures:
    def __init__(
        self,
        report: RunReport,
        zones: Sequence[Sequence[RankedZone]],
        hotspots: Sequence[Sequence[RankedHotspot]],
    ) -> None:
        self._report, count = report, len(report.subject.thresholds)
        self.canvas = _canvas(report)
        self.layers = _raster_layers(report)
        places = self.canvas.place(report.samples.coordinates, report.samples.crs)
        shown = np.random.default_rng(0).permutation(np.flatnonzero(self.canvas.holds(places)))[:MAX_DOTS]
        self._shown, self._places, self._values = shown, places[shown], report.samples.values[shown]
        self.samples_shown = len(shown)
        self.samples_fit_over_maps = len(shown) <= MAX_DOTS_OVER_A_MAP
        self.target_limit = min(MAX_DOTS, MAX_TARGET_DOTS_IN_ALL // count)
        self.context, self.context_is_whole = (
            self.canvas.lines(report.context.lines) if report.context else ("", True)
        )
        polygons = report.zones.weights.zones if report.zones else None
        by_key = zone_areas(self.canvas, polygons, zones) if polygons else {}
        # For each threshold:
        self.zones = [[by_key[zone.key] for zone in ranking] for ranking in zones or [()] * count]
        self.hotspots = [hotspot_areas(self.canvas, ranking, count) for ranking in hotspots or [()] * count]
        self.marks = [hotspot_marks(self.canvas, ranking) for ranking in hotspots or [()] * count]
        self.areas: list[Area] = [*by_key.values(), *(area for areas in self.hotspots for area in areas)]

    @property
    def image_size(self) -> tuple[float, float]:
        """The last pixel of a preview can reach past the last cell."""
        assert self._report.maps is not None
        preview, canvas = self._report.maps.preview, self.canvas
        rows, columns = canvas.lattice.shape
        return (
            canvas.width * (1 + -columns % preview.step / columns),
            canvas.height * (1 + -rows % preview.step / rows),
        )

    def outlines(self) -> list[str]:
        maps, table = self._report.maps, self._report.zones
        sources = (maps.mask if maps else None, table.weights.zones if table else None)
        return list(dict.fromkeys(self.canvas.outline(polygons) for polygons in sources if polygons))

    def sample_labels(self) -> list[tuple[int, int, str]]:
        """Each sample's place, and what pointing at it says."""
        samples, unit = self._report.samples, self._report.subject.unit
        lines = [None] * self.samples_shown if samples.lines is None else samples.lines[self._shown].tolist()
        names = ["Sample" if line is None else f"Sample, {samples.line_word} {line}" for line in lines]
        return [
            (round(x), round(y), f"{name}: {with_unit(samples.spelled(row), unit)}")
            for (x, y), name, row in zip(self._places.tolist(), names, self._shown.tolist(), strict=True)
        ]

    def observations(self) -> list[DotClass]:
        """In classes that hold about as many samples each."""
        values = self._report.samples.values
        borders = np.unique(np.quantile(values, np.linspace(0, 1, len(VALUE_COLOURS) + 1), method="nearest"))
        labels = distinct_labels(borders)
        classes = np.searchsorted(borders[1:-1], self._values, side="right")
        colours = np.linspace(0, len(VALUE_COLOURS) - 1, len(borders) - 1).round().astype(int)
        return [
            DotClass(
                VALUE_COLOURS[colour], f"{labels[i]} to {labels[i + 1]}", dots(self._places[classes == i])
            )
            for i, colour in enumerate(colours)
        ]

    def samples_by_threshold(self) -> list[tuple[int | None, str]]:
        """The samples in groups, mildest first. At risk for a threshold are its group and all later ones."""
        subject = self._report.subject
        thresholds = np.array(subject.thresholds)
        order = np.argsort(-thresholds if subject.below else thresholds)
        bounds = self._report.samples.bounds[:, self._shown]
        passed = np.sum([surely_past(bounds, threshold, subject.below) for threshold in thresholds], axis=0)
        return [
            (index, dots(self._places[passed == rank])) for rank, index in enumerate([None, *order.tolist()])
        ]

    def targets(self) -> list[list[DotClass]]:
        """For each threshold."""
        targets = self._report.targets
        assert targets is not None
        places = self.canvas.place(targets.coordinates, targets.crs)
        places[np.isnan(targets.probabilities).any(axis=1)] = np.nan
        # Where there are too many, the ones at most risk must not be the ones left out.
        inside = np.flatnonzero(self.canvas.holds(places))
        borders = (0, *TARGET_CLASSES, 1)
        maps = []
        for probabilities in targets.probabilities.T:
            shown = inside[np.argsort(-probabilities[inside], kind="stable")[: self.target_limit]]
            classes = np.searchsorted(TARGET_CLASSES, probabilities[shown], side="right")
            maps.append(
                [
                    DotClass(
                        colour, f"{borders[i]:.0%} to {borders[i + 1]:.0%}", dots(places[shown[classes == i]])
                    )
                    for i, colour in enumerate(PROBABILITY_COLOURS)
                ]
            )
        return maps


def _canvas(report: RunReport) -> Canvas:
    if report.maps:
        return Canvas(report.maps.preview.grid.lattice)
    if report.context:
        return Canvas(report.context.lattice)
    points, crs = report.samples.coordinates, report.samples.crs
    if report.targets:
        points = np.vstack([points, convert(report.targets.coordinates, report.targets.crs, crs)])
    return Canvas(lattice_around(points, crs))


def _raster_layers(report: RunReport) -> dict[str, RasterLayer]:
    layers = {}
    for name, maps in report.maps.preview.layers.items() if report.maps else ():
        kind = LAYERS[name]
        if kind.form is Form.PROBABILITY:
            ramp = probability_ramp()
        elif kind.form is Form.REASONS:
            ramp = reason_ramp(maps)
        elif np.isnan(maps).all():
            continue
        else:
            ramp = value_ramp(maps, VARIANCE_COLOURS if kind.form is Form.SQUARED_SCORE else VALUE_COLOURS)
        layers[name] = RasterLayer(ramp, [ramp.png(values) for values in maps], kind.caption)
    return layers
