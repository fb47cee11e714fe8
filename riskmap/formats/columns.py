"""Finding columns by name, however the header spells them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from difflib import get_close_matches

SHAPEFILE_NAME_BYTES = 10

_DEGREES = "(decimal|dd|wgs84|gps)?({})(dd|deg|degrees|decimal|dec|dms|wgs84|nad83|measure)?"
_LONGITUDE = re.compile(_DEGREES.format("lon|long|lng|longitude|longitud|longitudine|längengrad"))
_LATITUDE = re.compile(_DEGREES.format("lat|latitude|latitud|latitudine|breitengrad"))
_PLANAR = "(utm|point|coord|gps)?({})(coord|coordinate|location|utm|m|ft|km)?"
_EASTING = re.compile(_PLANAR.format("x|eastings?|east|rechtswert|ostwert") + "|utme")
_NORTHING = re.compile(_PLANAR.format("y|northings?|north|hochwert|nordwert") + "|utmn")


def fold(name: str) -> str:
    """A name without the differences that people do not notice: case, spacing and Unicode form."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "")
    return " ".join(name.replace("_", " ").split())


def find_column(columns: Sequence[str], name: str, short_names: bool = False) -> int:
    """The column that matches most exactly. A LookupError's text continues "The file ..."."""
    spellings: list[Callable[[str], str]] = [str, str.strip, fold]
    if short_names:
        spellings.append(lambda text: fold(text.encode()[:SHAPEFILE_NAME_BYTES].decode(errors="ignore")))
    for spell in spellings:
        matches = [index for index, column in enumerate(columns) if spell(column) == spell(name)]
        if len(matches) > 1:
            raise LookupError(f"has {len(matches)} columns called {name!r}. Give each its own name.")
        if matches and spell is spellings[-1] and short_names:
            _require_one_cut(columns, matches[0], name)
        if matches:
            return matches[0]
    by_folded = {fold(column): column.strip() for column in columns}
    close = [key for key in by_folded if key.startswith(fold(name))] or get_close_matches(
        fold(name), by_folded
    )
    hint = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
    raise LookupError(f"has no column {name!r}.{hint} Its columns are: {listing(columns)}.")


def _require_one_cut(columns: Sequence[str], match: int, name: str) -> None:
    """Long names that start alike are cut to `concentrat`, `concentr_1`, ..., in no telling order."""
    numbered = re.compile(re.escape(columns[match][:8]) + r"[_\d]\d", re.IGNORECASE)
    rivals = [column for column in columns if column == columns[match] or numbered.fullmatch(column)]
    if len(rivals) > 1:
        raise LookupError(f"cuts names to ten characters, so {name!r} could be any of: {listing(rivals)}.")


def listing(names: Sequence[str]) -> str:
    """Names for a message."""
    shown = [repr(name.strip()[:40]) for name in names if name.strip()]
    return ", ".join(shown[:30] + ["..."] * (len(shown) > 30)) or "(none)"


def is_longitude(name: str) -> bool:
    return bool(_LONGITUDE.fullmatch(_bare(name)))


def is_latitude(name: str) -> bool:
    return bool(_LATITUDE.fullmatch(_bare(name)))


def is_coordinate_name(name: str) -> bool:
    return any(pattern.fullmatch(_bare(name)) for pattern in (_LONGITUDE, _LATITUDE, _EASTING, _NORTHING))


def usual_pairs(columns: Sequence[str], degrees_first: bool = True) -> list[tuple[list[int], list[int]]]:
    """The columns with a usual name for x and for y: one entry for degrees, one for planar, if found."""
    names = [_bare(column) for column in columns]

    def matching(pattern: re.Pattern[str]) -> list[int]:
        return [index for index, name in enumerate(names) if pattern.fullmatch(name)]

    pairs = [(matching(_LONGITUDE), matching(_LATITUDE)), (matching(_EASTING), matching(_NORTHING))]
    return [(xs, ys) for xs, ys in (pairs if degrees_first else pairs[::-1]) if xs and ys]


def _bare(name: str) -> str:
    """Letters and digits only, without a unit in brackets. "West" stays, since it turns the sign."""
    name = re.sub(r"[(\[](?![^)\]]*\b(?:w|s|west|south)\b).*[)\]]", "", fold(name))
    return re.sub(r"[\W_]", "", name)
