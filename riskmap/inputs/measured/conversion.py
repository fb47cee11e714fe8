"""Bringing all readings to one unit."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import listing
from riskmap.formats.numbers import is_missing
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import advise, extended, refusal
from riskmap.inputs.meaning.companions import Companions
from riskmap.inputs.meaning.detection_limits import FROM_CONFIG
from riskmap.inputs.meaning.roles import Role, filled_texts
from riskmap.inputs.meaning.units import Unit, all_rounded, parse_unit, rounded, split_name
from riskmap.inputs.meaning.vocabulary import BARE_SHARES, MILLI_OR_MEGA
from riskmap.inputs.measured.entries import Entries
from riskmap.inputs.measured.values import Measurements
from riskmap.limits import MIN_POINTS
from riskmap.messages import say

GRAMS_IN_A_LITRE = 1000
_SHARES_OF_A_GAS_OR_SPACE = ("volume/volume", "moles/moles")


@dataclass(frozen=True)
class Converted:
    """Readings that are all in one unit, and that unit if it is known."""

    entries: Entries
    unit: str | None


def in_one_unit(records: Records, source: DataSource, measured: Measurements, rows: Integers) -> Converted:
    """Give the readings of `rows` in `data.unit`, or else in the one unit that they all have."""
    entries = measured.entries.take(rows)
    stated, columns = _stated_units(records, source, measured, rows)
    counts = _count_units(stated)
    if not counts:
        _check_shared_units(records, measured, rows)
        return Converted(entries, source.unit)
    spellings = [text for text, _ in counts.most_common()]
    place = f"{records.file}: the values are in {listing(spellings)}, going by {listing(columns)}."
    unit = source.unit or spellings[0]
    fitting = convertible(spellings, unit)
    if fitting != spellings:
        unit_columns = [name for name in columns if _holds_any(records, name, fitting)]
        raise _clash(place, source, counts, fitting, unit_columns)
    factors = {text: _factor(text, unit) for text in spellings}
    is_mixed = len({_read_beside(text, unit) for text in spellings}) > 1
    if is_mixed and not source.unit:
        text = f"{place} Say which unit the thresholds are in, as in {{setting}}. The others are converted."
        raise refusal(text, "of the thresholds; other units are converted", is_sure=True, unit=unit)
    if "" in stated.texts and len(set(factors.values())) > 1:
        blank = rows[stated.map(lambda text: not text, bool)]
        raise InputError(
            f"{place} There is no unit in {records.name_rows(blank)}. Fill it in, or remove the rows."
        )
    factor = stated.map(lambda text: factors[text or spellings[0]], float)
    numbers = entries.numbers * factor
    is_converted = factor != 1
    numbers[is_converted] = all_rounded(numbers[is_converted])
    if is_converted.any():
        say(Code.READ_AS, f"{place} {is_converted.sum():,} of them are converted to {unit}.")
    else:
        advise(Code.READ_AS, place, "of the thresholds and results", is_sure=True, unit=unit)
    for text in spellings:
        if parse_unit(text).dimension != parse_unit(unit).dimension:
            say(Code.DOUBTFUL_UNIT, _assumption(records, text, unit))
    return Converted(replace(entries, numbers=numbers), unit)


def units_of(records: Records, source: DataSource, measured: Measurements, rows: Integers) -> list[str]:
    """Give the units that the file states for `rows`, as it spells them and the most frequent first."""
    # Without this, a limit from the config would count as a row in `data.unit`.
    stated, _ = _stated_units(records, source.model_copy(update={"unit": None}), measured, rows)
    return [text for text, _ in _count_units(stated).most_common()]


def _count_units(stated: Column) -> Counter[str]:
    counts = zip(stated.texts, stated.counts().tolist(), strict=True)
    return Counter({text: count for text, count in counts if text})


def _stated_units(
    records: Records, source: DataSource, measured: Measurements, rows: Integers
) -> tuple[Column, list[str]]:
    """Give each row's unit, which is empty if it has none, and the names of the columns that gave them."""
    value = measured.companions.value
    origins = measured.origins[rows]
    # Each row has a code, which is a position in `texts`. Code 0 means that no unit is known yet.
    texts = [""]
    codes = np.zeros(len(rows), dtype=int)
    names = []
    number_columns = set(np.unique(origins).tolist()) - {FROM_CONFIG}
    for origin in sorted(number_columns, key=lambda column: column != value):
        for column in _unit_columns(records, source, measured.companions, origin):
            if column in (origin, value):
                cells = Column([_unit_in_header(records, column)], np.zeros(len(rows), np.uint8))
            else:
                cells = records.cells[column].take(rows)
            is_given = cells.map(lambda text: not is_missing(text), bool)
            takes_it = (origins == origin) & (codes == 0) & is_given
            if takes_it.any():
                codes[takes_it] = len(texts) + cells.codes[takes_it].astype(int)
                texts += [text.strip() for text in cells.texts]
                names.append(records.columns[column].strip())
    # A limit from the config is in `data.unit`, or else in the most frequent unit of the file.
    is_from_config = origins == FROM_CONFIG
    if source.unit and is_from_config.any() and names:
        codes[is_from_config] = len(texts)
        texts.append(source.unit)
    elif names:
        codes[is_from_config] = np.bincount(codes, minlength=2)[1:].argmax() + 1
    return Column.of(texts).take(codes), list(dict.fromkeys(names))


def _unit_columns(records: Records, source: DataSource, companions: Companions, origin: int) -> list[int]:
    """Give the columns whose cells or header may state the unit of the column `origin`, the best first."""
    candidates = companions.of(Role.UNIT)
    if source.unit_column:
        candidates = [records.index(source.unit_column, "data.unit_column")]
    of_value = [*_nearest(candidates, companions.value), companions.value]
    if origin == companions.value:
        return of_value
    # A limit has its own unit if one is given, and else that of the value.
    return [*_nearest(companions.of(Role.LIMIT_UNIT), origin), origin, *of_value]


def _unit_in_header(records: Records, column: int) -> str:
    cell = records.units.get(column, "")
    below = cell[1:-1] if cell.startswith("(") and cell.endswith(")") else cell.strip("[]")
    return split_name(records.columns[column])[1] or (below if parse_unit(below).is_known else "")


def _nearest(columns: list[int], column: int) -> list[int]:
    """Give the nearest of the `columns` in a list, if there is any. A unit usually follows its number."""
    return sorted(columns, key=lambda other: abs(other - column - 0.5))[:1]


def _factor(text: str, wanted: str) -> float | None:
    return _read_beside(text, wanted).factor_to(_read_beside(wanted, text))


def _read_beside(text: str, beside: str) -> Unit:
    """A bare ppm is by volume beside ppmv, and mg/l beside a mass per litre. In air it is never mg/m3."""
    unit = parse_unit(text)
    other = parse_unit(beside)
    if unit.symbol in BARE_SHARES and other.dimension in _SHARES_OF_A_GAS_OR_SPACE:
        return replace(unit, dimension=other.dimension)
    if unit.symbol in ("ppm", "ppb") and other.symbol.endswith("g/l"):
        return replace(unit, dimension=other.dimension, size=rounded(unit.size * GRAMS_IN_A_LITRE))
    return unit


def convertible(spellings: list[str], unit: str) -> list[str]:
    """Give those of the `spellings` that convert to the unit and to each other.

    Both mg/l and mg/kg may be ppm, but not at once.
    """
    fitting: list[str] = []
    for text in spellings:
        if all(_factor(text, other) is not None for other in (unit, *fitting)):
            fitting.append(text)
    return fitting


def _holds_any(records: Records, name: str, spellings: list[str]) -> bool:
    cells = records.cells[[column.strip() for column in records.columns].index(name)]
    return any(text.strip() in spellings for text in cells.texts)


def _assumption(records: Records, text: str, unit: str) -> str:
    is_water = "mass/volume" in (parse_unit(text).dimension, parse_unit(unit).dimension)
    how = "as in water, where a litre weighs a kilogram" if is_water else "as if neither were by mass"
    return f"{records.file}: {text} is converted to {unit} {how}."


def _clash(
    place: str, source: DataSource, counts: Counter[str], fitting: list[str], unit_columns: list[str]
) -> InputError:
    if unclear := [text for text in counts if MILLI_OR_MEGA in parse_unit(text).dimension]:
        return InputError(
            f"{place} The M of {unclear[0]} may be milli or mega. Write it with its proper capitals, such as "
            "mBq or MBq. If all rows have it, you may instead set data.unit to the same spelling."
        )
    if not fitting:
        return InputError(
            f"{place} That does not convert to data.unit, {source.unit}. See also data.unit_column."
        )
    cause = f"{place} These cannot be converted into each other, whatever data.unit is."
    if not unit_columns or sum(counts[text] for text in fitting) < MIN_POINTS:
        return InputError(f"{cause} Correct the units, or put the rows of each kind in a file of their own.")
    where = extended(source.where, {unit_columns[0]: fitting})
    text = f"{cause} Keep the rows of one kind, as in {{setting}}."
    return refusal(text, f"choose among {listing(list(counts))}", where=where)


def _check_shared_units(records: Records, measured: Measurements, rows: Integers) -> None:
    for column in measured.companions.shared(Role.UNIT):
        name = records.columns[column].strip()
        spellings = filled_texts(records.cells[column].take(rows))
        if len(set(map(parse_unit, spellings))) > 1:
            text = (
                f"{records.file}: the column {name!r} holds {listing(spellings)}, but maybe for another "
                "column. It is not used. If it applies here too, set data.unit and {setting}."
            )
            advise(Code.DOUBTFUL_UNIT, text, "if it applies", unit_column=name)
            return
