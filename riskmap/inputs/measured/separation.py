"""Settings that keep unlike rows apart. Each is tried on the rows before it is advised."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold
from riskmap.formats.date_columns import PERIOD_LENGTHS, DateColumn, Reading
from riskmap.formats.numbers import MISSING
from riskmap.formats.records import Records
from riskmap.formats.row_filter import filter_rows
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import extended
from riskmap.inputs.measured.entries import Side
from riskmap.inputs.measured.values import Measurements
from riskmap.limits import MAX_GROUPS, MIN_POINTS
from riskmap.messages import listening
from riskmap.model.checks import require_mappable

FILTERS_TRIED = 5
# A text this short may be a chemical symbol, in which case counts.
LONGEST_SYMBOL = 2


@dataclass(frozen=True)
class LocatedRows:
    """The usable `rows` of the records, each with its site and its planar coordinates."""

    records: Records
    source: DataSource
    measured: Measurements
    rows: Integers
    sites: Integers
    planar: Floats

    def name(self, column: int) -> str:
        """Give a column's name."""
        return self.records.columns[column].strip()

    def cells(self, column: int) -> Column:
        """Give a column's cells in the usable rows."""
        return self.records.cells[column].take(self.rows)

    def folded(self, column: int) -> Column:
        """Give those cells in one spelling each, as `folded_text` does."""
        return self.cells(column).rewrite(folded_text)

    def count_sites(self, chosen: Flags) -> int:
        """Count the sites of the `chosen` among the usable rows."""
        return len(np.unique(self.sites[chosen]))

    def is_mappable(self, chosen: Flags) -> bool:
        """Tell whether the `chosen` among the usable rows would be enough for a map."""
        entries = self.measured.entries.take(self.rows[chosen])
        if self.count_sites(chosen) < MIN_POINTS or not (entries.sides == Side.AT).any():
            return False
        first_at_site = np.unique(self.sites[chosen], return_index=True)[1]
        try:
            require_mappable(self.planar[chosen][first_at_site], np.nan_to_num(entries.numbers))
        except InputError:
            return False
        return True


@dataclass(frozen=True)
class RowSelection:
    """A `data.where` that has been tried on the rows."""

    where: dict[str, object]
    """The whole setting, with the entries that the user already has."""
    sites: int
    """How many sites it keeps."""


@dataclass(frozen=True)
class _Cut:
    """One way to part the rows by a column."""

    column: int
    period: str | None
    groups: Column
    """Each row's group, which is empty if it is in none."""


class Separation:
    """Finds settings that part rows which differ in `columns`.

    The columns all tell of one difference, as a date and a time do.
    """

    def __init__(self, placed: LocatedRows, columns: Sequence[int]) -> None:
        self.placed = placed
        self._kinds = subdivided(placed.sites, [placed.folded(column) for column in columns])
        self._cuts = [
            cut for column in columns if self._can_be_named(column) for cut in self._cuts_by(column)
        ]

    def best_filter(self, fewest_sites: float = MIN_POINTS) -> RowSelection | None:
        """Give the `where` that keeps the most sites, among those that end the difference and leave a map."""
        candidates = [
            (sites, cut, group)
            for cut in self._cuts
            for group, sites in zip(cut.groups.texts, self._sites_by_group(cut), strict=True)
            if group and sites >= fewest_sites
        ]
        candidates.sort(key=lambda candidate: -candidate[0])
        parting = (
            (cut, group) for _, cut, group in candidates if self._is_alike(cut.groups.map(group.__eq__, bool))
        )
        for cut, group in islice(parting, FILTERS_TRIED):
            wanted = [group] if cut.period else self._spellings(cut.column, group)
            kept = self._kept_by(cut.column, wanted)
            if self.placed.is_mappable(kept) and self._is_alike(kept):
                entry = {self.placed.name(cut.column): wanted if len(wanted) > 1 else wanted[0]}
                return RowSelection(extended(self.placed.source.where, entry), self.placed.count_sites(kept))
        return None

    def grouping(self) -> dict[str, str] | None:
        """Give the `group_by`, and perhaps `period`, that ends the difference and maps every group."""
        if self.placed.source.group_by:
            return None
        for cut in self._cuts:
            groups = cut.groups if cut.period else self.placed.cells(cut.column).rewrite(str.strip)
            if len(groups.texts) > MAX_GROUPS or "" in cut.groups:
                continue
            members = (groups.codes == code for code in range(len(groups.texts)))
            if all(self.placed.is_mappable(rows) and self._is_alike(rows) for rows in members):
                settings = {"group_by": self.placed.name(cut.column)}
                if cut.period:
                    settings["period"] = cut.period
                return settings
        return None

    def _can_be_named(self, column: int) -> bool:
        names = [name.strip() for name in self.placed.records.columns]
        return names.count(names[column]) == 1

    def _cuts_by(self, column: int) -> Iterator[_Cut]:
        """Dates are cut by period, the longest first. A placeholder such as ????-??-?? is in none."""
        cells = self.placed.cells(column)
        folded = self.placed.folded(column)
        try:
            dates = DateColumn.of(self.placed.records, column, self.placed.source.date_order)
        except InputError:
            return
        if dates is None:
            yield _Cut(column, None, folded.rewrite(lambda text: text if any(map(str.isalnum, text)) else ""))
            return
        # A year in place of the user's own choice of months would bring other rows back.
        is_filtered = fold(self.placed.name(column)) in map(fold, self.placed.source.where)
        for period in ["day"] if is_filtered else PERIOD_LENGTHS:
            with suppress(InputError):  # The order of day and month is open, and matters for this period.
                names = dates.settle(partial(_periods, cells.texts, period))
                yield _Cut(column, period, cells.rewrite(names.__getitem__))
        # A time of day, or a date that reads both ways, can still be chosen as it is spelled.
        is_date = {folded_text(text) for text in cells.texts if dates.readings[0](text)}
        yield _Cut(column, None, folded.rewrite(lambda text: text if text in is_date else ""))

    def _sites_by_group(self, cut: _Cut) -> Integers:
        first = np.unique(subdivided(self.placed.sites, [cut.groups]), return_index=True)[1]
        return np.bincount(cut.groups.codes[first], minlength=len(cut.groups.texts))

    def _spellings(self, column: int, group: str) -> list[str]:
        texts = self.placed.cells(column).texts
        return list(dict.fromkeys(text.strip() for text in texts if folded_text(text) == group))

    def _kept_by(self, column: int, wanted: list[str]) -> Flags:
        """Ask the real filter, which takes * for a pattern and 01 for 1."""
        name = self.placed.name(column)
        positions = np.arange(len(self.placed.rows))
        alone = replace(
            self.placed.records,
            columns=[name],
            cells=[self.placed.cells(column)],
            lines=positions,
            geometries=None,
        )
        source = self.placed.source.model_copy(update={"where": {name: wanted}, "where_not": {}})
        try:
            # It is only a trial, so what it says is of no concern.
            with listening():
                return np.isin(positions, filter_rows(alone, source).lines)
        except InputError:
            return np.zeros(len(positions), dtype=bool)

    def _is_alike(self, chosen: Flags) -> bool:
        """Tell whether the `chosen` rows agree in the columns at every site."""
        return len(np.unique(self._kinds[chosen])) == self.placed.count_sites(chosen)


def subdivided(sets: Integers, columns: Sequence[Column]) -> Integers:
    """Give a number for each row, shared by the rows of one set that agree in all the columns."""
    for cells in columns:
        sets = np.unique(sets.astype(np.int64) * len(cells.texts) + cells.codes, return_inverse=True)[1]
    return sets


def _periods(texts: Sequence[str], period: str, read: Reading) -> dict[str, str]:
    return {text: (read(text) or "")[: PERIOD_LENGTHS[period]] for text in texts}


def folded_text(text: str) -> str:
    """Give one spelling for texts that mean the same, and "" for a missing value.

    Case does not tell words apart, but it does symbols: CO is not Co.
    """
    if fold(text.strip()) in MISSING:
        return ""
    return fold(text.strip()) if len(text.strip()) > LONGEST_SYMBOL else text.strip()
