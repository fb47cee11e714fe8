"""A job's zones: their weights and samples, and the table that joint replicates fill for them."""

from collections.abc import Sequence

import numpy as np
import shapely

from riskmap.arrays import Integers
from riskmap.codes import Code
from riskmap.config.schema import Config
from riskmap.decisions.verdicts import Rule, VerdictTally
from riskmap.decisions.zone_samples import ZoneSamples, describe_samples
from riskmap.errors import InputError
from riskmap.formats.columns import listing
from riskmap.geo.grid import Grid
from riskmap.geo.placement import place_points, place_polygons
from riskmap.inputs.wanted.polygons import Polygons
from riskmap.inputs.wanted.zone_weights import ZoneWeights, weigh_zones
from riskmap.limits import MAX_ZONE_SHARES
from riskmap.messages import say
from riskmap.outputs.zone_files import ZoneTable
from riskmap.pipeline.job import Job
from riskmap.pipeline.layout import shared_polygons
from riskmap.pipeline.withholding.counts import public_zone_samples
from riskmap.risk.tally import Counts, ZoneAverager
from riskmap.risk.zone_risk import ZoneTally

# A zone's sums at one threshold take about this many single-precision numbers in each replicate.
NUMBERS_IN_A_SUM = 4


def rule_of(config: Config) -> Rule:
    """Return the rule by which the config judges zones, or else the whole map."""
    if config.zones is None:
        return Rule(below=config.below)
    return Rule(config.zones.failing_share, config.zones.confidence, below=config.below)


def read_zones(job: Job, thresholds: Sequence[float]) -> Polygons | None:
    """Read the job's zones, if it has any, and check that its replicates suit them."""
    config = job.config
    zones = shared_polygons(job, config.zones.polygons if config.zones else None)
    if zones and len(zones.names) * len(thresholds) * config.bootstrap.B > MAX_ZONE_SHARES:
        raise InputError(
            f"{len(zones.names):,} zones times {len(thresholds)} thresholds times {config.bootstrap.B:,} "
            f"replicates are over the limit of {MAX_ZONE_SHARES:,}. Lower bootstrap.B, or use fewer zones or "
            "thresholds."
        )
    return zones


def shared_weights(job: Job, grid: Grid, zones: Polygons | None) -> ZoneWeights:
    """Weigh the cells of each zone, once for as long as a batch's jobs map the same cells."""
    raster = job.config.zones.weights if job.config.zones else None
    basis = job.survey.frame.data_crs, grid.lattice, np.packbits(grid.mapped).tobytes()
    return job.memo.get("zone weights", basis, lambda: weigh_zones(grid, zones, raster))


def sums_in_a_replicate(weights: ZoneWeights, thresholds: Sequence[float]) -> int:
    """Return the memory of the zones' sums. It sets the batches, and so which replicates a seed gives."""
    return NUMBERS_IN_A_SUM * weights.matrix.shape[0] * len(thresholds)


class ZoneAssessment:
    """Count conditional replicates with its `averager`, `add` each batch, and ask for the `table`."""

    def __init__(self, job: Job, grid: Grid, weights: ZoneWeights, thresholds: Sequence[float]) -> None:
        self.weights = weights
        self._thresholds = thresholds
        rule = rule_of(job.config)
        self._samples = _samples_in_zones(job, grid, weights.zones, rule)
        # A threshold far from the data would cost the means their digits.
        origin = np.clip(thresholds[0], job.survey.values.min(), np.median(job.survey.values))
        self.averager = ZoneAverager(weights.matrix, thresholds, origin, below=rule.below)
        has_weight = weights.matrix.sum(axis=1) > 0
        count = job.config.bootstrap.B
        self._risk = ZoneTally(has_weight, thresholds, count, below=rule.below)
        self._verdicts = VerdictTally(has_weight, thresholds, count, rule)
        self._without_wild = VerdictTally(has_weight, thresholds, count, rule)

    def add(self, counts: Counts) -> None:
        """Take one batch."""
        (values,) = counts.zones
        (without_wild,) = counts.zones_without_wild or counts.zones
        self._risk.add(values)
        self._verdicts.add(values)
        self._without_wild.add(without_wild)

    def table(self) -> ZoneTable:
        """Return the results, once all batches have been added."""
        return ZoneTable(
            self.weights,
            self._thresholds,
            vars(self._risk.result()),
            self._verdicts.result(),
            self._without_wild.result().verdict,
            self._samples,
        )


def check_wild_verdicts(table: ZoneTable) -> None:
    """Warn of the verdicts that would be different if the wild values were faults."""
    rests_on_wild = table.rests_on_wild.any(axis=1)
    zones = table.weights.zones
    names = [*(zones.names if zones else ()), "the whole map"]
    if affected := [names[row] for row in np.flatnonzero(rests_on_wild)]:
        say(
            Code.WILD_VERDICT,
            f"A wild value decides the verdict of {listing(affected)}: it would be different if that value "
            "were a fault. Check the value, or sample the place again, before you act on the verdict.",
        )


def _samples_in_zones(job: Job, grid: Grid, zones: Polygons | None, rule: Rule) -> ZoneSamples:
    """A sample on the border of two zones counts in both. The whole map has those in its mapped cells."""
    survey = job.survey
    in_cells = place_points(survey.coordinates, survey.frame.data_crs, grid.lattice)
    members: list[Integers] = []
    if zones:
        shapes = place_polygons(zones.geometries, zones.crs, grid.lattice)
        zone_rows, samples = shapely.STRtree(shapely.points(in_cells)).query(shapes, "intersects")
        members = np.split(samples, np.searchsorted(zone_rows, np.arange(1, len(shapes))))
    size = np.array(grid.lattice.shape[::-1])
    on_the_grid = np.flatnonzero(((in_cells >= 0) & (in_cells <= size)).all(axis=1))
    columns, rows = np.minimum(in_cells[on_the_grid].astype(int), size - 1).T
    members.append(on_the_grid[grid.mapped[rows, columns]])
    least = survey.bounds[0]
    is_non_detect = survey.is_censored & (least <= max(survey.possible[0], 0))
    described = describe_samples(members, survey.values, np.where(is_non_detect, np.nan, least), rule)
    return described if job.config.output.show_samples else public_zone_samples(described)
