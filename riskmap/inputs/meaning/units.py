"""Units of measurement, however they are spelled, and the factors between them."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from riskmap.arrays import Floats
from riskmap.formats.columns import unaccented, words
from riskmap.inputs.meaning.vocabulary import (
    BASES,
    BASIS_FILLER,
    CAPITALS,
    CASED_SYMBOL,
    UNIT_SIZES,
    UNIT_SPELLINGS,
)

LONGEST_UNIT = 60
# More words than this after a unit make a sentence, and not a basis such as "dry weight".
MOST_WORDS_IN_A_BASIS = 2

_ATOM = "(?:{})(?![a-z0-9])".format("|".join(sorted(UNIT_SIZES, key=len, reverse=True)))
_UNIT = re.compile(rf"(?P<top>{_ATOM})(?:(?P<within>[^/]*)/(?P<bottom>{_ATOM}))?(?P<after>[^/]*)")
_SET_OFF_IN_A_NAME = re.compile(r"\[([^\]]+)\]|\(([^)]+)\)|[\s_]([^\s_(\[]+/\S+)$")
# Names often lack the slash, as in as_ug_l. They may also have lost their capitals, so mg_ha is not trusted.
_RATIOS_ENDING_A_NAME = [
    re.compile(rf"[\W_](?P<top>{top}){gap}(?:per[ _])?(?P<bottom>{bottom})$", re.IGNORECASE)
    for top, gap, bottom in (
        ("[numµ]?g", "[ _/]?", "kg|l|m3"),
        ("[numµ]g", "[ _/]", "g"),
        ("(?-i:Mg)|kg|t", "[ _/]", "ha"),
        ("(?-i:[mM]Bq)|k?bq|pci", "[ _/]", "kg|l|m2|m3"),
        ("[umµd]s", "[ _/.]?", "cm"),
        ("(?:[umµd]|micro|milli|deci)?(?:siemens|mhos?)|(?:[umµd]|micro)s", "[ _/.]", "c?m"),
    )
]
_SHARE_ENDING_A_NAME = re.compile(r"[\W_](pp[mb]v?)$", re.IGNORECASE)
# After a slash, "per", siemens or ohm, a length is only a part of the unit.
_LENGTH_ENDING_A_NAME = re.compile(r"(?<![\W_]per)(?<![\W_]s)(?<!ohm)(?<!/)(?!/)[\W_]([mc]m)$", re.IGNORECASE)


@dataclass(frozen=True)
class Unit:
    """A unit of measurement. Two spellings of one unit are equal.

    >>> parse_unit("µg/L") == parse_unit("ug l-1") == parse_unit("Micrograms per liter")
    True
    >>> parse_unit("mg N/l").factor_to(parse_unit("ug/l as N")), parse_unit("mg/l").factor_to(parse_unit("%"))
    (1000.0, None)
    """

    dimension: str
    """What it measures, such as mass/volume. An unknown unit has its own spelling here."""
    size: float = 1
    basis: str = ""
    """What the amount refers to, such as dry matter or nitrogen."""
    symbol: str = field(default="", compare=False)
    """Its plain spelling, such as ug/l. An unknown unit has none."""

    @property
    def is_known(self) -> bool:
        """Whether the spelling was understood."""
        return bool(self.symbol)

    def factor_to(self, other: "Unit") -> float | None:
        """Give the factor that converts an amount to the `other` unit, or None if there is none."""
        if self.dimension != other.dimension or (self.basis and other.basis and self.basis != other.basis):
            return None
        return rounded(self.size / other.size)


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit:
    """Give the unit that a text spells. One that is not known equals only the same spelling."""
    plain = _plain_spelling(text)
    found = _UNIT.fullmatch(plain)
    if not found:
        return Unit(plain.replace(" ", ""))
    dimension, size = UNIT_SIZES[found["top"]]
    if found["bottom"]:
        per_dimension, per_size = UNIT_SIZES[found["bottom"]]
        dimension = f"{dimension}/{per_dimension}"
        size /= per_size
    rest = BASIS_FILLER.without(f"{found['within'] or ''} {found['after']}")
    basis = next((name for name in BASES if BASES[name].are(rest)), rest)
    symbol = "/".join(filter(None, found.group("top", "bottom")))
    return Unit(dimension, rounded(size), basis, symbol)


def _plain_spelling(text: str) -> str:
    """Give the text in lower case, with the symbols of `UNIT_SIZES` and a slash for "per"."""
    pieces = CASED_SYMBOL.split(unicodedata.normalize("NFKC", text))
    plain = "".join(piece if CASED_SYMBOL.fullmatch(piece) else unaccented(piece) for piece in pieces)
    plain = " ".join(plain.replace("\u2212", "-").split()).strip("[] ")
    if len(plain) <= LONGEST_UNIT:
        for pattern, spelling in UNIT_SPELLINGS.items():
            plain = re.sub(pattern, spelling, plain, flags=re.IGNORECASE)
        for pattern, spelling in CAPITALS.items():
            plain = re.sub(pattern, spelling, plain)
    return unaccented(plain)


def is_surely_unit(text: str) -> bool:
    """Tell whether a text can only be a unit. Only a column's name can show that of "m" or "in town"."""
    unit = parse_unit(text)
    return unit.is_known and "/" in unit.dimension and len(words(unit.basis)) <= MOST_WORDS_IN_A_BASIS


def split_name(name: str) -> tuple[str, str]:
    """Give a column's name without its unit, and that unit.

    >>> split_name("Pb (mg/kg)"), split_name("as_ug_l"), split_name("Pb (total)")
    (('Pb', 'mg/kg'), ('as', 'ug/l'), ('Pb (total)', ''))
    """
    name = name.strip()
    for found in _SET_OFF_IN_A_NAME.finditer(name):
        text = found[found.lastindex or 0].replace("_", " ").strip()
        unit = parse_unit(text)
        # In brackets, T may be "total" and not tonnes, and pH is what was measured.
        is_plain_unit = unit.is_known and not unit.basis and unit.dimension not in ("mass", "ph")
        if is_surely_unit(text) or is_plain_unit:
            return (name[: found.start()] + name[found.end() :]).strip(), text
    for pattern in _RATIOS_ENDING_A_NAME:
        if ending := pattern.search(name):
            ratio = f"{ending['top']}/{ending['bottom']}"
            return name[: ending.start()], ratio.lower() if ratio.isupper() else ratio
    if ending := _SHARE_ENDING_A_NAME.search(name) or _LENGTH_ENDING_A_NAME.search(name):
        return name[: ending.start()], ending[1] if ending[1] == "mM" else ending[1].lower()
    return name, ""


def rounded(number: float) -> float:
    """Give the number without the noise of binary fractions.

    Then 0.07 mg/l is exactly on a threshold of 70 ug/l.
    """
    return float(f"{number:.12g}")


def all_rounded(numbers: Floats) -> Floats:
    """Give each number of an array as `rounded` does."""
    distinct, positions = np.unique(numbers, return_inverse=True)
    return np.array([rounded(number) for number in distinct.tolist()])[positions].reshape(numbers.shape)
