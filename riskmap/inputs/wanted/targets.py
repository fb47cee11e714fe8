"""Sites that the user wants probabilities for."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold
from riskmap.formats.reading import read_records
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource, TargetSource
from riskmap.geo.crs import Frame, crs_name
from riskmap.geo.datums import check_datum
from riskmap.geo.placement import convert
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.covariates.tables import of_targets
from riskmap.inputs.covariates.values import as_columns
from riskmap.inputs.locations import Locations, read_locations
from riskmap.inputs.plausibility import check_coordinates, possible
from riskmap.messages import say


@dataclass(frozen=True)
class Targets:
    """Every row of the file, and the planar coordinates of the m rows that are `usable`."""

    columns: Sequence[str]
    cells: Sequence[Sequence[str]]
    """One sequence for each column."""
    usable: Flags
    planar: Floats
    """(m, 2), in the model's CRS."""
    coordinates: Floats
    """The same, in the data's CRS."""
    covariates: Covariates = field(default_factory=dict)
    """Of the m rows."""


def read_targets(
    source: TargetSource,
    frame: Frame,
    samples: Floats,
    data: DataSource | None = None,
    sources: Sources | None = None,
    sampled: Covariates | None = None,
) -> Targets:
    """`samples` are the model's planar coordinates, and `sampled` its covariates.

    `data` lends its x and y column names.
    """
    if data and data.x and data.y and not (source.x or source.y):
        records, source = _read_with_names(source, data.x, data.y)
    else:
        records = read_records(source)
    located = read_locations(records, source, frame)
    planar = frame.project(located.xy, located.crs)
    usable = possible(located.xy, located.crs) & np.isfinite(planar).all(axis=1)
    # A few impossible rows are passed over, but a file of them is refused with the likely cause.
    rows = np.flatnonzero(usable if usable.any() else ~np.isnan(located.xy).any(axis=1))
    check_coordinates(records, rows, located.xy[rows], located.crs, source.section)
    if not usable.any():
        raise InputError(
            f"No row of {records.file} has usable coordinates. Check {source.section}.x, .y and .crs."
        )
    check_datum(source.section, located.crs, planar[usable], frame.model_crs, samples)
    if len(far := np.flatnonzero(usable & ~_is_near(planar, samples))):
        say(Code.DOUBTFUL_COORDINATES, _far_finding(source.section, records, located, far, frame, samples))
    if not usable.all():
        say(
            Code.UNUSABLE_PLACES,
            f"{records.file}, {records.name_rows(np.flatnonzero(~usable))}: the coordinates are missing "
            f"or impossible, so {source.fate_of_unusable}.",
        )
    found, has_needed = of_targets(sources or Sources(), records, source, located, rows, data, sampled or {})
    usable[rows] &= has_needed
    columns, cells = list(records.columns), list(records.cells)
    if records.geometries is not None:
        for name, axis in zip("xy", located.xy.T, strict=True):
            columns.append(unused_name(name, columns, "_geometry"))
            cells.append(Column.of("" if np.isnan(number) else repr(number) for number in axis.tolist()))
    for reason, count in records.skipped.items():
        say(Code.ROWS, f"{records.file}: {count:,} left out: {reason}.")
    coordinates = convert(located.xy[usable], located.crs, frame.data_crs)
    covariates = as_columns(found, usable[rows])
    return Targets(columns, cells, usable, planar[usable], coordinates, covariates)


def _read_with_names(source: TargetSource, x: str, y: str) -> tuple[Records, TargetSource]:
    """Use the data's column names if the file has them, and usual names if not."""
    named = source.model_copy(update={"x": x, "y": y})
    records = read_records(named)
    return records, named if {fold(x), fold(y)} <= set(map(fold, records.columns)) else source


def unused_name(name: str, taken: Sequence[str], suffix: str) -> str:
    while name.casefold() in map(str.casefold, taken):
        name += suffix
    return name


def _is_near(points: Floats, samples: Floats) -> Flags:
    """Within the survey's own width of its bounding box."""
    low, high = samples.min(axis=0), samples.max(axis=0)
    width = (high - low).max()
    return np.asarray(((points >= low - width) & (points <= high + width)).all(axis=1))


def _far_finding(
    section: str, records: Records, located: Locations, far: Integers, frame: Frame, samples: Floats
) -> str:
    if _is_near(frame.project(located.xy[far, ::-1], located.crs), samples).all():
        advice = "x and y look swapped, here or in the data: the other way round, the two agree."
    else:
        advice = f"Check them, and {section}.crs: they are read as {crs_name(located.crs)}."
    return (
        f"{records.file}, {records.name_rows(far)}: the coordinates are far from all samples, where the "
        f"probabilities mean little. {advice}"
    )
