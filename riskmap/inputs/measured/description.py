"""What can be told about a data file before there is a config for it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from riskmap.arrays import Floats
from riskmap.codes import Code
from riskmap.errors import Fix, InputError
from riskmap.formats.numbers import read_numbers
from riskmap.formats.reading import read_records
from riskmap.formats.records import Records
from riskmap.formats.row_filter import filter_rows
from riskmap.formats.sources import DataSource
from riskmap.geo.crs import crs_name
from riskmap.inputs.locations import coordinate_columns
from riskmap.inputs.meaning.companions import COMPANIONS, Companions, is_result
from riskmap.inputs.meaning.roles import Role, assign_roles, filled_texts
from riskmap.inputs.measured.survey import read_survey
from riskmap.inputs.measured.usable_rows import locate_rows
from riskmap.inputs.plausibility import check_coordinates
from riskmap.messages import Message, by_consequence, listening


@dataclass(frozen=True)
class ColumnDescription:
    name: str
    role: Role
    values: Floats
    """The plain numbers, without non-detects."""
    examples: list[str]
    belongs_to: list[str]
    """For flags, limits and units: the measurements that they are read with."""

    @property
    def is_measurement(self) -> bool:
        return self.role is Role.MEASUREMENT and len(self.examples) > 1

    @property
    def is_label(self) -> bool:
        """If it holds numbers, they are not amounts."""
        return self.role in (
            Role.IDENTIFIER,
            Role.FLAG,
            Role.DETECTION,
            Role.SUBSTANCE,
            Role.ZONE,
            Role.DATUM,
        )


@dataclass(frozen=True)
class Trial:
    """What a run would make of one value column, if it were given the settings that it asks for."""

    settings: list[Fix]
    """Those that the file surely needs."""
    assumed: list[Fix]
    """Those without which the run would stop, and which a run cannot check, such as the thresholds' unit."""
    values: Floats | None
    """At the sites, unless the run would stop."""
    messages: tuple[Message, ...]


@dataclass(frozen=True)
class Description:
    rows: int
    columns: tuple[ColumnDescription, ...]
    value: list[str]
    """The columns that the user named, or else the one that is plainly the measurement, if any."""
    trials: dict[str, Trial]
    has_geometry: bool
    """True for a vector file, which needs no x and y."""
    x: str | None
    y: str | None
    crs: str | None
    """The name of the CRS, or None if the user must give one."""
    crs_in_file: bool
    """Whether the file declares the CRS. If not, `crs` is valid for `data.crs`."""
    messages: tuple[Message, ...]
    """These include what would stop a run, such as coordinates that are not recognised."""


def describe_file(path: Path, **settings: object) -> Description:
    """`settings` are keys of `data`, such as crs or sheet. What would stop a run is only a warning here."""
    source = DataSource.model_validate({"path": path, "value": "", **settings})
    with listening() as heard:
        records = read_records(source)
        roles = assign_roles(records)
        x = y = crs = None
        try:
            is_wkt = Role.POINTS in roles and Role.COORDINATE not in roles and not source.x
            if records.geometries is None and not source.stations and not is_wkt:
                axes = coordinate_columns(records, source)
                x, y = (records.columns[index].strip() for index in axes)
                roles = [Role.COORDINATE if index in axes else role for index, role in enumerate(roles)]
            located, _ = locate_rows(records, source, roles)
            rows = np.flatnonzero(~np.isnan(located.xy).any(axis=1))
            check_coordinates(records, rows, located.xy[rows], located.crs, source.section)
            crs = source.crs if source.crs and not records.crs else crs_name(located.crs)
        except InputError as error:
            heard.append(_as_warning(error))
    columns = _describe_columns(records, source, roles)
    named = [records.columns[records.index(name, "--value")].strip() for name in source.value_columns if name]
    value = named or _plain_value(columns)
    largest = max(records.split(source.batch_column).values(), key=len) if source.batch_column else records
    variables = source.variables if source.combine and named else value
    trials = {name: _try_out(largest, source, name, is_located=crs is not None) for name in variables}
    for trial in trials.values():
        heard += trial.messages
    return Description(
        rows=len(records),
        columns=columns,
        value=value,
        trials=trials,
        has_geometry=records.geometries is not None,
        x=x,
        y=y,
        crs=crs,
        crs_in_file=records.crs is not None,
        messages=tuple(by_consequence({message.text: message for message in heard}.values())),
    )


def _describe_columns(
    records: Records, source: DataSource, roles: list[Role]
) -> tuple[ColumnDescription, ...]:
    names = [name.strip() for name in records.columns]
    owners: list[list[str]] = [[] for _ in names]
    for value in (index for index, role in enumerate(roles) if role is Role.MEASUREMENT):
        for role in set(COMPANIONS).intersection(roles):
            for column in Companions(records.columns, roles, value).of(role):
                owners[column].append(names[value])
    described = []
    for column, (name, role) in enumerate(zip(names, roles, strict=True)):
        # An ambiguous 1,234 must not stop a description; a run will ask about it.
        numbers = read_numbers(records, column, source, small=source.decimal is None).numbers
        examples = filled_texts(records.cells[column])
        described.append(ColumnDescription(name, role, numbers[~np.isnan(numbers)], examples, owners[column]))
    return tuple(described)


def _plain_value(columns: tuple[ColumnDescription, ...]) -> list[str]:
    """The only measurement, or the only one with a name such as `result`."""
    names = [column.name for column in columns if column.is_measurement]
    return next((found for found in (names, list(filter(is_result, names))) if len(found) == 1), [])


def _try_out(
    records: Records, source: DataSource, name: str, is_located: bool, tried: frozenset[str] = frozenset()
) -> Trial:
    """Read as a run does, and again with each sure setting that it advises, unless that was `tried`."""
    if not is_located and not source.crs:
        source = source.model_copy(update={"crs": "local"})

    def is_worth_trying(fix: Fix) -> bool:
        return fix.is_sure and tried.isdisjoint(fix.settings)

    def try_with(fix: Fix, finding: Message) -> Trial:
        fixed = source.model_copy(update=fix.settings)
        again = _try_out(records, fixed, name, is_located, tried.union(fix.settings))
        return replace(again, messages=(finding, *again.messages))

    try:
        # An advised filter must be applied too. The user's own have already had their say.
        with listening():
            selected = filter_rows(records, source) if tried else records
        # The user may not have named the value column, which `init` has then chosen.
        with_value = source if any(source.value_columns) else source.model_copy(update={"value": name})
        survey = read_survey(selected, with_value, value=name, to_fit=False)
    except InputError as error:
        if not (error.fix and is_worth_trying(error.fix)):
            return Trial([], [], None, (_as_warning(error),))
        again = try_with(error.fix, _as_warning(error))
        return replace(again, assumed=[error.fix, *again.assumed])
    for message in survey.messages:
        if message.is_warning and message.fix and is_worth_trying(message.fix):
            # Other warnings may have the same cause, as blanks also make the rows at a site differ.
            again = try_with(message.fix, message)
            return replace(again, settings=[message.fix, *again.settings])
    sure = [message.fix for message in survey.messages if message.fix and message.fix.is_sure]
    # Without a CRS, what is said of places may be wrong.
    kept = (message for message in survey.messages if is_located or message.fix or not message.is_warning)
    return Trial(sure, [], survey.values, tuple(kept))


def _as_warning(refusal: InputError) -> Message:
    return Message(Code.REFUSAL, "warning", str(refusal), refusal.fix)
