"""What each column is for, told from its name and from what it holds. A run and `init` both ask here."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from enum import StrEnum
from itertools import islice, pairwise

import numpy as np

from riskmap.formats.cells import Column
from riskmap.formats.columns import is_coordinate_name, usual_pairs, words
from riskmap.formats.dates import holds_dates
from riskmap.formats.numbers import is_missing, parse_number
from riskmap.formats.records import Records
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.marks import Mark, is_sign, split_cell, usual_mark
from riskmap.inputs.meaning.units import is_surely_unit, parse_unit, split_name

TEXTS_SAMPLED = 60
FEW_CODES = 15
WIDEST_SURVEY_DEGREES = 30
SMALLEST_GRID_COORDINATE = 150_000
POINT = re.compile(
    r"\s*(?:SRID=(?P<srid>\d+);)?\s*(?:MULTI)?POINT\s*Z?M?\s*"
    r"(?:EMPTY|\(+\s*(?P<x>[^\s,()]+)\s+(?P<y>[^\s,()]+)[^,()]*\)+)\s*",
    re.IGNORECASE,
)
ZONE = re.compile(r"(?:.*(?:utm|mga|zon[ae]) ?)?(?P<number>\d\d?) ?[a-z]?", re.IGNORECASE)


class Role(StrEnum):
    """Each as `init` shows it."""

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
    """A column among the `covariates` says nothing of how to read a value, even if it is called `unit`."""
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
    """The first of the distinct texts that say something."""
    stripped = (text.strip() for text in cells.texts)
    return list(islice((text for text in stripped if not is_missing(text)), TEXTS_SAMPLED))


def names_limit(name: str) -> bool:
    return terms.DETECTION_LIMIT.in_(name) or terms.REPORTING_LIMIT.in_(name)


def yes_means_detected(name: str) -> bool | None:
    """What a yes/no column's name asks, if it asks about detection.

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
    """The first two neighbours with the many decimals of degrees, one in a narrow band of latitudes."""
    degrees = {}
    for index, (name, role) in enumerate(zip(records.columns, roles, strict=True)):
        texts = filled_texts(records.cells[index]) if role is Role.MEASUREMENT else []
        if texts and not _names_amount(name) and _most(texts, re.compile(r"-?\d+[.,]\d{4,}").fullmatch):
            degrees[index] = np.abs([parse_number(text) for text in texts])
    for pair in pairwise(range(len(roles))):
        both = [degrees[index] for index in pair if index in degrees and degrees[index].max() <= 180]
        if len(both) == 2 and any(np.ptp(each) < min(each.min(), WIDEST_SURVEY_DEGREES) for each in both):
            return pair
    return ()


def _names_amount(name: str) -> bool:
    name, unit = split_name(name)
    return bool(unit) or terms.RESULT.in_(name) or is_substance(name)


def is_substance(text: str) -> bool:
    return bool(terms.SYMBOL_OR_CAS_NUMBER.fullmatch(text)) or terms.SUBSTANCES.are(terms.MEDIA.without(text))


def _role(name: str, cells: Column, is_first: bool) -> Role:
    (name, unit), texts = split_name(name), filled_texts(cells)
    if not texts:
        return Role.EMPTY
    if is_coordinate_name(name):
        return Role.COORDINATE
    if _most(texts, POINT.fullmatch):
        return Role.POINTS
    if holds_dates(texts):
        return Role.DATE
    if (
        all(terms.YES.are(text) or terms.NO.are(text) for text in texts)
        and yes_means_detected(name) is not None
    ):
        return Role.DETECTION
    if _most(
        texts, lambda text: text[0].isalpha() and (terms.DATUM.in_(text) or text.upper().startswith("EPSG:"))
    ):
        return Role.DATUM
    if terms.REFERENCE_SYSTEM.in_(name) and len(texts) <= FEW_CODES:
        return Role.DATUM
    if all(map(ZONE.fullmatch, texts)) and (terms.ZONE.in_(name) or all(map(_is_surely_zone, texts))):
        return Role.ZONE
    stated = [split_cell(text) for text in texts]
    numbers = [number for _, number in stated if number]
    if _holds_fractions(name, texts):
        return Role.MEDIUM
    if numbers and 2 * sum(mark is not Mark.UNKNOWN for mark, _ in stated) >= len(texts):
        return _role_of_numbers(name, numbers, cells, is_first, has_unit=bool(unit))
    if (unit or is_substance(name)) and all(mark is Mark.BELOW for mark, _ in stated):
        return Role.MEASUREMENT  # Never detected, and so without a number.
    return _role_of_texts(name, texts, cells)


def _holds_fractions(name: str, texts: Sequence[str]) -> bool:
    """Such as yes and no under Filtered, or <63 under Sieve. `clay fraction` is a measurement."""
    is_named = terms.FRACTION.in_(name) and not terms.BESIDE_FRACTION.without(terms.FRACTION.without(name))
    return len(texts) <= FEW_CODES and (is_named or _most(texts, terms.GRAIN_SIZE.fullmatch))


def _is_surely_zone(text: str) -> bool:
    return bool(re.search(r"(?i:utm|mga)|\b\d\d ?[NS]$", text))


def _role_of_numbers(name: str, texts: Sequence[str], cells: Column, is_first: bool, has_unit: bool) -> Role:
    numbers = np.array([parse_number(text) for text in texts])
    texts = [text.removesuffix(".0") for text in texts]
    is_whole = all(text.lstrip("-").isdigit() for text in texts)
    if is_whole and len(texts) <= FEW_CODES and terms.FLAG.in_(terms.REPORTING_LIMIT.without(name)):
        return Role.FLAG
    is_named_identifier = is_whole and not has_unit and _names_identifier(name)
    if names_limit(name) and not is_named_identifier:
        return Role.LIMIT
    if terms.DEPTH.in_(name):
        return Role.DEPTH
    if is_whole and terms.SUBSTANCE.in_(name) and not terms.RESULT.in_(name):
        return Role.SUBSTANCE
    is_amount = has_unit or _names_amount(name)
    is_years = numbers.min() >= 1900 and numbers.max() <= 2100 and not is_amount
    if (is_whole and is_years) or terms.TIME.are(terms.PLACE.without(terms.FILLER.without(name))):
        return Role.DATE
    if is_named_identifier or (
        is_whole and not is_amount and _holds_identifiers(name, texts, cells, is_first)
    ):
        return Role.IDENTIFIER
    if (
        numbers.min() >= SMALLEST_GRID_COORDINATE
        and numbers.max() < 2 * numbers.min()
        and len(texts) > FEW_CODES
    ):
        return Role.MEASUREMENT if terms.RESULT.in_(name) else Role.CIRCUMSTANCE
    return Role.CIRCUMSTANCE if terms.CIRCUMSTANCE.in_(name) else Role.MEASUREMENT


def _names_identifier(name: str) -> bool:
    return (terms.IDENTIFIER.in_(name) and name not in terms.IDENTIFIER_OR_SUBSTANCE) or terms.PLACE.are(name)


def _holds_identifiers(name: str, texts: Sequence[str], cells: Column, is_first: bool) -> bool:
    is_padded = any(len(text) > 1 and text.startswith("0") for text in texts)
    is_likely = is_first or terms.PLACE.in_(name)
    lengths = set(map(len, texts))
    is_long_code = (len(lengths) == 1 or is_likely) and min(lengths) >= (5 if is_likely else 6)
    return is_padded or is_long_code or _is_running_number(texts, cells)


def _is_running_number(texts: Sequence[str], cells: Column) -> bool:
    """It may count the rows, in any order, or the sites of a table with several rows for each."""
    numbers = np.array(list(map(float, texts)))
    steps, is_many = np.diff(numbers), len(texts) > FEW_CODES
    if len(cells.texts) < len(cells):
        return is_many and bool((steps == 1).all())
    # Measurements within so narrow a range would repeat.
    is_dense = is_many and np.ptp(numbers) < 2 * len(cells)
    return bool(is_dense or (len(texts) > 2 and (steps > 0).all()))


def _role_of_texts(name: str, texts: Sequence[str], cells: Column) -> Role:
    if _holds_units(name, texts):
        return Role.LIMIT_UNIT if names_limit(name) else Role.UNIT
    is_few = len(cells.texts) <= FEW_CODES
    marks = [usual_mark(text) for text in texts]
    if any(map(is_sign, texts)) and (is_few or Mark.UNKNOWN not in marks):
        return Role.FLAG
    if terms.FLAG.in_(name) and (Mark.BELOW in marks or _most(texts, lambda text: len(text) <= 4) or is_few):
        return Role.FLAG
    if any(map(terms.SURE_BLANK.in_, texts)) and is_few:
        return Role.SAMPLE_KIND
    by_name = {
        Role.SAMPLE_KIND: terms.SAMPLE_KIND,
        Role.DEPTH: terms.DEPTH,
        Role.STATISTIC: terms.STATISTIC,
        Role.MEDIUM: terms.MEDIUM,
        Role.SUBSTANCE: terms.SUBSTANCE,
        Role.DATE: terms.TIME,
    }
    by_content: dict[Role, Callable[[str], bool]] = {
        Role.SUBSTANCE: lambda text: terms.SUBSTANCES.in_(text) or is_substance(text),
        Role.STATISTIC: terms.STATISTICS.are,
        Role.MEDIUM: terms.MEDIA.are,
    }
    for role, known in by_name.items():
        if known.in_(name) and not (role is Role.DATE and terms.CIRCUMSTANCE.in_(name)):
            return role
    if terms.PLACE.in_(name) and not is_few:
        return Role.IDENTIFIER
    for role, fits in by_content.items():
        if is_few and _most(texts, fits):
            return role
    if len(set(map(words, filter(is_substance, texts)))) > 2 and 2 * len(cells.texts) <= len(cells):
        return Role.SUBSTANCE  # A long list, of which only some are known.
    if is_few:
        return Role.CATEGORY
    return Role.IDENTIFIER if terms.IDENTIFIER.in_(name) or len(cells.texts) == len(cells) else Role.TEXT


def _holds_units(name: str, texts: Sequence[str]) -> bool:
    """A column called Unit may as well hold rock formations, or A, B and M."""
    if not terms.UNIT.in_(name):
        units = [parse_unit(text) for text in texts]
        is_weather = any(unit.symbol in ("mm", "degc") for unit in units)
        return _most(texts, is_surely_unit) or (
            is_weather and len(units) > 1 and all(unit.is_known and not unit.basis for unit in units)
        )
    return any(map(is_surely_unit, texts)) or _most(
        texts, lambda text: parse_unit(text).is_known or ("/" in text and len(words(text)) < 5)
    )


def _most(texts: Sequence[str], test: Callable[[str], object]) -> bool:
    failures = (text for text in texts if not test(text))
    return next(islice(failures, math.ceil(len(texts) / 2) - 1, None), None) is None
