"""What the rows of a survey say: at this site, with these covariates, the value lay between two bounds."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, Integers, entry_codes, rows_of
from riskmap.kriging.neighbours import distinct_places

# In a summary of the area, no site counts for more than this many times the usual number of visits.
MOST_VISITS = 2


@dataclass(frozen=True)
class Readings:
    """The measurements of a survey, sorted by site. A site may have several.

    A non-detect lies below `high`, an over-range value above `low`, and a plain value equals both.
    """

    places: Floats
    """(sites, 2): the distinct sampled places."""
    site: Integers
    """(readings,): each reading's row in `places`. All that follows has an entry for each reading too."""
    low: Floats
    high: Floats
    covariates: Covariates
    rows: Integers
    """These are the readings' positions among the rows that were given."""

    @classmethod
    def of(
        cls,
        coordinates: Floats,
        low: Floats,
        high: Floats | None = None,
        covariates: Covariates | None = None,
    ) -> Self:
        """Sort rows at `coordinates` (rows, 2) into an order that does not depend on their own.

        Without `high`, all values are plain.
        """
        high = low if high is None else high
        covariates = covariates or {}
        extent = np.ptp(coordinates, axis=0).max() or 1
        row_of_site, site = distinct_places(coordinates, extent)
        order = np.lexsort((*covariates.values(), high, low, site))
        return cls(
            places=coordinates[row_of_site],
            site=site[order],
            low=low[order],
            high=high[order],
            covariates=rows_of(covariates, order),
            rows=order,
        )

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, chosen: Integers | Flags) -> "Readings":
        """Give the chosen readings. Sites that are left without a reading go too."""
        kept_sites, site = np.unique(self.site[chosen], return_inverse=True)
        return Readings(
            places=self.places[kept_sites],
            site=site,
            low=self.low[chosen],
            high=self.high[chosen],
            covariates=rows_of(self.covariates, chosen),
            rows=self.rows[chosen],
        )

    @property
    def coordinates(self) -> Floats:
        """These are the places of the readings, as (readings, 2)."""
        return self.places[self.site]

    @property
    def exact(self) -> Flags:
        """This marks the plain values, which are not censored."""
        return self.low == self.high

    @property
    def middle(self) -> Floats:
        """These are the usual substitutes: half a non-detect's limit, or the top of a range that is over."""
        # An interval that reaches above zero is taken to start there at the lowest.
        start = np.maximum(self.low, np.minimum(self.high, 0))
        halfway = (start + self.high) / 2
        return np.where(self.exact | np.isinf(self.high), self.low, halfway)

    @property
    def ranks(self) -> Floats:
        """These are the mid-ranks of `middle`, as shares between 0 and 1."""
        values = self.middle
        ordered = np.sort(values)
        below = np.searchsorted(ordered, values, "left")
        up_to = np.searchsorted(ordered, values, "right")
        return (below + up_to) / (2 * len(self))

    @property
    def has_repeats(self) -> bool:
        """This tells whether any site has several readings."""
        return len(self) > len(self.places)

    def representative(self) -> Integers:
        """Choose readings that stand for the area: of a site with far more than most, evenly ranked ones."""
        visits = np.bincount(self.site)
        first_reading = np.cumsum(visits) - visits
        kept = np.minimum(visits, int(MOST_VISITS * np.median(visits)))
        kept_before = np.cumsum(kept) - kept
        # The rest has an entry for each reading that is kept.
        site = np.arange(len(visits)).repeat(kept)
        number_in_site = np.arange(len(site)) - kept_before[site]
        ranks = (number_in_site + 0.5) / kept[site]
        return first_reading[site] + (ranks * visits[site]).astype(np.intp)

    def outcomes(self, thresholds: Floats) -> tuple[Flags, Flags]:
        """Tell whether each reading is at or above each threshold, and whether its bounds can tell.

        Both arrays are (readings, thresholds).
        """
        is_above = self.low[:, None] >= thresholds
        is_below = self.high[:, None] <= thresholds
        return is_above, is_above | is_below

    def moved(self, to: Integers) -> "Readings":
        """Move each site's readings to the site that `to` (sites,) names for it."""
        site = to[self.site]
        return replace(self, site=site)[np.argsort(site, kind="stable")]

    def merged(self) -> "Readings":
        """Replace the plain values that have the same site and covariates by their mean."""
        keys = np.rec.fromarrays([self.site, *map(entry_codes, self.covariates.values())])
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        # Averaging the differences leaves a repeated value exactly as it was.
        differences = self.low - self.low[first][group]
        means = self.low[first] + np.bincount(group, differences) / np.bincount(group)
        return replace(self[first], low=means, high=means)

    def site_sums(self, terms: np.ndarray[Any, Any]) -> Floats:
        """Add up `terms` (readings, ...) for each site, which gives (sites, ...)."""
        first_reading = np.flatnonzero(np.diff(self.site, prepend=-1))
        return np.add.reduceat(terms, first_reading)

    def site_means(self, terms: Floats) -> Floats:
        """Average `terms` (readings,) for each site, which gives (sites,)."""
        return self.site_sums(terms) / np.bincount(self.site)
