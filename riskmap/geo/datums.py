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
from riskmap.geo.spacing import distinct_sites, in_space, probes, spacing
from riskmap.messages import say

PLACES_PROBED = 9
# Today's datums, such as ETRS89, NAD83 and CGCS2000, lie within this many metres of WGS 84.
NEGLIGIBLE_SHIFT = 5.0
# A shift that PROJ does not know is taken as this many metres. Few mainland datums lie farther from WGS 84.
UNKNOWN_SHIFT = 500.0
# A map shows little that is finer than the samples' spacing, so a shift of this share of it is lost.
HARMLESS_SHARE_OF_SPACING = 0.1
# Two ellipsoids count as one if their axes differ by no more than this many metres in all.
SAME_ELLIPSOID = 1.0


def shift_matters(metres: float | None, samples: Floats, crs: CRS) -> bool:
    """Tell whether a shift could change a map of these (n, 2) samples. None is a shift of unknown size."""
    sites, _ = distinct_sites(samples)
    apart = spacing(in_space(sites, crs))
    size = UNKNOWN_SHIFT if metres is None else metres
    return size > max(NEGLIGIBLE_SHIFT, HARMLESS_SHARE_OF_SPACING * apart)


def named_system(text: str) -> CRS | None:
    """Return the CRS that a cell such as NAD27, WGS 1984 or EPSG:25832 names, or None if PROJ lacks it."""
    # PROJ's own search by name takes the nearest match, which may be another datum.
    code = re.fullmatch(r"(?i)(?:epsg\W*)?(\d{4,5})", text.strip())
    number = code[1] if code else _geographic_codes().get(_spelling(text))
    try:
        return parse_crs(f"EPSG:{number}") if number else None
    except InputError:
        return None


def misplacement(places: Floats, true_crs: CRS, read_as: CRS) -> float | None:
    """Return by up to how many metres (n, 2) coordinates in `true_crs` are off when `read_as` another CRS.

    The result is None if PROJ cannot tell.
    """
    tried = probes(places, PLACES_PROBED)
    if true_crs.is_projected != read_as.is_projected:
        # The name can then only be meant for the datum, so the datums alone are compared.
        tried = to_degrees(tried, read_as)
        true_crs = base_crs(true_crs)
        read_as = base_crs(read_as)
    moved = transform(tried, true_crs, read_as)
    if not np.isfinite(moved).all() or _shift_is_unknown(read_as, tried, true_crs):
        return None
    return float(np.linalg.norm(in_space(moved, read_as) - in_space(tried, read_as), axis=1).max())


def check_datum(
    setting: str, crs: CRS | None, places: Floats, places_crs: CRS | None, samples: Floats | None = None
) -> None:
    """Warn if PROJ knows no datum shift between the `crs` of a `setting` and that of these (n, 2) places.

    It takes places because a shift is known for a region, and not beyond it. With the `samples`, in
    `places_crs`, there is no warning if they lie too far apart for a shift to matter. Leave them out for a
    file that has finer detail of its own, as a covariate or a boundary has.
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
    """Tell whether PROJ lacks a shift that is needed at some place. It then applies none, without a word."""
    if same_crs(crs.geodetic_crs or crs, places_crs.geodetic_crs or places_crs):
        return False
    # This test comes second because it can take PROJ a search of its database.
    if crs.datum == places_crs.datum:
        return False
    transformer = transformer_between(places_crs, crs)
    if transformer is None:
        return False
    for place in probes(places, PLACES_PROBED)[:, None]:
        if not _lacks_shift(transformer, place):
            continue
        moved = transform(place, places_crs, crs)
        if not (_agrees_with_wgs84(place, places_crs) and _agrees_with_wgs84(moved, crs)):
            return True
    return False


@cache
def _geographic_codes() -> dict[str, str]:
    return {_spelling(info.name): info.code for info in query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS)}


def _spelling(name: str) -> str:
    """Return one spelling for names such as WGS 84, wgs84 and GCS_WGS_1984."""
    return re.sub(r"^(gcs|d)_|19(?=\d\d)|[\W_]", "", name.strip().lower())


def _lacks_shift(transformer: Transformer, place: Floats) -> bool:
    """Tell whether PROJ falls back on a "ballpark" operation, which shifts nothing, at this (1, 2) place."""
    if not np.isfinite(transformer.transform(*place[0].tolist())).all():
        return False
    try:
        used = transformer.get_last_used_operation()
    except ProjError:  # There was only one to choose from.
        used = transformer
    # This finds geographic and geocentric operations. A vertical one does not matter.
    return "ballpark geo" in used.description.lower()


def _agrees_with_wgs84(place: Floats, crs: CRS) -> bool:
    """Tell whether a CRS has the ellipsoid of WGS 84 and hardly a shift. The Greek one has only the first."""
    own = crs.get_geod()
    earth = Geod(ellps="WGS84")
    if own is None or abs(own.a - earth.a) + abs(own.b - earth.b) > SAME_ELLIPSOID:
        return False
    on_own_datum = to_degrees(place, crs)[0]
    on_wgs84 = transform(place, crs, WGS84)[0]
    _, _, shift = earth.inv(*on_own_datum, *on_wgs84)
    return bool(shift < NEGLIGIBLE_SHIFT)


def _datum_name(crs: CRS) -> str:
    name = crs.datum.name if crs.datum else "unknown"
    return f'the datum "{name}"' + (f" of {crs_name(crs)}" if name == "unknown" else "")
