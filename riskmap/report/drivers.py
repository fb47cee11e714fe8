"""Which of several combined substances drive the exceedances, and where.

An exceedance is a sample whose combined value is surely at or above the threshold. That holds with
`direction: below` too, where it shows what keeps samples from falling below.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from riskmap.arrays import Flags
from riskmap.inputs.measured.composition import Composition
from riskmap.inputs.measured.survey import Survey, surely_past
from riskmap.report.canvas import Canvas, dots
from riskmap.report.figures import MAX_DOTS, DotClass

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
DRIVER_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#f0e442", "#cc79a7", "#56b4e9")
OTHER_DRIVERS_COLOUR = "#555555"
REST_COLOUR = "#ffffff"


@dataclass(frozen=True)
class Driver:
    """One substance's part in the exceedances of one threshold."""

    substance: str
    standard: float | None
    unit: str | None
    largest_in: int
    """In how many of the exceedances it is the largest part."""
    exceeds_alone_in: int
    """In how many it would reach the threshold without the others."""
    mean_share: float | None
    """Its mean share of what was found in them. Only a sum with exceedances has one."""
    not_measured_in: int
    """How many of all the samples lack it."""


@dataclass(frozen=True)
class DriverTable:
    """The exceedances of one threshold. It holds counts only, and no sample's place or value."""

    threshold: float
    samples: int
    exceedances: int
    undecided: int
    """How many samples may lie on either side, since they have non-detects or lack a substance."""
    drivers: list[Driver]
    """Every substance, beginning with the one that is most often the largest part."""


def driver_tables(survey: Survey, thresholds: Sequence[float]) -> list[DriverTable]:
    """Give a table for each threshold, or none at all if the survey combines no substances."""
    if survey.composition is None:
        return []
    return [_table(survey, survey.composition, threshold) for threshold in thresholds]


def describe_drivers(survey: Survey, thresholds: Sequence[float]) -> dict[str, Any]:
    """Give the entry `drivers` of a summary, or no entry if the survey combines no substances."""
    tables = driver_tables(survey, thresholds)
    return {"drivers": list(map(asdict, tables))} if tables else {}


def driver_dots(survey: Survey, tables: Sequence[DriverTable], canvas: Canvas) -> list[list[DotClass]]:
    """Give a map for each of the `tables`: its exceedances by their largest part, and the other samples."""
    if survey.composition is None:
        return []
    names = np.array([substance.name for substance in survey.substances])
    driver_of_sample = names[survey.composition.drivers()]
    colours = _colours(tables)
    places = canvas.place(survey.coordinates, survey.frame.data_crs)
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero(canvas.holds(places)))
    maps = []
    for table in tables:
        exceeds = surely_past(survey.bounds, table.threshold, below=False)
        # Where there are too many samples, the exceedances must not be the ones left out.
        is_shown = np.zeros(len(places), dtype=bool)
        is_shown[shuffled[np.argsort(~exceeds[shuffled], kind="stable")][:MAX_DOTS]] = True
        classes = [
            (REST_COLOUR, "other sample", ~exceeds),
            *((colour, name, exceeds & (driver_of_sample == name)) for name, colour in colours.items()),
            (OTHER_DRIVERS_COLOUR, "another substance", exceeds & ~np.isin(driver_of_sample, list(colours))),
        ]
        maps.append(
            [
                DotClass(colour, label, dots(places[members & is_shown]))
                for colour, label, members in classes
                if (members & is_shown).any()
            ]
        )
    return maps


def _table(survey: Survey, composition: Composition, threshold: float) -> DriverTable:
    exceeds = surely_past(survey.bounds, threshold, below=False)
    is_below = surely_past(survey.bounds, threshold, below=True)
    largest = composition.drivers()[exceeds]
    reaches_alone = (composition.is_measured & (composition.bounds[0] >= threshold))[exceeds]
    shares = _mean_shares(composition, exceeds)
    drivers = [
        Driver(
            substance=substance.name,
            standard=substance.standard,
            unit=substance.unit,
            largest_in=int((largest == position).sum()),
            exceeds_alone_in=int(reaches_alone[:, position].sum()),
            mean_share=shares[position],
            not_measured_in=int((~composition.is_measured[:, position]).sum()),
        )
        for position, substance in enumerate(composition.substances)
    ]
    drivers.sort(key=lambda driver: (-driver.largest_in, -driver.exceeds_alone_in, -(driver.mean_share or 0)))
    undecided = int((~exceeds & ~is_below).sum())
    return DriverTable(threshold, len(exceeds), int(exceeds.sum()), undecided, drivers)


def _mean_shares(composition: Composition, exceeds: Flags) -> Sequence[float | None]:
    found = composition.found()[exceeds].clip(0)
    has_any = found.any(axis=1)
    if composition.rule != "sum" or not has_any.any():
        return [None] * len(composition.substances)
    shares = found[has_any] / found[has_any].sum(axis=1, keepdims=True)
    return [float(share) for share in shares.mean(axis=0)]


def _colours(tables: Sequence[DriverTable]) -> dict[str, str]:
    """Give the main drivers a colour each, which they keep at every threshold."""
    counts: dict[str, int] = {}
    for driver in (driver for table in tables for driver in table.drivers if driver.largest_in):
        counts[driver.substance] = counts.get(driver.substance, 0) + driver.largest_in
    return dict(zip(sorted(counts, key=lambda name: -counts[name]), DRIVER_COLOURS, strict=False))
