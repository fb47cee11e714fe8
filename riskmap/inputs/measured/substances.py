"""The substances that `data.combine` names: where each is in the table, its standard and its unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Flags
from riskmap.codes import Code
from riskmap.config.schema import label
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold, listing
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import advise, extended, refusal
from riskmap.inputs.meaning.companions import Companions, subject
from riskmap.inputs.meaning.roles import Role, assign_roles
from riskmap.inputs.meaning.units import Unit, parse_unit, split_name
from riskmap.inputs.measured.composition import Substance
from riskmap.inputs.measured.conversion import convertible, units_of
from riskmap.inputs.measured.row_counts import NO_SUBSTANCE
from riskmap.inputs.measured.separation import folded_text
from riskmap.inputs.measured.values import Measurements, read_values
from riskmap.limits import MAX_GROUPS
from riskmap.messages import say


@dataclass(frozen=True)
class SubstanceColumn:
    """The cells of one substance: a column of a wide table, or some rows of a long one."""

    name: str
    source: DataSource
    """The settings with which it is read."""
    measured: Measurements
    has_value: Flags
    """For each row of the records, whether it has a usable value of this substance."""


def read_substances(
    records: Records, source: DataSource, covariates: list[int]
) -> tuple[list[SubstanceColumn], dict[str, Flags]]:
    """Give the substances, and by reason the rows that have a usable value of none of them."""
    read = _read_long_table if source.substance_column else _read_wide_table
    return read(records, source, covariates)


def _read_wide_table(
    records: Records, source: DataSource, covariates: list[int]
) -> tuple[list[SubstanceColumn], dict[str, Flags]]:
    columns = [records.index(name, "data.value") for name in source.value_columns]
    if twice := [records.columns[column] for column in columns if columns.count(column) > 1]:
        raise InputError(f"data.value names the column {twice[0].strip()!r} twice. Name each substance once.")
    roles = assign_roles(records, covariates)
    bare_names = [split_name(records.columns[column])[0] for column in columns]
    are_distinct = len(set(bare_names)) == len(columns) and all(bare_names)
    substances = []
    every = [Companions(records.columns, roles, column) for column in columns]
    for given, bare_name, own in zip(source.value_columns, bare_names, every, strict=True):
        settings = _with_own_columns(records, source, own, every)
        measured = read_values(records, settings, given, roles=roles)
        name = bare_name if are_distinct else given
        substances.append(SubstanceColumn(name, settings, measured, measured.is_usable))
    has_any = np.any([substance.has_value for substance in substances], axis=0)
    return substances, {"no value of any substance": ~has_any}


def _with_own_columns(
    records: Records, source: DataSource, own: Companions, every: Sequence[Companions]
) -> DataSource:
    """Give the settings for one column of a wide table. `own` are its companions, among `every` one's.

    A setting such as `flags: Pb_flag` names one substance's column. Each of the others takes its counterpart.
    """

    def counterpart(name: str, setting: str, role: Role) -> str | None:
        return _counterpart(records.index(name, setting), role, own, every)

    changes: dict[str, object] = {}
    if source.limit_column:
        changes["limit_column"] = counterpart(source.limit_column, "data.limit_column", Role.LIMIT)
    if source.unit_column:
        changes["unit_column"] = counterpart(source.unit_column, "data.unit_column", Role.UNIT)
    if source.flags:
        column = counterpart(source.flags.column, "data.flags", Role.FLAG)
        changes["flags"] = source.flags.model_copy(update={"column": column}) if column else None
    return source.model_copy(update=changes)


def _counterpart(named: int, role: Role, own: Companions, every: Sequence[Companions]) -> str | None:
    """Give the column that is to `own` what the `named` one is to its substance. It may be meant for all."""
    names = own.names
    roles = [role if column == named else known for column, known in enumerate(own.roles)]
    owners = [other.value for other in every if named in replace(other, roles=roles).of(role)]
    names_its_owner = any(subject(names[named]) & subject(names[owner]) for owner in owners)
    is_for_all = not owners or not (names_its_owner or roles.count(role) > 1)
    if is_for_all or own.value in owners:
        return names[named]
    owner_name = fold(split_name(names[owners[0]])[0])
    alike = fold(names[named]).replace(owner_name, fold(split_name(names[own.value])[0]), 1)
    by_name = [name for name in names if fold(name) == alike and name != names[named]]
    by_role = [names[column] for column in replace(own, roles=roles).of(role)]
    return next(iter(by_name + by_role), None)


def _read_long_table(
    records: Records, source: DataSource, covariates: list[int]
) -> tuple[list[SubstanceColumn], dict[str, Flags]]:
    assert source.substance_column
    cells = records.cells[records.index(source.substance_column, "data.group_by")]
    names = _in_one_spelling(cells)
    if not any(names.texts):
        raise InputError(
            f"{records.file}: the column {source.substance_column!r} is empty. With data.combine, "
            "data.group_by must name the substances."
        )
    if len(names.texts) > MAX_GROUPS:
        raise InputError(
            f"{records.file}: the column {source.substance_column!r} holds {len(names.texts):,} names, over "
            f"the limit of {MAX_GROUPS:,}. With data.combine, data.group_by must name the substances."
        )
    measured = read_values(records, source, source.value_columns[0], covariates, substances=names)
    is_usable = measured.is_usable
    substances = [
        SubstanceColumn(name, source, measured, is_usable & (names.codes == names.texts.index(name)))
        for name in sorted(filter(None, names.texts), key=fold)
    ]
    return substances, {**measured.unusable, NO_SUBSTANCE: ~names.map(bool, bool)}


def _in_one_spelling(cells: Column) -> Column:
    """Give each name in its most frequent spelling, so that case and spaces make no second substance."""
    spellings = {"": ""}
    for _, text in sorted(zip(-cells.counts(), cells.texts, strict=True)):
        spellings.setdefault(folded_text(text), " ".join(text.split()))
    return cells.rewrite(lambda text: spellings[folded_text(text)])


def standards_of(records: Records, source: DataSource, names: Sequence[str]) -> list[float | None]:
    """Give the entry in `data.relative_to` of each of the substances' `names`, or Nones if it is not set."""
    if not source.relative_to:
        return [None] * len(names)
    standards: dict[str, float] = {}
    for key, standard in source.relative_to.items():
        name = _substance_called(key, names)
        if name is None:
            raise InputError(
                f"data.relative_to has a standard for {key!r}, but the substances that are read from "
                f"{records.file} are {listing(names)}. Correct the name, or check data.value and data.where."
            )
        if name in standards:
            raise InputError(f"data.relative_to has two standards for {name!r}. Keep one of them.")
        standards[name] = standard
    if lacking := [name for name in names if name not in standards]:
        cause = (
            f"data.relative_to has no standard for {listing(lacking)}. Add one for each, or leave them out"
        )
        if not source.substance_column:
            raise InputError(f"{cause} of data.value.")
        cells = records.cells[records.index(source.substance_column, "data.group_by")]
        wanted = set(map(folded_text, standards))
        spellings = sorted({text.strip() for text in cells.texts if folded_text(text) in wanted})
        where = extended(source.where, {source.substance_column: spellings})
        raise refusal(f"{cause} with {{setting}}.", "the substances that have a standard", where=where)
    return [standards[name] for name in names]


def _substance_called(key: str, names: Sequence[str]) -> str | None:
    """Find the name that a user means. Case counts only where it tells two apart, as CO from Co."""
    for spelled in (key.strip(), split_name(key)[0]):
        if spelled in names:
            return spelled
        alike = [name for name in names if fold(name) == fold(spelled)]
        if len(alike) == 1:
            return alike[0]
    return None


def sources_by_substance(
    records: Records,
    source: DataSource,
    columns: Sequence[SubstanceColumn],
    is_used: Flags,
    like: Sequence[Substance],
) -> list[DataSource]:
    """Give the settings with which each substance is converted: its `unit`, and perhaps a `unit_column`.

    `is_used` marks the usable rows. A substance that is among those it must be `like` takes that one's unit.
    """
    sources = _with_shared_unit_column(records, columns)
    stated = {
        column.name: units_of(records, own, column.measured, np.flatnonzero(is_used & column.has_value))
        for column, own in zip(columns, sources, strict=True)
    }
    if like:
        units = {substance.name: substance.unit for substance in like}
    elif source.relative_to:
        units = {name: _unit_of_standard(spellings, source.unit) for name, spellings in stated.items()}
    else:
        units = dict.fromkeys(stated, _common_unit(records.file, source, stated))
    return [
        own.model_copy(update={"unit": units[column.name]})
        for column, own in zip(columns, sources, strict=True)
    ]


def _with_shared_unit_column(records: Records, columns: Sequence[SubstanceColumn]) -> list[DataSource]:
    """A lone column of units that stands by one of the substances is taken to hold for all of them."""
    owned = {unit for column in columns for unit in column.measured.companions.of(Role.UNIT)}
    sources = []
    for column in columns:
        source = column.source
        companions = column.measured.companions
        shared = owned.intersection(companions.shared(Role.UNIT))
        if shared and not source.unit_column and not split_name(records.columns[companions.value])[1]:
            sources.append(source.model_copy(update={"unit_column": records.columns[shared.pop()]}))
        else:
            sources.append(source)
    return sources


def _unit_of_standard(spellings: list[str], configured: str | None) -> str | None:
    """A standard is in `data.unit`, unless its substance is of another kind, like bacteria beside metals."""
    if configured and spellings and not any(convertible([text], configured) for text in spellings):
        return None
    return configured


def _common_unit(file: str, source: DataSource, stated: dict[str, list[str]]) -> str | None:
    """Give the one unit in which the substances are added or compared."""
    spellings = list(dict.fromkeys(text for texts in stated.values() for text in texts))
    if not spellings:
        return source.unit
    unit = source.unit or spellings[0]
    by_unit = "; ".join(
        f"{listing([name for name in stated if text in stated[name]][:4])} in {text}" for text in spellings
    )
    if convertible(spellings, unit) != spellings:
        action = "added" if source.combine == "sum" else "compared"
        wanted = f"to data.unit, {unit}" if source.unit else "into each other"
        raise InputError(
            f"{file}: the substances cannot be {action}, since their units do not all convert {wanted}: "
            f"{by_unit}. Leave some out with {'data.where' if source.substance_column else 'data.value'}, or "
            "divide each by its own standard with data.relative_to."
        )
    if not source.unit and len(set(map(parse_unit, spellings))) > 1:
        text = (
            f"{file}: the substances are in several units: {by_unit}. Say which unit the thresholds are in, "
            "as in {setting}. The others are converted."
        )
        raise refusal(text, "of the thresholds; other units are converted", is_sure=True, unit=unit)
    if unstated := [name for name, texts in stated.items() if not texts]:
        say(
            Code.DOUBTFUL_UNIT,
            f"{file} gives no unit for {listing(unstated)}, so {unit} is assumed. If that is wrong, put the "
            "unit in the file, as in a header `Pb (mg/kg)`.",
        )
    return unit


def read_back_standards(source: DataSource, substances: Sequence[Substance]) -> None:
    """Say each standard with its unit, and warn if a user may have meant them all in one."""
    listed = ", ".join(
        f"{one.name} {label(one.standard or 1)} {one.unit or ''}".strip() for one in substances
    )
    text = f"Each substance is divided by its standard: {listed}."
    units = [substance.unit for substance in substances if substance.unit]
    if not any(_could_be_confused(parse_unit(one), parse_unit(other)) for one in units for other in units):
        say(Code.READ_AS, text)
        return
    if source.unit:
        doubt = " Not all units convert to data.unit. Check that each standard is in the unit shown here."
        say(Code.DOUBTFUL_UNIT, text + doubt)
        return
    doubt = (
        " Each standard is taken in its substance's own unit. "
        "If all are meant in one, set it, as in {setting}."
    )
    advise(Code.DOUBTFUL_UNIT, text + doubt, "if all standards are in this unit", unit=units[0])


def _could_be_confused(one: Unit, other: Unit) -> bool:
    """Tell whether a standard could be meant in either unit, as in mg/l and µmol/l, but not in cfu/100ml."""
    if one.dimension == other.dimension:
        return not math.isclose(one.size, other.size)
    return all(unit.dimension.startswith(("mass/", "moles/")) for unit in (one, other))


def named_like(
    columns: Sequence[SubstanceColumn], like: Sequence[Substance], file: str
) -> list[SubstanceColumn]:
    """Give the substances of a second file in the order, and under the names, of those it must be `like`."""
    names = [substance.name for substance in like]
    found = {_substance_called(column.name, names): column for column in columns}
    if None in found:
        raise InputError(f"{file} has {found[None].name!r}, but the data have only {listing(names)}.")
    if lacking := [name for name in names if name not in found]:
        raise InputError(f"{file} lacks {listing(lacking)}, which the data have.")
    return [replace(found[name], name=name) for name in names]
