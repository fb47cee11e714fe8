"""The maps of a report, ready for the template."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from riskmap.config.layers import LAYERS, Form
from riskmap.geo.placement import convert
from riskmap.inputs.measured.survey import surely_past
from riskmap.outputs.plan_files import NextSamples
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
from riskmap.report.overlays import MapArea, hotspot_areas, hotspot_marks, zone_areas
from riskmap.report.plan_page import site_marks
from riskmap.report.ranking import RankedHotspot, RankedZone
from riskmap.report.wording import with_unit

MAX_DOTS = 5000
MAX_TARGET_DOTS_IN_ALL = 50_000
# With more samples than this, their dots would hide a probability map.
MAX_DOTS_OVER_A_MAP = 2000
# These probabilities part the targets' colours.
TARGET_CLASSES = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class DotClass:
    """Dots of one colour, as an SVG path, with their label in the key."""

    colour: str
    label: str
    path: str


@dataclass(frozen=True)
class RasterLayer:
    """The images of one of `output.layers`, with their colours."""

    ramp: Ramp
    images: list[str]  # one, or one for each threshold
    caption: str | None  # for a layer with a section of its own


class Figures:
    """All that the maps of one page draw. `zones` and `hotspots` have a ranking for each threshold, or none.

    The attributes `zones`, `hotspots` and `marks` have a list for each threshold. The marks are the ranks of
    the `new_sites` of a plan, or else those of the hot spots.
    """

    def __init__(
        self,
        report: RunReport,
        zones: Sequence[Sequence[RankedZone]],
        hotspots: Sequence[Sequence[RankedHotspot]],
        new_sites: NextSamples | None = None,
    ) -> None:
        threshold_count = len(report.subject.thresholds)
        self._report = report
        self.canvas = _canvas(report)
        self.layers = _raster_layers(report)
        self.target_limit = min(MAX_DOTS, MAX_TARGET_DOTS_IN_ALL // threshold_count)

        places = self.canvas.place(report.samples.coordinates, report.samples.crs)
        on_canvas = np.flatnonzero(self.canvas.holds(places))
        most_dots = MAX_DOTS if report.samples.are_shown else 0
        self._shown = np.random.default_rng(0).permutation(on_canvas)[:most_dots]
        self._places = places[self._shown]
        self.samples_shown = len(self._shown)
        self.samples_fit_over_maps = 0 < self.samples_shown <= MAX_DOTS_OVER_A_MAP

        self.context = ""
        self.context_is_whole = True
        if report.context:
            self.context, self.context_is_whole = self.canvas.lines(report.context.lines)

        no_rankings = [()] * threshold_count
        polygons = report.zones.weights.zones if report.zones else None
        zones_by_key = zone_areas(self.canvas, polygons, zones) if polygons else {}
        self.zones = [[zones_by_key[zone.key] for zone in ranking] for ranking in zones or no_rankings]
        self.hotspots = [
            hotspot_areas(self.canvas, ranking, threshold_count) for ranking in hotspots or no_rankings
        ]
        self.areas: list[MapArea] = list(chain(zones_by_key.values(), *self.hotspots))
        if new_sites is None:
            self.marks = [hotspot_marks(self.canvas, ranking) for ranking in hotspots or no_rankings]
        else:
            self.marks = [site_marks(self.canvas, new_sites)] * threshold_count

    @property
    def image_size(self) -> tuple[float, float]:
        """The size of a map's image on the canvas. Its last pixel can reach past the last cell."""
        assert self._report.maps is not None
        step = self._report.maps.preview.step
        rows, columns = self.canvas.lattice.shape
        spare_columns = -columns % step
        spare_rows = -rows % step
        return self.canvas.width * (1 + spare_columns / columns), self.canvas.height * (1 + spare_rows / rows)

    def outlines(self) -> list[str]:
        """Return the SVG paths of the mask and the zones."""
        maps = self._report.maps
        table = self._report.zones
        sources = (maps.mask if maps else None, table.weights.zones if table else self._report.borders)
        return list(dict.fromkeys(self.canvas.outline(polygons) for polygons in sources if polygons))

    def sample_labels(self) -> list[tuple[int, int, str]]:
        """Return each shown sample's place on the canvas, and what pointing at it says."""
        samples = self._report.samples
        unit = self._report.subject.unit
        lines = [None] * self.samples_shown if samples.lines is None else samples.lines[self._shown].tolist()
        names = ["Sample" if line is None else f"Sample, {samples.line_word} {line}" for line in lines]
        return [
            (round(x), round(y), f"{name}: {with_unit(samples.spelled(row), unit)}")
            for (x, y), name, row in zip(self._places.tolist(), names, self._shown.tolist(), strict=True)
        ]

    def observations(self) -> list[DotClass]:
        """Return the samples' dots by value, in classes that hold about as many samples each."""
        values = self._report.samples.values
        borders = np.unique(np.quantile(values, np.linspace(0, 1, len(VALUE_COLOURS) + 1), method="nearest"))
        labels = distinct_labels(borders)
        classes = np.searchsorted(borders[1:-1], values[self._shown], side="right")
        colours = np.linspace(0, len(VALUE_COLOURS) - 1, len(borders) - 1).round().astype(int)
        return [
            DotClass(
                VALUE_COLOURS[colour], f"{labels[i]} to {labels[i + 1]}", dots(self._places[classes == i])
            )
            for i, colour in enumerate(colours)
        ]

    def samples_by_threshold(self) -> list[tuple[int | None, str]]:
        """Return the samples' dots in groups, the mildest first, each with the index of its threshold.

        At risk for a threshold are its group and all later ones. The first group passes none.
        """
        subject = self._report.subject
        thresholds = np.array(subject.thresholds)
        order = np.argsort(-thresholds if subject.below else thresholds)
        bounds = self._report.samples.bounds[:, self._shown]
        is_past = [surely_past(bounds, threshold, below=subject.below) for threshold in thresholds]
        thresholds_passed = np.sum(is_past, axis=0)
        return [
            (index, dots(self._places[thresholds_passed == rank]))
            for rank, index in enumerate([None, *order.tolist()])
        ]

    def targets(self) -> list[list[DotClass]]:
        """Return the targets' dots in classes of probability, for each threshold."""
        targets = self._report.targets
        assert targets is not None
        places = self.canvas.place(targets.coordinates, targets.crs)
        places[np.isnan(targets.probabilities).any(axis=1)] = np.nan
        inside = np.flatnonzero(self.canvas.holds(places))
        labels = [f"{low:.0%} to {high:.0%}" for low, high in pairwise((0, *TARGET_CLASSES, 1))]
        maps = []
        for probabilities in targets.probabilities.T:
            # Where there are too many, the ones at most risk must not be the ones left out.
            shown = inside[np.argsort(-probabilities[inside], kind="stable")[: self.target_limit]]
            classes = np.searchsorted(TARGET_CLASSES, probabilities[shown], side="right")
            maps.append(
                [
                    DotClass(colour, labels[index], dots(places[shown[classes == index]]))
                    for index, colour in enumerate(PROBABILITY_COLOURS)
                ]
            )
        return maps


def _canvas(report: RunReport) -> Canvas:
    if report.maps:
        return Canvas(report.maps.preview.grid.lattice)
    if report.context:
        return Canvas(report.context.lattice)
    points = report.samples.coordinates
    crs = report.samples.crs
    if report.targets:
        points = np.vstack([points, convert(report.targets.coordinates, report.targets.crs, crs)])
    return Canvas(lattice_around(points, crs))


def _raster_layers(report: RunReport) -> dict[str, RasterLayer]:
    if report.maps is None:
        return {}
    layers = {}
    for name, maps in report.maps.preview.layers.items():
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
