"""Rows whose coordinates cannot be right: all are named at once, or dropped if the user says so."""

import numpy as np
from pyproj import CRS

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.geo.crs import parse_crs, transform
from riskmap.geo.globe import to_degrees
from riskmap.geo.spacing import distinct_sites, in_space
from riskmap.inputs.locations import Locations, unreadable_findings
from riskmap.inputs.meaning.advice import refusal
from riskmap.inputs.measured.far_sites import find_far_sites
from riskmap.inputs.measured.strays import check_strays
from riskmap.inputs.plausibility import (
    ROWS_NAMED,
    check_coordinates,
    impossible_findings,
    is_swapped_throughout,
    possible,
)
from riskmap.messages import listening, repeat, say

# Devices and databases write 0, 0 for "no position". It is that if it is this much farther out than the rest.
ORIGIN_JUMP = 2.0


def screen_coordinates(
    records: Records, source: DataSource, located: Locations, rows: Integers, model_crs: str, needed: int
) -> Flags:
    """Tell which of `rows` have bad coordinates, or refuse them unless the user lets them be dropped.

    Dropping them is a way out only if `needed` rows remain.
    """
    xy = located.xy[rows]
    crs = located.crs
    section = (source.stations or source).section
    unread = located.unread_columns()[rows]
    # If the coordinates come from a station file, the user must correct that, so its lines are named.
    table = located.stations.records if located.stations else records
    table_rows = located.stations.of_row[rows] if located.stations else rows
    is_read = unread < 0
    has_place = _have_a_place(xy, crs, model_crs)
    is_unknown = np.zeros(len(rows), dtype=bool)
    if not source.bounds:
        is_unknown[has_place] = _at_far_origin(xy[has_place], crs)
    is_sound = has_place & ~is_unknown
    faults = [
        *unreadable_findings(table, table_rows, unread, crs, section),
        *impossible_findings(table, table_rows[is_read], xy[is_read], ~has_place[is_read], crs, section),
        *_origin_findings(table, table_rows[is_unknown]),
    ]
    if faults and (is_sound.sum() < needed or is_swapped_throughout(xy[is_read], crs)):
        raise InputError(" ".join(faults))
    with listening() as doubts:
        check_coordinates(table, table_rows[is_sound], xy[is_sound], crs, section)
        if not source.bounds:
            check_strays(table, table_rows[is_sound], xy[is_sound], crs)
    if faults and not source.drop_bad_coordinates:
        # The user can then mend the doubtful rows in the same go.
        raise _refusal(
            [*(doubt.text for doubt in doubts if doubt.is_warning), *faults], int((~is_sound).sum())
        )
    for fault in faults:
        say(Code.ROWS, fault)
    repeat(doubts)
    return ~is_sound


def _have_a_place(xy: Floats, crs: CRS | None, model_crs: str) -> Flags:
    """Tell which points are within the range of the CRS, and of the one where distances are measured."""
    has_place = possible(xy, crs)
    if crs is None:
        return has_place
    if model_crs.strip().lower() == "auto":
        moved = to_degrees(xy[has_place], crs)
    else:
        moved = transform(xy[has_place], crs, parse_crs(model_crs, "model.crs") or crs)
    has_place[has_place] = np.isfinite(moved).all(axis=1)
    return has_place


def _at_far_origin(xy: Floats, crs: CRS | None) -> Flags:
    at_origin = np.asarray((xy == 0).all(axis=1))
    if at_origin.all() or not at_origin.any():
        return np.zeros(len(xy), dtype=bool)
    sites, _ = distinct_sites(xy[~at_origin])
    # Other strays must not hide it.
    points = in_space(sites[~find_far_sites(sites, crs).suspect], crs)
    middle = np.median(points, axis=0)
    reach = np.linalg.norm(points - middle, axis=1).max()
    return at_origin & bool(np.linalg.norm(in_space(np.zeros((1, 2)), crs) - middle) > ORIGIN_JUMP * reach)


def _origin_findings(records: Records, rows: Integers) -> list[str]:
    if not len(rows):
        return []
    return [
        f"{records.file}, {records.name_rows(rows, ROWS_NAMED)}: a stray point at 0, 0 lies far from the "
        "rest, and usually means that the position is unknown. Correct or empty the cells."
    ]


def _refusal(findings: list[str], count: int) -> InputError:
    rows = "the row" if count == 1 else f"the {count:,} rows"
    text = f"{' '.join(findings)} To go on without {rows} with bad coordinates, set {{setting}}."
    return refusal(text, "leaves out rows whose coordinates cannot be right", drop_bad_coordinates=True)
