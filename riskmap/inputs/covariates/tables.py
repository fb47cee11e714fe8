"""The covariates of a table's rows: of the samples, and of targets."""

from functools import partial

import numpy as np

from riskmap.arrays import Covariates, Flags, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.columns import fold
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource, TargetSource
from riskmap.inputs.covariates.columns import read_column
from riskmap.inputs.covariates.gaps import needed_among, tell_sample_gaps, tell_unknown
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.covariates.values import Values, having_all
from riskmap.inputs.locations import Locations
from riskmap.messages import say


def covariate_columns(sources: Sources, records: Records, value: str) -> list[int]:
    """Return the positions of the data's own columns that are covariates, and refuse the `value` column."""
    columns = []
    for name, covariate in sources.covariates.items():
        if covariate.column and _has_column(records, covariate.column):
            column = records.index(covariate.column, f"covariates.{name}.column")
            if column == records.index(value, "data.value"):
                raise InputError(
                    f"covariates.{name} is the column {value!r}, which is what is being mapped. Remove it."
                )
            columns.append(column)
    return columns


def of_samples(
    sources: Sources, records: Records, source: DataSource, located: Locations, rows: Integers
) -> dict[str, Values]:
    """Open the covariates, and return each with an entry for every one of the data's `rows`.

    A column is looked for in the data, and then in the file of stations.
    """
    xy = located.xy[rows]
    sources.open(xy, located.crs)
    found = sources.at(xy, located.crs)
    stations = located.stations
    read = partial(read_column, nodata=source.nodata, date_order=source.date_order)
    for name, covariate in sources.covariates.items():
        if not covariate.column:
            continue
        setting = f"covariates.{name}"
        is_in_data = _has_column(records, covariate.column)
        if stations and not is_in_data and _has_column(stations.records, covariate.column):
            column = stations.records.index(covariate.column, setting)
            values = read(stations.records, column, stations.source, setting, covariate)
            stations.require_one_value_each(values.numbers, column)
            found[name] = values[stations.of_row[rows]]
        else:
            column = records.index(covariate.column, f"{setting}.column")
            found[name] = read(records, column, source, setting, covariate, rows=rows)
    sources.require_some(found, f"sample of {records.file}")
    tell_sample_gaps(found, records.file)
    sources.check_codes(found)
    sources.check_distances(found)
    return found


def of_targets(
    sources: Sources,
    records: Records,
    source: TargetSource,
    located: Locations,
    rows: Integers,
    data: DataSource | None,
    sampled: Covariates,
) -> tuple[dict[str, Values], Flags]:
    """Return each covariate at the targets' `rows`, and which of those rows have all that they need.

    A column comes from the targets' file, or else from its setting `at`. It is read with the no-data codes
    and the date order of the `data`. `sampled` holds the covariates at the samples.
    """
    found = sources.at(located.xy[rows], located.crs)
    read = partial(read_column, nodata=data.nodata, date_order=data.date_order) if data else read_column
    for name, covariate in sources.covariates.items():
        if not covariate.column:
            continue
        setting = f"covariates.{name}"
        if covariate.at is not None and not _has_column(records, covariate.column):
            say(
                Code.READ_AS,
                f"{records.file} has no column {covariate.column!r}, so all its rows take {setting}.at.",
            )
            continue
        what_to_check = f"{setting}.column, or set {setting}.at to one value for all"
        column = records.index(covariate.column, what_to_check)
        own = read(records, column, source, setting, covariate, rows=rows)
        if covariate.at is not None and covariate.missing is None and own.missing.any():
            say(
                Code.MISSING_COVARIATE,
                f"{records.file}, {records.name_rows(rows[own.missing])}: "
                f"{covariate.column!r} has no value, so {setting}.at is taken.",
            )
            own = own.filled_from(found[name])
        found[name] = own

    needed = needed_among(found, sources.covariates, sampled)
    sources.require_together(needed, f"row of {records.file}")
    for name, values in found.items():
        if not values.missing.any():
            continue
        places = f"{records.file}, {records.name_rows(rows[values.missing])}"
        if name in needed:
            say(
                Code.MISSING_COVARIATE,
                f"{places}: covariates.{name} has no value, so {source.fate_of_unusable}. "
                f"To use such rows with a wider spread, set covariates.{name}.missing: unknown.",
                matters=sources.covariates[name].missing is None,
            )
        else:
            tell_unknown(name, places)
    sources.check_codes(found)
    return found, having_all(needed, among=np.ones(len(rows), bool))


def _has_column(records: Records, name: str) -> bool:
    # A name that is there twice counts as present, and is refused when it is read.
    if fold(name) in map(fold, records.columns):
        return True
    try:
        records.index(name, "covariates")
    except InputError:
        return False
    return True
