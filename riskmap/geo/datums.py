"""Warning of a change of datum for which PROJ knows no shift, and so silently applies none."""

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from riskmap.arrays import Floats
from riskmap.geo.crs import WGS84, crs_name, same_crs, transform, transformer_between
from riskmap.geo.globe import to_degrees

PLACES_PROBED = 9
# Today's datums, such as ETRS89, NAD83 and CGCS2000, lie within this many metres of WGS 84.
NEGLIGIBLE_SHIFT = 5.0


def datum_warnings(setting: str, crs: CRS | None, places: Floats, places_crs: CRS | None) -> list[str]:
    """For coordinates from `setting`, in `crs`, that are used together with these (n, 2) places.

    It takes places because a shift is known for a region, and not beyond it.
    """
    if crs is None or places_crs is None:
        return []
    bases = (side.geodetic_crs or side for side in (crs, places_crs))
    if same_crs(*bases) or crs.datum == places_crs.datum:  # the second can take PROJ a search of its database
        return []
    transformer = transformer_between(places_crs, crs)
    for place in places[:: len(places) // PLACES_PROBED + 1, None]:
        if transformer and _lacks_shift(transformer, place):
            sides = [(place, places_crs), (transform(place, places_crs, crs), crs)]
            if not all(_agrees_with_wgs84(*side) for side in sides):
                return [
                    f"{setting}: no datum shift is known here between {_datum_name(crs)} and "
                    f"{_datum_name(places_crs)}, so none is applied, and positions may be off by hundreds "
                    "of metres. Name each CRS by its EPSG code or with +towgs84, or use one datum throughout."
                ]
    return []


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
