"""Finding columns by name, however the header spells them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

SHAPEFILE_NAME_BYTES = 10
# Where two cut names would be equal, the last two characters give way to a number.
SHAPEFILE_NAME_STEM = SHAPEFILE_NAME_BYTES - 2
# A message lists at most so many names, and so many characters of each.
MAX_LISTED_NAMES = 30
MAX_LISTED_LENGTH = 40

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


class ColumnNotFoundError(LookupError):
    """No single column has the wanted name. The text continues a sentence that starts with the file."""


class AxisColumns(NamedTuple):
    """The positions of the columns that may hold x, and of those that may hold y."""

    xs: list[int]
    ys: list[int]

    @property
    def has_both(self) -> bool:
        """Tell whether each axis has a column."""
        return bool(self.xs and self.ys)


def fold(name: str) -> str:
    """Return a name without the differences that people do not notice: case, spacing and Unicode form."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "")
    return " ".join(name.replace("_", " ").split())


def unaccented(text: str) -> str:
    """Return the text in lower case and in plain letters, with µ as u."""
    text = unicodedata.normalize("NFKD", text).casefold().translate(_PLAIN_LETTERS)
    return text if text.isascii() else "".join(sign for sign in text if not unicodedata.combining(sign))


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Split a name into unaccented words, at punctuation and at changes of case.

    >>> words("ResultMeasure/UnitCode"), words("symbole_unité"), words("PM10 <LOQ")
    (('result', 'measure', 'unit', 'code'), ('symbole', 'unite'), ('pm10', '<', 'loq'))
    """
    return tuple(re.findall(r"[^\W_]+|[<>]", unaccented(_WORD_BREAK.sub(" ", name))))


def find_column(columns: Sequence[str], name: str, *, short_names: bool = False) -> int:
    """Return the position of the column that matches `name` most exactly, or raise ColumnNotFoundError.

    `short_names` says that the file cuts long names, as a shapefile does.
    """
    # The spellings run from the strictest to the most lenient.
    spellings: list[Callable[[str], str]] = [str, str.strip, fold]
    if short_names:
        spellings.append(_cut_short)
    for spell in spellings:
        matches = [index for index, column in enumerate(columns) if spell(column) == spell(name)]
        if len(matches) > 1:
            raise ColumnNotFoundError(f"has {len(matches)} columns called {name!r}. Give each its own name.")
        if matches:
            if spell is _cut_short:
                _require_one_cut(columns, matches[0], name)
            return matches[0]
    by_folded = {fold(column): column.strip() for column in columns}
    longer = [key for key in by_folded if key.startswith(fold(name))]
    close = longer or get_close_matches(fold(name), by_folded)
    hint = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
    raise ColumnNotFoundError(f"has no column {name!r}.{hint} Its columns are: {listing(columns)}.")


def _cut_short(name: str) -> str:
    return fold(name.encode()[:SHAPEFILE_NAME_BYTES].decode(errors="ignore"))


def _require_one_cut(columns: Sequence[str], match: int, name: str) -> None:
    """Long names that start alike are cut to `concentrat`, `concentr_1`, ..., in no telling order."""
    stem = columns[match][:SHAPEFILE_NAME_STEM]
    numbered = re.compile(re.escape(stem) + r"[_\d]\d", re.IGNORECASE)
    rivals = [column for column in columns if column == columns[match] or numbered.fullmatch(column)]
    if len(rivals) > 1:
        raise ColumnNotFoundError(
            f"cuts names to ten characters, so {name!r} could be any of: {listing(rivals)}."
        )


def listing(names: Sequence[str]) -> str:
    """Return the names as a message shows them: quoted, separated by commas, and cut if there are many."""
    shown = [repr(name.strip()[:MAX_LISTED_LENGTH]) for name in names if name.strip()]
    if len(shown) > MAX_LISTED_NAMES:
        shown = [*shown[:MAX_LISTED_NAMES], "..."]
    return ", ".join(shown) or "(none)"


def is_longitude(name: str) -> bool:
    """Tell whether a column's name says longitude, alone or among other words."""
    return bool(_LONGITUDE.fullmatch(_bare(name))) or _other_words(_LONGITUDE_WORDS, name) is not None


def is_latitude(name: str) -> bool:
    """Tell whether a column's name says latitude, alone or among other words."""
    return bool(_LATITUDE.fullmatch(_bare(name))) or _other_words(_LATITUDE_WORDS, name) is not None


def is_coordinate_name(name: str) -> bool:
    """Tell whether the whole name is a usual one for an axis, such as lon, lat_dd or easting."""
    return any(pattern.fullmatch(_bare(name)) for pattern in (_LONGITUDE, _LATITUDE, _EASTING, _NORTHING))


def usual_pairs(columns: Sequence[str], *, degrees_first: bool = True) -> list[AxisColumns]:
    """Return the columns whose names are usual for x and y, with the likeliest pair first.

    Short names such as lon and lat come before longer ones, which pair up if they differ only in the axis.
    Within each kind, `degrees_first` puts longitude and latitude before easting and northing.

    >>> usual_pairs(["SITE_LATITUDE", "SITE_LONGITUDE", "long_term_mean", "x", "y"])
    [AxisColumns(xs=[3], ys=[4]), AxisColumns(xs=[1], ys=[0])]
    """
    bare_names = [_bare(column) for column in columns]

    def matching(pattern: re.Pattern[str]) -> list[int]:
        return [index for index, name in enumerate(bare_names) if pattern.fullmatch(name)]

    short_degrees = AxisColumns(matching(_LONGITUDE), matching(_LATITUDE))
    short_planar = AxisColumns(matching(_EASTING), matching(_NORTHING))
    long_degrees = _differing_in_axis(columns, _LONGITUDE_WORDS, _LATITUDE_WORDS)
    long_planar = _differing_in_axis(columns, _EASTING_WORDS, _NORTHING_WORDS)
    if not any(pair.has_both for pair in (short_degrees, short_planar, long_degrees, long_planar)):
        of_coordinates = [name if _OF_COORDINATES.search(fold(name)) else "" for name in columns]
        long_planar = _differing_in_axis(of_coordinates, _EAST, _NORTH)

    kinds = [(short_degrees, long_degrees), (short_planar, long_planar)]
    if not degrees_first:
        kinds.reverse()
    short_pairs = [short for short, _ in kinds if short.has_both]
    long_pairs = [long for short, long in kinds if long.has_both and not short.has_both]
    return short_pairs + long_pairs


def _differing_in_axis(columns: Sequence[str], x_words: str, y_words: str) -> AxisColumns:
    """Pair up names that are equal but for the word of their axis, such as site_lon and site_lat."""

    def by_other_words(axis_words: str) -> dict[tuple[str, ...], int]:
        others = (_other_words(axis_words, name) for name in columns)
        return {rest: index for index, rest in enumerate(others) if rest is not None}

    xs = by_other_words(x_words)
    ys = by_other_words(y_words)
    shared = [rest for rest in xs if rest in ys]
    # The USGS gives lat_va as DDMMSS beside dec_lat_va.
    preferred = [rest for rest in shared if _PREFERRED.intersection(rest)]
    chosen = preferred or shared
    return AxisColumns([xs[rest] for rest in chosen], [ys[rest] for rest in chosen])


@lru_cache(maxsize=4096)
def _other_words(axis_words: str, name: str) -> tuple[str, ...] | None:
    """Return the words of a name beside its word for the axis, or None if it is no position on that axis."""
    parts = words(re.sub(r"(?i)^([xy])(?=utm)", r"\1 ", name))
    rest = tuple(word for word in parts if not re.fullmatch(axis_words, word))
    return None if rest == parts or _NOT_A_POSITION.search(" ".join(rest)) else rest


def _bare(name: str) -> str:
    """Keep only letters and digits, and drop a unit in brackets. "West" stays, since it turns the sign."""
    name = re.sub(r"[(\[](?![^)\]]*\b(?:w|s|west|south)\b).*[)\]]", "", unaccented(name))
    return re.sub(r"[\W_]", "", name)
