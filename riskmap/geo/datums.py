"""How far a difference of datum moves a position, and whether that matters at a survey's spacing."""

import re
from functools import cache

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from riskmap.arrays import Floats
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.geo.crs import WGS84, crs_name, parse_crs, same_crs, transform, transformer_between
from riskmap.geo.globe import base_crs, to_degrees
from riskmap.geo.spacing import distinct_sites, in_space, spacing
from riskmap.messages import say

PLACES_PROBED = 9
# Today's datums, such as ETRS89, NAD83 and CGCS2000, lie within this many metres of WGS 84.
NEGLIGIBLE_SHIFT = 5.0
# In metres, for a shift that PROJ does not know. Few mainland datums lie farther from WGS 84.
UNKNOWN_SHIFT = 500.0
# A map shows little that is finer than the samples' spacing, so a shift of this share of it is lost.
HARMLESS_SHARE_OF_SPACING = 0.1


def shift_matters(metres: float | None, samples: Floats, crs: CRS) -> bool:
    """Whether a shift could change a map of these (n, 2) samples. None is a shift of unknown size."""
    apart = spacing(in_space(distinct_sites(samples)[0], crs))
    size = UNKNOWN_SHIFT if metres is None else metres
    return size > max(NEGLIGIBLE_SHIFT, HARMLESS_SHARE_OF_SPACING * apart)


def named_system(text: str) -> CRS | None:
    """The CRS that a cell such as NAD27, WGS 1984 or EPSG:25832 names, if PROJ has it."""
    # PROJ's own search by name takes the nearest match, which may be another datum.
    code = re.fullmatch(r"(?i)(?:epsg\W*)?(\d{4,5})", text.strip())
    number = code[1] if code else _geographic_codes().get(_spelling(text))
    try:
        return parse_crs(f"EPSG:{number}") if number else None
    except InputError:
        return None


def misplacement(places: Floats, true_crs: CRS, read_as: CRS) -> float | None:
    """How many metres off coordinates in `true_crs` are when `read_as` another. None if PROJ cannot tell."""
    places = _some(places)
    if true_crs.is_projected != read_as.is_projected:  # The name can then only be meant for the datum.
        places, true_crs, read_as = to_degrees(places, read_as), base_crs(true_crs), base_crs(read_as)
    moved = transform(places, true_crs, read_as)
    if not np.isfinite(moved).all() or _shift_is_unknown(read_as, places, true_crs):
        return None
    return float(np.linalg.norm(in_space(moved, read_as) - in_space(places, read_as), axis=1).max())


def check_datum(
    setting: str, crs: CRS | None, places: Floats, places_crs: CRS | None, samples: Floats | None = None
) -> None:
    """For coordinates from `setting`, in `crs`, that are used together with these (n, 2) places.

    It takes places because a shift is known for a region, and not beyond it. Give the `samples`, in
    `places_crs`, unless the file has finer detail of its own, as a covariate or a boundary has.
    """
    if crs is None or places_crs is None or not _shift_is_unknown(crs, places, places_crs):
        return
    if samples is not None and not shift_matters(None, samples, places_crs):
        return
    say(
        Code.DATUM,
        f"{setting}: no datum shift is known here between {_datum_name(crs)} and "
        f"{_datum_name(places_crs)}, so none is applied, and positions may be off by hundreds "
        "of metres. Name each CRS by its EPSG code or with +towgs84, or use one datum throughout.",
    )


def _shift_is_unknown(crs: CRS, places: Floats, places_crs: CRS) -> bool:
    """PROJ then applies none, without a word."""
    bases = (side.geodetic_crs or side for side in (crs, places_crs))
    if same_crs(*bases) or crs.datum == places_crs.datum:  # the second can take PROJ a search of its database
        return False
    transformer = transformer_between(places_crs, crs)
    for place in _some(places)[:, None]:
        if transformer and _lacks_shift(transformer, place):
            sides = [(place, places_crs), (transform(place, places_crs, crs), crs)]
            if not all(_agrees_with_wgs84(*side) for side in sides):
                return True
    return False


def _some(places: Floats) -> Floats:
    return places[:: len(places) // PLACES_PROBED + 1]


@cache
def _geographic_codes() -> dict[str, str]:
    return {_spelling(info.name): info.code for info in query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS)}


def _spelling(name: str) -> str:
    """The same for WGS 84, wgs84 and GCS_WGS_1984."""
    return re.sub(r"^(gcs|d)_|19(?=\d\d)|[\W_]", "", name.strip().lower())


def _lacks_shift(transformer: Transformer, place: Floats) -> bool:
    if not np.isfinite(transformer.transform(*place[0].tolist())).all():
        return False
    try:
        used = transformer.get_last_used_operation()
    except ProjError:  # there was only one to choose from
        used = transformer
    return "ballpark geo" in used.description.lower()  # geographic or geocentric; heights do not matter


def _agrees_with_wgs84(place: Floats, crs: CRS) -> bool:
    """It has the Earth's ellipsoid and no shift to speak of. The Greek datum has the first only."""
    own, earth = crs.get_geod(), Geod(ellps="WGS84")
    if own is None or abs(own.a - earth.a) + abs(own.b - earth.b) > 1:
        return False
    shift = earth.inv(*to_degrees(place, crs)[0], *transform(place, crs, WGS84)[0])[2]
    return bool(shift < NEGLIGIBLE_SHIFT)


def _datum_name(crs: CRS) -> str:
    name = crs.datum.name if crs.datum else "unknown"
    return f'the datum "{name}"' + (f" of {crs_name(crs)}" if name == "unknown" else "")
