"""From records to the samples that a model is fitted to, with an account of every row."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.geo.crs import Frame
from riskmap.geo.globe import unwrapped
from riskmap.geo.projection import choose_frame, distortion_warnings
from riskmap.inputs.locations import read_locations
from riskmap.inputs.plausibility import check_coordinates
from riskmap.inputs.repeats import merge_repeats
from riskmap.inputs.strays import check_strays, within_bounds
from riskmap.inputs.values import matches_nodata, read_values, sentinel_warnings
from riskmap.limits import MIN_POINTS
from riskmap.model.checks import require_mappable


@dataclass(frozen=True)
class RowCounts:
    """Rows by reason, without zeros: read = used + dropped + merged. `dataclasses.asdict` gives JSON."""

    read: int
    used: int
    dropped: dict[str, int]
    merged: dict[str, int]
    substituted: dict[str, int]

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
    """One value at each of n distinct sites, in an order that does not depend on the file's."""

    coordinates: Floats
    """(n, 2), in `frame.data_crs`."""
    planar: Floats
    """(n, 2), in `frame.model_crs`."""
    values: Floats
    frame: Frame
    counts: RowCounts
    detection_limits: tuple[float, ...]
    """For `riskmap.inputs.values.detection_limit_warnings`."""
    checksum: str
    """The SHA-256 of the file."""
    notes: tuple[str, ...]
    """Safe assumptions, to be shown but not as warnings."""
    warnings: tuple[str, ...]
    unit: str | None = None
    """Of the values, where the file or the config names one."""


def read_survey(
    records: Records,
    source: DataSource,
    model_crs: str = "auto",
    value: str | None = None,
    to_fit: bool = True,
) -> Survey:
    """Clean, project and merge one column: `value`, or else the first that the source names.

    Unless they are `to_fit` a model, as test points are not, the samples may be few, equal or in line.
    """
    measured = read_values(records, source, value or source.value_columns[0])
    located = read_locations(records, source)
    unplaced = np.isnan(located.xy).any(axis=1) | matches_nodata(located.xy, source).all(axis=1)
    kept, dropped = _sift(
        {
            "no coordinates": np.asarray(unplaced),
            "outside data.bounds": ~within_bounds(located.xy, located.crs, source.bounds),
            **measured.unusable,
        }
    )
    dropped = _nonzero({**records.skipped, **dropped})
    rows = np.flatnonzero(kept)
    _require_rows(records.file, len(rows), MIN_POINTS if to_fit else 1, dropped)
    xy, values = located.xy[rows], measured.values[rows]
    doubts = check_coordinates(records, rows, xy, located.crs, source.section)
    if not source.bounds:
        doubts += check_strays(records, rows, xy, located.crs)
    frame = choose_frame(xy, located.crs, model_crs)
    planar = frame.project(xy, frame.data_crs)
    if (lost := ~np.isfinite(planar).all(axis=1)).any():
        raise InputError(
            f"{records.file}, {records.name_rows(rows[lost])}: the coordinates have no place in the CRS "
            "where distances are measured. Check them, data.crs and model.crs."
        )
    sites = merge_repeats(planar, values, source.repeats)
    if to_fit:
        # In the file's own coordinates, since a parallel is no longer straight once projected.
        _require_mappable(unwrapped(xy[sites.rows], located.crs), sites.values, doubts)
    substituted = {reason: int(flags[rows].sum()) for reason, flags in measured.substituted.items()}
    limits = measured.detection_limits[rows]
    return Survey(
        coordinates=xy[sites.rows],
        planar=planar[sites.rows],
        values=sites.values,
        frame=frame,
        counts=RowCounts(
            read=len(records) + sum(records.skipped.values()),
            used=len(sites.rows),
            dropped=dropped,
            merged=_nonzero(sites.merged),
            substituted=_nonzero(substituted),
        ),
        detection_limits=tuple(np.unique(limits[~np.isnan(limits)]).tolist()),
        checksum=records.checksum,
        notes=(*records.notes, *located.notes),
        warnings=(
            *records.warnings,
            *located.warnings,
            *doubts,
            *distortion_warnings(xy, frame),
            *measured.warnings,
            *sentinel_warnings(records, rows, values),
        ),
    )


def _require_rows(file: str, usable: int, needed: int, dropped: Mapping[str, int]) -> None:
    if usable < needed:
        reasons = "".join(f" {count:,} dropped: {reason}." for reason, count in dropped.items())
        raise InputError(
            f"Too few points: {file} has {usable} usable rows, and needs at least {needed}.{reasons} "
            "Add measurements, or check the settings under `data`."
        )


def _require_mappable(xy: Floats, values: Floats, doubts: list[str]) -> None:
    try:
        require_mappable(xy, values)
    except InputError as error:
        # One stray point makes all the others look like the end of a line.
        raise InputError(" ".join([str(error), *doubts])) from None


def _sift(faults: Mapping[str, Flags]) -> tuple[Flags, dict[str, int]]:
    """The rows without a fault, and how many fall to each; a row counts under its first."""
    table = np.array(list(faults.values()))
    kept = table.sum(axis=0) == 0
    counts = np.bincount(table.argmax(axis=0)[~kept], minlength=len(faults))
    return kept, dict(zip(faults, counts.tolist(), strict=True))


def _nonzero(counts: Mapping[str, int]) -> dict[str, int]:
    return {reason: count for reason, count in counts.items() if count}
