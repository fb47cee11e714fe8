"""Which rows of a file can be used, where they lie, and why the others were dropped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.geo.crs import Frame
from riskmap.geo.projection import choose_frame
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.covariates.tables import of_samples
from riskmap.inputs.covariates.values import Values
from riskmap.inputs.locations import Locations, read_locations
from riskmap.inputs.meaning.roles import Role
from riskmap.inputs.meaning.sentinels import matches_nodata
from riskmap.inputs.measured.bad_coordinates import screen_coordinates
from riskmap.inputs.measured.repeats import Sites, find_sites
from riskmap.inputs.measured.row_counts import NO_COORDINATES, NO_STATION, without_zeros
from riskmap.inputs.measured.stations import locate_at_stations
from riskmap.inputs.measured.strays import within_bounds
from riskmap.messages import Message, listening, repeat


@dataclass(frozen=True)
class UsableRows:
    """The n rows that have a value and a place."""

    rows: Integers
    """(n,): their positions among the records."""
    xy: Floats
    """(n, 2), in `frame.data_crs`."""
    planar: Floats
    """(n, 2), in `frame.model_crs`."""
    frame: Frame
    covariates: dict[str, Values]
    column_covariates: list[str]
    """The names of the covariates that come from a column, and so may differ between a site's rows."""
    dropped: dict[str, int]
    """How many other rows there were, by reason."""
    is_lost: Flags
    """For each row of the records, whether it has a value and was dropped only for lack of a place."""
    doubts: list[Message]
    """What was said of the coordinates, which may explain a later refusal."""

    def sites(self) -> Sites:
        """Group the rows by site. Rows that differ in a covariate stay apart."""
        return find_sites(self.planar).split(
            [self.covariates[name].numbers for name in self.column_covariates]
        )


def find_usable_rows(
    records: Records,
    source: DataSource,
    roles: Sequence[Role],
    unusable: Mapping[str, Flags],
    *,
    model_crs: str,
    sources: Sources,
    needed: int,
) -> UsableRows:
    """Locate the rows, drop those that cannot be used, and project the rest.

    `unusable` marks the rows that have no usable value, by reason. Fewer rows than `needed` are refused.
    """
    located, lacks_station = locate_rows(records, source, roles)
    is_readable = located.unread_columns() < 0
    is_blank = np.isnan(located.xy).any(axis=1) | matches_nodata(located.xy, source).all(axis=1)
    faults = {
        NO_STATION: lacks_station,
        NO_COORDINATES: is_readable & is_blank,
        "outside data.bounds": is_readable & ~within_bounds(located.xy, located.crs, source.bounds),
        **unusable,
    }
    candidates, fault_counts = _without_faults(faults, len(records))
    dropped = without_zeros({**records.skipped, **fault_counts})
    _require_rows(records.file, len(candidates), needed, dropped)

    with listening() as doubts:
        is_bad = screen_coordinates(records, source, located, candidates, model_crs, needed)
    repeat(doubts)
    rows = candidates[~is_bad]
    dropped |= without_zeros({"bad coordinates": int(is_bad.sum())})
    _require_rows(records.file, len(rows), needed, dropped)

    covariates = of_samples(sources, records, source, located, rows)
    xy = located.xy[rows]
    frame = choose_frame(xy, located.crs, model_crs)
    has_value = ~np.any(list(unusable.values()), axis=0)
    return UsableRows(
        rows=rows,
        xy=xy,
        planar=_projected(records, rows, xy, frame),
        frame=frame,
        covariates=covariates,
        column_covariates=[name for name, covariate in sources.covariates.items() if covariate.column],
        dropped=dropped,
        is_lost=has_value & (faults[NO_STATION] | faults[NO_COORDINATES]),
        doubts=doubts,
    )


def locate_rows(records: Records, source: DataSource, roles: Sequence[Role]) -> tuple[Locations, Flags]:
    """Give each row's location, and whether it names a station that the station file lacks."""
    if source.stations:
        return locate_at_stations(records, source.stations, source.crs)
    return read_locations(records, source, roles=roles), np.zeros(len(records), dtype=bool)


def _without_faults(faults: Mapping[str, Flags], row_count: int) -> tuple[Integers, dict[str, int]]:
    """Give the rows without a fault, and how many each fault costs. A row counts under its first fault."""
    is_kept = np.ones(row_count, bool)
    counts = {}
    for reason, is_faulty in faults.items():
        counts[reason] = int(np.count_nonzero(is_kept & is_faulty))
        is_kept &= ~is_faulty
    return np.flatnonzero(is_kept), counts


def _require_rows(file: str, usable: int, needed: int, dropped: Mapping[str, int]) -> None:
    if usable < needed:
        reasons = "".join(f" {count:,} dropped: {reason}." for reason, count in dropped.items())
        raise InputError(
            f"Too few points: {file} has {usable} usable rows, and needs at least {needed}.{reasons} "
            "Add measurements, or check the settings under `data`."
        )


def _projected(records: Records, rows: Integers, xy: Floats, frame: Frame) -> Floats:
    planar = frame.project(xy, frame.data_crs)
    has_no_place = ~np.isfinite(planar).all(axis=1)
    if has_no_place.any():
        raise InputError(
            f"{records.file}, {records.name_rows(rows[has_no_place])}: the coordinates have no place in the "
            "CRS where distances are measured. Check them, data.crs and model.crs."
        )
    return planar
