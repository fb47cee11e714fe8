"""Which rows of a long table are of one sample: those of one site, day, depth and sample number."""

import math
import re
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.formats.cells import Column
from riskmap.formats.date_columns import PERIOD_LENGTHS, DateColumn
from riskmap.formats.numbers import parse_number
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.roles import FEW_CODES, Role, assign_roles, filled_texts
from riskmap.inputs.measured.separation import folded_text, subdivided
from riskmap.messages import say

# A column that makes this many times as many samples as the rows need is cutting samples apart. A number for
# each bottle or each result makes at least twice as many.
CUTS_SAMPLES_APART = 1.5
# Two sites are twins if their distance is under this share of that to the next site. One random site in 400
# has a twin by chance, so a few are worth only a note.
TWIN_GAP = 0.05
SPLIT_SHARE_THAT_MATTERS = 0.02
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:[\d.]+)? ?(?i:[ap]m)?")
# Where a sample seems to have two results of one substance, these are tried in turn to tell them apart.
_TIE_BREAKERS = (
    *(Role.SAMPLE_KIND, Role.IDENTIFIER, Role.DATE, Role.DEPTH, Role.MEDIUM, Role.STATISTIC),
    *(Role.CATEGORY, Role.TEXT, Role.MEASUREMENT),
)


@dataclass(frozen=True)
class Pairing:
    """The samples that some rows form."""

    sample_of_row: Integers
    columns: list[str]
    """The names of the columns that told a site's samples apart."""


def pair_rows(
    records: Records, source: DataSource, rows: Integers, sites: Integers, substances: Integers
) -> Pairing:
    """Find the sample of each of the `rows`, given a number for its site and one for its substance."""
    pairer = _Pairer(records, source, rows, sites, substances)
    if source.pair_by is None:
        pairer.split_by_recognised_columns()
    for name in source.pair_by or ():
        column = records.index(name, "data.pair_by")
        pairer.split(column, pairer.keys(column, whole_days=False))
    return Pairing(pairer.samples, [records.columns[column].strip() for column in dict.fromkeys(pairer.used)])


def check_split_sites(
    records: Records, rows: Integers, places: Floats, sites: Integers, substances: Integers
) -> None:
    """Warn of twin sites that have no substance in common, as when one row's coordinates were rounded.

    `places`, `sites` and `substances` have an entry for each of the `rows`.
    """
    _, first_rows = np.unique(sites, return_index=True)
    if len(first_rows) < 3:
        return
    has_substance = np.zeros((len(first_rows), substances.max() + 1), bool)
    has_substance[sites, substances] = True
    if has_substance.all():
        return
    gaps, neighbours = KDTree(places[first_rows]).query(places[first_rows], k=[2, 3])
    is_twin = gaps[:, 0] < TWIN_GAP * gaps[:, 1]
    is_split = is_twin & ~(has_substance & has_substance[neighbours[:, 0]]).any(axis=1)
    if is_split.any():
        say(
            Code.DOUBTFUL_COORDINATES,
            f"{records.file}, {records.name_rows(rows[is_split[sites]])}: these rows lie almost at the place "
            "of other substances, but are not paired with them, since the coordinates differ. If they are of "
            "one site, give them the same coordinates, or take those from a station file with data.stations.",
            matters=is_split.mean() >= SPLIT_SHARE_THAT_MATTERS,
        )


class _Pairer:
    """Starts with one sample at each site, and splits the samples column by column."""

    def __init__(
        self, records: Records, source: DataSource, rows: Integers, sites: Integers, substances: Integers
    ) -> None:
        self._records = records
        self._source = source
        self._rows = rows
        self._substances = substances
        self.samples = sites
        self.used: list[int] = []

    def split_by_recognised_columns(self) -> None:
        """Split by day, depth and sample number, and then by whatever parts the repeats that are left."""
        roles = assign_roles(self._records)
        for role in (Role.DATE, Role.DEPTH):
            columns = [column for column in self._having(roles, role) if self._is_of_sampling(column)]
            # If every such column cuts the samples apart, the substances really were not sampled together.
            if not self._split_by_those_that_fit(columns) and columns:
                self.split(columns[0], self.keys(columns[0], whole_days=True))
        numbers = self._having(roles, Role.IDENTIFIER, Role.CATEGORY, Role.TEXT, Role.MEASUREMENT)
        self._split_by_those_that_fit([column for column in numbers if self._is_sample_number(column)])
        for role in _TIE_BREAKERS:
            for column in self._having(roles, role):
                is_amount = role is Role.MEASUREMENT and len(self._records.cells[column].texts) > FEW_CODES
                if not is_amount:
                    self._break_ties(column)

    def split(self, column: int, keys: Column) -> None:
        """Put rows that differ in their `keys`, which come from `column`, into different samples."""
        finer = subdivided(self.samples, [keys])
        if finer.max() > self.samples.max():
            self.used.append(column)
        self.samples = finer

    def keys(self, column: int, *, whole_days: bool) -> Column:
        """Give the column's cells in one spelling for each date, number or word."""
        cells = self._records.cells[column].take(self._rows)
        dates = DateColumn.of(self._records, column, self._source.date_order)
        if dates is None:
            return cells.rewrite(_plain_key)
        length = PERIOD_LENGTHS["day"] if whole_days else None
        # Rows of one day agree whichever way round the dates are read.
        read = dates.readings[0]
        return cells.rewrite(lambda text: (read(text) or "")[:length] or _plain_key(text))

    def _split_by_those_that_fit(self, columns: list[int]) -> bool:
        """Split by each column that keeps the substances of a sample together, and tell whether any does."""
        any_fits = False
        for column in columns:
            keys = self.keys(column, whole_days=True)
            needed_before = self._samples_needed(self.samples).sum()
            needed_after = self._samples_needed(subdivided(self.samples, [keys])).sum()
            if needed_after < CUTS_SAMPLES_APART * needed_before:
                self.split(column, keys)
                any_fits = True
        return any_fits

    def _break_ties(self, column: int) -> None:
        """Split those samples that hold a substance twice, if the column parts them and cuts none apart."""
        needed_before = self._samples_needed(self.samples)
        if needed_before.max() == 1:
            return
        keys = self.keys(column, whole_days=False)
        finer = subdivided(self.samples, [keys])
        first_rows = np.unique(finer, return_index=True)[1]
        needed_after = np.bincount(self.samples[first_rows], self._samples_needed(finer))
        is_tied = needed_before > 1
        if needed_after[is_tied].sum() >= CUTS_SAMPLES_APART * needed_before[is_tied].sum():
            return
        is_parted = (is_tied & (needed_after == needed_before))[self.samples]
        self.split(
            column, Column([*keys.texts, ""], np.where(is_parted, keys.codes.astype(int), len(keys.texts)))
        )

    def _samples_needed(self, sets: Integers) -> Integers:
        """Give the fewest samples that each set of rows can form: the most rows that one substance has."""
        substance_count = int(self._substances.max()) + 1
        pairs, counts = np.unique(sets * substance_count + self._substances, return_counts=True)
        needed = np.zeros(sets.max() + 1, dtype=int)
        np.maximum.at(needed, pairs // substance_count, counts)
        return needed

    def _having(self, roles: list[Role], *wanted: Role) -> list[int]:
        value = self._records.index(self._source.value_columns[0], "data.value")
        substance = self._records.index(self._source.group_by or "", "data.group_by")
        return [
            column for column, role in enumerate(roles) if role in wanted and column not in (value, substance)
        ]

    def _is_of_sampling(self, column: int) -> bool:
        """A day of analysis, or a time of day, may well differ between the rows of one sample."""
        name = self._records.columns[column]
        if terms.LABORATORY_STEP.in_(name) or terms.SITE_HISTORY.in_(name):
            return False
        is_time_of_day = all(map(_TIME_OF_DAY.fullmatch, filled_texts(self._records.cells[column])))
        return not is_time_of_day

    def _is_sample_number(self, column: int) -> bool:
        name = self._records.columns[column]
        is_plain = terms.SAMPLE.are(terms.IDENTIFIER.without(name))
        return is_plain and not terms.LABORATORY_STEP.in_(name)


def _plain_key(text: str) -> str:
    """Give one spelling for 1.5 and 1.50. Long digits stay as they are, since a float would round them."""
    number = parse_number(text)
    if text.strip().isdigit():
        return str(text.strip().lstrip("0") or 0)
    return folded_text(text) if math.isnan(number) else f"{number:.15g}"
