"""Finding columns by name, however the header spells them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import lru_cache

SHAPEFILE_NAME_BYTES = 10

_LONGITUDE_WORDS = (
    "lon|long|lng|longitude|longitud|longitudine|langengrad|lengtegraad|lengdegrad|laengdegrad|pituusaste"
    "|dlugoscgeograficzna|zemepisnadelka|経度|東経"
)
_LATITUDE_WORDS = (
    "lat|latitude|latitud|latitudine|breitengrad|breedtegraad|breddegrad|leveysaste"
    "|szerokoscgeograficzna|zemepisnasirka|緯度|北緯"
)
_EASTING_WORDS = "x|eastings?|rechtswert|ostwert|xcoord|xcoordinaat|xkoordinat|utmx|xutm"
_NORTHING_WORDS = "y|northings?|hochwert|nordwert|ycoord|ycoordinaat|ykoordinat|utmy|yutm"
_DEGREES = "(decimal|dd|wgs84|gps)?({})(dd|deg|degrees|decimal|dec|dms|wgs84|nad83|measure)?"
_LONGITUDE = re.compile(_DEGREES.format(_LONGITUDE_WORDS))
_LATITUDE = re.compile(_DEGREES.format(_LATITUDE_WORDS))
_PLANAR = "(utm|point|coord|gps)?({})(coord|coordinate|location|utm|m|ft|km)?"
_EASTING = re.compile(_PLANAR.format(_EASTING_WORDS + "|east|rw|rechts") + "|utme")
_NORTHING = re.compile(_PLANAR.format(_NORTHING_WORDS + "|north|hw|hoch") + "|utmn")
# In a longer name, these are axes only beside a word for coordinates, as in UTM_E or coordenada_este.
_EAST = f"{_EASTING_WORDS}|e|o|east|est|este|ost|oost|ita|laenge|lange|leste|dlugosc|delka"
_NORTH = f"{_NORTHING_WORDS}|n|north|nord|norr|norte|noord|pohjoinen|breite|szerokosc|sirka"
_OF_COORDINATES = re.compile(r"utm|[ck]oord|sweref|etrs|euref|mga|geo|zem")
_NOT_A_POSITION = re.compile(
    r"\b(w|s|west|south|min|max|minutes?|sec|seconds?|err|error|accuracy|precision|offset|size|sd|speed)\b"
)
_PREFERRED = {"dec", "decimal", "dd", "wgs84", "standardized"}
_WORD_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "\u03bc": "u"})


def fold(name: str) -> str:
    """A name without the differences that people do not notice: case, spacing and Unicode form."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "")
    return " ".join(name.replace("_", " ").split())


def unaccented(text: str) -> str:
    """In lower case and plain letters, with µ as u."""
    text = unicodedata.normalize("NFKD", text).casefold().translate(_PLAIN_LETTERS)
    return text if text.isascii() else "".join(sign for sign in text if not unicodedata.combining(sign))


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """
    >>> words("ResultMeasure/UnitCode"), words("symbole_unité"), words("PM10 <LOQ")
    (('result', 'measure', 'unit', 'code'), ('symbole', 'unite'), ('pm10', '<', 'loq'))
    """
    return tuple(re.findall(r"[^\W_]+|[<>]", unaccented(_WORD_BREAK.sub(" ", name))))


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
    return bool(_LONGITUDE.fullmatch(_bare(name))) or _beside(_LONGITUDE_WORDS, name) is not None


def is_latitude(name: str) -> bool:
    return bool(_LATITUDE.fullmatch(_bare(name))) or _beside(_LATITUDE_WORDS, name) is not None


def is_coordinate_name(name: str) -> bool:
    return any(pattern.fullmatch(_bare(name)) for pattern in (_LONGITUDE, _LATITUDE, _EASTING, _NORTHING))


def usual_pairs(columns: Sequence[str], degrees_first: bool = True) -> list[tuple[list[int], list[int]]]:
    """The columns with a usual name for x and for y: an entry for degrees, and one for planar, if found.

    Longer names come after those, and pair up if they differ only in the axis.

    >>> usual_pairs(["SITE_LATITUDE", "SITE_LONGITUDE", "long_term_mean", "x", "y"])
    [([3], [4]), ([1], [0])]
    """
    names = [_bare(column) for column in columns]

    def matching(pattern: re.Pattern[str]) -> list[int]:
        return [index for index, name in enumerate(names) if pattern.fullmatch(name)]

    order = 1 if degrees_first else -1
    plain = [(matching(_LONGITUDE), matching(_LATITUDE)), (matching(_EASTING), matching(_NORTHING))]
    longer = [
        _twins(columns, _LONGITUDE_WORDS, _LATITUDE_WORDS),
        _twins(columns, _EASTING_WORDS, _NORTHING_WORDS),
    ]
    if not any(xs and ys for xs, ys in plain + longer):
        longer[1] = _twins(
            [name if _OF_COORDINATES.search(fold(name)) else "" for name in columns], _EAST, _NORTH
        )
    longer = [([], []) if all(short) else pair for short, pair in zip(plain, longer, strict=True)]
    return [(xs, ys) for xs, ys in plain[::order] + longer[::order] if xs and ys]


def _twins(columns: Sequence[str], x_words: str, y_words: str) -> tuple[list[int], list[int]]:
    xs, ys = (
        {rest: index for index, name in enumerate(columns) if (rest := _beside(axis, name)) is not None}
        for axis in (x_words, y_words)
    )
    shared = [rest for rest in xs if rest in ys]
    # The USGS gives lat_va as DDMMSS beside dec_lat_va.
    shared = [rest for rest in shared if _PREFERRED.intersection(rest)] or shared
    return [xs[rest] for rest in shared], [ys[rest] for rest in shared]


@lru_cache(maxsize=4096)
def _beside(axis_words: str, name: str) -> tuple[str, ...] | None:
    """The other words of a name that holds a word for the axis."""
    parts = words(re.sub(r"(?i)^([xy])(?=utm)", r"\1 ", name))
    rest = tuple(word for word in parts if not re.fullmatch(axis_words, word))
    return None if rest == parts or _NOT_A_POSITION.search(" ".join(rest)) else rest


def _bare(name: str) -> str:
    """Letters and digits only, without a unit in brackets. "West" stays, since it turns the sign."""
    name = re.sub(r"[(\[](?![^)\]]*\b(?:w|s|west|south)\b).*[)\]]", "", unaccented(name))
    return re.sub(r"[\W_]", "", name)
