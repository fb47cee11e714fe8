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

# Of the eastings, in metres. Across the edge of a zone they jump by more, up to 70 degrees of latitude.
NARROWEST_SPAN = 100_000
_UNSTATED = {"unknown", "unkwn", "other"}


def check_systems(records: Records, roles: Sequence[Role], xy: Floats, crs: CRS | None, section: str) -> None:
    """Refuse several zones, which lie hundreds of kilometres apart. Tell of several datums."""
    axes = {
        word
        for name, role in zip(records.columns, roles, strict=True)
        if role is Role.COORDINATE
        for word in words(name)
    }
    # Of coord_datum and dec_coord_datum, the second is that of dec_lat.
    kinship = {
        name: len(axes.intersection(words(name)))
        for name, role in zip(records.columns, roles, strict=True)
        if role is Role.DATUM
    }
    for name, cells, role in zip(records.columns, records.cells, roles, strict=True):
        if role not in (Role.ZONE, Role.DATUM):
            continue
        spellings = {"".join(words(text)): text for text in filled_texts(cells)}
        texts = [text for key, text in spellings.items() if key not in _UNSTATED]
        finding = (
            f"{records.file}: the column {name.strip()!r} holds {listing(texts)}, but all coordinates are "
            f"read as {crs_name(crs)}."
        )
        way_out = f"Convert them to one CRS in a GIS, or keep one kind with data.where and set {section}.crs."
        if role is Role.DATUM and kinship[name] == max(kinship.values()):
            is_placed, is_mixed = possible(xy, crs), len(texts) > 1
            shift = _largest_shift(cells.take(np.flatnonzero(is_placed)), xy[is_placed], crs)
            # A lone name that PROJ lacks may be of anything, such as the datum of heights.
            if shift is None and not is_mixed:
                continue
            if crs is None or shift_matters(shift, xy[is_placed], crs):
                advice = way_out if is_mixed else f"Check {section}.crs."
                say(Code.DATUM, f"{finding} {_size_of(shift)}. {advice}")
            elif is_mixed:
                text = f"{finding} {_size_of(shift)}, which is too little to change this map."
                say(Code.DATUM, text, matters=False)
        elif role is Role.ZONE and _are_in_own_zones(name, cells.map(_zone, int), xy[:, 0], crs):
            raise InputError(
                f"{finding} Those of another zone would lie hundreds of kilometres off. {way_out}"
            )


def _largest_shift(names: Column, xy: Floats, crs: CRS | None) -> float | None:
    """In metres, over the systems that the rows name. None if that of any cannot be told."""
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
    size = "a few metres at most" if shift < NEGLIGIBLE_SHIFT else f"up to {float(f'{shift:.2g}'):,.0f} m"
    return f"Those in another system are off by {size}"


def _zone(text: str) -> int:
    found = ZONE.fullmatch(text.strip())
    return int(found["number"]) if found else 0


def _are_in_own_zones(name: str, zones: Integers, eastings: Floats, crs: CRS | None) -> bool:
    """Unlike planning zones, and unlike coordinates that have already been brought to one zone."""
    is_placed = (zones > 0) & ~np.isnan(eastings)
    zones, eastings = zones[is_placed], eastings[is_placed]
    present = np.unique(zones)
    if len(present) < 2 or crs is None or not crs.is_projected:
        return False
    own = re.search(r"zone (\d+)|TM(\d+)", crs.name)
    if not terms.GRID.in_(name) and not (own and int(own[1] or own[2]) in present):
        return False
    # In one system, each zone lies east of the last. In their own, the eastings start again.
    extents = np.concatenate([np.percentile(eastings[zones == zone], [10, 90]) for zone in present])
    return bool(np.ptp(eastings) > NARROWEST_SPAN and (np.diff(extents) < 0).any())
