"""What each column is for, told from its name and from what it holds. A run and `init` both ask here."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import islice, pairwise

import numpy as np

from riskmap.arrays import Floats
from riskmap.formats.cells import Column
from riskmap.formats.columns import is_coordinate_name, usual_pairs, words
from riskmap.formats.dates import holds_dates
from riskmap.formats.numbers import is_missing, parse_number
from riskmap.formats.records import Records
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.marks import Qualifier, is_sign, split_cell, usual_mark
from riskmap.inputs.meaning.units import is_surely_unit, parse_unit, split_name

# A column is judged by this many of its distinct texts.
TEXTS_SAMPLED = 60
# A column with no more distinct texts than this holds codes or classes.
FEW_CODES = 15
LONGEST_FLAG_CODE = 4
WIDEST_SURVEY_DEGREES = 30
GREATEST_LONGITUDE = 180
SMALLEST_GRID_COORDINATE = 150_000
EARLIEST_YEAR = 1900
LATEST_YEAR = 2100
# Whole numbers of this many digits are identifiers. One digit fewer will do where an identifier is likely.
DIGITS_OF_AN_IDENTIFIER = 6
# In a long list of texts, this many known substances show what the others are.
FEWEST_KNOWN_SUBSTANCES = 3
MOST_WORDS_IN_A_UNIT = 4
_DEGREES = re.compile(r"-?\d+[.,]\d{4,}")
POINT = re.compile(
    r"\s*(?:SRID=(?P<srid>\d+);)?\s*(?:MULTI)?POINT\s*Z?M?\s*"
    r"(?:EMPTY|\(+\s*(?P<x>[^\s,()]+)\s+(?P<y>[^\s,()]+)[^,()]*\)+)\s*",
    re.IGNORECASE,
)
ZONE = re.compile(r"(?:.*(?:utm|mga|zon[ae]) ?)?(?P<number>\d\d?) ?[a-z]?", re.IGNORECASE)


class Role(StrEnum):
    """What a column is for. Each value is the wording that `init` shows."""

    EMPTY = "empty"
    COORDINATE = "coordinate"
    POINTS = "points as WKT"
    ZONE = "zone"
    DATUM = "datum or CRS"
    DATE = "date or time"
    FLAG = "flags"
    DETECTION = "detected or not"
    LIMIT = "detection limit"
    UNIT = "unit"
    LIMIT_UNIT = "unit of the limit"
    SUBSTANCE = "substance"
    MEDIUM = "medium or fraction"
    STATISTIC = "statistic"
    SAMPLE_KIND = "kind of sample"
    DEPTH = "depth"
    COVARIATE = "covariate"
    IDENTIFIER = "identifier"
    CIRCUMSTANCE = "other number"
    MEASUREMENT = "measurement"
    CATEGORY = "category"
    TEXT = "text"


def assign_roles(records: Records, covariates: Collection[int] = ()) -> list[Role]:
    """Give the role of each column.

    `covariates` are positions of columns that say nothing of how to read a value, even if one is called
    `unit`.
    """
    axes = _axes(records.columns)
    # Pairs that lost to a better one, such as DDMMSS beside decimal degrees, are coordinates all the same.
    axes |= _axes(["" if index in axes else name for index, name in enumerate(records.columns)])
    known = dict.fromkeys(covariates, Role.COVARIATE) | dict.fromkeys(axes, Role.COORDINATE)
    roles = [
        known.get(index) or _role(name, cells, is_first=index == 0)
        for index, (name, cells) in enumerate(zip(records.columns, records.cells, strict=True))
    ]
    if records.geometries is None and not {Role.COORDINATE, Role.POINTS}.intersection(roles):
        for index in _unnamed_degrees(records, roles):
            roles[index] = Role.COORDINATE
    return roles


def filled_texts(cells: Column) -> list[str]:
    """Give the first of the distinct texts that say something."""
    stripped = (text.strip() for text in cells.texts)
    return list(islice((text for text in stripped if not is_missing(text)), TEXTS_SAMPLED))


def names_limit(name: str) -> bool:
    """Tell whether a column's name speaks of a detection limit or a reporting limit."""
    return terms.DETECTION_LIMIT.in_(name) or terms.REPORTING_LIMIT.in_(name)


def yes_means_detected(name: str) -> bool | None:
    """Tell whether yes means detected under this name. Give None if the name does not ask about that.

    >>> [yes_means_detected(name) for name in ("DETECT_FLAG", "not_detected", "below LOQ", "urban")]
    [True, False, False, None]
    """
    is_negated = terms.NOT.in_(name)
    if terms.UNDETECTED.in_(name):
        return is_negated
    if terms.LESS.in_(name) and (names_limit(name) or terms.DETECTED.in_(name) or terms.LESS.are(name)):
        return is_negated
    if terms.DETECTED.in_(name) and not names_limit(name):
        return not is_negated
    return True if terms.MORE.in_(name) and names_limit(name) else None


def _axes(names: Sequence[str]) -> set[int]:
    return {index for xs, ys in usual_pairs(names) for index in (*xs, *ys)}


def _unnamed_degrees(records: Records, roles: Sequence[Role]) -> tuple[int, ...]:
    """Give the first two neighbours with the many decimals of degrees, one in a narrow band of latitudes."""
    degrees = {}
    for index, (name, role) in enumerate(zip(records.columns, roles, strict=True)):
        texts = filled_texts(records.cells[index]) if role is Role.MEASUREMENT else []
        if texts and not _names_amount(name) and _most(texts, _DEGREES.fullmatch):
            degrees[index] = np.abs([parse_number(text) for text in texts])
    for pair in pairwise(range(len(roles))):
        both = [
            degrees[index]
            for index in pair
            if index in degrees and degrees[index].max() <= GREATEST_LONGITUDE
        ]
        if len(both) == 2 and any(np.ptp(each) < min(each.min(), WIDEST_SURVEY_DEGREES) for each in both):
            return pair
    return ()


def _names_amount(name: str) -> bool:
    bare_name, unit = split_name(name)
    return bool(unit) or terms.RESULT.in_(bare_name) or is_substance(bare_name)


def is_substance(text: str) -> bool:
    """Tell whether a text is the name, symbol or CAS number of a known substance, and nothing more."""
    return bool(terms.SYMBOL_OR_CAS_NUMBER.fullmatch(text)) or terms.SUBSTANCES.are(terms.MEDIA.without(text))


def _role(header: str, cells: Column, *, is_first: bool) -> Role:
    """Give the role of the first rule that fits the column. The rules are at the end of this file."""
    name, unit = split_name(header)
    column = _Sampled(name, has_unit=bool(unit), cells=cells, texts=filled_texts(cells), is_first=is_first)
    if role := _first_fitting(_RULES_FOR_ANY_COLUMN, column):
        return role
    if _holds_numbers(column):
        return _first_fitting(_RULES_FOR_NUMBERS, column) or Role.MEASUREMENT
    return _first_fitting(_RULES_FOR_TEXTS, column) or Role.TEXT


@dataclass(frozen=True)
class _Sampled:
    """What the rules may look at in one column."""

    name: str
    """The header, without any unit."""
    has_unit: bool
    cells: Column
    texts: list[str]
    """The first of the distinct texts that say something."""
    is_first: bool

    @cached_property
    def marks_and_numbers(self) -> list[tuple[Qualifier, str]]:
        return [split_cell(text) for text in self.texts]

    @cached_property
    def number_texts(self) -> list[str]:
        """The numbers as they are spelled, without marks and without a spreadsheet's .0 at the end."""
        return [number.removesuffix(".0") for _, number in self.marks_and_numbers if number]

    @cached_property
    def numbers(self) -> Floats:
        return np.array([parse_number(number) for _, number in self.marks_and_numbers if number])

    @cached_property
    def is_whole(self) -> bool:
        return all(text.lstrip("-").isdigit() for text in self.number_texts)

    @cached_property
    def is_named_as_amount(self) -> bool:
        return self.has_unit or _names_amount(self.name)

    @property
    def has_few_texts(self) -> bool:
        return len(self.cells.texts) <= FEW_CODES


_Test = Callable[[_Sampled], bool]


def _first_fitting(rules: Sequence[tuple[Role, _Test]], column: _Sampled) -> Role | None:
    return next((role for role, fits in rules if fits(column)), None)


def _is_named(keywords: terms.Keywords) -> _Test:
    """Make the test that a column's name holds one of the keywords."""
    return lambda column: keywords.in_(column.name)


def _has_few_texts_that_are(test: Callable[[str], object]) -> _Test:
    """Make the test that a column has few texts, and that most of them pass `test`."""
    return lambda column: column.has_few_texts and _most(column.texts, test)


def _most(texts: Sequence[str], test: Callable[[str], object]) -> bool:
    """Tell whether more than half of the texts pass the test. It stops as soon as half have failed."""
    failures = (text for text in texts if not test(text))
    half = math.ceil(len(texts) / 2)
    return len(list(islice(failures, half))) < half


# Tests for any column.


def _says_detected_or_not(column: _Sampled) -> bool:
    is_yes_or_no = all(terms.YES.are(text) or terms.NO.are(text) for text in column.texts)
    return is_yes_or_no and yes_means_detected(column.name) is not None


def _holds_datums(column: _Sampled) -> bool:
    def is_datum(text: str) -> bool:
        return text[0].isalpha() and (terms.DATUM.in_(text) or text.upper().startswith("EPSG:"))

    if _most(column.texts, is_datum):
        return True
    return terms.REFERENCE_SYSTEM.in_(column.name) and len(column.texts) <= FEW_CODES


def _holds_zones(column: _Sampled) -> bool:
    if not all(map(ZONE.fullmatch, column.texts)):
        return False
    return terms.ZONE.in_(column.name) or all(map(_is_surely_zone, column.texts))


def _is_surely_zone(text: str) -> bool:
    return bool(re.search(r"(?i:utm|mga)|\b\d\d ?[NS]$", text))


def _holds_fractions(column: _Sampled) -> bool:
    """These are such as yes and no under Filtered, or <63 under Sieve. `clay fraction` is a measurement."""
    if len(column.texts) > FEW_CODES:
        return False
    name = column.name
    is_named = terms.FRACTION.in_(name) and not terms.BESIDE_FRACTION.without(terms.FRACTION.without(name))
    return is_named or _most(column.texts, terms.GRAIN_SIZE.fullmatch)


def _holds_numbers(column: _Sampled) -> bool:
    """At least half of the texts must be values, such as 3.5, <1 or ND, and one must have a number."""
    understood = sum(mark is not Qualifier.UNKNOWN for mark, _ in column.marks_and_numbers)
    return bool(column.number_texts) and understood >= len(column.texts) / 2


# Tests for a column of numbers.


def _holds_numbered_flags(column: _Sampled) -> bool:
    has_few_codes = column.is_whole and len(column.number_texts) <= FEW_CODES
    return has_few_codes and terms.FLAG.in_(terms.REPORTING_LIMIT.without(column.name))


def _holds_limits(column: _Sampled) -> bool:
    return names_limit(column.name) and not _is_named_as_identifier(column)


def _holds_substance_codes(column: _Sampled) -> bool:
    return column.is_whole and terms.SUBSTANCE.in_(column.name) and not terms.RESULT.in_(column.name)


def _holds_years(column: _Sampled) -> bool:
    if not column.is_whole or column.is_named_as_amount:
        return False
    return bool(column.numbers.min() >= EARLIEST_YEAR and column.numbers.max() <= LATEST_YEAR)


def _is_named_only_as_time(column: _Sampled) -> bool:
    return terms.TIME.are(terms.PLACE.without(terms.FILLER.without(column.name)))


def _is_named_as_identifier(column: _Sampled) -> bool:
    if not column.is_whole or column.has_unit:
        return False
    name = column.name
    return (terms.IDENTIFIER.in_(name) and name not in terms.IDENTIFIER_OR_SUBSTANCE) or terms.PLACE.are(name)


def _holds_identifiers(column: _Sampled) -> bool:
    if not column.is_whole or column.is_named_as_amount:
        return False
    texts = column.number_texts
    is_padded = any(len(text) > 1 and text.startswith("0") for text in texts)
    lengths = set(map(len, texts))
    if column.is_first or terms.PLACE.in_(column.name):
        is_long_code = min(lengths) >= DIGITS_OF_AN_IDENTIFIER - 1
    else:
        is_long_code = len(lengths) == 1 and min(lengths) >= DIGITS_OF_AN_IDENTIFIER
    return is_padded or is_long_code or _is_running_number(texts, column.cells)


def _is_running_number(texts: Sequence[str], cells: Column) -> bool:
    """It may count the rows, in any order, or the sites of a table with several rows for each."""
    numbers = np.array(list(map(float, texts)))
    steps = np.diff(numbers)
    is_many = len(texts) > FEW_CODES
    has_repeats = len(cells.texts) < len(cells)
    if has_repeats:
        return is_many and bool((steps == 1).all())
    # Measurements within so narrow a range would repeat.
    is_dense = is_many and np.ptp(numbers) < 2 * len(cells)
    is_rising = len(steps) > 1 and (steps > 0).all()
    return bool(is_dense or is_rising)


def _holds_grid_coordinates(column: _Sampled) -> bool:
    """Eastings and northings are large, many, and all of much the same size."""
    least = column.numbers.min()
    are_large_and_alike = least >= SMALLEST_GRID_COORDINATE and column.numbers.max() < 2 * least
    return bool(are_large_and_alike) and len(column.number_texts) > FEW_CODES


def _holds_large_results(column: _Sampled) -> bool:
    return _holds_grid_coordinates(column) and terms.RESULT.in_(column.name)


# Tests for a column of texts.


def _was_never_detected(column: _Sampled) -> bool:
    """A measurement that is ND in every row has no number."""
    is_amount = column.has_unit or is_substance(column.name)
    return is_amount and all(mark is Qualifier.BELOW for mark, _ in column.marks_and_numbers)


def _holds_units_of_limits(column: _Sampled) -> bool:
    return names_limit(column.name) and _holds_units(column)


def _holds_units(column: _Sampled) -> bool:
    """A column called Unit may as well hold rock formations, or A, B and M."""
    texts = column.texts
    if terms.UNIT.in_(column.name):
        return any(map(is_surely_unit, texts)) or _most(texts, _may_be_unit)
    if _most(texts, is_surely_unit):
        return True
    units = [parse_unit(text) for text in texts]
    is_weather = any(unit.symbol in ("mm", "degc") for unit in units)
    return is_weather and len(units) > 1 and all(unit.is_known and not unit.basis for unit in units)


def _may_be_unit(text: str) -> bool:
    return parse_unit(text).is_known or ("/" in text and len(words(text)) <= MOST_WORDS_IN_A_UNIT)


def _holds_signs(column: _Sampled) -> bool:
    if not any(map(is_sign, column.texts)):
        return False
    return column.has_few_texts or Qualifier.UNKNOWN not in map(usual_mark, column.texts)


def _holds_named_flags(column: _Sampled) -> bool:
    if not terms.FLAG.in_(column.name):
        return False
    marks_non_detects = Qualifier.BELOW in map(usual_mark, column.texts)
    are_short = _most(column.texts, lambda text: len(text) <= LONGEST_FLAG_CODE)
    return marks_non_detects or are_short or column.has_few_texts


def _marks_blanks(column: _Sampled) -> bool:
    return column.has_few_texts and any(map(terms.SURE_BLANK.in_, column.texts))


def _is_named_as_time(column: _Sampled) -> bool:
    return terms.TIME.in_(column.name) and not terms.CIRCUMSTANCE.in_(column.name)


def _names_many_places(column: _Sampled) -> bool:
    return terms.PLACE.in_(column.name) and not column.has_few_texts


def _mentions_substance(text: str) -> bool:
    return terms.SUBSTANCES.in_(text) or is_substance(text)


def _lists_many_substances(column: _Sampled) -> bool:
    """Only some of a long list are known. Each text repeats, unlike a comment that names a substance."""
    known = set(map(words, filter(is_substance, column.texts)))
    return len(known) >= FEWEST_KNOWN_SUBSTANCES and len(column.cells.texts) <= len(column.cells) / 2


def _differs_in_every_row(column: _Sampled) -> bool:
    return len(column.cells.texts) == len(column.cells)


# The rules. Many columns fit several, and the first that fits holds, so their order is part of their meaning.

_RULES_FOR_ANY_COLUMN: Sequence[tuple[Role, _Test]] = (
    (Role.EMPTY, lambda column: not column.texts),
    (Role.COORDINATE, lambda column: is_coordinate_name(column.name)),
    (Role.POINTS, lambda column: _most(column.texts, POINT.fullmatch)),
    (Role.DATE, lambda column: holds_dates(column.texts)),
    # These may be spelled as numbers, such as 0 and 1, 4326, 32 or <63, so they come before the numbers.
    (Role.DETECTION, _says_detected_or_not),
    (Role.DATUM, _holds_datums),
    (Role.ZONE, _holds_zones),
    (Role.MEDIUM, _holds_fractions),
)
# Numbers that fit none of these are measurements.
_RULES_FOR_NUMBERS: Sequence[tuple[Role, _Test]] = (
    # What the name says comes first. `LOQ_flag` holds flags, and `depth_id` a depth.
    (Role.FLAG, _holds_numbered_flags),
    (Role.LIMIT, _holds_limits),
    (Role.DEPTH, _is_named(terms.DEPTH)),
    (Role.SUBSTANCE, _holds_substance_codes),
    # Years often run in steps of one, so they come before identifiers.
    (Role.DATE, _holds_years),
    (Role.DATE, _is_named_only_as_time),
    (Role.IDENTIFIER, _is_named_as_identifier),
    (Role.IDENTIFIER, _holds_identifiers),
    (Role.MEASUREMENT, _holds_large_results),
    (Role.CIRCUMSTANCE, _holds_grid_coordinates),
    (Role.CIRCUMSTANCE, _is_named(terms.CIRCUMSTANCE)),
)
# Texts that fit none of these are free text.
_RULES_FOR_TEXTS: Sequence[tuple[Role, _Test]] = (
    # What changes how a value is read comes first, since missing it does the most harm.
    (Role.MEASUREMENT, _was_never_detected),
    (Role.LIMIT_UNIT, _holds_units_of_limits),
    (Role.UNIT, _holds_units),
    (Role.FLAG, _holds_signs),
    (Role.FLAG, _holds_named_flags),
    (Role.SAMPLE_KIND, _marks_blanks),
    # Then the name decides.
    (Role.SAMPLE_KIND, _is_named(terms.SAMPLE_KIND)),
    (Role.DEPTH, _is_named(terms.DEPTH)),
    (Role.STATISTIC, _is_named(terms.STATISTIC)),
    (Role.MEDIUM, _is_named(terms.MEDIUM)),
    (Role.SUBSTANCE, _is_named(terms.SUBSTANCE)),
    (Role.DATE, _is_named_as_time),
    (Role.IDENTIFIER, _names_many_places),
    # Then the cells do.
    (Role.SUBSTANCE, _has_few_texts_that_are(_mentions_substance)),
    (Role.STATISTIC, _has_few_texts_that_are(terms.STATISTICS.are)),
    (Role.MEDIUM, _has_few_texts_that_are(terms.MEDIA.are)),
    (Role.SUBSTANCE, _lists_many_substances),
    (Role.CATEGORY, lambda column: column.has_few_texts),
    (Role.IDENTIFIER, _is_named(terms.IDENTIFIER)),
    (Role.IDENTIFIER, _differs_in_every_row),
)
