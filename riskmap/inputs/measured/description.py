"""What can be told about a data file before there is a config for it."""

from collections.abc import Sequence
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
    """What one column holds, as `init` lists it."""

    name: str
    role: Role
    values: Floats
    """The plain numbers, without non-detects."""
    examples: list[str]
    belongs_to: list[str]
    """For flags, limits and units: the measurements that they are read with."""

    @property
    def is_measurement(self) -> bool:
        """Whether it holds measurements that vary, and so could be mapped."""
        return self.role is Role.MEASUREMENT and len(self.examples) > 1

    @property
    def is_label(self) -> bool:
        """Whether any numbers in it are codes, and not amounts."""
        return self.role in (
            Role.IDENTIFIER,
            Role.FLAG,
            Role.DETECTION,
            Role.SUBSTANCE,
            Role.ZONE,
            Role.DATUM,
        )


@dataclass(frozen=True)
class DryRun:
    """What a run would make of one value column, if it were given the settings that it asks for."""

    settings: list[Fix]
    """The settings that the file surely needs."""
    assumed: list[Fix]
    """The settings that a run needs but cannot check, such as the unit of the thresholds."""
    values: Floats | None
    """The values at the sites, unless the run would stop."""
    messages: tuple[Message, ...]


@dataclass(frozen=True)
class Description:
    """What `init` found out about a data file."""

    rows: int
    columns: tuple[ColumnDescription, ...]
    value: list[str]
    """The columns that the user named, or else the one that is plainly the measurement, if any."""
    dry_runs: dict[str, DryRun]
    has_geometry: bool
    """Whether it is a vector file, which needs no x and y."""
    x: str | None
    y: str | None
    crs: str | None
    """The name of the CRS, or None if the user must give one."""
    crs_in_file: bool
    """Whether the file declares the CRS. If not, `crs` is valid for `data.crs`."""
    messages: tuple[Message, ...]
    """These include what would stop a run, such as coordinates that are not recognised."""


def describe_file(path: Path, **settings: object) -> Description:
    """Give what can be told of the file. `settings` are keys of `data`, such as crs or sheet.

    What would stop a run is only a warning here.
    """
    source = DataSource.model_validate({"path": path, "value": "", **settings})
    with listening() as heard:
        records = read_records(source)
        roles = assign_roles(records)
        place = _describe_place(records, source, roles)
    heard += place.refusals
    roles = [Role.COORDINATE if index in place.axes else role for index, role in enumerate(roles)]
    axes = [records.columns[index].strip() for index in place.axes]
    columns = _describe_columns(records, source, roles)
    named = [records.columns[records.index(name, "--value")].strip() for name in source.value_columns if name]
    value = named or _plain_value(columns)
    largest = max(records.split(source.batch_column).values(), key=len) if source.batch_column else records
    variables = source.variables if source.combine and named else value
    dry_runs = {name: _dry_run(largest, source, name, is_located=place.crs is not None) for name in variables}
    for dry_run in dry_runs.values():
        heard += dry_run.messages
    return Description(
        rows=len(records),
        columns=columns,
        value=value,
        dry_runs=dry_runs,
        has_geometry=records.geometries is not None,
        x=axes[0] if axes else None,
        y=axes[1] if axes else None,
        crs=place.crs,
        crs_in_file=records.crs is not None,
        messages=tuple(by_consequence({message.text: message for message in heard}.values())),
    )


@dataclass(frozen=True)
class _Place:
    """As much as could be told of where a file's rows lie."""

    axes: Sequence[int]
    """The positions of the x and y columns, if the coordinates are in such columns and they were found."""
    crs: str | None
    refusals: list[Message]


def _describe_place(records: Records, source: DataSource, roles: list[Role]) -> _Place:
    axes: Sequence[int] = ()
    is_wkt = Role.POINTS in roles and Role.COORDINATE not in roles and not source.x
    try:
        if records.geometries is None and not source.stations and not is_wkt:
            axes = coordinate_columns(records, source)
        with_axes = [Role.COORDINATE if index in axes else role for index, role in enumerate(roles)]
        located, _ = locate_rows(records, source, with_axes)
        rows = np.flatnonzero(~np.isnan(located.xy).any(axis=1))
        check_coordinates(records, rows, located.xy[rows], located.crs, source.section)
    except InputError as error:
        return _Place(axes, None, [_as_warning(error)])
    return _Place(axes, source.crs if source.crs and not records.crs else crs_name(located.crs), [])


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
    """Give the only measurement, or the only one with a name such as `result`, or else none."""
    names = [column.name for column in columns if column.is_measurement]
    if len(names) == 1:
        return names
    results = list(filter(is_result, names))
    return results if len(results) == 1 else []


def _dry_run(
    records: Records, source: DataSource, name: str, *, is_located: bool, tried: frozenset[str] = frozenset()
) -> DryRun:
    """Read as a run does, and again with each sure setting that it advises, unless that was `tried`."""
    if not is_located and not source.crs:
        source = source.model_copy(update={"crs": "local"})

    def is_worth_trying(fix: Fix) -> bool:
        return fix.is_sure and tried.isdisjoint(fix.settings)

    def try_with(fix: Fix, finding: Message) -> DryRun:
        fixed = source.model_copy(update=fix.settings)
        again = _dry_run(records, fixed, name, is_located=is_located, tried=tried.union(fix.settings))
        return replace(again, messages=(finding, *again.messages))

    try:
        # An advised filter must be applied too. The user's own have already had their say.
        with listening():
            selected = filter_rows(records, source) if tried else records
        survey = read_survey(selected, source, value=name, to_fit=False)
    except InputError as error:
        if not (error.fix and is_worth_trying(error.fix)):
            return DryRun([], [], None, (_as_warning(error),))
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
    return DryRun(sure, [], survey.values, tuple(kept))


def _as_warning(refusal: InputError) -> Message:
    return Message(Code.REFUSAL, "warning", str(refusal), refusal.fix)
