"""`data.combine`: one value for each sample, from the results of several substances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.formats.columns import listing
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.covariates.values import Values
from riskmap.inputs.meaning.advice import refusal
from riskmap.inputs.meaning.roles import Role
from riskmap.inputs.meaning.units import all_rounded
from riskmap.inputs.measured.composition import Composition, Substance
from riskmap.inputs.measured.conversion import in_one_unit
from riskmap.inputs.measured.entries import Entries, Side
from riskmap.inputs.measured.observations import Observations, SubstanceRows
from riskmap.inputs.measured.pairing import Pairing, check_split_sites, pair_rows
from riskmap.inputs.measured.possible import possible_values
from riskmap.inputs.measured.repeats import Sites, find_sites, statistic_name
from riskmap.inputs.measured.separation import LocatedRows, subdivided
from riskmap.inputs.measured.substances import (
    SubstanceColumn,
    named_like,
    read_back_standards,
    read_substances,
    sources_by_substance,
    standards_of,
)
from riskmap.inputs.measured.unlike import RepeatCheck
from riskmap.inputs.measured.usable_rows import UsableRows
from riskmap.messages import listed, listening, repeat, say

# A substance that fewer of the samples have than this leaves much of the map to inference.
LEAST_MEASURED_SHARE = 0.5
# A laboratory rounds its own total, so that it differs from the sum of the parts by up to this share.
ROUNDING_OF_A_TOTAL = 0.05


@dataclass(frozen=True)
class _Results:
    """The usable results of one substance, in the unit of the combination."""

    substance: Substance
    stated: SubstanceRows
    positions: Integers
    """Where its rows are among the usable rows."""
    bounds: Floats
    """(2, rows), divided by its standard."""
    least: float
    """The lower bound in a sample that lacks the substance."""


class SeveralSubstances:
    """Reads the substances of `data.combine`, as `OneSubstance` reads a single column."""

    def __init__(
        self, records: Records, source: DataSource, covariates: list[int], like: Sequence[Substance] = ()
    ) -> None:
        """Read the values. A second file must have the substances that it is `like`, in their units."""
        self._records = records
        self._source = source
        self._like = like
        self._columns, self.unusable = read_substances(records, source, covariates)
        self.roles = self._columns[0].measured.companions.roles

    def observations(self, usable: UsableRows) -> Observations:
        """Give the combined value of each sample, as the interval that its parts allow."""
        site_of_row = find_sites(usable.planar).of_row
        results = self._converted(usable, site_of_row)
        pairing = self._pairing(usable, site_of_row, results)
        composition = self._composition(results, pairing)
        self._check_parts(composition, pairing)

        samples = self._one_row_for_each_sample(usable, results, pairing, composition)
        sites = samples.sites()
        bounds = all_rounded(composition.combine(composition.bounds))
        values = _values_to_show(composition, bounds)
        entries = Entries(values, np.full(len(values), Side.AT), self._records.lines[samples.rows])
        is_open = np.isinf(bounds[1])
        is_interval = (bounds[0] < bounds[1]) & ~is_open
        return Observations(
            usable=samples,
            sites=sites,
            entries=entries,
            values=values,
            bounds=bounds,
            possible=self._possible(composition, has_non_detects=bool(is_interval.any())),
            unit=None if composition.is_relative else composition.substances[0].unit,
            name=composition.name,
            substances=[result.stated for result in results],
            repeat_check=self._repeat_check(usable, pairing, samples, sites, entries),
            censored={
                "sample with non-detects, taken as an interval": int(is_interval.sum()),
                "sample with a substance not measured or over the range, so with no upper bound": int(
                    is_open.sum()
                ),
            },
            merged={"combined with the other substances of its sample": len(usable.rows) - len(values)},
            composition=composition,
        )

    def _converted(self, usable: UsableRows, site_of_row: Integers) -> list[_Results]:
        """Convert each substance to its unit, and divide it by its standard."""
        records = self._records
        is_used = np.zeros(len(records), dtype=bool)
        is_used[usable.rows] = True
        columns = named_like(self._columns, self._like, records.file) if self._like else self._columns
        names = [column.name for column in columns]
        standards = standards_of(records, self._source, names)
        self._require_several(columns, is_used)
        sources = sources_by_substance(records, self._source, columns, is_used, self._like)
        results = []
        for column, source, standard in zip(columns, sources, standards, strict=True):
            positions = np.flatnonzero(column.has_value[usable.rows])
            rows = usable.rows[positions]
            with listening() as heard:
                converted = in_one_unit(records, source, column.measured, rows)
            # The unit of one substance is no advice for all of them.
            repeat(message if message.is_warning else replace(message, fix=None) for message in heard)
            entries = converted.entries
            floor, _ = possible_values(records, rows, entries, source)
            least = floor if np.isfinite(floor) else float(np.nanmin(entries.numbers, initial=0))
            is_lost = usable.is_lost & column.has_value
            results.append(
                _Results(
                    substance=Substance(column.name, converted.unit, standard),
                    stated=SubstanceRows(column.measured, rows, site_of_row[positions], entries, is_lost),
                    positions=positions,
                    bounds=entries.bounds(source.non_detects, floor) / (standard or 1),
                    least=least / (standard or 1),
                )
            )
        if self._source.relative_to:
            read_back_standards(self._source, [result.substance for result in results])
        return results

    def _require_several(self, columns: Sequence[SubstanceColumn], is_used: Flags) -> None:
        file = self._records.file
        setting = "data.where" if self._source.substance_column else "data.value"
        if empty := [column.name for column in columns if not (column.has_value & is_used).any()]:
            raise InputError(
                f"{file} has no usable value of {listing(empty)}, so no sample's combined value is known. "
                f"Leave such a substance out of {setting} and of any standards."
            )
        if len(columns) < 2:
            raise InputError(
                f"data.combine needs several substances, but only {columns[0].name!r} is read from {file}. "
                "Check data.group_by and data.where, or remove data.combine."
            )

    def _pairing(self, usable: UsableRows, site_of_row: Integers, results: list[_Results]) -> Pairing:
        """In a wide table each row is a sample. In a long one, the rows of a sample have to be found."""
        if not self._source.substance_column:
            return Pairing(np.arange(len(usable.rows)), [])
        substance_of_row = np.empty(len(usable.rows), dtype=int)
        for number, result in enumerate(results):
            substance_of_row[result.positions] = number
        check_split_sites(self._records, usable.rows, usable.planar, site_of_row, substance_of_row)
        return pair_rows(self._records, self._source, usable.rows, site_of_row, substance_of_row)

    def _composition(self, results: list[_Results], pairing: Pairing) -> Composition:
        """Lay the results out by sample and substance. A gap is anything from the least value upwards."""
        shape = (int(pairing.sample_of_row.max()) + 1, len(results))
        bounds = np.full((2, *shape), np.inf)
        bounds[0] = [result.least for result in results]
        is_measured = np.zeros(shape, dtype=bool)
        for number, result in enumerate(results):
            samples, own_bounds = self._one_result_for_each_sample(result, pairing)
            bounds[:, samples, number] = own_bounds
            is_measured[samples, number] = True
        assert self._source.combine
        substances = tuple(result.substance for result in results)
        return Composition(self._source.combine, substances, bounds, is_measured)

    def _one_result_for_each_sample(self, result: _Results, pairing: Pairing) -> tuple[Integers, Floats]:
        """Give the samples that have the substance, and its bounds in each. A copy of a row counts once."""
        samples, first, of_row = np.unique(
            pairing.sample_of_row[result.positions], return_index=True, return_inverse=True
        )
        differs = (result.bounds != result.bounds[:, first[of_row]]).any(axis=0)
        if not differs.any():
            return samples, result.bounds[:, first]
        rows = result.stated.rows[of_row == of_row[differs.argmax()]]
        finding = (
            f"{self._records.file}, {self._records.name_rows(rows)}: these are different results for "
            f"{result.substance.name!r} with the same {_keys_in_words(pairing)}, and no column tells which "
            "sample each is of."
        )
        rule = self._source.repeats
        if "repeats" not in self._source.model_fields_set or rule == "keep":
            text = (
                f"{finding} So the rows cannot be paired. Name the columns that tell samples apart in "
                "data.pair_by, keep one row with data.where, or merge such results first, as with {setting}."
            )
            raise refusal(text, "merges results that no column tells apart", repeats="mean")
        # Otherwise, merging before combining gives a lower or a higher value than the other way round.
        is_order_free = (self._source.combine, rule) in (("sum", "mean"), ("max", "max"))
        say(
            Code.UNLIKE_ROWS,
            f"{finding} Such results become their {statistic_name(rule)} before the substances are combined.",
            matters=not is_order_free,
        )
        repeated = Sites(first, of_row, of_row)
        return samples, np.array([repeated.merge(ends, rule) for ends in result.bounds])

    def _check_parts(self, composition: Composition, pairing: Pairing) -> None:
        """Refuse samples of which none is whole, and say what was combined and what is missing."""
        file = self._records.file
        names = [substance.name for substance in composition.substances]
        sample_count = len(composition.is_measured)
        counts = dict(zip(names, composition.is_measured.sum(axis=0).tolist(), strict=True))
        gaps = ", ".join(f"{name} in {count:,}" for name, count in counts.items() if count < sample_count)
        measured = f"Of {sample_count:,} samples, these were measured in only some: {gaps}."
        if not composition.is_measured.all(axis=1).any():
            raise InputError(
                f"{file}: no sample has all the substances. {measured} {self._way_to_pair(pairing)}"
            )
        text = f"{file}: the value of a sample is the {'sum' if composition.rule == 'sum' else 'highest'} of "
        text += f"{listing(names)}."
        if self._source.substance_column:
            text += f" Rows with the same {_keys_in_words(pairing)} are one sample."
        say(Code.READ_AS, text)
        if gaps:
            say(
                Code.MIXED_SUBSTANCES,
                f"{file}: {measured} A missing one may have any value, which the map infers from the "
                "sample's other substances and from its neighbours.",
                matters=min(counts.values()) < LEAST_MEASURED_SHARE * sample_count,
            )
        if composition.rule == "sum":
            _check_for_a_total(file, composition)

    def _way_to_pair(self, pairing: Pairing) -> str:
        if not self._source.substance_column:
            return "Leave the rarest out of data.value, or map each on its own."
        return (
            f"Only rows with the same {_keys_in_words(pairing)} can be paired. Name other columns in "
            "data.pair_by, where [] pairs by the site alone, or choose fewer substances with data.where."
        )

    def _one_row_for_each_sample(
        self, usable: UsableRows, results: list[_Results], pairing: Pairing, composition: Composition
    ) -> UsableRows:
        """The row of a sample's largest part stands for the sample, so that messages name that line."""
        drivers = composition.drivers()
        chosen = np.empty(len(drivers), dtype=int)
        for number, result in enumerate(results):
            samples = pairing.sample_of_row[result.positions]
            is_driver = drivers[samples] == number
            chosen[samples[is_driver]] = result.positions[is_driver]
        covariates = {name: values[chosen] for name, values in usable.covariates.items()}
        for name in usable.column_covariates:
            covariates[name] = self._covariate_of_samples(name, usable, pairing)
        return replace(
            usable,
            rows=usable.rows[chosen],
            xy=usable.xy[chosen],
            planar=usable.planar[chosen],
            covariates=covariates,
        )

    def _covariate_of_samples(self, name: str, usable: UsableRows, pairing: Pairing) -> Values:
        """Any row of a sample may give a column's value, but those that do must agree."""
        values = usable.covariates[name]
        sample_of_row = pairing.sample_of_row
        highest = np.full(sample_of_row.max() + 1, np.nan)
        np.fmax.at(highest, sample_of_row, values.numbers)
        differs = values.numbers < highest[sample_of_row]
        if differs.any():
            rows = usable.rows[sample_of_row == sample_of_row[differs.argmax()]]
            raise InputError(
                f"{self._records.file}, {self._records.name_rows(rows)}: these rows are of one sample, but "
                f"differ in covariates.{name}. Correct them, or add its column to data.pair_by."
            )
        return replace(values, numbers=highest)

    def _possible(self, composition: Composition, *, has_non_detects: bool) -> tuple[float, float]:
        """`data.range` holds for each substance, and so bounds their combination."""
        floor, ceiling = self._source.range or (None, None)
        standards = np.array([substance.standard or 1 for substance in composition.substances])
        if floor is None:
            is_amount = has_non_detects and composition.bounds[0].min() >= 0
            floor = 0.0 if is_amount else -np.inf
        ends = np.array([floor, np.inf if ceiling is None else ceiling])
        least, greatest = all_rounded(composition.combine(ends[:, None] / standards)).tolist()
        return least, greatest

    def _repeat_check(
        self, usable: UsableRows, pairing: Pairing, samples: UsableRows, sites: Sites, entries: Entries
    ) -> RepeatCheck:
        """Compare the samples at each site, by the columns that describe a whole sample."""
        measured = self._columns[0].measured
        roles = list(measured.companions.roles)
        for column in self._columns:
            roles[column.measured.companions.value] = Role.EMPTY
        if self._source.substance_column:
            for position, cells in enumerate(self._records.cells):
                kinds = subdivided(pairing.sample_of_row, [cells.take(usable.rows)])
                varies_in_a_sample = kinds.max() > pairing.sample_of_row.max()
                if varies_in_a_sample and self._records.columns[position].strip() not in pairing.columns:
                    roles[position] = Role.EMPTY
        numbers = np.full(len(self._records), np.nan)
        numbers[samples.rows] = entries.numbers
        combined = replace(
            measured,
            entries=Entries(numbers, np.full(len(numbers), Side.AT), self._records.lines),
            companions=replace(measured.companions, roles=roles),
        )
        check = RepeatCheck(
            LocatedRows(self._records, self._source, combined, samples.rows, sites.of_row, samples.planar)
        )
        check.require_one_substance()
        return check


def _values_to_show(composition: Composition, bounds: Floats) -> Floats:
    """Show what was found, or half the highest detection limit if that is more.

    The middle of the interval would be far too high, since many non-detects are never all near their limits.
    """
    low, high = composition.bounds
    is_non_detect = (low < high) & np.isfinite(high)
    half_limit = np.where(is_non_detect, high / 2, -np.inf).max(axis=1)
    return all_rounded(half_limit).clip(*bounds)


def _keys_in_words(pairing: Pairing) -> str:
    return listed(["site", *map(repr, pairing.columns)])


def _check_for_a_total(file: str, composition: Composition) -> None:
    """Exports often list the laboratory's own sum among the substances, which would then count twice."""
    found = composition.found() * [substance.standard or 1 for substance in composition.substances]
    totals = found.sum(axis=1)
    # Where a single substance was found, it equals its total, and either might be the total.
    has_several = (found > 0).sum(axis=1) > 2
    for substance, amounts in zip(composition.substances, found.T, strict=True):
        equals_the_rest = np.isclose(amounts, totals - amounts, rtol=ROUNDING_OF_A_TOTAL, atol=0)
        is_total = equals_the_rest & (amounts == found.max(axis=1))
        if has_several.any() and is_total[has_several].mean() > 0.5:
            say(
                Code.MIXED_SUBSTANCES,
                f"{file}: {substance.name!r} equals the sum of the other substances in most samples. If it "
                "is their total, they are counted twice. Leave it out, or map it alone.",
            )
