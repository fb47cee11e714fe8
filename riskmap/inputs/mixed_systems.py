"""Tables whose rows are not all in one coordinate system."""

import re
from collections.abc import Sequence

import numpy as np
from pyproj import CRS

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.columns import listing, words
from riskmap.formats.records import Records
from riskmap.geo.crs import crs_name
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.roles import ZONE, Role, filled_texts

# Of the eastings, in metres. Across the edge of a zone they jump by more, up to 70 degrees of latitude.
NARROWEST_SPAN = 100_000
_UNSTATED = {"unknown", "unkwn", "other"}


def check_systems(
    records: Records, roles: Sequence[Role], xy: Floats, crs: CRS | None, section: str
) -> list[str]:
    """Refuse several zones, which lie hundreds of kilometres apart, and warn of several datums."""
    warnings = []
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
        if role is Role.DATUM and len(texts) > 1 and kinship[name] == max(kinship.values()):
            warnings.append(f"{finding} Those in another system may lie 100 m or more off. {way_out}")
        elif role is Role.ZONE and _are_in_own_zones(name, cells.map(_zone, int), xy[:, 0], crs):
            raise InputError(
                f"{finding} Those of another zone would lie hundreds of kilometres off. {way_out}"
            )
    return warnings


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
