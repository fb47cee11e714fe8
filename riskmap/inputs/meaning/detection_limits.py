"""Where a non-detect without a number of its own gets its limit."""

import math

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold, listing
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.advice import advise, refusal
from riskmap.inputs.meaning.companions import Companions
from riskmap.inputs.meaning.marked_numbers import read_marked
from riskmap.inputs.meaning.marks import Qualifier, usual_mark
from riskmap.inputs.meaning.roles import Role
from riskmap.messages import say

FROM_CONFIG = -1
"""Stands in place of a column's position, for a limit that no column gave."""


def read_limits(records: Records, source: DataSource, companions: Companions) -> tuple[Floats, Integers]:
    """Give each row's limit, or NaN, and the column that it came from.

    The reporting limit is taken, unless a flag or the value names the detection limit.
    """
    limits = np.full(len(records), np.nan)
    origins = np.full(len(records), FROM_CONFIG)
    if source.limit_column:
        columns = [records.index(source.limit_column, "data.limit_column")]
    else:
        columns = companions.of(Role.LIMIT)
    is_reporting = {column: terms.REPORTING_LIMIT.in_(records.columns[column]) for column in columns}
    wants_detection = np.zeros(len(records), dtype=bool)
    if len(set(is_reporting.values())) > 1:
        for column in (companions.value, *companions.of(Role.FLAG), *companions.of(Role.CATEGORY)):
            wants_detection |= records.cells[column].map(_names_detection_limit, bool)
    for column in sorted(columns, key=lambda column: not is_reporting[column]):
        try:
            numbers = read_marked(records, column, source, apply_codes=False).numbers
        except InputError:
            if source.limit_column:
                raise
            continue  # A column that nobody asked for must not stop a run.
        is_better = (numbers > 0) & (np.isnan(limits) | (wants_detection & (not is_reporting[column])))
        limits[is_better] = numbers[is_better]
        origins[is_better] = column
    return limits, origins


def _names_detection_limit(text: str) -> bool:
    is_words = not text[-1:].isdigit() and usual_mark(text) is Qualifier.BELOW
    return is_words and terms.DETECTION_LIMIT.in_(text) and not terms.REPORTING_LIMIT.in_(text)


def configured_limits(records: Records, source: DataSource, name: str, substances: Column | None) -> Floats:
    """Give each row's entry in `data.detection_limit`, or NaN.

    An entry may be for the value column `name`, for the records' group, or for the row's substance.
    """
    given = source.detection_limit
    if not isinstance(given, dict):
        return np.full(len(records), given or math.nan)
    for_all = next((given[key] for key in (name, records.group) if key in given), math.nan)
    if substances is None:
        return np.full(len(records), for_all)
    folded = {fold(key): limit for key, limit in given.items()}
    return substances.map(lambda text: given.get(text) or folded.get(fold(text), for_all), float)


def require_limits(records: Records, column: int, lacks_limit: Flags) -> None:
    """Refuse the first of the non-detects in `column` that has no limit."""
    if lacks_limit.any():
        text = (
            f"{records.place(int(lacks_limit.argmax()), column)} is a non-detect without a detection limit. "
            "Set data.detection_limit or data.limit_column, or write it in the cell, as in <0.5. If it "
            "means that there are no data, list it in data.nodata, or its flag under `drop` in data.flags."
        )
        raise refusal(text, "needed: the detection limit of the non-detects", detection_limit=0.5)


def tell_of_unflagged(records: Records, only_limit: Flags, origins: Integers) -> None:
    """Warn of the rows that have `only_limit` and no value. `origins` are the columns of the limits."""
    name = records.columns[origins[only_limit][0]].strip()
    text = (
        f"{records.file}, {records.name_rows(np.flatnonzero(only_limit))}: there is no value, but a "
        f"detection limit in {name!r}. Such rows are dropped. If they are non-detects, set {{setting}}."
    )
    advise(Code.UNREAD_NON_DETECTS, text, "if rows with only a limit are non-detects", limit_column=name)


def note_limit_columns(records: Records, origins: Integers) -> None:
    """Say from which columns, among the `origins`, non-detects took their limits."""
    names = [records.columns[column].strip() for column in np.unique(origins[origins != FROM_CONFIG])]
    text = f"{records.file}: non-detects without a value take their detection limit from {listing(names)}."
    if names:
        say(Code.READ_AS, text)
