"""From records to the samples that a model is fitted to, with an account of every row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.geo.crs import Frame
from riskmap.geo.globe import unwrapped
from riskmap.geo.projection import check_distortion, choose_frame
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.covariates.tables import covariate_columns, of_samples
from riskmap.inputs.locations import Locations, read_locations
from riskmap.inputs.meaning.half_limits import check_half_limits
from riskmap.inputs.meaning.roles import Role
from riskmap.inputs.meaning.sentinels import check_sentinels, matches_nodata
from riskmap.inputs.measured.account import RowCounts
from riskmap.inputs.measured.bad_coordinates import screen_coordinates
from riskmap.inputs.measured.conversion import in_one_unit
from riskmap.inputs.measured.entries import Entries
from riskmap.inputs.measured.possible import possible_values
from riskmap.inputs.measured.repeats import Merging, find_sites
from riskmap.inputs.measured.separation import Placed
from riskmap.inputs.measured.stations import locate_at_stations
from riskmap.inputs.measured.strays import within_bounds
from riskmap.inputs.measured.unlike import Likeness
from riskmap.inputs.measured.values import check_over_range, read_values
from riskmap.limits import MIN_POINTS
from riskmap.messages import Message, listening, repeat
from riskmap.model.checks import require_detections, require_mappable

# Merging may change a decision if another choice among each site's rows would move the share of sites past a
# threshold by three points, or by a tenth of the smaller of the two classes.
MATERIAL_SHARE, MATERIAL_CHANGE = 0.03, 0.1
NO_STATION, NO_COORDINATES = "station not in data.stations", "no coordinates"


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
    extremes: Floats
    """(2, n): the lowest and the highest of the rows that were merged into each sample."""
    has_merged_readings: bool
    """Other than duplicates, so that some site's value is a statistic."""
    messages: tuple[Message, ...] = ()
    """What reading it had to say. A saved model says it again."""
    substance: str | None = None
    """What was measured, if a column says so and the value column's name does not."""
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

    def hinges_on_merging(self, threshold: float) -> bool:
        """Whether the share of samples past the threshold depends much on which of their rows count."""
        lowest, highest = self.extremes
        passes = self.values >= threshold
        could_rise = np.mean(~passes & (highest >= threshold))
        could_fall = np.mean(passes & (lowest < threshold))
        smaller_class = min(passes.mean(), 1 - passes.mean())
        return bool(max(could_rise, could_fall) > min(MATERIAL_SHARE, MATERIAL_CHANGE * smaller_class))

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
    is_the_data: bool = True,
) -> Survey:
    """Clean, project and merge one column: `value`, or else the first that the source names.

    Unless they are `to_fit` a model, as test points are not, the samples may be few, equal or in line.
    What there is to say is kept in the survey. Counts of rows name their file, unless it `is_the_data`.
    """
    title = "" if is_the_data else f"{records.file}: "
    with listening() as heard:
        survey = _read(
            records, source, model_crs, value or source.value_columns[0], to_fit, sources or Sources(), title
        )
    return replace(survey, messages=tuple({message.text: message for message in heard}.values()))


def _read(
    records: Records,
    source: DataSource,
    model_crs: str,
    value: str,
    to_fit: bool,
    sources: Sources,
    title: str,
) -> Survey:
    measured = read_values(records, source, value, covariate_columns(sources, records, value))
    located, lacks_station = locate_rows(records, source, measured.companions.roles)
    is_read, needed = located.unread_columns() < 0, MIN_POINTS if to_fit else 1
    unplaced = np.isnan(located.xy).any(axis=1) | matches_nodata(located.xy, source).all(axis=1)
    kept, dropped = _sift(
        {
            NO_STATION: lacks_station,
            NO_COORDINATES: is_read & unplaced,
            "outside data.bounds": is_read & ~within_bounds(located.xy, located.crs, source.bounds),
            **measured.unusable,
        },
        len(records),
    )
    dropped = _nonzero({**records.skipped, **dropped})
    rows = np.flatnonzero(kept)
    _require_rows(records.file, len(rows), needed, dropped)
    with listening() as doubts:
        is_bad = screen_coordinates(records, source, located, rows, model_crs, needed)
    repeat(doubts)
    rows = rows[~is_bad]
    dropped |= _nonzero({"bad coordinates": int(is_bad.sum())})
    xy = located.xy[rows]
    _require_rows(records.file, len(rows), needed, dropped)
    covariates = of_samples(sources, records, source, located, rows)
    is_lost = lacks_station | (is_read & unplaced)
    is_lost &= ~np.any(list(measured.unusable.values()), axis=0)
    frame = choose_frame(xy, located.crs, model_crs)
    planar = frame.project(xy, frame.data_crs)
    if (lost := ~np.isfinite(planar).all(axis=1)).any():
        raise InputError(
            f"{records.file}, {records.name_rows(rows[lost])}: the coordinates have no place in the CRS "
            "where distances are measured. Check them, data.crs and model.crs."
        )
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
    counts = RowCounts(
        read=len(records) + sum(records.skipped.values()),
        used=len(samples.rows),
        dropped=dropped,
        merged=_nonzero(samples.merged(values, rule)),
        substituted=_nonzero(entries.substitutions(source.non_detects)),
        censored=_nonzero(entries.censorings() if is_censoring else {}),
    )
    as_stated = measured.entries.substituted(source.non_detects)
    has_lost_the_highest = bool((as_stated[is_lost] > as_stated[rows].max()).any())
    counts.tell([NO_STATION, NO_COORDINATES], has_lost_the_highest, title)
    check_distortion(xy, frame)
    if not is_censoring:
        check_over_range(records, rows, entries)
    check_sentinels(records, source, rows, as_stated[rows])
    check_half_limits(records, source, rows, measured.entries.exact()[rows], sites.of_row)
    likeness.check(values)
    by_site = np.lexsort((entries.sides, entries.numbers, sites.of_row))
    members = samples.most_unusual(values)
    return Survey(
        coordinates=xy[samples.rows],
        planar=planar[samples.rows],
        values=merged_values,
        bounds=np.array([merging.merge(ends) for ends in merging.bounds]),
        frame=frame,
        counts=counts,
        detection_limits=() if is_censoring else entries.detection_limits(),
        checksum=records.checksum,
        extremes=merging.extremes(),
        has_merged_readings=samples.has_statistics(values),
        substance=likeness.substance(),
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


def _require_mappable(xy: Floats, values: Floats, bounds: Floats, doubts: list[Message]) -> None:
    try:
        require_detections(*bounds)
        require_mappable(xy, values)
    except InputError as error:
        # One stray point makes all the others look like the end of a line.
        raise InputError(" ".join([str(error), *(one.text for one in doubts if one.is_warning)])) from None


def _sift(faults: Mapping[str, Flags], count: int) -> tuple[Flags, dict[str, int]]:
    """The rows without a fault, and how many fall to each; a row counts under its first."""
    kept, counts = np.ones(count, bool), {}
    for reason, is_faulty in faults.items():
        counts[reason] = int(np.count_nonzero(kept & is_faulty))
        kept &= ~is_faulty
    return kept, counts


def _nonzero(counts: Mapping[str, int]) -> dict[str, int]:
    return {reason: count for reason, count in counts.items() if count}
