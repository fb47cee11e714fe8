"""From records to the samples that a model is fitted to, with an account of every row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.geo.crs import Frame
from riskmap.geo.globe import unwrapped
from riskmap.geo.projection import choose_frame, distortion_warnings
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.covariates.tables import covariate_columns, of_samples
from riskmap.inputs.locations import Locations, read_locations
from riskmap.inputs.meaning.roles import Role
from riskmap.inputs.meaning.sentinels import matches_nodata, sentinel_warnings
from riskmap.inputs.measured.bad_coordinates import screen_coordinates
from riskmap.inputs.measured.conversion import in_one_unit
from riskmap.inputs.measured.entries import Entries
from riskmap.inputs.measured.possible import possible_values
from riskmap.inputs.measured.repeats import Merging, find_sites
from riskmap.inputs.measured.separation import Placed
from riskmap.inputs.measured.stations import locate_at_stations
from riskmap.inputs.measured.strays import within_bounds
from riskmap.inputs.measured.unlike import Likeness
from riskmap.inputs.measured.values import over_range_warnings, read_values
from riskmap.limits import MIN_POINTS
from riskmap.model.checks import require_detections, require_mappable


@dataclass(frozen=True)
class RowCounts:
    """Rows by reason, without zeros: read = used + dropped + merged. `dataclasses.asdict` gives JSON."""

    read: int
    used: int
    dropped: dict[str, int]
    merged: dict[str, int]
    substituted: dict[str, int]
    censored: dict[str, int] = field(default_factory=dict)

    @property
    def has_merged_readings(self) -> bool:
        """Other than duplicates, so that some site's value is a statistic."""
        return any("taken" in reason for reason in self.merged)

    def sentences(self) -> list[str]:
        """One for each reason, such as "3 rows dropped: no value"."""
        actions = {"dropped": self.dropped, "merged": self.merged, "substituted": self.substituted}
        return [
            f"{count:,} {'row' if count == 1 else 'rows'} {action}: {reason}"
            for action, reasons in actions.items()
            for reason, count in reasons.items()
        ]


@dataclass(frozen=True)
class Survey:
    """n samples, site by site. A site has one, unless `data.repeats` or a covariate keeps them apart."""

    coordinates: Floats
    """(n, 2), in `frame.data_crs`."""
    planar: Floats
    """(n, 2), in `frame.model_crs`."""
    values: Floats
    """To show. Where a sample is censored, the model is given its `bounds` instead."""
    bounds: Floats
    """(2, n): the least and the greatest that each value can be."""
    frame: Frame
    counts: RowCounts
    detection_limits: tuple[float, ...]
    """Of non-detects for which a number was substituted."""
    checksum: str
    """The SHA-256 of the file."""
    notes: tuple[str, ...]
    """Safe assumptions, to be shown but not as warnings."""
    warnings: tuple[str, ...]
    unit: str | None = None
    """Of the values, where the file or the config names one."""
    possible: tuple[float, float] = (-np.inf, np.inf)
    lines: Integers | None = None
    """Where each sample is in the file, counted in `line_word`s. Of merged rows, the most unusual one's."""
    line_word: str = "line"
    entries: Entries | None = None
    """The rows behind the values, site by site and in `unit`. A saved model has none."""
    covariates: Covariates = field(default_factory=dict)
    """A saved model has them in its fit instead."""
    merging: Merging | None = None
    """A saved model has none."""

    @property
    def is_censored(self) -> Flags:
        return self.bounds[0] < self.bounds[1]

    def spelled(self, row: int) -> str:
        """A sample's value, such as 7.2, <5, >2420 or 3.5 to 6."""
        low, high = self.bounds[:, row]
        if low == high or np.isinf(high):
            return f"{'>' * bool(low < high)}{low:.8g}"
        return f"<{high:.8g}" if low <= max(self.possible[0], 0) else f"{low:.8g} to {high:.8g}"


def surely_past(bounds: Floats, threshold: float, below: bool) -> Flags:
    """For each of the (2, n) bounds. <10 is below 10, but not known to be below 5."""
    low, high = bounds
    return (low < threshold) & (high <= threshold) if below else low >= threshold


def read_survey(
    records: Records,
    source: DataSource,
    model_crs: str = "auto",
    value: str | None = None,
    to_fit: bool = True,
    sources: Sources | None = None,
) -> Survey:
    """Clean, project and merge one column: `value`, or else the first that the source names.

    Unless they are `to_fit` a model, as test points are not, the samples may be few, equal or in line.
    """
    value, sources = value or source.value_columns[0], sources or Sources()
    measured = read_values(records, source, value, covariate_columns(sources, records, value))
    located, lacks_station = locate_rows(records, source, measured.companions.roles)
    is_read, needed = located.unread_columns() < 0, MIN_POINTS if to_fit else 1
    unplaced = np.isnan(located.xy).any(axis=1) | matches_nodata(located.xy, source).all(axis=1)
    kept, dropped = _sift(
        {
            "station not in data.stations": lacks_station,
            "no coordinates": is_read & unplaced,
            "outside data.bounds": is_read & ~within_bounds(located.xy, located.crs, source.bounds),
            **measured.unusable,
        },
        len(records),
    )
    dropped = _nonzero({**records.skipped, **dropped})
    rows = np.flatnonzero(kept)
    _require_rows(records.file, len(rows), needed, dropped)
    screening = screen_coordinates(records, source, located, rows, model_crs, needed)
    rows, doubts = rows[~screening.is_bad], screening.warnings
    dropped |= _nonzero({"bad coordinates": int(screening.is_bad.sum())})
    xy = located.xy[rows]
    covered = of_samples(sources, records, source, located, rows)
    kept, uncovered = _sift(
        {f"no value of covariates.{name}": found.missing for name, found in covered.found.items()}, len(rows)
    )
    rows, xy, dropped = rows[kept], xy[kept], dropped | _nonzero(uncovered)
    _require_rows(records.file, len(rows), needed, dropped)
    frame = choose_frame(xy, located.crs, model_crs)
    planar = frame.project(xy, frame.data_crs)
    if (lost := ~np.isfinite(planar).all(axis=1)).any():
        raise InputError(
            f"{records.file}, {records.name_rows(rows[lost])}: the coordinates have no place in the CRS "
            "where distances are measured. Check them, data.crs and model.crs."
        )
    covariates = {name: found[kept] for name, found in covered.found.items()}
    columns = [name for name, covariate in sources.covariates.items() if covariate.column]
    sites = find_sites(planar).split([covariates[name].numbers for name in columns])
    likeness = Likeness(Placed(records, source, measured, rows, sites.of_row, planar))
    likeness.require_one_substance()
    converted = in_one_unit(records, source, measured, rows)
    entries = converted.entries
    possible = possible_values(records, rows, entries, source)
    values, is_censoring = (
        entries.substituted(source.non_detects).clip(*possible),
        source.non_detects == "censored",
    )
    samples, rule = (sites.apart(), "min") if source.repeats == "keep" else (sites, source.repeats)
    merged_values = samples.merge(values, rule)
    merging = Merging(samples, rule, entries.bounds(source.non_detects, possible[0]))
    if to_fit:
        # A substitute for a censored row can hide how the sites' other rows differ.
        varying = values if (merging.bounds[0] < merging.bounds[1]).any() else merged_values
        # In the file's own coordinates, since a parallel is no longer straight once projected.
        _require_mappable(unwrapped(xy[sites.rows], located.crs), varying, merging.bounds, doubts)
    unlike_notes, unlike_warnings = likeness.findings(values)
    as_stated = measured.entries.take(rows).substituted(source.non_detects)
    by_site = np.lexsort((entries.sides, entries.numbers, sites.of_row))
    members = samples.most_unusual(values)
    return Survey(
        coordinates=xy[samples.rows],
        planar=planar[samples.rows],
        values=merged_values,
        bounds=np.array([merging.merge(ends) for ends in merging.bounds]),
        frame=frame,
        counts=RowCounts(
            read=len(records) + sum(records.skipped.values()),
            used=len(samples.rows),
            dropped=dropped,
            merged=_nonzero(samples.merged(values, rule)),
            substituted=_nonzero(entries.substitutions(source.non_detects)),
            censored=_nonzero(entries.censorings() if is_censoring else {}),
        ),
        detection_limits=() if is_censoring else entries.detection_limits(),
        checksum=records.checksum,
        notes=(
            *records.notes,
            *located.notes,
            *screening.notes,
            *measured.notes,
            *converted.notes,
            *unlike_notes,
        ),
        warnings=(
            *records.warnings,
            *located.warnings,
            *doubts,
            *distortion_warnings(xy, frame),
            *measured.warnings,
            *covered.warnings,
            *converted.warnings,
            *(() if is_censoring else over_range_warnings(records, rows, entries)),
            *sentinel_warnings(records, source, rows, as_stated),
            *unlike_warnings,
        ),
        unit=converted.unit,
        possible=possible,
        lines=entries.lines[members],
        line_word=records.line_word,
        entries=entries.take(by_site),
        covariates={
            name: found[members if name in columns else samples.rows].column()
            for name, found in covariates.items()
        },
        merging=merging,
    )


def locate_rows(records: Records, source: DataSource, roles: Sequence[Role]) -> tuple[Locations, Flags]:
    """Each row's location, and whether it names a station that the station file lacks."""
    if source.stations:
        return locate_at_stations(records, source.stations, source.crs)
    return read_locations(records, source, roles=roles), np.zeros(len(records), dtype=bool)


def _require_rows(file: str, usable: int, needed: int, dropped: Mapping[str, int]) -> None:
    if usable < needed:
        reasons = "".join(f" {count:,} dropped: {reason}." for reason, count in dropped.items())
        raise InputError(
            f"Too few points: {file} has {usable} usable rows, and needs at least {needed}.{reasons} "
            "Add measurements, or check the settings under `data`."
        )


def _require_mappable(xy: Floats, values: Floats, bounds: Floats, doubts: list[str]) -> None:
    try:
        require_detections(*bounds)
        require_mappable(xy, values)
    except InputError as error:
        # One stray point makes all the others look like the end of a line.
        raise InputError(" ".join([str(error), *doubts])) from None


def _sift(faults: Mapping[str, Flags], count: int) -> tuple[Flags, dict[str, int]]:
    """The rows without a fault, and how many fall to each; a row counts under its first."""
    kept, counts = np.ones(count, bool), {}
    for reason, is_faulty in faults.items():
        counts[reason] = int(np.count_nonzero(kept & is_faulty))
        kept &= ~is_faulty
    return kept, counts


def _nonzero(counts: Mapping[str, int]) -> dict[str, int]:
    return {reason: count for reason, count in counts.items() if count}
