"""Tables whose rows are not all in one coordinate system."""

import re
from collections.abc import Sequence

import numpy as np
from pyproj import CRS

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import listing, words
from riskmap.formats.numbers import is_missing
from riskmap.formats.records import Records
from riskmap.geo.crs import crs_name
from riskmap.geo.datums import NEGLIGIBLE_SHIFT, misplacement, named_system, shift_matters
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.roles import ZONE, Role, filled_texts
from riskmap.inputs.plausibility import possible
from riskmap.messages import say

# Across the edge of a zone, eastings jump by more than this many metres, up to 70 degrees of latitude.
NARROWEST_SPAN = 100_000
# A zone's eastings are taken to run between these percentiles, so that a few strays do not count.
EXTENT_PERCENTILES = (10, 90)
NO_ZONE = 0
_UNSTATED = {"unknown", "unkwn", "other"}


def check_systems(records: Records, roles: Sequence[Role], xy: Floats, crs: CRS | None, section: str) -> None:
    """Check the columns that name each row's zone or datum against the one `crs` in which `xy` are read.

    Several zones are refused, since they lie hundreds of kilometres apart. Another datum gets a warning or a
    note. `roles` has an entry for each column.
    """
    datum_names = _datum_columns(records.columns, roles)
    for name, cells, role in zip(records.columns, records.cells, roles, strict=True):
        if role not in (Role.ZONE, Role.DATUM):
            continue
        systems = _stated_systems(cells)
        finding = (
            f"{records.file}: the column {name.strip()!r} holds {listing(systems)}, but all coordinates are "
            f"read as {crs_name(crs)}."
        )
        if role is Role.DATUM and name in datum_names:
            _check_datums(cells, xy, crs, finding, section, is_mixed=len(systems) > 1)
        elif role is Role.ZONE and _are_in_own_zones(name, cells.map(_zone, int), xy[:, 0], crs):
            raise InputError(
                f"{finding} Those of another zone would lie hundreds of kilometres off. {_way_out(section)}"
            )


def _datum_columns(names: Sequence[str], roles: Sequence[Role]) -> set[str]:
    """Return the names of the datum columns that share the most words with those of the coordinates.

    Of coord_datum and dec_coord_datum, the second is the one that belongs to dec_lat.
    """
    columns = list(zip(names, roles, strict=True))
    axis_words = {word for name, role in columns if role is Role.COORDINATE for word in words(name)}
    shared = {name: len(axis_words.intersection(words(name))) for name, role in columns if role is Role.DATUM}
    most = max(shared.values(), default=0)
    return {name for name, count in shared.items() if count == most}


def _stated_systems(cells: Column) -> list[str]:
    """Return one spelling of each system that the cells name."""
    spellings = {"".join(words(text)): text for text in filled_texts(cells)}
    return [text for key, text in spellings.items() if key not in _UNSTATED]


def _check_datums(
    cells: Column, xy: Floats, crs: CRS | None, finding: str, section: str, *, is_mixed: bool
) -> None:
    """Say how far off the rows of other datums are. The message opens with the `finding`."""
    is_placed = possible(xy, crs)
    shift = _largest_shift(cells.take(np.flatnonzero(is_placed)), xy[is_placed], crs)
    # A lone name that PROJ lacks may be of anything, such as the datum of heights.
    if shift is None and not is_mixed:
        return
    if crs is None or shift_matters(shift, xy[is_placed], crs):
        advice = _way_out(section) if is_mixed else f"Check {section}.crs."
        say(Code.DATUM, f"{finding} {_size_of(shift)}. {advice}")
    elif is_mixed:
        text = f"{finding} {_size_of(shift)}, which is too little to change this map."
        say(Code.DATUM, text, matters=False)


def _way_out(section: str) -> str:
    return f"Convert them to one CRS in a GIS, or keep one kind with data.where and set {section}.crs."


def _largest_shift(names: Column, xy: Floats, crs: CRS | None) -> float | None:
    """Return the largest shift in metres of the systems that the rows name, or None if one is unknown."""
    largest = 0.0
    for code, text in enumerate(names.texts):
        if is_missing(text) or "".join(words(text)) in _UNSTATED:
            continue
        system = named_system(text)
        shift = misplacement(xy[names.codes == code], system, crs) if system and crs else None
        if shift is None:
            return None
        largest = max(largest, shift)
    return largest


def _size_of(shift: float | None) -> str:
    if shift is None:
        return "No shift is known for some of them, so they may lie hundreds of metres off"
    # PROJ takes today's datums for equal, though they differ by a metre or two.
    to_two_digits = float(f"{shift:.2g}")
    size = "a few metres at most" if shift < NEGLIGIBLE_SHIFT else f"up to {to_two_digits:,.0f} m"
    return f"Those in another system are off by {size}"


def _zone(text: str) -> int:
    found = ZONE.fullmatch(text.strip())
    return int(found["number"]) if found else NO_ZONE


def _are_in_own_zones(name: str, zones: Integers, eastings: Floats, crs: CRS | None) -> bool:
    """Tell whether the eastings are each in their row's own zone, which the column `name` gives.

    They are not if the column holds planning zones, or if the coordinates were already brought to one zone.
    """
    is_placed = (zones != NO_ZONE) & ~np.isnan(eastings)
    zones = zones[is_placed]
    eastings = eastings[is_placed]
    present = np.unique(zones)
    if len(present) < 2 or crs is None or not crs.is_projected:
        return False
    crs_zone = re.search(r"(?:zone |TM)(\d+)", crs.name)
    has_zone_of_crs = crs_zone and int(crs_zone[1]) in present
    if not terms.GRID.in_(name) and not has_zone_of_crs:
        return False
    # In one system, each zone lies east of the last. In their own, the eastings start again.
    extents = np.concatenate([np.percentile(eastings[zones == zone], EXTENT_PERCENTILES) for zone in present])
    start_again = (np.diff(extents) < 0).any()
    return bool(np.ptp(eastings) > NARROWEST_SPAN and start_again)
