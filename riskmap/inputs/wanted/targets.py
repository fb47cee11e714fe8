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
    """There is one sequence of cells for each column."""
    usable: Flags
    planar: Floats
    """These are the (m, 2) coordinates in the model's CRS."""
    coordinates: Floats
    """These are the same places in the data's CRS."""
    covariates: Covariates = field(default_factory=dict)
    """Each covariate has an entry for each of the m rows."""


def read_targets(
    source: TargetSource,
    frame: Frame,
    samples: Floats,
    data: DataSource | None = None,
    sources: Sources | None = None,
    sampled: Covariates | None = None,
) -> Targets:
    """Return the targets, and warn of those that are unusable or far from the samples.

    `samples` are the model's (n, 2) planar coordinates, and `sampled` its covariates there. `sources` are the
    open covariates. `data` lends the names of its x and y columns, its no-data codes and its date order.
    """
    if data and data.x and data.y and not (source.x or source.y):
        records, source = _read_with_names(source, data.x, data.y)
    else:
        records = read_records(source)
    located = read_locations(records, source, frame)
    planar = frame.project(located.xy, located.crs)
    is_placed = possible(located.xy, located.crs) & np.isfinite(planar).all(axis=1)
    if not is_placed.any():
        # A few impossible rows are passed over, but a file of them is refused with the likely cause.
        given = np.flatnonzero(~np.isnan(located.xy).any(axis=1))
        check_coordinates(records, given, located.xy[given], located.crs, source.section)
        raise InputError(
            f"No row of {records.file} has usable coordinates. Check {source.section}.x, .y and .crs."
        )
    rows = np.flatnonzero(is_placed)
    check_coordinates(records, rows, located.xy[rows], located.crs, source.section)
    check_datum(source.section, located.crs, planar[rows], frame.model_crs, samples)
    far = np.flatnonzero(is_placed & ~_is_near(planar, samples))
    if len(far):
        say(Code.DOUBTFUL_COORDINATES, _far_finding(source.section, records, located, far, frame, samples))
    if not is_placed.all():
        say(
            Code.UNUSABLE_PLACES,
            f"{records.file}, {records.name_rows(np.flatnonzero(~is_placed))}: the coordinates are missing "
            f"or impossible, so {source.fate_of_unusable}.",
        )

    found, has_needed = of_targets(sources or Sources(), records, source, located, rows, data, sampled or {})
    usable = np.zeros(len(records), dtype=bool)
    usable[rows] = has_needed
    columns = list(records.columns)
    cells = list(records.cells)
    if records.geometries is not None:
        for name, axis in zip("xy", located.xy.T, strict=True):
            columns.append(unused_name(name, columns, "_geometry"))
            cells.append(Column.of("" if np.isnan(number) else repr(number) for number in axis.tolist()))
    for reason, count in records.skipped.items():
        say(Code.ROWS, f"{records.file}: {count:,} left out: {reason}.")
    coordinates = convert(located.xy[usable], located.crs, frame.data_crs)
    covariates = as_columns(found, has_needed)
    return Targets(columns, cells, usable, planar[usable], coordinates, covariates)


def _read_with_names(source: TargetSource, x: str, y: str) -> tuple[Records, TargetSource]:
    """Use the data's column names if the file has them, and usual names if not."""
    named = source.model_copy(update={"x": x, "y": y})
    records = read_records(named)
    has_both = {fold(x), fold(y)} <= set(map(fold, records.columns))
    return records, (named if has_both else source)


def unused_name(name: str, taken: Sequence[str], suffix: str) -> str:
    """Return `name` with the `suffix` added as often as it takes to differ from all `taken`, in any case."""
    while name.casefold() in map(str.casefold, taken):
        name += suffix
    return name


def _is_near(points: Floats, samples: Floats) -> Flags:
    """Flag the points that lie within the survey's own width of its bounding box."""
    low = samples.min(axis=0)
    high = samples.max(axis=0)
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
