"""From records to the samples that a model is fitted to, with an account of every row."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.geo.crs import Frame
from riskmap.geo.globe import unwrapped
from riskmap.geo.projection import check_distortion
from riskmap.inputs.covariates.sources import Sources
from riskmap.inputs.covariates.tables import covariate_columns
from riskmap.inputs.measured.combining import SeveralSubstances
from riskmap.inputs.measured.composition import Composition, Substance
from riskmap.inputs.measured.entries import Entries
from riskmap.inputs.measured.observations import Observations, OneSubstance
from riskmap.inputs.measured.repeats import Merging
from riskmap.inputs.measured.row_counts import RowCounts, without_zeros
from riskmap.inputs.measured.usable_rows import find_usable_rows
from riskmap.limits import MIN_POINTS
from riskmap.messages import Message, listening
from riskmap.model.checks import require_detections, require_mappable

# Merging may change a decision if another choice among each site's rows would move the share of sites past a
# threshold by three points, or by a tenth of the smaller of the two classes.
MATERIAL_SHARE = 0.03
MATERIAL_CHANGE = 0.1


@dataclass(frozen=True)
class Survey:
    """A survey holds n samples, site by site.

    A site has one, unless `data.repeats` or a covariate keeps them apart.
    """

    coordinates: Floats
    """(n, 2), in `frame.data_crs`."""
    planar: Floats
    """(n, 2), in `frame.model_crs`."""
    values: Floats
    """One number to show for each sample. Of a censored one, the model is given the `bounds` instead."""
    bounds: Floats
    """(2, n): the least and the greatest that each value can be."""
    frame: Frame
    counts: RowCounts
    detection_limits: tuple[float, ...]
    """The limits of the non-detects for which a number was substituted."""
    checksum: str
    """The SHA-256 of the file."""
    extremes: Floats
    """(2, n): the lowest and the highest of the rows that were merged into each sample."""
    has_merged_readings: bool
    """Whether rows other than duplicates were merged, so that some site's value is a statistic."""
    messages: tuple[Message, ...] = ()
    """What reading it had to say. A saved model says it again."""
    substance: str | None = None
    """What was measured, if a column says so and the value column's name does not."""
    unit: str | None = None
    """The unit of the values, where the file or the config names one."""
    possible: tuple[float, float] = (-np.inf, np.inf)
    """The least and the greatest value that there can be."""
    lines: Integers | None = None
    """Where each sample is in the file, counted in `line_word`s. Of merged rows, the most unusual one's."""
    line_word: str = "line"
    entries: Entries | None = None
    """The rows behind the values, site by site and in `unit`. A saved model has none."""
    covariates: Covariates = field(default_factory=dict)
    """A saved model has them in its fit instead."""
    merging: Merging | None = None
    """How the rows became these samples. A saved model has none."""
    composition: Composition | None = None
    """What each substance adds to each sample, if `data.combine` joins several."""
    unmerged_composition: Composition | None = None
    """The same for each of the values that `merging` merges. A saved model has none."""

    @property
    def is_censored(self) -> Flags:
        """Whether each sample is an interval and not one number."""
        return self.bounds[0] < self.bounds[1]

    @property
    def substances(self) -> tuple[Substance, ...]:
        """The substances that `data.combine` joins. Without it there are none."""
        return self.composition.substances if self.composition else ()

    def hinges_on_merging(self, threshold: float) -> bool:
        """Tell whether the share of samples past the threshold depends much on which of their rows count."""
        lowest, highest = self.extremes
        passes = self.values >= threshold
        could_rise = np.mean(~passes & (highest >= threshold))
        could_fall = np.mean(passes & (lowest < threshold))
        smaller_class = min(passes.mean(), 1 - passes.mean())
        return bool(max(could_rise, could_fall) > min(MATERIAL_SHARE, MATERIAL_CHANGE * smaller_class))

    def spelled(self, row: int) -> str:
        """Give a sample's value as text, such as 7.2, <5, >2420 or 3.5 to 6."""
        low, high = self.bounds[:, row]
        if low == high:
            return f"{low:.8g}"
        if np.isinf(high):
            return f">{low:.8g}"
        return f"<{high:.8g}" if low <= max(self.possible[0], 0) else f"{low:.8g} to {high:.8g}"


def surely_past(bounds: Floats, threshold: float, *, below: bool) -> Flags:
    """Tell for each of the (2, n) bounds whether its value is surely past the threshold.

    Past means at or above it, or else `below` it. <10 is below 10, but not known to be below 5.
    """
    low, high = bounds
    return (low < threshold) & (high <= threshold) if below else low >= threshold


def read_survey(
    records: Records,
    source: DataSource,
    model_crs: str = "auto",
    value: str | None = None,
    *,
    to_fit: bool = True,
    sources: Sources | None = None,
    is_the_data: bool = True,
    like: Sequence[Substance] = (),
) -> Survey:
    """Clean, project and merge the rows, and give the samples. What there is to say is kept in the survey.

    The column that is read is `value`, or else the first that the source names. With `data.combine`, all the
    substances are read, and in a second file they must be `like` those of the data.
    Unless the samples are `to_fit` a model, as test points are not, they may be few, equal or in line.
    `sources` are those of the covariates. Counts of rows name their file, unless it `is_the_data`.
    """
    sources = sources or Sources()
    with listening() as heard:
        reader = _read_values(records, source, value, sources, like)
        usable = find_usable_rows(
            records,
            source,
            reader.roles,
            reader.unusable,
            model_crs=model_crs,
            sources=sources,
            needed=MIN_POINTS if to_fit else 1,
        )
        observations = reader.observations(usable)
        survey = _merge_repeats(records, source, observations)
        if to_fit:
            _require_mappable(observations, survey)
        title = "" if is_the_data else f"{records.file}: "
        _tell_of_doubts(records, source, observations, survey.counts, title)
    return replace(survey, messages=tuple({message.text: message for message in heard}.values()))


def _read_values(
    records: Records, source: DataSource, value: str | None, sources: Sources, like: Sequence[Substance]
) -> OneSubstance | SeveralSubstances:
    names = source.value_columns if source.combine else [value or source.value_columns[0]]
    # Asking for each name also refuses a covariate that is one of the values.
    covariates = sorted({column for name in names for column in covariate_columns(sources, records, name)})
    if source.combine:
        return SeveralSubstances(records, source, covariates, like)
    return OneSubstance(records, source, names[0], covariates)


def _merge_repeats(records: Records, source: DataSource, observations: Observations) -> Survey:
    """Make one sample of the values at each site, as `data.repeats` says."""
    usable = observations.usable
    entries = observations.entries
    if source.repeats == "keep":
        # Each value is alone in its sample, so any rule would leave it as it is.
        merging = Merging(observations.sites.apart(), "min", observations.bounds)
    else:
        merging = Merging(observations.sites, source.repeats, observations.bounds)
    samples = merging.samples
    most_unusual = samples.most_unusual(observations.values)
    by_site = np.lexsort((entries.sides, entries.numbers, observations.sites.of_row))
    composition = observations.composition
    return Survey(
        coordinates=usable.xy[samples.rows],
        planar=usable.planar[samples.rows],
        values=merging.merge(observations.values),
        bounds=np.array([merging.merge(ends) for ends in merging.bounds]),
        frame=usable.frame,
        counts=_count_rows(records, source, observations, merging),
        detection_limits=_substituted_limits(source, observations),
        checksum=records.checksum,
        extremes=merging.extremes(),
        has_merged_readings=samples.has_statistics(observations.values),
        substance=observations.name,
        unit=observations.unit,
        possible=observations.possible,
        lines=entries.lines[most_unusual],
        line_word=records.line_word,
        entries=entries.take(by_site),
        covariates={
            name: found[most_unusual if name in usable.column_covariates else samples.rows].column()
            for name, found in usable.covariates.items()
        },
        merging=merging,
        composition=composition.merged(samples, merging.rule) if composition else None,
        unmerged_composition=composition,
    )


def _count_rows(
    records: Records, source: DataSource, observations: Observations, merging: Merging
) -> RowCounts:
    substituted: Counter[str] = Counter()
    for substance in observations.substances:
        substituted.update(substance.entries.substitutions(source.non_detects))
    return RowCounts(
        read=len(records) + sum(records.skipped.values()),
        used=len(merging.samples.rows),
        dropped=observations.usable.dropped,
        merged=without_zeros(observations.merged | merging.samples.merged(observations.values, merging.rule)),
        substituted=without_zeros(substituted),
        censored=without_zeros(observations.censored),
    )


def _substituted_limits(source: DataSource, observations: Observations) -> tuple[float, ...]:
    """Give the detection limits that a substitute stands for, on the scale of the thresholds."""
    if source.non_detects == "censored":
        return ()
    if observations.composition is None:
        return observations.entries.detection_limits()
    pairs = zip(observations.substances, observations.composition.substances, strict=True)
    limits = {
        limit / (one.standard or 1) for stated, one in pairs for limit in stated.entries.detection_limits()
    }
    return tuple(sorted(limits))


def _require_mappable(observations: Observations, survey: Survey) -> None:
    usable = observations.usable
    low, high = observations.bounds
    # A substitute for a censored row can hide how the sites' other rows differ.
    values = observations.values if (low < high).any() else survey.values
    # The file's own coordinates are judged, since a parallel is no longer straight once it is projected.
    places = unwrapped(usable.xy[observations.sites.rows], usable.frame.data_crs)
    try:
        require_detections(*_bounds_of_what_was_found(observations))
        require_mappable(places, values)
    except InputError as error:
        # One stray point makes all the others look like the end of a line.
        warnings = [doubt.text for doubt in usable.doubts if doubt.is_warning]
        raise InputError(" ".join([str(error), *warnings])) from None


def _bounds_of_what_was_found(observations: Observations) -> Floats:
    """A sum is an interval if any part is a non-detect, but it is only a non-detect if all of them are."""
    if observations.composition is None:
        return observations.bounds
    low, high = observations.bounds
    has_detection = np.equal(*observations.composition.bounds).any(axis=1)
    return np.array([low, np.where(has_detection, low, high)])


def _tell_of_doubts(
    records: Records, source: DataSource, observations: Observations, counts: RowCounts, title: str
) -> None:
    """Say what became of the rows, and warn of whatever may have been misread."""
    substances = observations.substances
    has_lost_the_highest = any(substance.has_lost_the_highest(source) for substance in substances)
    counts.tell(title, has_lost_the_highest=has_lost_the_highest)
    check_distortion(observations.usable.xy, observations.usable.frame)
    for substance in substances:
        substance.check_numbers(records, source)
    observations.repeat_check.check(observations.values)
