"""The values that are to be mapped, before those at one site are merged."""

from dataclasses import dataclass, field

from riskmap.arrays import Flags, Floats, Integers
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.half_limits import check_half_limits
from riskmap.inputs.meaning.sentinels import check_sentinels
from riskmap.inputs.measured.composition import Composition
from riskmap.inputs.measured.conversion import in_one_unit
from riskmap.inputs.measured.entries import Entries
from riskmap.inputs.measured.possible import possible_values
from riskmap.inputs.measured.repeats import Sites
from riskmap.inputs.measured.separation import LocatedRows
from riskmap.inputs.measured.unlike import RepeatCheck
from riskmap.inputs.measured.usable_rows import UsableRows
from riskmap.inputs.measured.values import Measurements, check_over_range, read_values


@dataclass(frozen=True)
class SubstanceRows:
    """What the usable rows say of one substance."""

    measured: Measurements
    """Of all the records, in the file's own units."""
    rows: Integers
    """The positions among the records of the usable rows that have a value of this substance."""
    sites: Integers
    """The site of each of those rows."""
    entries: Entries
    """Of those rows, converted to one unit."""
    is_lost: Flags
    """For each row of the records, whether it has a value of this substance, but no place."""

    def has_lost_the_highest(self, source: DataSource) -> bool:
        """Tell whether a row without a place has a higher value than all that are used."""
        as_stated = self.measured.entries.substituted(source.non_detects)
        return bool((as_stated[self.is_lost] > as_stated[self.rows].max()).any())

    def check_numbers(self, records: Records, source: DataSource) -> None:
        """Warn of numbers that are used as measurements, but may be limits or codes."""
        stated = self.measured.entries.take(self.rows)
        if source.non_detects != "censored":
            check_over_range(records, self.rows, self.entries)
        check_sentinels(records, source, self.rows, stated.substituted(source.non_detects))
        check_half_limits(records, source, self.rows, stated.exact(), self.sites)


@dataclass(frozen=True)
class Observations:
    """n values to map: one for each usable row, or with `data.combine` one for each sample."""

    usable: UsableRows
    """The row that stands for each value."""
    sites: Sites
    entries: Entries
    values: Floats
    """(n,): one number to show for each, even if it is censored."""
    bounds: Floats
    """(2, n): the least and the greatest that each can be."""
    possible: tuple[float, float]
    unit: str | None
    name: str | None
    """What was measured, unless the name of the value column says so."""
    substances: list[SubstanceRows]
    repeat_check: RepeatCheck
    censored: dict[str, int]
    """How many values are intervals, by reason."""
    merged: dict[str, int] = field(default_factory=dict)
    """How many usable rows went into the value of another, by reason."""
    composition: Composition | None = None
    """What each substance adds to each of the n values, if several are combined."""


class OneSubstance:
    """Reads the values of one column. `SeveralSubstances` does the same for `data.combine`."""

    def __init__(self, records: Records, source: DataSource, name: str, covariates: list[int]) -> None:
        """Read the column `name`. `covariates` are the positions of the columns that hold covariates."""
        self._records = records
        self._source = source
        self._measured = read_values(records, source, name, covariates)
        self.roles = self._measured.companions.roles
        self.unusable = self._measured.unusable

    def observations(self, usable: UsableRows) -> Observations:
        """Give the value of each usable row, all in one unit."""
        records = self._records
        source = self._source
        sites = usable.sites()
        placed = LocatedRows(records, source, self._measured, usable.rows, sites.of_row, usable.planar)
        repeat_check = RepeatCheck(placed)
        repeat_check.require_one_substance()
        converted = in_one_unit(records, source, self._measured, usable.rows)
        entries = converted.entries
        floor, ceiling = possible_values(records, usable.rows, entries, source)
        return Observations(
            usable=usable,
            sites=sites,
            entries=entries,
            values=entries.substituted(source.non_detects).clip(floor, ceiling),
            bounds=entries.bounds(source.non_detects, floor),
            possible=(floor, ceiling),
            unit=converted.unit,
            name=repeat_check.substance(),
            substances=[SubstanceRows(self._measured, usable.rows, sites.of_row, entries, usable.is_lost)],
            repeat_check=repeat_check,
            censored=entries.censorings() if source.non_detects == "censored" else {},
        )
